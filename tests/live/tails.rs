//! Percentiles, and what came of a change, as metrics, commands and the page show them.

use crate::common::*;

const SETTINGS: &str = "workload.clients = { c = 1 }
    advice = { protocols = [], alert_on = ['leader'] }
    model.overhead_ms = 0";

fn says(cluster: &Cluster, arguments: &[&str]) -> String {
    output(&mut cluster.command(arguments))
}

#[test]
fn a_queueing_link_is_named_and_with_p99_as_the_objective_gains_are_in_p99() {
    let mut cluster = Cluster::new(&["a", "b", "c"], SETTINGS);
    cluster.set("advice.objective = 'p99'\ncontroller.window = '8s'");
    // Clients at c take 50 ms with a as the leader, 70 ms with b and 40 ms with c.
    let agents = FakeAgents::paced(&cluster, (250, 2), triangle([10.0, 40.0, 60.0]));
    // A leader at c hides these behind b, so p99 falls from 250 to 60 ms.
    agents.queue(0, 2, 5, 200);
    let _controller = cluster.controller();
    cluster.firing("leader");
    cluster.status_when("enough probes", |status| {
        status["current"]["tail"]["probes"].as_u64() >= Some(110)
    });

    let metrics = cluster.metrics();
    let ms = |name: &str, labels: &[&str]| {
        (metric(&metrics, name, labels).unwrap_or_else(|| panic!("no {name}")) * 1e3).round()
    };
    let leader = r#"kind="leader""#;
    let p99 = r#"percentile="99""#;
    assert_eq!(ms("current_percentile_seconds", &[r#"percentile="50""#]), 50.0);
    assert_eq!(ms("current_percentile_seconds", &[p99]), 250.0);
    assert_eq!(ms("client_percentile_seconds", &[r#"site="c""#, p99]), 250.0);
    assert_eq!(ms("recommended_percentile_seconds", &[leader, p99]), 60.0);
    assert_eq!(ms("recommendation_gain_seconds", &[leader, r#"objective="p99""#]), 190.0);
    assert_eq!(ms("tail_link_seconds", &[r#"source="a""#, r#"target="c""#]), 200.0);
    assert_eq!(ms("tail_unsure", &[]), 0.0);

    for text in [says(&cluster, &["status"]), get(&cluster.url("/"), Some(TOKEN)).unwrap()] {
        for words in ["p99 is 250.0 ms", "The link a–c makes the tail", "Advice minimises p99"] {
            assert_says(&text, words);
        }
    }
    assert_says(&says(&cluster, &["status", "--format", "csv"]), ",190.000,40.000,60.000,,p99");
    let by_client = says(&cluster, &["status", "--by-client", "--format", "csv"]);
    assert_says(&by_client, ",50.000,250.000,0.000\nrouting,c,");
    assert_says(&says(&cluster, &["history"]), " in p99");
}

#[test]
fn a_change_that_made_things_worse_is_shown_with_the_way_back() {
    let mut cluster = Cluster::new(&["a", "b", "c"], SETTINGS);
    // The clients are at b, and so is the better leader, until they move to a.
    cluster.set("workload.clients = { c = 'unset', b = 1 }\nadvice.hold = '3s'");
    let _agents = FakeAgents::start(&cluster, triangle([30.0, 10.0, 30.0]));
    let controller = cluster.controller();
    assert_eq!(cluster.firing("leader")["leader"], "b");
    cluster.set("cluster.leader = 'b'\nworkload.clients = { b = 'unset', a = 1 }");
    controller.reload();
    cluster.problem("ChangeMadeThingsWorse");

    let way_back = "The way back: Move the leader from b to a";
    assert_eq!(cluster.metric("problem_firing", &["ChangeMadeThingsWorse"]), Some(1.0));
    assert_eq!(says(&cluster, &["status"]).matches(way_back).count(), 1);
    let history = says(&cluster, &["history"]);
    assert!(history.starts_with("! ") && history.contains(way_back), "{history}");
    assert_says(&history, "ms modelled");
    let page = get(&cluster.url("/"), Some(TOKEN)).unwrap();
    for words in ["! A change made things worse", "<tr class=\"alarm\">", way_back] {
        assert_says(&page, words);
    }
}

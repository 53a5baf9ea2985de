//! One controller with many groups.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::common::*;

/// Groups on a, b and c, led from a, with their clients at the site given.
fn fleet(groups: &[(&str, &str)], settings: &str) -> Cluster {
    let mut cluster = Cluster::new(
        &["a", "b", "c", "d"],
        "cluster = 'unset'\nadvice = { protocols = [], alert_on = ['leader'] }",
    );
    for (name, clients) in groups {
        cluster.set(&format!(
            "groups.'{name}' = {{ replicas = ['a', 'b', 'c'], leader = 'a', clients.{clients} = 1 }}"
        ));
    }
    cluster.set(settings);
    cluster
}

fn ask(cluster: &Cluster, route: &str) -> Value {
    get_json(&cluster.url(route), Some(TOKEN)).unwrap_or_default()
}

/// Waits until advice fires for this many groups, and returns the list of all of them.
#[track_caller]
fn firing_for(cluster: &Cluster, count: usize) -> Vec<Value> {
    wait_for("advice to fire", || {
        let groups = ask(cluster, "/api/v1/groups")["groups"].as_array()?.clone();
        let firing = groups.iter().filter(|group| group["advice"]["phase"] == "firing");
        (firing.count() == count).then_some(groups)
    })
}

fn names(groups: &[Value]) -> Vec<&str> {
    groups.iter().map(|group| group["name"].as_str().unwrap_or("-")).collect()
}

fn hook() -> Mock {
    Mock::start("127.0.0.1:0", |_| (200, String::new()))
}

#[test]
fn each_group_has_its_own_status_metrics_page_and_history_beside_a_broken_one() {
    let mut cluster = fleet(&[("calm", "a"), ("near", "b"), ("far", "c"), ("blind", "d")], "");
    cluster.set("groups.blind.replicas = ['a', 'b', 'd']");
    let agents = FakeAgents::start(&cluster, on_a_line);
    agents.tamper(|site, answer| {
        for record in answer["records"].as_array_mut().unwrap() {
            record["links"].as_array_mut().unwrap().retain(|link| site != 3 && link["peer"] != "d");
        }
    });
    let _controller = cluster.controller();
    let groups = firing_for(&cluster, 2);
    assert_eq!(names(&groups), ["far", "near", "blind", "calm"]);
    assert_eq!((&groups[2]["state"], &groups[2]["gain_ms"]), (&"warming_up".into(), &Value::Null));

    let near = cluster.json(&["status", "--group", "near"]);
    assert_eq!((&near["group"], &option(&near, "leader")["leader"]), (&"near".into(), &"b".into()));
    assert_near(&link(&near, "a", "c")["rtt_ms"], 100.0, 0.1, "a link");
    assert_eq!(names(list(&cluster.json(&["status"])["groups"])), names(&groups));
    let text = output(&mut cluster.command(&["status"]));
    assert_says(&text, "A change is advised for 2 of 4 groups. Data is missing for 1.");
    assert_says(&output(&mut cluster.command(&["matrix"])), "100.0");
    let Outcome { code, errors, .. } = outcome(&mut cluster.command(&["status", "--group", "x"]));
    assert!(code == 2 && errors.contains("no group \"x\""), "{errors}");

    assert_eq!(list(&cluster.json(&["history"])["episodes"]).len(), 2);
    let history = cluster.json(&["history", "--group", "far", "--data-dir", "controller"]);
    assert_eq!(
        (list(&history["episodes"]).len(), &history["episodes"][0]["group"]),
        (1, &"far".into())
    );

    let metrics = cluster.metrics();
    let series = |part: &str| metrics.lines().filter(|line| line.contains(part)).count();
    // docs/guide/groups.md has these counts.
    assert_eq!((series(r#"group="calm""#), series(r#"group="near""#)), (20, 23), "{metrics}");
    assert_eq!(series("quorumscope_link_rtt_seconds{"), 6);
    let lines: Vec<&str> = metrics.lines().map(|line| line.rsplit_once(' ').unwrap().0).collect();
    assert_eq!(lines.iter().collect::<BTreeSet<_>>().len(), lines.len());

    let page = get(&cluster.url("/"), Some(TOKEN)).unwrap();
    assert!(page.find("./?group=near").unwrap() < page.find("./?group=calm").unwrap());
    assert_says(&get(&cluster.url("/?group=near"), Some(TOKEN)).unwrap(), "from a to b");
    let unknown = client().get(cluster.url("/?group=<i>")).bearer_auth(TOKEN).send().unwrap();
    assert_eq!(unknown.status(), 404);
    assert_says(&unknown.text().unwrap(), "no group &lt;i&gt;");
}

#[test]
fn one_event_for_many_groups_is_one_message_and_a_fault_of_the_mesh_is_one_alert() {
    let [webhook, slack, alertmanager] = [hook(), hook(), hook()];
    let many: Vec<String> = (0..30).map(|n| format!("g{n}")).collect();
    let groups: Vec<(&str, &str)> = many.iter().map(|name| (name.as_str(), "b")).collect();
    let mut cluster = fleet(&groups, "advice.hold = '6s'");
    // A digest waits for one window at most, so an evaluation of all the groups must take far less.
    cluster.set("advice.candidates = ['a', 'b', 'c']\ncontroller.window = '6s'");
    cluster.set(&format!(
        "alerts = {{ webhooks = ['{}'], slack_webhooks = ['{}'], alertmanagers = ['{}'] }}",
        webhook.url(),
        slack.url(),
        alertmanager.url()
    ));
    // Their gains pass these thresholds at different times, as the window fills.
    for (n, name) in many.iter().enumerate() {
        cluster.set(&format!("groups.{name}.advice.min_gain_ms = {}", 10 + 3 * n));
    }
    let mut agents = FakeAgents::start(&cluster, |a, b| if a == b { 0.0 } else { 4.0 });
    let _controller = cluster.controller();
    cluster.state("ok");
    agents.set_rtt(0, 1, 150.0);
    firing_for(&cluster, 30);
    until("the messages", || !webhook.requests().is_empty() && !slack.requests().is_empty());

    let digest = webhook.bodies().remove(0);
    assert_eq!(
        digest["annotations"]["summary"],
        "News of 30 groups: 30 LeaderMoveRecommended fired."
    );
    assert_eq!((list(&digest["groups"]).len(), list(&digest["alerts"]).len()), (30, 30));
    let text = slack.bodies()[0]["text"].to_string();
    assert!(many.iter().all(|name| text.contains(name)), "{text}");
    until("one request with them all", || {
        alertmanager.bodies().iter().any(|body| {
            list(body).iter().filter(|alert| alert["labels"]["group"].is_string()).count() == 30
        })
    });

    agents.servers[3] = None;
    let silence = wait_for("the next message", || webhook.bodies().get(1).cloned());
    assert_eq!(silence["labels"]["alertname"], "AgentSilent");
    assert_eq!(silence["labels"]["group"], Value::Null);
    assert_eq!(cluster.metric("problem_firing", &[]), Some(1.0));
    cluster.evaluations(2);
    assert_eq!((webhook.requests().len(), slack.requests().len()), (2, 2));
}

#[test]
fn the_cap_holds_across_a_crash_and_a_group_that_goes_takes_its_alert_along() {
    let webhook = hook();
    let mut cluster = fleet(&[("first", "b"), ("second", "b")], "advice.max_leaders_per_site = 1");
    cluster.set(&format!("alerts.webhooks = ['{}']", webhook.url()));
    let _agents = FakeAgents::start(&cluster, on_a_line);
    let controller = cluster.controller();
    assert_eq!(names(&firing_for(&cluster, 1)), ["first", "second"]);
    let refused = output(&mut cluster.command(&["status", "--group", "second"]));
    assert_says(&refused, "Leading from b is barred: b is at advice.max_leaders_per_site");
    let since = |cluster: &Cluster| {
        option(&ask(cluster, "/api/v1/status?group=first"), "leader")["since"].clone()
    };
    let before = since(&cluster);
    until("the message", || cluster.metric("deliveries_total", &[]) == Some(1.0));
    cluster.evaluations(1);

    drop(controller);
    let controller = cluster.controller();
    assert_eq!(since(&cluster), before);
    assert_eq!(names(&firing_for(&cluster, 1)), ["first", "second"]);

    cluster.set("groups.first = 'unset'");
    controller.reload();
    let told = || {
        let bodies = webhook.bodies();
        let each = bodies
            .iter()
            .flat_map(|body| body["alerts"].as_array().cloned().unwrap_or(vec![body.clone()]));
        each.map(|alert| format!("{} {}", alert["labels"]["group"], alert["event"]))
            .collect::<Vec<_>>()
    };
    until("the room to pass on", || told().len() == 3);
    assert_eq!(told(), [r#""first" "fired""#, r#""first" "withdrawn""#, r#""second" "fired""#]);
    assert!(!cluster.metrics().contains(r#"group="first""#));
    controller.stop();
}

#[test]
fn groups_join_a_database_of_release_1_and_leave_its_history_to_the_unnamed_one() {
    let cluster = fleet(&[("new", "b")], "cluster = { replicas = ['a', 'b', 'c'], leader = 'a' }");
    std::fs::create_dir(cluster.path("controller")).unwrap();
    let database = project("tests/fixtures/release-1/controller.db");
    std::fs::copy(database, cluster.path("controller/controller.db")).unwrap();
    let starts = |arguments: &[&str]| -> BTreeSet<String> {
        let history = cluster.json(arguments);
        list(&history["episodes"]).iter().map(|each| each["started_at"].to_string()).collect()
    };
    let old = starts(&["history", "--data-dir", "controller"]);
    let agents = FakeAgents::start(&cluster, on_a_line);
    // The database has half a minute of run 1, which the controller would not ask for again.
    agents.tamper(|_, answer| answer["agent"]["run"] = 2.into());
    let controller = cluster.controller();
    until("the new group's advice", || starts(&["history", "--group", "new"]).len() == 1);
    assert!(!old.is_empty() && starts(&["history", "--group", ""]).is_superset(&old));
    assert_eq!(cluster.status()["current"]["leader"], "a");
    assert_says(&cluster.metrics(), "\nquorumscope_current_latency_seconds 0.");
    assert!(!controller.log().contains("starting without the saved"), "{}", controller.log());
}

//! `/api/v1/estimate`, against the status and against the `estimate` command.

use serde_json::{Value, json};

use crate::common::*;

const SITES: [&str; 4] = ["a", "b", "c", "d"];
const FIGURES: [&str; 5] = ["latency_ms", "p50_ms", "p99_ms", "leader", "survives"];

fn route(query: &str) -> String {
    format!("/api/v1/estimate?{query}")
}

#[track_caller]
fn ask(cluster: &Cluster, query: &str) -> Value {
    let reply = client().get(cluster.url(&route(query))).bearer_auth(TOKEN).send().unwrap();
    let text = reply.text().unwrap();
    serde_json::from_str(&text).unwrap_or_else(|_| panic!("{query}: {text}"))
}

#[track_caller]
fn assert_refused(cluster: &Cluster, query: &str, status: u16, words: &str) {
    let reply = client().get(cluster.url(&route(query))).bearer_auth(TOKEN).send().unwrap();
    let (code, text) = (reply.status().as_u16(), reply.text().unwrap());
    assert!(code == status && text.contains(words), "{query}: {code} {text}");
}

fn wait_for_every_link(cluster: &Cluster) {
    cluster.status_when("every link", |status| {
        list(&status["links"]).iter().filter(|link| link["health"] == "good").count() == 12
    });
}

#[test]
fn it_answers_as_the_command_does_and_names_each_mistake() {
    let cluster = Cluster::new(
        &SITES,
        "cluster.protocol = 'raft'\nworkload.clients = { c = 3, a = 1 }\nmodel.overhead_ms = 2",
    );
    let _controller = cluster.controller();
    assert_eq!(client().get(cluster.url(&route(""))).send().unwrap().status(), 401);
    assert_refused(&cluster, "", 503, "today's deployment has no figure");
    let _agents = FakeAgents::start(&cluster, on_a_line);
    wait_for_every_link(&cluster);
    let today = cluster.state("ok")["current"].take();

    for (query, flags) in [
        ("", "raft --replicas a,b,c --leader a"),
        ("protocol=&replicas=&leader=c&entry=&group=", "raft --replicas a,b,c --leader c"),
        ("replicas=b,c&replicas=d", "raft --replicas b,c,d"),
        ("leader=best&entry=b", "raft --replicas a,b,c --entry b"),
        ("protocol=epaxos", "epaxos --replicas a,b,c"),
        (
            "protocol=swiftpaxos&fast_set=a,c",
            "swiftpaxos --replicas a,b,c --leader a --fast-set a,c",
        ),
        ("protocol=atlas&replicas=a,a,b,c,d&faults=1", "atlas --replicas a,a,b,c,d --faults 1"),
    ] {
        let line = format!(
            "estimate --rtt {} --token-file {} --clients c=3,a --overhead-ms 2 --format json --protocol {flags}",
            cluster.url(""),
            cluster.path("token").display()
        );
        let printed = output(&mut quorumscope(&line.split(' ').collect::<Vec<_>>()));
        let printed: Value = serde_json::from_str(&printed).unwrap();
        let answer = ask(&cluster, query);
        for (field, value) in printed.as_object().unwrap() {
            assert!(answer.get(field).is_some(), "{query}: no {field}");
            if FIGURES.contains(&field.as_str())
                || ["clients", "failures"].contains(&field.as_str())
            {
                assert_eq!(&answer[field], value, "{query}: {field}");
            }
        }
    }

    for failure in list(&today["failures"]) {
        let after = ask(&cluster, &format!("fail={}", failure["lost"].as_str().unwrap()));
        assert_eq!(after["latency_ms"], failure["latency_ms"]);
        assert_eq!(after["leader"], failure["next_leader"].as_str().unwrap_or("a"));
        assert_eq!(
            (&after["failed"], &after["survives"]["commits"]["members"]),
            (&failure["lost"], &json!(0))
        );
    }

    for (query, words) in [
        ("leader=d", "leader: d has no replica that can lead; add it to replicas"),
        ("leader=a&leader=b", "leader: it is given twice"),
        ("leeder=a", "did you mean \"leader\""),
        ("protocol=rafd", "protocol: \"rafd\" is unknown; did you mean \"raft\""),
        ("replicas=a,b,z", "replicas: unknown site \"z\""),
        ("entry=d", "entry: clients would enter at d"),
        ("fail=%FF", "fail: "),
        ("fast_set=a,b", "fast_set: raft has none"),
        ("protocol=swiftpaxos&fast_set=b,c", "must include the leader, a"),
        ("protocol=atlas&faults=2", "faults: give at least 1, and at most 1"),
        (&format!("replicas={}", "a,".repeat(16)), "replicas: the models take up to 15"),
        (&format!("leader={}", "a".repeat(5000)), "keep it within 4096"),
    ] {
        assert_refused(&cluster, query, 400, words);
    }
    assert_refused(&cluster, "replicas=a,a,b&fail=a", 422, "without a, no quorum is left");
    assert_refused(&cluster, "group=nobody", 404, "group: there is no such group");

    let (unasked, current) = (ask(&cluster, ""), cluster.status()["current"].take());
    for field in FIGURES {
        assert_eq!((&unasked[field], &current[field]), (&today[field], &today[field]), "{field}");
    }
}

#[test]
fn a_named_group_has_its_own_workload_and_an_unmeasured_link_is_unknown() {
    let cluster = Cluster::new(
        &SITES,
        "workload.clients.a = 1
         groups.orders = { protocol = 'epaxos', replicas = ['a', 'b', 'c'], clients.c = 1, p_slow = 0.6 }",
    );
    let agents = FakeAgents::start(&cluster, on_a_line);
    agents.tamper(|site, answer| {
        for record in answer["records"].as_array_mut().unwrap() {
            record["links"].as_array_mut().unwrap().retain(|link| site != 3 && link["peer"] != "d");
        }
    });
    let _controller = cluster.controller();
    let status = cluster
        .answer_when("/api/v1/status?group=orders", "a figure", |status| status["state"] == "ok");
    let answer = ask(&cluster, "group=orders");
    assert_eq!(answer["group"], "orders");
    for field in FIGURES {
        assert_eq!(answer[field], status["current"][field], "{field}");
    }
    assert_eq!(ask(&cluster, "group=orders&protocol=raft&leader=c")["latency_ms"], 80.0);
    assert_refused(&cluster, "group=orders&replicas=a,b,d", 422, "and d is unknown");
}

//! The query API's corners, which a real Prometheus will not produce on demand.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::common::*;

fn vector(samples: &[(&str, &str)]) -> Value {
    let series =
        samples.iter().map(|(site, value)| json!({"metric": {"site": site}, "value": [1, value]}));
    json!({"status": "success", "data": {"resultType": "vector", "result": series.collect::<Value>()}})
}

#[test]
fn credentials_a_tenant_and_a_path_prefix_are_sent_and_the_token_is_not() {
    let mock = Mock::start("127.0.0.1:0", |_| (200, vector(&[]).to_string()));
    let mut cluster = Cluster::new(
        &["a", "b", "c"],
        &format!(
            "prometheus = {{ url = '{}/mimir/', tenant = 'team', bearer_token_file = 'secret' }}",
            mock.url()
        ),
    );
    cluster.write("secret", "xyz\n");
    outcome(&mut cluster.command(&["check", "--connect"]));
    cluster.set(
        "prometheus = { bearer_token_file = 'unset', username = 'me', password_file = 'secret' }",
    );
    outcome(&mut cluster.command(&["check", "--connect"]));
    let seen = mock.requests().into_iter().map(|r| {
        format!("{} {} {}", r.path, r.headers["x-scope-orgid"], r.headers["authorization"])
    });
    assert_eq!(
        seen.collect::<Vec<_>>(),
        ["/mimir/api/v1/query team Bearer xyz", "/mimir/api/v1/query team Basic bWU6eHl6"]
    );
}

#[test]
fn weights_follow_the_query_and_a_doubtful_answer_changes_nothing() {
    let answer =
        Arc::new(Mutex::new((200, vector(&[("a", "3"), ("a", "3"), ("b", "NaN"), ("c", "1")]))));
    let shared = answer.clone();
    let mock = Mock::start("127.0.0.1:0", move |_| {
        let (status, body) = shared.lock().unwrap().clone();
        (status, body.to_string())
    });
    let settings = format!(
        "prometheus = {{ url = '{}', timeout = '500ms' }}\nworkload.clients_query = 'rate'\ncontroller.window = '5m'",
        mock.url()
    );
    let mut cluster = Cluster::new(&["a", "b", "c"], &settings);
    let (_agents, controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    // Three quarters of the requests take 20 ms, and a quarter take 120.
    cluster.status_when("the weights", |status| status["current"]["latency_ms"] == 45.0);

    let mut partial = vector(&[("c", "1")]);
    partial["warnings"] = json!(["a store is down"]);
    let refusal =
        json!({"status": "error", "errorType": "bad_data", "error": "parse error at char 4"});
    let unchanged = |cluster: &Cluster, note: &str| {
        let status = cluster.status_when(note, |status| status["notes"].to_string().contains(note));
        assert_eq!(status["current"]["latency_ms"], 45.0);
    };
    for (status, body, note) in [
        (200, partial, "a store is down"),
        (400, refusal, "parse error"),
        (200, json!("hello"), "check prometheus.url"),
        (200, vector(&[("x", "1")]), "names no site"),
    ] {
        *answer.lock().unwrap() = (status, body);
        unchanged(&cluster, note);
    }
    let hung = Mock::hanging("127.0.0.1:0");
    cluster.set(&format!("prometheus.url = '{}'", hung.url()));
    controller.reload();
    unchanged(&cluster, "no answer in time");
    assert!(cluster.metric("query_failures_total", &[]) >= Some(5.0));
}

#[test]
fn an_empty_result_is_no_round_trip_and_says_what_to_check() {
    let time = json!({"status": "success", "data": {"resultType": "scalar", "result": [1700000000, "1700000000"]}});
    let mock = Mock::start("127.0.0.1:0", move |request| {
        (
            200,
            if request.parameters["query"] == "time()" { time.clone() } else { vector(&[]) }
                .to_string(),
        )
    });
    let cluster = Cluster::new(
        &["a", "b", "c"],
        &format!("prometheus = {{ url = '{}', presets = ['blackbox_exporter'] }}", mock.url()),
    );
    let _controller = cluster.controller();
    let status = cluster.status_when("the note", |status| {
        status["notes"].to_string().contains("check prometheus.presets")
    });
    assert!(status["state"] == "warming_up" && list(&status["links"]).is_empty());
}

#[test]
fn each_group_has_its_own_clients_and_one_failed_query_spoils_no_other() {
    let mock = Mock::start("127.0.0.1:0", |request| match request.parameters["query"].as_str() {
        "broken" => (500, String::new()),
        site => (200, vector(&[(site, "1")]).to_string()),
    });
    let mut cluster = Cluster::new(&["a", "b", "c"], &format!("prometheus.url = '{}'", mock.url()));
    for (name, query) in [("lost", "broken"), ("near", "a"), ("far", "c")] {
        cluster.set(&format!(
            "groups.{name} = {{ replicas = ['a', 'b', 'c'], leader = 'a', clients_query = '{query}' }}"
        ));
    }
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    let status = |name: &str| {
        get_json(&cluster.url(&format!("/api/v1/status?group={name}")), Some(TOKEN))
            .unwrap_or_default()
    };
    until("each group's weights", || {
        ["near", "far"].map(|name| status(name)["current"]["latency_ms"].as_f64())
            == [Some(20.0), Some(120.0)]
    });
    let notes = status("lost")["notes"].to_string();
    assert!(notes.contains("for the group lost"), "{notes}");
}

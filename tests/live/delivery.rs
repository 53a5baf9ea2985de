use std::io::Write;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::common::*;

/// Its leader should move from the first site to the third.
fn misled(names: &[&str], alerts: &str) -> (Cluster, FakeAgents) {
    let cluster = Cluster::new(
        names,
        &format!("workload.clients.'{}' = 1\nadvice.protocols = []\n[alerts]\n{alerts}", names[2]),
    );
    let agents = FakeAgents::start(&cluster, on_a_line);
    (cluster, agents)
}

#[test]
fn a_webhook_gets_each_message_in_order_across_failures_and_a_restart() {
    let status = Arc::new(AtomicU16::new(503));
    let answer = status.clone();
    let hook = Mock::start("127.0.0.1:0", move |_| (answer.load(Ordering::Relaxed), String::new()));
    let (mut cluster, _agents) = misled(
        &["a", "b", "c"],
        &format!("webhooks = ['http://user:hunter2@{}/hunter2?key=hunter2']", hook.address),
    );
    let controller = cluster.controller();
    until("retries", || cluster.metric("delivery_failures_total", &["webhook"]) >= Some(2.0));
    cluster.set("cluster.leader = 'c'");
    controller.reload();
    cluster.resolved("leader");
    let seen = [controller.log(), cluster.metrics(), cluster.status().to_string()];
    assert!(seen[0].contains("503") && !seen.concat().contains("hunter2"));
    drop(controller);

    let refused = hook.requests().len();
    status.store(200, Ordering::Relaxed);
    let _controller = cluster.controller();
    until("both messages", || cluster.metric("deliveries_total", &[]) == Some(2.0));
    let bodies = hook.bodies().split_off(refused);
    assert_eq!(
        bodies.iter().map(|body| body["status"].as_str().unwrap()).collect::<Vec<_>>(),
        ["firing", "resolved"]
    );
    assert_eq!(bodies[1]["event"], "applied");
    assert_eq!(bodies[0]["labels"]["alertname"], "LeaderMoveRecommended");
    assert!(hook.requests()[0].headers["authorization"].starts_with("Basic "));
    assert_eq!(
        cluster.json(&["history", "--data-dir", "controller"])["episodes"][0]["ending"],
        "applied"
    );
}

#[test]
fn receivers_are_told_when_advice_changes_pauses_resumes_and_is_withdrawn() {
    let [hook, slack] = [(); 2].map(|()| Mock::start("127.0.0.1:0", |_| (200, String::new())));
    let alerts = format!("webhooks = ['{}']\nslack_webhooks = ['{}']", hook.url(), slack.url());
    let (mut cluster, agents) = misled(&["a", "b", "c"], &alerts);
    let controller = cluster.controller();
    let advice = || {
        let bodies = hook.bodies().into_iter().filter(|body| body["labels"]["kind"] == "leader");
        let line = |body: Value| {
            let words = [&body["status"], &body["event"], &body["labels"]["target"]];
            words.map(|word| word.as_str().unwrap()).join(" ")
        };
        bodies.map(line).collect::<Vec<_>>()
    };
    let told = |line: &str| until(line, || advice().last().is_some_and(|last| last == line));
    told("firing fired leader=c");
    // Every client is at c.
    assert_eq!(cluster.metric("failure_no_clients", &[r#"lost="c""#]), Some(1.0));
    assert_eq!(cluster.metric("failure_no_clients", &[r#"lost="b""#]), Some(0.0));
    cluster.set("workload.clients = { b = 1, c = 0 }");
    controller.reload();
    told("firing changed leader=b");
    agents.tamper(|_, answer| answer["records"] = json!([]));
    told("firing paused leader=b");
    agents.tamper(|_, _| {});
    told("firing resumed leader=b");
    cluster.set("advice.leaders = ['a']");
    controller.reload();
    told("resolved withdrawn leader=b");
    assert_eq!(advice().len(), 6, "{:?}", advice());
    assert_eq!(advice()[1], "resolved replaced leader=c");

    let texts = wait_for("Slack to be told", || {
        let bodies = slack.bodies();
        let texts = bodies.iter().map(|body| body["text"].as_str().unwrap().to_owned());
        let texts: Vec<String> = texts.filter(|text| text.contains("LeaderMove")).collect();
        texts.last()?.starts_with("[resolved]").then_some(texts)
    });
    assert_eq!(texts.len(), 5, "{texts:?}");
    assert_says(&texts[1], "replaces the advice for leader=c: do not run its command");
    assert_says(&texts[2], "Do not act on it now");
    assert_says(&texts[4], "The advice for leader=b was withdrawn");
    assert!(!texts[4].contains("Move the leader"), "{}", texts[4]);
}

#[test]
fn a_hung_receiver_holds_up_no_other_and_names_stay_text_in_slack() {
    let (hung, slack) =
        (Mock::hanging("127.0.0.1:0"), Mock::start("127.0.0.1:0", |_| (200, "ok".into())));
    let alerts = format!(
        "alertmanagers = ['{0}']\nslack_webhooks = ['{0}', '{1}']",
        hung.url(),
        slack.url()
    );
    let (cluster, _agents) = misled(&["a", "b", "<!channel>"], &alerts);
    let _controller = cluster.controller();
    let message = wait_for("the message", || slack.bodies().pop());
    assert!(
        message["text"].as_str().unwrap().contains("Move the leader from a to &lt;!channel&gt;"),
        "{message}"
    );
    until("the hung receiver to be tried", || hung.requests().len() >= 2);
    cluster.evaluations(2);
}

#[test]
fn test_alert_tries_every_receiver_and_fails_if_one_does() {
    let mock = Mock::start("127.0.0.1:0", |request| {
        (if request.path == "/gone" { 404 } else { 200 }, String::new())
    });
    let mut cluster = Cluster::new(&["a", "b", "c"], "");
    assert_eq!(outcome(&mut cluster.command(&["test-alert"])).code, 2);
    cluster.set(&format!(
        "alerts = {{ alertmanagers = ['{0}/prefix/'], webhooks = ['{0}/gone'] }}",
        mock.url()
    ));
    let Outcome { code, out, .. } = outcome(&mut cluster.command(&["test-alert"]));
    assert!(code == 1 && out.contains("accepted") && out.contains("404"), "{out}");
    assert!(mock.requests().iter().any(
        |request| request.path == "/prefix/api/v2/alerts" && request.body.contains("startsAt")
    ));
}

#[test]
fn a_receiver_that_asks_for_a_wait_gets_it() {
    let limited = || {
        let times = Arc::new(Mutex::new(Vec::new()));
        let seen = times.clone();
        let mock = Mock::raw("127.0.0.1:0", move |_, stream| {
            seen.lock().unwrap().push(Instant::now());
            let answer = "HTTP/1.1 429 X\r\nRetry-After: 2\r\nContent-Length: 0\r\n\r\n";
            stream.write_all(answer.as_bytes()).ok();
        });
        (mock, times)
    };
    let [(slack, at_slack), (alertmanager, at_alertmanager)] = [limited(), limited()];
    let alerts =
        format!("slack_webhooks = ['{}']\nalertmanagers = ['{}']", slack.url(), alertmanager.url());
    let (cluster, _agents) = misled(&["a", "b", "c"], &alerts);
    let _controller = cluster.controller();
    for times in [at_slack, at_alertmanager] {
        until("a second try", || times.lock().unwrap().len() >= 2);
        let times = times.lock().unwrap();
        assert!(times[1] - times[0] >= Duration::from_secs(2), "{times:?}");
    }
    assert_eq!(slack.bodies()[0], slack.bodies()[1]);
}

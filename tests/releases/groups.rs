//! What a controller with named groups serves and stores, which began with release 2.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use regex::{Captures, Regex};
use serde_json::Value;

use crate::common::*;
use crate::daemons::{add_routes, receiver};
use crate::databases::{differences, query, restore, webhook_at};
use crate::group_scene::{self as scene, Events, episode_when, status_when};
use crate::offers::{Offers, Release, binary, recording, releases_from};

const ROUTES: &[&str] = &[
    "/?group=moving",
    "/?leader=b",
    "/api/v1/groups",
    "/api/v1/probes",
    "/api/v1/sites",
    "/api/v1/status?group=",
    "/api/v1/status?group=nonsense",
    "/api/v1/history?group=moving&limit=1",
    "/api/v1/estimate?group=nonsense",
    "/api/v1/estimate?leader=nonsense",
    "/api/v1/estimate?fail=b",
];

/// Between them, these have every parameter.
const WHAT_IFS: [&str; 6] = [
    "",
    "group=roles&leader=best",
    "group=moving&protocol=raft&replicas=a,a,b&replicas=b,c&leader=b&entry=c",
    "group=reviewed&fail=c",
    "protocol=swiftpaxos&leader=b&fast_set=a,b",
    "protocol=atlas&faults=1",
];

const COMMANDS: [&str; 5] = [
    "status",
    "status --group moving",
    "status --group moving --by-client",
    "history",
    "history --group regretted",
];

#[test]
fn the_controller_keeps_what_it_serves_of_groups_shapes_and_what_ifs() {
    let [alertmanager, webhook] = [receiver(), receiver()];
    let mut cluster = scene::cluster(&binary());
    cluster.set(&format!(
        "alerts = {{ alertmanagers = ['{}'], webhooks = ['{}'] }}",
        alertmanager.url(),
        webhook.url()
    ));
    let events = Arc::<Events>::default();
    let mut agents = scene::agents(&cluster, 1, events.clone());
    let controller = cluster.controller();
    let mut offers = Offers::default();
    for status in scene::unfold(&mut cluster, &controller, &mut agents, &events) {
        offers.add_json("/api/v1/status", &status);
    }

    let answer = |route: &str| get_json(&cluster.url(route), Some(TOKEN)).expect(route);
    for route in ["/api/v1/groups", "/api/v1/history", "/api/v1/sites"] {
        offers.add_json(route, &answer(route));
    }
    offers.add_names(&answer("/api/v1/history"));
    for parameters in WHAT_IFS {
        let estimate = answer(&format!("/api/v1/estimate?{parameters}"));
        offers.add_json("/api/v1/estimate", &estimate);
        offers.add_names(&estimate);
    }
    add_routes(&mut offers, &cluster.url(""), ROUTES);
    offers.add_csv("/api/v1/probes", &get(&cluster.url("/api/v1/probes"), Some(TOKEN)).unwrap());
    offers.add_metrics(&cluster.metrics());
    for line in COMMANDS {
        let words: Vec<&str> = line.split(' ').collect();
        offers.add_csv(line, &output(cluster.command(&words).args(["--format", "csv"])));
        // The routes above hold the fields within.
        for field in cluster.json(&words).as_object().unwrap().keys() {
            offers.add(format!("{line} has {field}"));
        }
    }

    let is_digest = |body: &Value| body["event"] == "digest";
    let digest = wait_for("a digest", || webhook.bodies().into_iter().find(is_digest));
    offers.add(format!("a digest is named {}", digest["labels"]["alertname"]));
    for field in digest.as_object().unwrap().keys() {
        offers.add(format!("a digest has {field}"));
    }
    let latest = alertmanager.requests().len();
    let alerts =
        wait_for("the alerts as they stand", || alertmanager.bodies().get(latest + 1).cloned());
    offers.add_json("alertmanager", &alerts);
    let firing = list(&alerts).iter().filter(|alert| alert["annotations"]["phase"] == "firing");
    for labels in firing.map(|alert| &alert["labels"]) {
        if let Some(target) = labels["target"].as_str() {
            offers.add(format!(
                "{} of {} has the target {target}",
                labels["alertname"], labels["group"]
            ));
        }
    }
    offers.assert_kept_from(2, "groups.txt");
}

const DATABASE: &str = "groups-controller.db";
const STATE: &str = "SELECT json_group_object(key, json(value)) FROM state";
const EPISODES: &str = "SELECT iif(group_name = '', body, json_set(body, '$.group', group_name))
    FROM episodes ORDER BY group_name, started, kind";
/// How much of its hold the group `holding` had served when the release stopped.
const HELD_SECONDS: f64 = 30.0;

/// The outbox knows a receiver by its URL, so this one is the same in every run.
fn webhook_address(release: &Release) -> String {
    format!("127.255.1.{}:7480", release.number)
}

/// Nothing listens at the webhook, so messages wait.
fn record(release: &Release) {
    let mut cluster = scene::cluster(&binary());
    cluster.set(&format!("alerts.webhooks = ['http://{}']", webhook_address(release)));
    let events = Arc::<Events>::default();
    let mut agents = scene::agents(&cluster, 1, events.clone());
    let controller = cluster.controller();
    scene::stall_a_site(&cluster, &agents);
    scene::unfold(&mut cluster, &controller, &mut agents, &events);
    // There is one a second.
    cluster.evaluations(HELD_SECONDS as u32);
    cluster.set(scene::AT_THE_END);
    controller.reload();
    cluster.evaluations(2);
    events.reviewed.store(true, Ordering::Relaxed);
    episode_when(&cluster, "reviewed", "the move", |episode| episode["ending"] == "applied");
    cluster.evaluations(2);
    controller.stop();

    let database = cluster.path("controller/controller.db");
    query(&database, "DELETE FROM records WHERE last_seq > 2");
    query(&database, "VACUUM");
    std::fs::copy(database, release.file(DATABASE)).unwrap();
}

/// Holds, probation and messages lapse in a long stop. This moves every time in the state, the
/// episodes and the outbox, as if the release had stopped just now.
fn bring_up_to_date(database: &Path) {
    let saved_at = query(database, STATE)[0]["advice"]["saved_at"].as_i64().unwrap();
    let shift_ms = (Utc::now().timestamp_millis() - saved_at) / 1000 * 1000;
    let time = Regex::new(r#"([:\[,])(\d{13})\b|\d{4}-\d\d-\d\dT[\d:.]+Z"#).unwrap();
    let shift = |found: &Captures| match found.get(2) {
        Some(ms) => format!("{}{}", &found[1], ms.as_str().parse::<i64>().unwrap() + shift_ms),
        None => {
            let date =
                found[0].parse::<DateTime<Utc>>().unwrap() + TimeDelta::milliseconds(shift_ms);
            date.to_rfc3339_opts(SecondsFormat::AutoSi, true)
        }
    };
    let mut script = format!(
        "BEGIN; UPDATE episodes SET started = started + {shift_ms}; UPDATE outbox SET time = time + {shift_ms};"
    );
    for (table, column) in [("state", "value"), ("episodes", "body"), ("outbox", "body")] {
        for row in query(database, &format!("SELECT json_array(rowid, {column}) FROM {table}")) {
            let text = time.replace_all(row[1].as_str().unwrap(), shift).replace('\'', "''");
            script += &format!("UPDATE {table} SET {column} = '{text}' WHERE rowid = {};", row[0]);
        }
    }
    query(database, &(script + "COMMIT"));
}

fn restored(release: &Release) -> (Cluster, PathBuf) {
    let mut cluster = scene::cluster(BINARY);
    cluster.set(scene::AT_THE_END);
    // So that nothing fires, resolves or goes stale because the test is slow.
    cluster.set("advice.hold = '1h'\ncontroller.stale_after = '5m'");
    let database = restore(release, DATABASE, &cluster, "controller/controller.db");
    bring_up_to_date(&database);
    // Whether the records still count would depend on the date.
    query(&database, "DELETE FROM records");
    (cluster, database)
}

fn history(cluster: &Cluster) -> Vec<Value> {
    let mut episodes = list(&cluster.json(&["history"])["episodes"]).to_vec();
    episodes.sort_by_key(|episode| {
        ["group", "started_at", "kind"].map(|field| episode[field].as_str().map(String::from))
    });
    episodes
}

/// Every value in the state, as in `.mesh.problems[][].site = "e"`, whatever its place in a list.
/// Of a field that follows the clock or the absence of data, there is only the path.
fn stored_values(path: &str, value: &Value) -> Vec<String> {
    const MAY_CHANGE: [&str; 7] = [
        ".saved_at",
        ".blind",
        ".last_ran",
        ".problems[][].pushed",
        ".phase",
        ".reason",
        ".summary",
    ];
    match value {
        Value::Object(fields) => {
            let within = |(name, field)| stored_values(&format!("{path}.{name}"), field);
            fields.iter().flat_map(within).chain([path.into()]).collect()
        }
        Value::Array(items) => {
            let within = |item| stored_values(&format!("{path}[]"), item);
            items.iter().flat_map(within).chain([path.into()]).collect()
        }
        _ if MAY_CHANGE.iter().any(|end| path.ends_with(end)) => vec![path.into()],
        // Reading and writing a float may change its last digit.
        Value::Number(_) => vec![format!("{path} = {:.6}", number(value))],
        _ => vec![format!("{path} = {value}")],
    }
}

/// With no agent to hear from, the controller has nothing to store but what it read. So a key that
/// it no longer knows is missing afterwards, or has fallen back to its default.
fn assert_opens_whole(release: &Release) {
    let (cluster, database) = &restored(release);
    let (state, episodes) = (query(database, STATE).remove(0), query(database, EPISODES));
    let controller = cluster.controller();
    cluster.status_when("an evaluation", |status| status["evaluated_at"].is_string());
    let changed = differences("episodes", &episodes.into(), &history(cluster).into());
    assert!(changed.is_empty(), "{}", changed.join("\n"));
    assert!(!controller.log().contains("starting without the saved"), "{}", controller.log());
    controller.stop();

    let stored = query(database, STATE).remove(0);
    for (key, old) in state.as_object().unwrap().iter().filter(|(key, _)| key.starts_with("advice"))
    {
        assert!(
            stored[key]["saved_at"].as_i64() > old["saved_at"].as_i64(),
            "{key} is not stored again"
        );
    }
    let kept = BTreeSet::from_iter(stored_values("", &stored));
    let lost: Vec<String> =
        stored_values("", &state).into_iter().filter(|value| !kept.contains(value)).collect();
    assert!(lost.is_empty(), "lost from the state:\n{}", lost.join("\n"));
}

fn assert_carries_on(release: &Release) {
    let webhook = webhook_at(&webhook_address(release));
    let (mut cluster, database) = restored(release);
    cluster.set(&format!("alerts.webhooks = ['{}']", webhook.url()));
    let episodes = query(&database, EPISODES);
    let unsent = query(&database, "SELECT body FROM outbox ORDER BY id");
    let events = Arc::new(Events {
        regretted: true.into(),
        reviewed: true.into(),
        replica_stopped: true.into(),
    });
    let mut agents = scene::agents(&cluster, 2, events);
    scene::lose_a_site(&mut agents);
    let started = Instant::now();
    let controller = cluster.controller();

    let open: Vec<&Value> =
        episodes.iter().filter(|episode| episode["ended_at"].is_null()).collect();
    assert!(open.len() >= 8, "{open:?}");
    for episode in open {
        let group = episode["group"].as_str().unwrap_or_default();
        let status =
            status_when(&cluster, group, "a latency", |status| status["current"].is_object());
        let advice = option(&status, episode["kind"].as_str().unwrap());
        assert_eq!(advice["firing"], true, "{status}");
        assert_eq!(advice["since"], episode["started_at"], "{status}");
    }
    let status =
        status_when(&cluster, "regretted", "a latency", |status| status["current"].is_object());
    assert!(problems(&status).contains(&"ChangeMadeThingsWorse"), "{status}");
    status_when(&cluster, "holding", "the hold", |status| {
        option(status, "leader")["phase"] == "pending"
    });
    until("the outbox to empty", || webhook.requests().len() >= unsent.len());
    assert_eq!(webhook.bodies()[..unsent.len()], unsent);

    cluster.set(&format!("groups.holding.advice.hold = '{HELD_SECONDS}s'"));
    controller.reload();
    status_when(&cluster, "holding", "the end of the hold", |status| {
        option(status, "leader")["firing"] == true
    });
    assert!(started.elapsed().as_secs_f64() < HELD_SECONDS, "the hold began again");

    cluster.set("controller = { window = '2s', stale_after = '2s' }");
    controller.reload();
    episode_when(&cluster, "reviewed", "the review", |episode| episode["measured"].is_object());
    assert_eq!(history(&cluster).len(), episodes.len() + 1, "only `holding` has a new episode");
    until("the news that waited for the hold", || {
        let alerts = webhook
            .bodies()
            .split_off(unsent.len())
            .into_iter()
            .flat_map(|body| body["alerts"].as_array().cloned().unwrap_or_else(|| vec![body]));
        alerts
            .into_iter()
            .any(|alert| alert["labels"]["group"] == "reviewed" && alert["event"] == "applied")
    });
}

#[test]
fn a_controller_opens_every_groups_state_whole_and_carries_on() {
    if let Some(release) = recording() {
        record(&release);
    }
    for release in releases_from(2) {
        assert_opens_whole(&release);
        assert_carries_on(&release);
    }
}

//! This build takes over from the databases that each release left.

use std::path::{Path, PathBuf};

use serde_json::Value;
use sqlx::{Connection, SqliteConnection};

use crate::common::*;
use crate::daemons::busy_agent;
use crate::offers::{Release, binary, recording, releases_from};
use crate::scene;

/// How much of its hold the placement had served when the release stopped.
const HELD_SECONDS: f64 = 30.0;

/// The outbox knows a receiver by its URL, so a release's is the same in every run.
fn webhook_address(release: u16) -> String {
    format!("127.255.0.{release}:7480")
}

/// Listens at an address that is the same in every run.
pub fn webhook_at(address: &str) -> Mock {
    until("another run of this test to free the port", || {
        std::net::TcpListener::bind(address).is_ok()
    });
    Mock::start(address, |_| (200, String::new()))
}

/// Runs SQL, and parses the first column of each row as JSON.
pub fn query(database: &Path, sql: &str) -> Vec<Value> {
    let rows: Vec<String> = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let url = format!("sqlite:{}", database.display());
        let mut connection = SqliteConnection::connect(&url).await.unwrap();
        let rows =
            sqlx::query_scalar(sqlx::AssertSqlSafe(sql)).fetch_all(&mut connection).await.unwrap();
        connection.close().await.unwrap();
        rows
    });
    rows.iter().map(|row| serde_json::from_str(row).unwrap()).collect()
}

/// Copies one of a release's databases to a path in the cluster's folder.
pub fn restore(release: &Release, name: &str, cluster: &Cluster, path: &str) -> PathBuf {
    let database = cluster.path(path);
    std::fs::create_dir(database.parent().unwrap()).unwrap();
    std::fs::copy(release.file(name), &database).unwrap();
    database
}

/// The routing advice has been followed, and a placement may now fire, after a long hold.
const LATER: &str = "cluster.entry = 'leader'\nadvice = { hold = '1h', alert_on = ['routing', 'leader', 'placement'] }";

fn with_webhook(binary: &str, release: u16) -> Cluster {
    let mut cluster = scene::cluster(binary);
    cluster.set(&format!("alerts.webhooks = ['http://{}']", webhook_address(release)));
    cluster
}

/// Nothing listens at the webhook, and the window outlasts the run, so messages and a review wait.
fn record_controller(release: &Release) {
    let mut cluster = with_webhook(&binary(), release.number);
    let mut agents = scene::agents(&cluster, 1);
    let controller = cluster.controller();
    scene::unfold(&cluster, &mut agents);
    cluster.set(&format!("{LATER}\ncontroller.window = '10m'"));
    controller.reload();
    let database = cluster.path("controller/controller.db");
    until("part of a hold", || {
        let memory = query(&database, "SELECT value FROM state WHERE key = 'advice'").remove(0);
        let held_ms = memory["cases"]["placement"]["track"]["latch"]["pushed"].as_f64();
        held_ms >= Some(HELD_SECONDS * 1e3)
    });
    controller.stop();
    query(&database, "DELETE FROM records WHERE last_seq > 10");
    query(&database, "VACUUM");
    std::fs::copy(database, release.file("controller.db")).unwrap();
}

#[test]
fn a_controller_resumes_alerts_holds_reviews_and_messages() {
    if let Some(release) = recording() {
        record_controller(&release);
    }
    // Side by side, as each mostly waits for evaluations.
    std::thread::scope(|scope| {
        for release in releases_from(1) {
            scope.spawn(move || resume_controller(&release));
        }
    });
}

fn resume_controller(release: &Release) {
    let mut cluster = with_webhook(BINARY, release.number);
    cluster.set(LATER);
    let database = restore(release, "controller.db", &cluster, "controller/controller.db");
    let episodes = query(&database, "SELECT body FROM episodes");
    let episode = |kind: &str| episodes.iter().find(|episode| episode["kind"] == kind).unwrap();
    let unsent = query(&database, "SELECT body FROM outbox ORDER BY id");
    let silence = unsent.iter().find(|body| body["labels"]["alertname"] == "AgentSilent").unwrap();
    assert!(
        episode("routing")["ending"] == "applied"
            && episode("routing")["achieved_gain_ms"].is_null()
    );
    // Holds and messages lapse in a long stop, so the release is made to have stopped just now.
    query(&database, "UPDATE outbox SET time = unixepoch() * 1000");
    query(
        &database,
        "UPDATE state SET value = json_set(value, '$.saved_at', unixepoch() * 1000) WHERE key = 'advice'",
    );

    let webhook = webhook_at(&webhook_address(release.number));
    let mut agents = scene::agents(&cluster, 2);
    agents.servers[scene::SILENT] = None;
    let controller = cluster.controller();

    let pending = |status: &Value| option(status, "placement")["phase"] == "pending";
    for status in [cluster.status(), cluster.status_when("the hold", pending)] {
        let leader = option(&status, "leader");
        assert_eq!(leader["firing"], true, "{status}");
        assert_eq!(leader["since"], episode("leader")["started_at"]);
        assert_eq!(problems(&status), ["AgentSilent"]);
        let problem = list(&status["problems"]).iter().find(|problem| problem["firing"] == true);
        assert_eq!(problem.unwrap()["since"], silence["started_at"]);
    }

    until("the review", || {
        let history = cluster.json(&["history"]);
        assert_eq!(list(&history["episodes"]).len(), episodes.len(), "{history}");
        list(&history["episodes"]).iter().any(|now| {
            now["started_at"] == episode("routing")["started_at"]
                && now["achieved_gain_ms"].is_number()
        })
    });
    until("the outbox to empty", || webhook.requests().len() >= unsent.len());
    cluster.evaluations(2);
    assert_eq!(webhook.bodies(), unsent, "nothing is lost, and nothing is announced again");

    // Had the hold begun again, most of this shorter one would still be to come.
    cluster.set(&format!("advice.hold = '{HELD_SECONDS}s'"));
    controller.reload();
    cluster.evaluations(3);
    assert_eq!(option(&cluster.status(), "placement")["phase"], "firing");
    assert!(!controller.log().contains("starting without the saved"), "{}", controller.log());
}

/// Each part of `old` that `new` lacks, or has another value for. `new` may have more fields.
pub fn differences(path: &str, old: &Value, new: &Value) -> Vec<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            let compare = |(key, old): (&String, &Value)| match new.get(key) {
                Some(new) => differences(&format!("{path}.{key}"), old, new),
                None => vec![format!("{path}.{key} is gone")],
            };
            old.iter().flat_map(compare).collect()
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            let compare = |(old, new)| differences(&format!("{path}[]"), old, new);
            old.iter().zip(new).flat_map(compare).collect()
        }
        (Value::Number(_), Value::Number(_)) if (number(new) - number(old)).abs() < 1e-9 => vec![],
        _ if old == new => vec![],
        _ => vec![format!("{path} was {old}, and is {new}")],
    }
}

pub const KEEP_ALL: &str = "storage = { raw_retention = '3650d', retention = '3650d' }";

/// Starts the first site's agent on a release's database, and asks it for the records in there.
pub fn assert_serves_inherited_records(
    release: &Release,
    name: &str,
    start: impl FnOnce(&mut Cluster) -> Process,
) {
    let mut cluster = Cluster::new(&["a", "b", "c"], KEEP_ALL);
    let database = restore(release, name, &cluster, "agent-0/agent.db");
    let stored = query(&database, "SELECT body FROM records ORDER BY last_seq DESC");
    let run = query(&database, "SELECT DISTINCT CAST(run AS TEXT) FROM records").remove(0);

    let agent = start(&mut cluster);
    assert!(list(&cluster.ask_agent(0, "runs")["runs"]).iter().any(|known| known[0] == run));
    let page = cluster.ask_agent(0, &format!("records?run={run}"));
    let changed = differences("records", &stored.into(), &page["records"]);
    assert!(changed.is_empty(), "{}", changed.join("\n"));
    assert!(!agent.log().contains("starting without the saved"), "{}", agent.log());
}

#[test]
fn an_agent_serves_the_records_that_it_inherits() {
    if let Some(release) = recording() {
        let mut cluster = Cluster::new(&["a", "b", "c"], KEEP_ALL);
        cluster.binary = binary();
        busy_agent(&mut cluster).agent.stop();
        std::fs::copy(cluster.path("agent-0/agent.db"), release.file("agent.db")).unwrap();
    }
    for release in releases_from(1) {
        assert_serves_inherited_records(&release, "agent.db", |cluster| busy_agent(cluster).agent);
    }
}

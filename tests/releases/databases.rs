//! This build takes over from the databases that each release left.

use std::path::Path;

use serde_json::Value;
use sqlx::{Connection, SqliteConnection};

use crate::common::*;
use crate::daemons::busy_agent;
use crate::offers::{binary, recording, releases};
use crate::scene;

/// The outbox knows a receiver by its URL, so this one is the same in every run.
const WEBHOOK: &str = "127.255.0.1:7480";
/// How much of its hold the placement had served when the release stopped.
const HELD_SECONDS: f64 = 30.0;

/// Runs SQL, and parses the first column of each row as JSON.
fn query(database: &Path, sql: &'static str) -> Vec<Value> {
    let rows: Vec<String> = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let url = format!("sqlite:{}", database.display());
        let mut connection = SqliteConnection::connect(&url).await.unwrap();
        let rows = sqlx::query_scalar(sql).fetch_all(&mut connection).await.unwrap();
        connection.close().await.unwrap();
        rows
    });
    rows.iter().map(|row| serde_json::from_str(row).unwrap()).collect()
}

fn restore(release: &Path, cluster: &Cluster, folder: &str, file: &str) -> std::path::PathBuf {
    std::fs::create_dir(cluster.path(folder)).unwrap();
    let database = cluster.path(folder).join(file);
    std::fs::copy(release.join(file), &database).unwrap();
    database
}

/// The routing advice has been followed, and a placement may now fire, after a long hold.
const LATER: &str = "cluster.entry = 'leader'\nadvice = { hold = '1h', alert_on = ['routing', 'leader', 'placement'] }";

fn with_webhook(binary: &str) -> Cluster {
    let mut cluster = scene::cluster(binary);
    cluster.set(&format!("alerts.webhooks = ['http://{WEBHOOK}']"));
    cluster
}

/// Nothing listens at the webhook, and the window outlasts the run, so messages and a review wait.
fn record_controller(folder: &Path) {
    let mut cluster = with_webhook(&binary());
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
    std::fs::copy(database, folder.join("controller.db")).unwrap();
}

#[test]
fn a_controller_resumes_alerts_holds_reviews_and_messages() {
    if let Some(folder) = recording() {
        record_controller(&folder);
    }
    for release in releases() {
        let mut cluster = with_webhook(BINARY);
        cluster.set(LATER);
        let database = restore(&release, &cluster, "controller", "controller.db");
        let episodes = query(&database, "SELECT body FROM episodes");
        let episode = |kind: &str| episodes.iter().find(|episode| episode["kind"] == kind).unwrap();
        let unsent = query(&database, "SELECT body FROM outbox ORDER BY id");
        let silence =
            unsent.iter().find(|body| body["labels"]["alertname"] == "AgentSilent").unwrap();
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

        until("another run of this test to free the port", || {
            std::net::TcpListener::bind(WEBHOOK).is_ok()
        });
        let webhook = Mock::start(WEBHOOK, |_| (200, String::new()));
        let mut agents = scene::agents(&cluster, 2);
        agents.servers[scene::SILENT] = None;
        let controller = cluster.controller();

        let pending = |status: &Value| option(status, "placement")["phase"] == "pending";
        for status in [cluster.status(), cluster.status_when("the hold", pending)] {
            let leader = option(&status, "leader");
            assert_eq!(leader["firing"], true, "{status}");
            assert_eq!(leader["since"], episode("leader")["started_at"]);
            assert_eq!(problems(&status), ["AgentSilent"]);
            let problem =
                list(&status["problems"]).iter().find(|problem| problem["firing"] == true);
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
}

/// Whether `new` has all that `old` has. It may have more fields.
fn includes(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(_), Value::Object(old)) => {
            old.iter().all(|(key, old)| includes(&new[key], old))
        }
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| includes(new, old))
        }
        (Value::Number(_), Value::Number(_)) => (number(new) - number(old)).abs() < 1e-9,
        _ => new == old,
    }
}

#[test]
fn an_agent_serves_the_records_that_it_inherits() {
    let keep_all = "storage = { raw_retention = '3650d', retention = '3650d' }";
    if let Some(folder) = recording() {
        let mut cluster = Cluster::new(&["a", "b", "c"], keep_all);
        cluster.binary = binary();
        busy_agent(&mut cluster).agent.stop();
        std::fs::copy(cluster.path("agent-0/agent.db"), folder.join("agent.db")).unwrap();
    }
    for release in releases() {
        let mut cluster = Cluster::new(&["a", "b", "c"], keep_all);
        let database = restore(&release, &cluster, "agent-0", "agent.db");
        let stored = query(&database, "SELECT body FROM records ORDER BY last_seq DESC");
        let run = query(&database, "SELECT DISTINCT CAST(run AS TEXT) FROM records").remove(0);

        let busy = busy_agent(&mut cluster);
        assert!(list(&cluster.ask_agent(0, "runs")["runs"]).iter().any(|known| known[0] == run));
        let page = cluster.ask_agent(0, &format!("records?run={run}"));
        assert!(includes(&page["records"], &stored.into()), "{page}");
        assert!(!busy.agent.log().contains("starting without the saved"), "{}", busy.agent.log());
    }
}

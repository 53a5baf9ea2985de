//! One agent beside several replicas.

use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::{Value, json};

use crate::common::*;

/// An etcd member that syncs 10 times between two scrapes, and takes `disk_ms` for each.
fn etcd(cluster: &Cluster, id: &'static str, leads: bool, disk_ms: u32) -> Mock {
    let scrapes = AtomicU32::new(0);
    Mock::start((cluster.host.as_str(), 0), move |request| {
        if request.path.contains("member") {
            return (404, String::new());
        }
        let syncs = 10 * scrapes.fetch_add(1, Ordering::Relaxed);
        let text = format!(
            "etcd_server_is_leader {}\netcd_server_has_leader 1\netcd_server_is_learner 0\n\
             etcd_server_id{{server_id=\"{id}\"}} 1\n\
             etcd_disk_wal_fsync_duration_seconds_count {syncs}\n\
             etcd_disk_wal_fsync_duration_seconds_sum {}\n",
            u8::from(leads),
            f64::from(syncs * disk_ms) / 1e3
        );
        (200, text)
    })
}

/// A group on `a`, `b` and `c`.
fn group(name: &str, replica: &str) -> String {
    format!(
        "groups.{name} = {{ replicas = ['a', 'b', 'c'], leader = 'b', replica = {{ {replica} }} }}\n"
    )
}

fn etcd_at(mock: &Mock) -> String {
    format!("preset = 'etcd', metrics_url = '{}'", mock.url())
}

/// The first agent's newest records, the newest first.
fn records(cluster: &Cluster) -> Vec<Value> {
    list(&cluster.ask_agent(0, "records")["records"]).to_vec()
}

/// Waits for the first agent to record a reading of the group that `holds`.
#[track_caller]
fn reading(cluster: &Cluster, group: &str, holds: impl Fn(&Value) -> bool) -> Value {
    wait_for(&format!("a reading of {group}"), || {
        let readings = records(cluster).into_iter().map(|record| record["groups"][group].clone());
        readings.filter(|reading| !reading.is_null()).find(&holds)
    })
}

fn findings(cluster: &Cluster, arguments: &[&str]) -> String {
    String::from_utf8(cluster.command(arguments).output().unwrap().stdout).unwrap()
}

#[test]
fn broken_replicas_neither_delay_nor_spoil_the_others() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "");
    let host = (cluster.host.as_str(), 0);
    let good = etcd(&cluster, "g1", true, 40);
    let garbled = Mock::start(host, |_| (200, "<html>\u{0}{{{".into()));
    // More than the agent scrapes at one time.
    let hanging: Vec<Mock> = (0..20).map(|_| Mock::hanging(host)).collect();
    let stuck = hanging.iter().enumerate().map(|(n, mock)| group(&format!("h{n}"), &etcd_at(mock)));
    cluster.set(&stuck.collect::<String>());
    cluster.set(&(group("garbled", &etcd_at(&garbled)) + &group("good", &etcd_at(&good))));
    let _agent = cluster.agent(0);

    let read = reading(&cluster, "good", |reading| reading["synced"] == json!([[10.0, 0.4]]));
    assert_eq!((&read["leader"], &read["member_id"]), (&json!(true), &json!("g1")));
    let unread = &reading(&cluster, "garbled", |_| true)["unread"];
    assert!(unread["why"].as_str().unwrap().contains("leader_metric") && unread["down"] == false);
    reading(&cluster, "h19", |reading| reading["unread"]["down"] == false);
    assert!(good.requests().len() > 2 * hanging[19].requests().len());
    assert!(records(&cluster).iter().all(|record| record["reading"]["unread"].is_null()));

    let metrics = cluster.agent_metrics(0);
    let failed = |group: &str| metric(&metrics, "sampler_status", &[&format!("group=\"{group}\"")]);
    assert_eq!([failed("good"), failed("garbled")], [Some(0.0), Some(1.0)]);
    assert_eq!(metric(&metrics, "replica_is_leader", &["group=\"good\""]), Some(1.0));
    assert_eq!(metrics.matches("group=\"good\"").count(), 9, "{metrics}");
    assert_eq!(metrics.matches("# TYPE quorumscope_sampler_status").count(), 1);
    let said = findings(&cluster, &["check", "--connect"]);
    assert!(said.contains("cannot read the replica of garbled, h0, h1 and "), "{said}");
}

#[test]
fn the_controller_learns_each_groups_own_leader_and_disks() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "cluster = 'unset'");
    cluster.set(ONE_PROTOCOL);
    let mut mocks = Vec::new();
    for (name, leader, disk_ms) in [("slow", "a", 400), ("quick", "c", 1)] {
        cluster.set(&group(name, "preset = 'etcd'"));
        for site in ["a", "b", "c"] {
            let mock = etcd(&cluster, site, site == leader, disk_ms);
            cluster
                .set(&format!("groups.{name}.sites.{site}.replica.metrics_url = '{}'", mock.url()));
            mocks.push(mock);
        }
    }
    let (_agents, _controller) = (cluster.agents(), cluster.controller());
    for (name, leader, latency_ms) in [("slow", "a", 400.0..600.0), ("quick", "c", 1.0..200.0)] {
        until(&format!("the leader and latency of {name}"), || {
            let status =
                get_json(&cluster.url(&format!("/api/v1/status?group={name}")), Some(TOKEN));
            let current = &status.unwrap_or_default()["current"];
            current["leader"] == leader
                && current["latency_ms"].as_f64().is_some_and(|ms| latency_ms.contains(&ms))
        });
    }
}

#[test]
fn three_hundred_groups_at_one_endpoint_take_one_scrape_and_a_small_record() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "cluster = 'unset'");
    let scrapes = AtomicU32::new(0);
    let shards = Mock::start((cluster.host.as_str(), 0), move |_| {
        let scrape = scrapes.fetch_add(1, Ordering::Relaxed);
        let lines = (0..300).map(|n| format!("leads{{shard=\"{n}\"}} {}\n", n % 2));
        (200, format!("scrape {scrape}\n") + &lines.collect::<String>())
    });
    let shard = |n| {
        let metrics =
            format!("applied_metric = 'scrape', leader_metric = 'leads{{shard=\"{n}\"}}'");
        group(&format!("g{n}"), &format!("metrics_url = '{}', {metrics}", shards.url()))
    };
    cluster.set(&(0..300).map(shard).collect::<String>());
    let _agent = cluster.agent(0);

    let has_all = |record: &Value| record["groups"].as_object().is_some_and(|all| all.len() == 300);
    let record = wait_for("every group", || records(&cluster).into_iter().find(has_all));
    let scrape = &record["groups"]["g0"]["fitness"]["applied"];
    for n in 0..300 {
        let expected = json!({"load": {}, "leader": n % 2 == 1, "fitness": {"applied": scrape}});
        assert_eq!(record["groups"][format!("g{n}")], expected);
    }
    assert!(record.to_string().len() < 25_000);
}

#[test]
fn members_that_share_a_site_read_as_one_until_all_are_down() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "");
    let (first, second) = (etcd(&cluster, "m1", false, 2), etcd(&cluster, "m2", true, 40));
    cluster.set(&group("x", &etcd_at(&first)));
    cluster.set("groups.x.replicas = ['a', 'a', 'b', 'c']");
    let said = findings(&cluster, &["check"]);
    assert!(said.contains("groups.x.replicas: a has 2 members and its agent reads 1"), "{said}");
    cluster
        .set(&format!("groups.x.sites.a.members = [{{}}, {{ metrics_url = '{}' }}]", second.url()));
    assert!(!findings(&cluster, &["check"]).contains("its agent reads"));
    let _agent = cluster.agent(0);

    let both = reading(&cluster, "x", |reading| reading["synced"][1] == json!([10.0, 0.4]));
    assert_eq!((&both["leader"], &both["member_id"]), (&json!(true), &json!("m2")));
    reading(&cluster, "x", |reading| reading["members"] == json!({"voters": 2}));
    drop(second);
    let one = reading(&cluster, "x", |reading| reading["members"]["absent"] == 1);
    assert_eq!((&one["leader"], &one["member_id"]), (&json!(false), &json!("m1")));
    assert_eq!(one["unread"]["down"], false);
    drop(first);
    reading(&cluster, "x", |reading| reading["unread"]["down"] == true);
}

#[test]
fn each_groups_log_is_counted_once_across_a_reload_and_a_restart() {
    let logged = |name: &str| {
        group(name, &format!("log = '{name}.log', rules = [{{ event = 'fast', match = 'done' }}]"))
    };
    let mut cluster = Cluster::new(&["a", "b", "c"], &(logged("x") + &logged("y")));
    let write =
        |cluster: &Cluster, log, lines| cluster.append(log, "done\n".repeat(lines).as_bytes());
    let counted = |cluster: &Cluster, group: &str| {
        metric(&cluster.agent_metrics(0), "commits_total", &[&format!("group=\"{group}\"")])
    };
    write(&cluster, "x.log", 100);
    write(&cluster, "y.log", 100);
    let agent = cluster.agent(0);
    write(&cluster, "x.log", 3);
    write(&cluster, "y.log", 5);
    let x = reading(&cluster, "x", |reading| reading["outcomes"]["fast"] == 3);
    assert_eq!(x["protocol"], "multipaxos");
    reading(&cluster, "y", |reading| reading["outcomes"]["fast"] == 5);

    cluster.set("groups.y = 'unset'");
    agent.reload();
    until("the group to go", || counted(&cluster, "y").is_none());
    assert_eq!(counted(&cluster, "x"), Some(3.0));
    agent.stop();
    write(&cluster, "x.log", 7);
    let _agent = cluster.agent(0);
    assert_eq!(counted(&cluster, "x"), Some(7.0));
}

#[test]
fn check_warns_once_of_groups_that_read_the_same_replica() {
    let groups = (0..6).map(|n| group(&format!("g{n}"), "preset = 'etcd'"));
    let cluster = Cluster::new(&["a", "b", "c"], &groups.collect::<String>());
    let said = findings(&cluster, &["check"]);
    assert!(said.contains("3 sites, and 7 groups"), "{said}");
    assert!(
        said.contains("replica, for g1, g2, g3 and 2 more: it reads the same replica as g0"),
        "{said}"
    );
    assert_eq!(said.lines().count(), 2, "{said}");
}

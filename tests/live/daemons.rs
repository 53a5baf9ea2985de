use std::collections::{BTreeMap, BTreeSet};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::common::*;

#[test]
fn the_controller_warms_up_answers_and_goes_stale() {
    let cluster = Cluster::new(&["a", "b", "c"], "");
    let controller = cluster.controller();
    let status = cluster.state("warming_up");
    assert!(status["current"].is_null() && list(&status["recommendations"]).is_empty());

    let agents = cluster.agents();
    let status = cluster.status_when("every link", |status| {
        list(&status["links"]).iter().filter(|link| link["health"] == "good").count() == 6
    });
    assert_eq!((&status["state"], &status["current"]["leader"]), (&"ok".into(), &"a".into()));
    assert_eq!(link(&status, "a", "b")["method"], "tcp");
    assert!(
        output(&mut cluster.command(&["status"]))
            .contains("with multipaxos on a, b and c, led by a")
    );
    assert!(
        output(&mut cluster.command(&["status", "--format", "csv"]))
            .contains("current,false,multipaxos,\"a,b,c\",a,")
    );
    assert_eq!(cluster.json(&["check", "--connect"])["ok"], true);
    let table =
        cluster.write("rtt.csv", &output(&mut cluster.command(&["matrix", "--format", "csv"])));
    for rtt in [table, cluster.url("/")] {
        let plan = output(
            quorumscope(&["plan", "-n", "3", "--rtt", &rtt, "--token-file"])
                .arg(cluster.path("token")),
        );
        assert!(plan.contains("a, b, c"));
        assert_eq!(plan.contains("no jitter"), !rtt.starts_with("http"), "{plan}");
    }
    let probes = get(&cluster.url("/api/v1/probes"), Some(TOKEN)).unwrap();
    assert!(probes.starts_with("time,source,target,rtt_ms\n") && probes.contains(",c,a,"));
    let probes = cluster.write("probes.csv", &probes);
    assert!(
        output(&mut quorumscope(&["plan", "-n", "3", "--series", &probes])).contains("a, b, c")
    );

    agents.into_iter().for_each(Process::stop);
    let stale = cluster.state("stale");
    assert!(stale["current"].is_null());
    assert_eq!(stale["pause_code"], "measurements_missing");
    assert_eq!(cluster.metric("advice_paused", &["measurements_missing"]), Some(1.0));
    assert_eq!(cluster.metric("current_latency_seconds", &[]), None);
    assert_eq!(outcome(&mut cluster.command(&["check", "--connect"])).code, 1);
    controller.stop();
    assert_eq!(outcome(&mut cluster.command(&["status"])).code, 1);
}

#[test]
fn sigterm_stores_what_was_measured_since_the_last_flush() {
    let cluster = Cluster::new(&["a", "b", "c"], "agent.flush_interval = '30s'");
    let (agent, _peer) =
        (listening(cluster.agent_command(&[], 0).args(["--log-format", "json"])), cluster.agent(1));
    until("replies", || {
        metric(&cluster.agent_metrics(0), "probe_rtt_seconds_count", &[]) >= Some(3.0)
    });
    assert!(
        agent.log().lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
    );
    agent.stop();

    let _agent = cluster.agent(0);
    let ask = |route: &str| cluster.ask_agent(0, route);
    let page = ask(&format!("records?run={}", ask("runs")["runs"][1][0]));
    assert!(
        list(&page["records"][0]["links"]).iter().any(|link| number(&link["replies"]) >= 3.0),
        "{page}"
    );
}

#[test]
fn a_reload_changes_sites_with_no_gap_and_a_bad_file_changes_nothing() {
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], "controller.window = '1m'");
    cluster.set(ONE_PROTOCOL);
    let (agents, controller) = (cluster.agents(), cluster.controller());
    let samples =
        |status: &serde_json::Value| link(status, "a", "b")["samples"].as_u64().unwrap_or(0);
    let before = samples(&cluster.status_when("samples", |status| samples(status) >= 20));

    cluster.set("sites.d = 'unset'\ncluster.leader = 'b'");
    agents[0].reload();
    controller.reload();
    let status = cluster.status_when("the new leader", |status| status["current"]["leader"] == "b");
    assert!(samples(&status) >= before && link(&status, "a", "d").is_null());
    assert!(!cluster.metrics().contains("\"d\""));
    until("the peer's series to go", || !cluster.agent_metrics(0).contains("peer=\"d\""));
    assert!(
        metric(&cluster.agent_metrics(0), "probes_sent_total", &["peer=\"b\""])
            >= Some(before as f64)
    );

    cluster.set("cluster.leader = 'c'\nadvice.hold = 'soon'");
    controller.signal(Signal::HUP);
    controller.says("advice.hold");
    cluster.evaluations(2);
    assert_eq!(cluster.status()["current"]["leader"], "b");
    assert_eq!(cluster.metric("config_reload_failed", &[]), Some(1.0));
}

#[test]
fn both_daemons_speak_systemds_protocol() {
    let cluster = Cluster::new(&["a", "b", "c"], "");
    for (name, mut command) in [
        ("agent", cluster.agent_command(&["sh", "-c", "WATCHDOG_PID=$$ exec \"$@\"", "sh"], 0)),
        (
            "controller",
            cluster.controller_command(&["sh", "-c", "WATCHDOG_PID=$$ exec \"$@\"", "sh"]),
        ),
    ] {
        // One of each kind: a path, and a name in the abstract namespace.
        let path = cluster.path("notify.socket").display().to_string();
        let (address, variable) = match name {
            "agent" => (SocketAddr::from_pathname(&path), path),
            _ => (SocketAddr::from_abstract_name(&path), format!("@{path}")),
        };
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        socket.set_nonblocking(true).unwrap();
        let mut daemon =
            Process::start(command.env("NOTIFY_SOCKET", variable).env("WATCHDOG_USEC", "300000"));
        let hear = |wanted: &str| {
            wait_for(wanted, || {
                let mut buffer = [0; 512];
                let length = socket.recv(&mut buffer).ok()?;
                Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
                    .filter(|message| message.contains(wanted))
            })
        };
        hear("READY=1");
        let address = if name == "agent" {
            cluster.agent_address(0)
        } else {
            format!("{}:7471", cluster.host)
        };
        assert!(get(&format!("http://{address}/healthz"), None).is_some());
        hear("WATCHDOG=1");
        hear("WATCHDOG=1");
        daemon.signal(Signal::HUP);
        assert!(hear("RELOADING=1").contains("MONOTONIC_USEC="));
        hear("READY=1");
        daemon.signal(Signal::TERM);
        hear("STOPPING=1");
        // Unread messages would fill the socket, and block the sender.
        drop(socket);
        assert!(daemon.exit().success());
    }
}

/// Each metric's name, and the names of its labels.
fn families(text: &str) -> BTreeMap<String, BTreeSet<String>> {
    let names =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE quorumscope_")?.split(' ').next());
    let label = regex::Regex::new(r#"[{,](\w+)=""#).unwrap();
    let labels = |name: &str| {
        let series = |suffix: &str| {
            text.lines().find(|line| line.starts_with(&format!("quorumscope_{name}{suffix}{{")))
        };
        label
            .captures_iter(series("").or(series("_sum")).unwrap_or_default())
            .map(|found| found[1].to_owned())
            .collect()
    };
    names.map(|name| (name.to_owned(), labels(name))).collect()
}

#[test]
fn the_metrics_reference_equals_what_is_exported() {
    let (writes, mut cluster) = (
        AtomicU32::new(0),
        Cluster::new(
            &["a", "b", "c", "d"],
            "replica.preset = 'etcd'\nreplica.read.writes = '1'\nworkload.clients.a = 1",
        ),
    );
    let etcd = Mock::start("127.0.0.1:0", move |request| {
        let (count, put) = (
            writes.fetch_add(10, Ordering::Relaxed),
            r#"{grpc_service="etcdserverpb.KV",grpc_method="Put"}"#,
        );
        let timings = format!(
            "grpc_server_handling_seconds_count{put} {count}\ngrpc_server_handling_seconds_sum{put} {}\n\
             etcd_disk_wal_fsync_duration_seconds_count {count}\netcd_disk_wal_fsync_duration_seconds_sum 0",
            f64::from(count) / 200.0
        );
        (
            200,
            format!(
                "etcd_server_is_leader {}\netcd_server_id{{server_id=\"1\"}} 1\n{timings}\n\
                 etcd_server_has_leader 1\netcd_server_is_learner 0\netcd_server_proposals_applied_total 1\n",
                u8::from(request.path == "/a")
            ),
        )
    });
    let url = etcd.url();
    cluster.set(&format!("replica.metrics_url = '{url}'\nsites.a.replica.metrics_url = '{url}/a'\nalerts.webhooks = ['{url}']"));
    let (mut agents, _controller) = (cluster.agents(), cluster.controller());
    cluster.status_when("d's agent", |status| status["sites"][3]["reporting"] == true);
    agents.pop();

    let reference = std::fs::read_to_string(project("docs/reference/metrics.md")).unwrap();
    let documented = |own: &str, extra: Option<&str>| -> BTreeMap<String, BTreeSet<String>> {
        let sections = reference
            .split("\n## ")
            .filter(|section| section.starts_with(own) || section.starts_with("Both"));
        let rows = sections
            .flat_map(str::lines)
            .filter_map(|line| line.strip_prefix("| `")?.split_once("` |"));
        let labels = |rest: &str| {
            rest.split('|')
                .next()
                .unwrap()
                .split('`')
                .skip(1)
                .step_by(2)
                .chain(extra)
                .map(String::from)
                .collect()
        };
        rows.map(|(name, rest)| (name.to_owned(), labels(rest))).collect()
    };
    let complete = |metrics: &String| {
        ["problem_firing", "observed_latency", "site_load"]
            .iter()
            .all(|name| metrics.contains(name))
    };
    let mut exported =
        families(&wait_for("every metric", || Some(cluster.metrics()).filter(complete)));
    // Nothing is worth advising on loopback, and one metric is there only while advice fires.
    let advised = Cluster::new(&["a", "b", "c"], "workload.clients.c = 1");
    let (_fakes, _advisor) = (FakeAgents::start(&advised, on_a_line), advised.controller());
    advised.firing("leader");
    let name = "recommendation_target_info";
    exported.extend(families(&advised.metrics()).remove_entry(name));
    // Another is there only while advice is paused, as it is without agents.
    let paused = Cluster::new(&["a", "b", "c"], "");
    let _waiting = paused.controller();
    exported.extend(families(&paused.metrics()).remove_entry("advice_paused"));
    assert_eq!(exported, documented("Controller", None));
    assert_eq!(families(&cluster.agent_metrics(0)), documented("Agent", Some("site")));
}

#[test]
fn a_wrong_metrics_url_is_named_and_only_a_replica_that_stops_answering_counts_as_down() {
    let mut cluster = Cluster::new(&["a", "b", "c"], ONE_PROTOCOL);
    let etcd = Mock::start((&*cluster.host, 2379), |request| match &*request.path {
        "/metrics" => (200, "etcd_server_is_leader 0\n".into()),
        _ => (404, String::new()),
    });
    let point_at = |cluster: &mut Cluster, url: &str| {
        cluster.set(&format!(
            "replica = {{ preset = 'etcd', metrics_url = 'http://{{address}}:{url}' }}"
        ))
    };
    point_at(&mut cluster, "2379/metrics");
    let (agents, _controller) = (cluster.agents(), cluster.controller());
    cluster.problem("LeaderUnclear");
    for (url, why) in [("2379/metricz", "404"), ("2378/metrics", "refused")] {
        point_at(&mut cluster, url);
        agents.iter().for_each(Process::reload);
        cluster.status_when(why, |status| status["notes"].to_string().matches(why).count() == 3);
        cluster.evaluations(3);
        assert!(!cluster.status()["problems"].to_string().contains("QuorumLost"));
        let Outcome { code, out, .. } = outcome(&mut cluster.command(&["check", "--connect"]));
        assert!(code == 1 && out.contains(why), "{out}");
    }
    point_at(&mut cluster, "2379/metrics");
    agents.iter().for_each(Process::reload);
    cluster.status_when("the metrics again", |status| list(&status["notes"]).is_empty());
    drop(etcd);
    cluster.problem("QuorumLost");
}

#[test]
fn probes_are_spread_over_the_interval_and_the_first_goes_at_once() {
    let cluster =
        Cluster::new(&["a", "b", "c"], "agent.probe_interval = '1h'\ncontroller.window = '3h'");
    let _agent = cluster.agent(0);
    let sent = |peer: &str| {
        metric(&cluster.agent_metrics(0), "probes_sent_total", &[&format!("peer=\"{peer}\"")])
    };
    until("the first probe", || sent("b") == Some(1.0) && sent("c").is_some());
    assert_eq!(sent("c"), Some(0.0));
}

#[test]
fn commit_counters_add_only_what_they_rise_by() {
    let (scrapes, values) =
        (AtomicU32::new(0), ["slow 5000", "slow 5003", "", "slow 5004", "slow 1", "slow 3"]);
    let replica = Mock::start("127.0.0.1:0", move |_| {
        (200, values[scrapes.fetch_add(1, Ordering::Relaxed).min(5) as usize].into())
    });
    let rules = "rules = [{ metric = 'slow', event = 'slow' }]";
    let cluster = Cluster::new(
        &["a", "b", "c"],
        &format!("replica = {{ metrics_url = '{}', {rules} }}", replica.url()),
    );
    let _agent = cluster.agent(0);
    let counted = || metric(&cluster.agent_metrics(0), "commits_total", &[]);
    until("every scrape to count", || replica.requests().len() > 6 && counted() >= Some(6.0));
    assert_eq!(counted(), Some(6.0));
}

#[test]
fn a_plan_from_a_controller_keeps_its_regions_and_locations() {
    let places = "sites.a = { region = 'west', location = [48.0, 2.0] }
        sites.b = { region = 'west', location = [48.0, 2.1] }
        sites.c.location = [50.0, 9.0]
        sites.d.location = [60.0, 25.0]";
    let cluster = Cluster::new(&["a", "b", "c", "d"], &format!("{places}\n{ONE_PROTOCOL}"));
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    cluster.status_when("every link", |status| {
        list(&status["links"]).iter().filter(|link| link["health"] == "good").count() == 12
    });
    let desk = Desk::new().with("token", TOKEN).with("apart.csv", "site,region\nb,north\n");
    let plan = "plan -n 3 --protocols raft --clients a --require a,b --token-file token";
    for flag in ["--rtt", "--series"] {
        let plan = format!("{plan} {flag} {}", cluster.url(""));
        desk.refuses(&plan, "region");
        desk.ok(&format!("{plan} --locations apart.csv --min-distance-km 5"));
        desk.refuses(&format!("{plan} --locations apart.csv --min-distance-km 10"), "km");
    }
}

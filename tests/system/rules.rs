//! The Prometheus configuration and rules in `config/`.

use std::collections::BTreeSet;

use regex::Regex;
use serde_json::Value;

use crate::common::*;
use crate::monitoring::{Alertmanager, Prometheus};
use crate::wan::Wan;

fn read(path: &str) -> String {
    std::fs::read_to_string(project(path)).unwrap()
}

/// Puts the files that `prometheus.yml` names in the cluster's folder.
fn lay_out(cluster: &Cluster) {
    cluster.write("rules.yml", &read("config/rules.yml"));
    cluster.write("quorumscope-token", TOKEN);
}

/// Prometheus on the shipped files, with this cluster's addresses and an interval of a second.
pub fn shipped_prometheus(cluster: &Cluster) -> Prometheus {
    lay_out(cluster);
    let agents: Value = (0..cluster.names.len()).map(|site| cluster.agent_address(site)).collect();
    let configuration = read("config/prometheus.yml")
        .replace("15s", "1s")
        .replace("127.0.0.1", &cluster.host)
        .replace(r#"["192.0.2.1:7470", "192.0.2.2:7470", "192.0.2.3:7470"]"#, &agents.to_string());
    assert!(!configuration.contains("192.0.2."), "an example address is left");
    Prometheus::configured(cluster, &configuration, &[])
}

#[test]
fn promtool_accepts_the_configuration() {
    let cluster = Cluster::new(&["a", "b", "c"], "");
    lay_out(&cluster);
    let file = cluster.write("prometheus.yml", &read("config/prometheus.yml"));
    let said = output(&mut command(["promtool", "check", "config", "--lint-fatal", &file]));
    assert!(said.contains("1 rule files found"), "{said}");
}

#[test]
fn the_rules_pass_their_tests() {
    output(command(["promtool", "test", "rules"]).arg(project("tests/system/rules.yml")));
    let (rules, tests) = (read("config/rules.yml"), read("tests/system/rules.yml"));
    let manual = read("docs/guide/monitoring.md");
    for alert in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(alert), "{alert} has no test");
        assert!(manual.contains(alert), "{alert} is not in the docs");
    }
}

#[test]
fn the_rules_raise_the_built_in_alerts_from_metrics_that_exist() {
    let _wan = Wan::alone();
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], "workload.clients = { c = 1 }");
    let (own, by_rules) =
        (Alertmanager::start(&cluster, 9094), Alertmanager::start(&cluster, 9093));
    cluster.set(&format!("alerts.alertmanagers = ['{}']\nadvice.alert_on = ['leader']", own.url));
    let mut agents = FakeAgents::start(&cluster, on_a_line);
    let (_controller, prometheus) = (cluster.controller(), shipped_prometheus(&cluster));
    let same = |name: &str| {
        let alert = by_rules.receives(name);
        assert_eq!(alert["labels"], own.receives(name)["labels"]);
        alert
    };

    let summary = same("LeaderMoveRecommended")["annotations"]["summary"].clone();
    assert_eq!(summary, "Move the leader from a to c.");
    agents.servers[3] = None;
    same("AgentSilent");

    let _agent = cluster.agent(3);
    let rules = read("config/rules.yml");
    let names = Regex::new(r"[^:](quorumscope_\w+)").unwrap();
    let names: BTreeSet<String> = names.captures_iter(&rules).map(|name| name[1].into()).collect();
    assert!(names.contains("quorumscope_stuck"));
    for name in names {
        until(&name, || prometheus.value(&format!("last_over_time({name}[5m])")).is_some());
    }
}

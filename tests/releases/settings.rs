//! Settings, presets, and the names in the shipped Prometheus rules.

use crate::common::*;
use crate::offers::{Offers, binary, recording, releases_from, shipped};

/// Keys and values that cannot stand in one file with those of `every-setting.toml`.
const ALTERNATIVES: [&str; 8] = [
    "prometheus = { bearer_token_file = 'unset', username = 'reader', password_file = 'token' }",
    "prometheus.queries = { rtt = 'unset', success = 'unset', rtt_sum = 'a', rtt_count = 'b', sent = 'c', lost = 'd' }",
    "advice.replicas = 3\ncluster.entry = 'any'\nworkload.reads = 'local'\nagent.probe_method = 'tcp'",
    "cluster.entry = 'leader'\nworkload.reads = 'leader'\nagent.probe_method = 'auto'",
    "workload = { reads = 'consensus', response = 'status' }\nmodel.observed_at = 'client'",
    "cluster.protocol = 'multipaxos'\nmodel.set = 'paper'",
    "prometheus.presets = ['quorumscope', 'smokeping_prober', 'blackbox_exporter', 'node_exporter']",
    "replica.preset = 'own.toml'",
];

const PRESETS: [&str; 6] = [
    "domino-client",
    "domino-epaxos",
    "domino-fastpaxos",
    "efficient-epaxos",
    "etcd",
    "otrack-epaxos",
];

/// What release 2 added that cannot stand in `every-setting.toml`. Each is laid over a plain file.
const VARIANTS: &[&str] = &[
    "cluster.commit = 'all'\nadvice.objective = 'p50'\nworkload.reads = 'entry'",
    "cluster = { commit = 'regions', protocol = 'raft', entry = 'b' }\nworkload.reads = 'any'",
    "cluster.commit = 2\nadvice.objective = 'mean'\nworkload.reads = 'forwarded'",
    "cluster.commit = 'async'",
    "cluster.commit = 'quorum:1'",
    "cluster = { commit = 'sync:1', synchronous = ['b'] }",
    "cluster = { protocol = 'swiftpaxos', fast_set = ['a', 'b'] }\nadvice.protocols = 'all'",
    "cluster = { protocol = 'accord', fast_set = ['a', 'b'] }\nadvice.protocols = ['all']",
    "cluster = { protocol = 'atlas', faults = 1 }",
    "cluster.protocol = 'curp'\nmodel.execution_delay_ms = { curp = 3, swiftpaxos = 3, atlas = 3, accord = 3 }",
    "workload.clients = 'observed'\nreplica.client_ports = [2379]",
    "cluster = 'unset'\ngroups.orders.replicas = ['a', 'b', 'c']\ngroups.orders.leader = 'a'",
    "cluster = 'unset'\nreplica.preset = 'nats'",
    "replica = { preset = 'nats', stream = 'ACCOUNT/orders' }",
    "replica = { preset = 'zookeeper', address = '{address}:2181', latency_unit = 'us' }",
    "replica = { preset = 'patroni', moves.gain_factor = 3, values.scope = '.status.scope' }",
    "replica = { preset = 'vault', token_file = 'token', token_header = 'X-Token' }",
    "replica = { preset = 'consul', read.name = '\"a\"', latency_unit = 's', times_rounds = false }",
    "replica = { preset = 'cassandra-accord', metrics_url = 'http://{address}:7070/metrics' }",
    "replica = { preset = 'swiftpaxos-client', log = 'client-*.log' }",
    "replica.preset = 'xline'",
    "replica = { log = 'a.log', rules = [{ match = 'slow (?<slow>[0-9]+)', counts = 'each_write' }] }",
    "replica.metrics_url = 'http://{address}:9100/metrics'
     replica.rules = [{ metric = 'writes', all_writes = true }, { metric = 'slow', event = 'slow' }]",
    "prometheus.url = 'http://prometheus.example'
     prometheus.queries = { rtt_sum = 'a', rtt_count = 'b', rtt_bucket = 'c', sent = 'd', attempted = 'e', send_errors = 'f' }",
];

/// A cluster with the files that the settings name.
fn cluster() -> Cluster {
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], "");
    cluster.binary = binary();
    let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    cluster.write("cert.pem", &certified.cert.pem());
    cluster.write("key.pem", &certified.signing_key.serialize_pem());
    cluster.write("own.toml", "leader_metric = 'leads'");
    cluster
}

#[track_caller]
fn assert_accepted(cluster: &mut Cluster, change: &str) {
    cluster.set(change);
    assert_eq!(cluster.json(&["check"])["ok"], true, "{change}");
}

#[test]
fn every_setting_and_preset_is_still_accepted() {
    if let Some(release) = recording() {
        std::fs::write(release.file("settings.toml"), include_str!("every-setting.toml")).unwrap();
    }
    for release in releases_from(1) {
        let mut cluster = cluster();
        assert_accepted(&mut cluster, &release.read("settings.toml"));
        for change in ALTERNATIVES {
            assert_accepted(&mut cluster, change);
        }
        for name in PRESETS {
            assert_accepted(&mut cluster, &format!("replica.preset = '{name}'"));
        }
    }
    for variant in VARIANTS {
        assert_accepted(&mut cluster(), variant);
    }
}

#[test]
fn every_key_of_a_system_description_is_still_accepted() {
    if let Some(release) = recording() {
        std::fs::write(release.file("system.toml"), include_str!("every-system-key.toml")).unwrap();
    }
    for release in releases_from(2) {
        let mut cluster = cluster();
        cluster.write("system.toml", &release.read("system.toml"));
        assert_accepted(&mut cluster, "replica.preset = 'system.toml'");
    }
}

/// A unit test of the configuration holds the reference to the code's keys and defaults.
#[test]
fn settings_keep_their_defaults() {
    let row = regex::Regex::new(r"^\| `(\w+)` \|([^|]*)\|").unwrap();
    let mut offers = Offers::default();
    for section in shipped("docs/reference/configuration.md").split("\n## `[").skip(1) {
        let (table, rows) = section.split_once(']').unwrap();
        for found in rows.lines().filter_map(|line| row.captures(line)) {
            offers.add(match found[2].trim().trim_matches('`') {
                "" => format!("{table}.{} has no default", &found[1]),
                default => format!("{table}.{} = {default}", &found[1]),
            });
        }
    }
    offers.assert_kept("defaults.txt");
}

#[test]
fn alerts_and_recording_rules_keep_their_names() {
    let mut offers = Offers::default();
    let rule = regex::Regex::new(r"- (alert|record): (\S+)").unwrap();
    for found in rule.captures_iter(&shipped("config/rules.yml")) {
        offers.add(format!("{} {}", &found[1], &found[2]));
    }
    offers.assert_kept("rules.txt");
}

//! Settings, presets, and the names in the shipped Prometheus rules.

use crate::common::*;
use crate::offers::{Offers, binary, recording, releases, shipped};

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

#[test]
fn every_setting_and_preset_is_still_accepted() {
    if let Some(folder) = recording() {
        std::fs::write(folder.join("settings.toml"), include_str!("every-setting.toml")).unwrap();
    }
    for release in releases() {
        let mut cluster = Cluster::new(&["a", "b", "c", "d"], "");
        cluster.binary = binary();
        let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        cluster.write("cert.pem", &certified.cert.pem());
        cluster.write("key.pem", &certified.signing_key.serialize_pem());
        cluster.write("own.toml", "leader_metric = 'leads'");

        let everything = std::fs::read_to_string(release.join("settings.toml")).unwrap();
        let presets = PRESETS.map(|name| format!("replica.preset = '{name}'"));
        let changes = [&*everything]
            .into_iter()
            .chain(ALTERNATIVES)
            .chain(presets.iter().map(String::as_str));
        for change in changes {
            cluster.set(change);
            assert_eq!(cluster.json(&["check"])["ok"], true, "{change}");
        }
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

//! Each table of the file, with its defaults.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::mistakes::parse_preset;
use super::schedule::Schedule;
use super::values::{
    AddressRange, ClientsSetting, Endpoint, EntrySetting, LocationSetting, ReplicaCounts, TimeUnit,
};
use crate::cluster::{Kind, TimeoutRule};
use crate::formats::log_rules::Rule;
use crate::formats::names;
use crate::measure::readings::LatencyScope;
use crate::model::{Entry, ModelSet, Objective, Protocol, Reads, Response};
use crate::systems::{self, Expression, Expressions, Fact, Moves, StatusPage};

/// Declares a table in which every key has a default and an unknown key is an error.
macro_rules! section {
    ($name:ident { $($(#[$attribute:meta])* $key:ident: $kind:ty = $default:expr,)+ }) => {
        #[serde_with::apply(
            Duration => #[serde(with = "humantime_serde")],
            Option<Duration> => #[serde(with = "humantime_serde")],
        )]
        #[derive(Clone, Debug, PartialEq, serde::Deserialize, serde::Serialize)]
        #[serde(default, deny_unknown_fields, expecting = "a table")]
        pub struct $name { $($(#[$attribute])* pub $key: $kind,)+ }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)+ }
            }
        }
    };
}

section!(Cluster {
    name: String = "default".into(),
    protocol: Protocol = Protocol::MultiPaxos,
    replicas: Vec<String> = Vec::new(),
    leader: Option<String> = None,
    entry: EntrySetting = EntrySetting::Mode(Entry::Leader),
    #[serde(skip)]
    entry_is_written: bool = false,
    election_timeout: Option<Duration> = None,
    timeouts: Option<TimeoutRule> = None,
    learners: Vec<String> = Vec::new(),
    witnesses: Vec<String> = Vec::new(),
    commit: toml::Value = "majority".into(),
    synchronous: Vec<String> = Vec::new(),
    fast_set: Vec<String> = Vec::new(),
    faults: Option<usize> = None,
    votes: IndexMap<String, u32> = IndexMap::new(),
    rounds: u32 = 1,
    disk_ms: IndexMap<String, f64> = IndexMap::new(),
    local_rtt_ms: f64 = 1.0,
    learners_forward: bool = true,
});

section!(WorkloadSection {
    clients: Option<ClientsSetting> = None,
    clients_window: Duration = Duration::from_hours(24),
    clients_query: Option<String> = None,
    p_slow: Option<f64> = None,
    write_ratio: f64 = 1.0,
    reads: Reads = Reads::Leader,
    response: Response = Response::Status,
});

impl WorkloadSection {
    /// The slow-path ratio to assume where there is no evidence.
    pub fn prior(&self) -> f64 {
        self.p_slow.unwrap_or(0.2)
    }
}

section!(Model {
    set: ModelSet = ModelSet::Refined,
    early_ack: bool = true,
    thrifty: bool = true,
    fast_quorum: BTreeMap<Protocol, usize> = BTreeMap::new(),
    execution_delay_ms: BTreeMap<Protocol, f64> = BTreeMap::new(),
    overhead_ms: Option<f64> = None,
    max_overhead_ms: f64 = 25.0,
    observed_query: Option<String> = None,
    observed_at: LatencyScope = LatencyScope::Client,
    max_error_ms: f64 = 10.0,
    max_error_ratio: f64 = 0.2,
});

section!(SiteSection {
    address: String = String::new(),
    port: Option<u16> = None,
    region: Option<String> = None,
    location: Option<LocationSetting> = None,
    networks: Vec<AddressRange> = Vec::new(),
    aliases: Vec<String> = Vec::new(),
    replica: Replica = Replica::default(),
    members: Vec<Replica> = Vec::new(),
});

// `[groups.NAME]`, with its keys sorted into the tables that they belong to, and with what it
// inherits of `[workload]` and `[advice]`.
section!(NamedGroup {
    cluster: Cluster = Cluster::default(),
    workload: WorkloadSection = WorkloadSection::default(),
    advice: Advice = Advice::default(),
    replica: Replica = Replica::default(),
    sites: IndexMap<String, GroupSite> = IndexMap::new(),
});

// `[groups.NAME.sites.SITE]`.
section!(GroupSite {
    replica: Replica = Replica::default(),
    members: Vec<Replica> = Vec::new(),
});

section!(Agent {
    port: u16 = 7470,
    bind: Option<IpAddr> = None,
    probe_interval: Duration = Duration::from_secs(1),
    probe_timeout: Duration = Duration::from_secs(2),
    probe_method: ProbeMethod = ProbeMethod::Auto,
    resolve_interval: Duration = Duration::from_secs(30),
    flush_interval: Option<Duration> = None,
});

section!(ControllerSection {
    listen: SocketAddr = ([127, 0, 0, 1], 7471).into(),
    url: Option<Endpoint> = None,
    schedule: Schedule = Schedule::default(),
    window: Duration = Duration::from_secs(300),
    min_samples: usize = 3,
    stale_after: Option<Duration> = None,
    time_limit: Duration = Duration::from_secs(10),
});

section!(Storage {
    raw_retention: Duration = Duration::from_secs(6 * 3600),
    retention: Duration = Duration::from_secs(30 * 86_400),
    max_size_mib: u32 = 1024,
});

section!(Advice {
    #[serde(deserialize_with = "super::values::protocols")]
    protocols: Vec<Protocol> = Protocol::PAPER.into(),
    alert_on: Vec<Kind> = vec![Kind::Routing, Kind::Leader, Kind::Placement, Kind::Protocol],
    objective: Objective = Objective::Mean,
    min_gain_ms: f64 = 5.0,
    min_gain_ratio: f64 = 0.05,
    hold: Duration = Duration::from_secs(600),
    protocol_margin_ms: Option<f64> = None,
    probation: Option<Duration> = None,
    max_loss_ratio: f64 = 0.05,
    replicas: Option<ReplicaCounts> = None,
    min_distance_km: f64 = 0.0,
    candidates: Option<Vec<String>> = None,
    exclude: Vec<String> = Vec::new(),
    require: Vec<String> = Vec::new(),
    leaders: Option<Vec<String>> = None,
    max_moves: Option<usize> = None,
    survive_region_loss: bool = true,
    max_client_latency_ms: Option<f64> = None,
    max_failure_latency_ms: Option<f64> = None,
    per_site: Option<usize> = None,
    witness_count: Option<usize> = None,
    learner_count: Option<usize> = None,
    allow_less_tolerance: bool = false,
    max_leaders_per_site: Option<usize> = None,
});

section!(Alerts {
    alertmanagers: Vec<Endpoint> = Vec::new(),
    webhooks: Vec<Endpoint> = Vec::new(),
    slack_webhooks: Vec<Endpoint> = Vec::new(),
    resend_interval: Duration = Duration::from_secs(30),
});

section!(Security {
    token_file: Option<PathBuf> = None,
    allow_unauthenticated: bool = false,
    key_secret_file: Option<PathBuf> = None,
    tls_cert: Option<PathBuf> = None,
    tls_key: Option<PathBuf> = None,
    tls_ca: Option<PathBuf> = None,
    require_client_cert: bool = false,
});

impl Security {
    pub fn scheme(&self) -> &'static str {
        if self.tls_cert.is_some() { "https" } else { "http" }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ProbeMethod {
    /// ICMP, and TCP where ICMP gets no answer.
    Auto,
    Icmp,
    Tcp,
}

// What an agent reads of the replica on its host. A preset is a file with the same keys.
section!(Replica {
    preset: Option<String> = None,
    log: Option<PathBuf> = None,
    journal_unit: Option<String> = None,
    #[serde(deserialize_with = "super::values::server")]
    address: Option<Endpoint> = None,
    metrics_url: Option<Endpoint> = None,
    token_file: Option<PathBuf> = None,
    token_header: Option<String> = None,
    tls_ca: Option<PathBuf> = None,
    tls_cert: Option<PathBuf> = None,
    tls_key: Option<PathBuf> = None,
    stream: Option<String> = None,
    pages: BTreeMap<String, StatusPage> = BTreeMap::new(),
    read: Expressions = Expressions::new(),
    values: BTreeMap<String, Expression> = BTreeMap::new(),
    latency_unit: Option<TimeUnit> = None,
    times_rounds: Option<bool> = None,
    cgroup: Option<PathBuf> = None,
    rules: Option<Vec<Rule>> = None,
    leader_metric: Option<String> = None,
    id_metric: Option<String> = None,
    id_label: Option<String> = None,
    latency_metric: Option<String> = None,
    has_leader_metric: Option<String> = None,
    learner_metric: Option<String> = None,
    applied_metric: Option<String> = None,
    disk_metric: Option<String> = None,
    client_url: Option<String> = None,
    client_ports: Option<Vec<u16>> = None,
    move_leader_command: Option<String> = None,
    moves: Moves = Moves::default(),
    implies: Option<Implied> = None,
});

// A preset's defaults for settings in other tables.
section!(Implied {
    protocol: Option<Protocol> = None,
    response: Option<Response> = None,
    reads: Option<Reads> = None,
    entry: Option<Entry> = None,
    alert_on: Option<Vec<Kind>> = None,
    election_timeout: Option<Duration> = None,
    timeouts: Option<TimeoutRule> = None,
    commit: Option<toml::Value> = None,
    rounds: Option<u32> = None,
    learners_forward: Option<bool> = None,
});

impl Replica {
    /// A built-in preset by name, or the user's own by its path from `folder`.
    pub fn preset(name: &str, folder: &Path) -> Result<Self, String> {
        parse_preset(name, &systems::preset_text(name, folder)?)
    }

    /// These settings, with `base` filling what they leave out.
    pub fn over(self, base: Self) -> Self {
        let own_log = self.log.is_some() || self.journal_unit.is_some();
        // `address` and `metrics_url` each say where the replica is, so setting one moves the
        // other.
        let moved =
            |url: Endpoint| self.address.as_ref().map_or(url.clone(), |to| url.moved_to(to));
        let metrics_url = self.metrics_url.clone().or(base.metrics_url.map(moved));
        let address = self.address.or(self.metrics_url.as_ref().map(Endpoint::root));
        // Each key before the semicolon is simply inherited if it is not set.
        macro_rules! inherit {
            ($($key:ident),+; $($rest:tt)+) => { Self { $($key: self.$key.or(base.$key),)+ $($rest)+ } };
        }
        inherit! {
            preset, token_file, token_header, tls_ca, tls_cert, tls_key, stream, latency_unit,
            times_rounds, cgroup, rules, leader_metric, id_metric, id_label, latency_metric,
            has_leader_metric, learner_metric, applied_metric, disk_metric, client_url,
            client_ports, move_leader_command, implies;
            log: if own_log { self.log } else { base.log },
            journal_unit: if own_log { self.journal_unit } else { base.journal_unit },
            address: address.or(base.address),
            metrics_url,
            pages: base.pages.into_iter().chain(self.pages).collect(),
            read: base.read.into_iter().chain(self.read).collect(),
            values: base.values.into_iter().chain(self.values).collect(),
            moves: self.moves.over(base.moves),
        }
    }

    /// The server of the replica's status pages. `None` if there is nothing to read.
    pub fn server(&self) -> Option<Endpoint> {
        let address = self.address.clone().filter(|_| !self.pages.is_empty());
        address.or_else(|| self.metrics_url.as_ref().map(Endpoint::root))
    }

    /// The URL that tells the replica from another on the same host.
    pub fn url(&self) -> Option<Endpoint> {
        self.metrics_url.clone().or_else(|| self.server())
    }

    /// Whether the replica says if it leads.
    pub fn reports_role(&self) -> bool {
        self.leader_metric.is_some() || self.reads(Fact::Leads) || self.reads(Fact::Groups)
    }

    pub fn times_writes(&self) -> bool {
        self.latency_metric.is_some() || self.reads(Fact::LatencySum)
    }

    /// Whether the replica says who the other members are.
    pub fn lists_members(&self) -> bool {
        self.reads(if self.stream.is_some() { Fact::Groups } else { Fact::Members })
    }

    /// Whether the replica holds many groups, and `stream` picks none of them.
    pub fn lists_groups(&self) -> bool {
        self.reads(Fact::Groups) && self.stream.is_none()
    }

    pub fn reads(&self, fact: Fact) -> bool {
        self.read.contains_key(&fact)
    }

    /// Each `*_metric` setting, by its key.
    pub fn selectors(&self) -> [(&'static str, &Option<String>); 7] {
        [
            ("leader_metric", &self.leader_metric),
            ("id_metric", &self.id_metric),
            ("latency_metric", &self.latency_metric),
            ("has_leader_metric", &self.has_leader_metric),
            ("learner_metric", &self.learner_metric),
            ("disk_metric", &self.disk_metric),
            ("applied_metric", &self.applied_metric),
        ]
    }

    pub fn rules(&self) -> &[Rule] {
        self.rules.as_deref().unwrap_or_default()
    }
}

const PRESETS: [(&str, &str); 4] = [
    ("blackbox_exporter", include_str!("../../config/presets/prometheus/blackbox_exporter.toml")),
    ("node_exporter", include_str!("../../config/presets/prometheus/node_exporter.toml")),
    ("quorumscope", include_str!("../../config/presets/prometheus/quorumscope.toml")),
    ("smokeping_prober", include_str!("../../config/presets/prometheus/smokeping_prober.toml")),
];

// An existing Prometheus as the source of measurements.
section!(Prometheus {
    url: Option<Endpoint> = None,
    presets: Vec<String> = Vec::new(),
    queries: Queries = Queries::default(),
    filter: String = String::new(),
    source_labels: Vec<String> = ["site", "source", "instance"].map(String::from).into(),
    target_labels: Vec<String> = ["peer", "target", "host", "instance"].map(String::from).into(),
    bearer_token_file: Option<PathBuf> = None,
    username: Option<String> = None,
    password_file: Option<PathBuf> = None,
    tenant: Option<String> = None,
    tenant_header: String = "X-Scope-OrgID".into(),
    timeout: Duration = Duration::from_secs(10),
});

/// Declares [`Queries`], each of which a preset may fill in.
macro_rules! queries {
    (fingerprinted: $($key:ident),+; others: $($other:ident),+;) => {
        section!(Queries {
            $($key: Option<String> = None,)+
            $(#[serde(skip_serializing_if = "Option::is_none")] $other: Option<String> = None,)+
        });

        impl Queries {
            /// The queries that are set, with their keys.
            pub fn into_list(self) -> Vec<(&'static str, String)> {
                let all = [$((stringify!($key), self.$key),)+ $((stringify!($other), self.$other),)+];
                all.into_iter().filter_map(|(key, query)| Some((key, query?))).collect()
            }

            pub fn over(self, base: Self) -> Self {
                Self { $($key: self.$key.or(base.$key),)+ $($other: self.$other.or(base.$other),)+ }
            }

            /// The queries whose JSON goes into the stored fingerprint of the slow path. The others
            /// stay out even when a preset sets them, or an upgrade would discard what was learned.
            pub(super) fn fingerprinted(&self) -> Self {
                Self { $($other: None,)+ ..self.clone() }
            }
        }
    };
}
queries! {
    fingerprinted: rtt, success, rtt_sum, rtt_count, sent, lost, cpu, steal, pressure, fast, conflict,
        timeout, slow, leader, id, latency_sum, latency_count;
    others: has_leader, learner, applied, rtt_bucket, disk_sum, disk_count, members, throttled,
        waiting, attempted, send_errors;
}

impl Queries {
    /// The queries that ask for a replica's own metrics.
    pub fn of_replica(replica: Replica) -> Self {
        let part = |histogram: &Option<String>, suffix: &str| {
            let selector = histogram.as_ref()?;
            let (name, matchers) = selector.split_at(selector.find('{').unwrap_or(selector.len()));
            Some(format!("{}{suffix}{matchers}", name.trim()))
        };
        Self {
            latency_sum: part(&replica.latency_metric, "_sum"),
            latency_count: part(&replica.latency_metric, "_count"),
            disk_sum: part(&replica.disk_metric, "_sum"),
            disk_count: part(&replica.disk_metric, "_count"),
            leader: replica.leader_metric,
            id: replica.id_metric,
            has_leader: replica.has_leader_metric,
            learner: replica.learner_metric,
            applied: replica.applied_metric,
            ..Self::default()
        }
    }
}

impl Prometheus {
    /// Whether round trips come from Prometheus, and not from agents.
    pub fn replaces_agents(&self) -> bool {
        self.queries.rtt.is_some() || self.queries.rtt_sum.is_some()
    }

    pub(super) fn apply_presets(&mut self) -> Result<(), String> {
        for name in &self.presets {
            let known = || names::list(PRESETS.map(|(name, _)| name));
            let preset = PRESETS.iter().find(|(known, _)| *known == name.replace('-', "_"));
            let (_, text) = preset
                .ok_or_else(|| format!("unknown preset {name:?}; the presets are {}", known()))?;
            self.queries = self.queries.clone().over(parse_preset(name, text)?);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fingerprint_has_only_the_queries_of_release_1() {
        let presets = PRESETS.map(|(name, _)| name.into()).into();
        let mut source = Prometheus { presets, ..Default::default() };
        source.apply_presets().unwrap();
        let json = serde_json::to_value(source.queries.fingerprinted()).unwrap();
        assert_eq!(json.as_object().unwrap().len(), 17);
        assert!(source.queries.applied.is_some());
    }
}

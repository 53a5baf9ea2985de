//! Each table of the file, with its defaults.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::clients::{AddressRange, Clients};
use super::replica::Replica;
use super::schedule::Schedule;
use super::section::section;
use super::values::{Counts, Endpoint, EntrySetting, Place};
use crate::cluster::{Kind, TimeoutRule};
use crate::measure::readings::LatencyScope;
use crate::model::{Entry, ModelSet, Objective, Protocol, Reads, Response};

section!(Cluster {
    name: String = "default".into(),
    protocol: Protocol = Protocol::MultiPaxos,
    replicas: Vec<String> = Vec::new(),
    leader: Option<String> = None,
    entry: EntrySetting = EntrySetting::Mode(Entry::Leader),
    #[serde(skip)]
    entry_is_written: bool = false,
    #[serde(with = "humantime_serde")]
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

section!(Workload {
    clients: Option<Clients> = None,
    #[serde(with = "humantime_serde")]
    clients_window: Duration = Duration::from_hours(24),
    clients_query: Option<String> = None,
    p_slow: Option<f64> = None,
    write_ratio: f64 = 1.0,
    reads: Reads = Reads::Leader,
    response: Response = Response::Status,
});

impl Workload {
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
    location: Option<Place> = None,
    networks: Vec<AddressRange> = Vec::new(),
    aliases: Vec<String> = Vec::new(),
    replica: Replica = Replica::default(),
    members: Vec<Replica> = Vec::new(),
});

// `[groups.NAME]`, with its keys sorted into the tables that they belong to, and with what it
// inherits of `[workload]` and `[advice]`.
section!(NamedGroup {
    cluster: Cluster = Cluster::default(),
    workload: Workload = Workload::default(),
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
    #[serde(with = "humantime_serde")]
    probe_interval: Duration = Duration::from_secs(1),
    #[serde(with = "humantime_serde")]
    probe_timeout: Duration = Duration::from_secs(2),
    probe_method: ProbeMethod = ProbeMethod::Auto,
    #[serde(with = "humantime_serde")]
    resolve_interval: Duration = Duration::from_secs(30),
    #[serde(with = "humantime_serde")]
    flush_interval: Option<Duration> = None,
});

section!(Controller {
    listen: SocketAddr = ([127, 0, 0, 1], 7471).into(),
    url: Option<Endpoint> = None,
    schedule: Schedule = Schedule::default(),
    #[serde(with = "humantime_serde")]
    window: Duration = Duration::from_secs(300),
    min_samples: usize = 3,
    #[serde(with = "humantime_serde")]
    stale_after: Option<Duration> = None,
    #[serde(with = "humantime_serde")]
    time_limit: Duration = Duration::from_secs(10),
});

section!(Storage {
    #[serde(with = "humantime_serde")]
    raw_retention: Duration = Duration::from_secs(6 * 3600),
    #[serde(with = "humantime_serde")]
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
    #[serde(with = "humantime_serde")]
    hold: Duration = Duration::from_secs(600),
    protocol_margin_ms: Option<f64> = None,
    #[serde(with = "humantime_serde")]
    probation: Option<Duration> = None,
    max_loss_ratio: f64 = 0.05,
    replicas: Option<Counts> = None,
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
    #[serde(with = "humantime_serde")]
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

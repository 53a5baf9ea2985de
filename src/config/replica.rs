//! What an agent reads of the replica on its host. A preset is a file with the same keys.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::mistakes::fragment;
use super::section::section;
use super::values::{self, Endpoint, TimeUnit};
use crate::cluster::{Kind, TimeoutRule};
use crate::formats::log_rules::Rule;
use crate::model::{Entry, Protocol, Reads, Response};
use crate::systems::{self, Expression, Expressions, Fact, Moves, StatusPage};

section!(Replica {
    preset: Option<String> = None,
    log: Option<PathBuf> = None,
    journal_unit: Option<String> = None,
    #[serde(deserialize_with = "values::server")]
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

// What a system is, for the settings of other tables that the file leaves out.
section!(Implied {
    protocol: Option<Protocol> = None,
    response: Option<Response> = None,
    reads: Option<Reads> = None,
    entry: Option<Entry> = None,
    alert_on: Option<Vec<Kind>> = None,
    #[serde(with = "humantime_serde")]
    election_timeout: Option<Duration> = None,
    timeouts: Option<TimeoutRule> = None,
    commit: Option<toml::Value> = None,
    rounds: Option<u32> = None,
    learners_forward: Option<bool> = None,
});

impl Replica {
    /// A built-in preset by name, or the user's own by its path from `folder`.
    pub fn preset(name: &str, folder: &Path) -> Result<Self, String> {
        fragment(name, &systems::preset_text(name, folder)?)
    }

    /// These settings, with `base` filling what they leave out.
    pub fn over(self, base: Self) -> Self {
        let own_log = self.log.is_some() || self.journal_unit.is_some();
        // Either of the two says where the replica is, and so moves the other.
        let moved =
            |url: Endpoint| self.address.as_ref().map_or(url.clone(), |to| url.moved_to(to));
        let metrics_url = self.metrics_url.clone().or(base.metrics_url.map(moved));
        let address = self.address.or(self.metrics_url.as_ref().map(Endpoint::root));
        Self {
            preset: self.preset.or(base.preset),
            log: if own_log { self.log } else { base.log },
            journal_unit: if own_log { self.journal_unit } else { base.journal_unit },
            address: address.or(base.address),
            metrics_url,
            token_file: self.token_file.or(base.token_file),
            token_header: self.token_header.or(base.token_header),
            tls_ca: self.tls_ca.or(base.tls_ca),
            tls_cert: self.tls_cert.or(base.tls_cert),
            tls_key: self.tls_key.or(base.tls_key),
            stream: self.stream.or(base.stream),
            pages: base.pages.into_iter().chain(self.pages).collect(),
            read: base.read.into_iter().chain(self.read).collect(),
            values: base.values.into_iter().chain(self.values).collect(),
            latency_unit: self.latency_unit.or(base.latency_unit),
            times_rounds: self.times_rounds.or(base.times_rounds),
            moves: self.moves.over(base.moves),
            cgroup: self.cgroup.or(base.cgroup),
            rules: self.rules.or(base.rules),
            leader_metric: self.leader_metric.or(base.leader_metric),
            id_metric: self.id_metric.or(base.id_metric),
            id_label: self.id_label.or(base.id_label),
            latency_metric: self.latency_metric.or(base.latency_metric),
            has_leader_metric: self.has_leader_metric.or(base.has_leader_metric),
            learner_metric: self.learner_metric.or(base.learner_metric),
            applied_metric: self.applied_metric.or(base.applied_metric),
            disk_metric: self.disk_metric.or(base.disk_metric),
            client_url: self.client_url.or(base.client_url),
            client_ports: self.client_ports.or(base.client_ports),
            move_leader_command: self.move_leader_command.or(base.move_leader_command),
            implies: self.implies.or(base.implies),
        }
    }

    /// Where its pages are. `None` if there is nothing to read.
    pub fn server(&self) -> Option<Endpoint> {
        let address = self.address.clone().filter(|_| !self.pages.is_empty());
        address.or_else(|| self.metrics_url.as_ref().map(Endpoint::root))
    }

    /// What tells it from another replica on its host.
    pub fn url(&self) -> Option<Endpoint> {
        self.metrics_url.clone().or_else(|| self.server())
    }

    /// Whether it says if it leads.
    pub fn reports_role(&self) -> bool {
        self.leader_metric.is_some() || self.reads(Fact::Leads) || self.reads(Fact::Groups)
    }

    pub fn times_writes(&self) -> bool {
        self.latency_metric.is_some() || self.reads(Fact::LatencySum)
    }

    /// Whether it says who the other members are.
    pub fn lists_members(&self) -> bool {
        self.reads(if self.stream.is_some() { Fact::Groups } else { Fact::Members })
    }

    /// Whether it holds many groups, and none of them is picked.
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

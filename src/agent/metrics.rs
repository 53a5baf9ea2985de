//! The agent's own metrics: of the probes and the host, and of each group's local members, combined
//! as in the records. Each carries the label `site`, and a named group's also `group`.

use std::collections::{BTreeMap, HashMap};

use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{
    CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry,
};

use crate::measure::record::{MemberCounts, Reading, RequestCounts, RttMethod, Timed};
use crate::measure::slow_path::{CommitPath, Load, Outcomes};

const RTT_BUCKETS: [f64; 16] = [
    0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.16, 0.2, 0.25, 0.32, 0.5, 1.0,
];

pub struct HostMetrics {
    registry: Registry,
    pub rtt: HistogramVec,
    pub sent: IntCounterVec,
    pub lost: IntCounterVec,
    pub resolved: GaugeVec,
    pub samplers: SamplerMetrics,
}

impl HostMetrics {
    pub fn new(site: &str) -> Self {
        let declare = MetricRegistrar::new(site, None);
        let histogram = |opts: Opts, labels: &[&str]| {
            HistogramVec::new(HistogramOpts::from(opts).buckets(RTT_BUCKETS.into()), labels)
        };
        let counter = |name, help| declare.metric(IntCounterVec::new, name, &["peer"], help);
        Self {
            rtt: declare.metric(
                histogram,
                "probe_rtt_seconds",
                &["peer", "method"],
                "Round trips of the probes that were answered.",
            ),
            sent: counter("probes_sent_total", "Probes sent."),
            lost: counter("probes_lost_total", "Probes that got no answer in time."),
            resolved: declare.metric(
                GaugeVec::new,
                "peer_resolved",
                &["peer"],
                "1 if the peer's name has resolved to an address.",
            ),
            samplers: declare.samplers(),
            registry: declare.registry,
        }
    }

    pub fn forget_peer(&self, peer: &str) {
        for method in [RttMethod::Icmp, RttMethod::Tcp] {
            self.rtt.remove_label_values(&[peer, method.name()]).ok();
        }
        self.sent.remove_label_values(&[peer]).ok();
        self.lost.remove_label_values(&[peer]).ok();
        self.resolved.remove_label_values(&[peer]).ok();
    }

    /// The host's metrics and the groups', with one family for each name.
    pub fn gather<'a>(&self, groups: impl Iterator<Item = &'a GroupMetrics>) -> Vec<MetricFamily> {
        let mut by_name: BTreeMap<String, MetricFamily> = BTreeMap::new();
        for mut family in
            self.registry.gather().into_iter().chain(groups.flat_map(GroupMetrics::gather))
        {
            match by_name.get_mut(family.name()) {
                Some(first) => first.mut_metric().extend(family.take_metric()),
                None => drop(by_name.insert(family.name().into(), family)),
            }
        }
        by_name.into_values().collect()
    }
}

pub struct GroupMetrics {
    registry: Registry,
    pub samplers: SamplerMetrics,
    commits: IntCounterVec,
    backlog: IntCounterVec,
    log_gaps: IntCounterVec,
    leader: GaugeVec,
    has_leader: GaugeVec,
    learner: GaugeVec,
    applied: GaugeVec,
    info: GaugeVec,
    members: GaugeVec,
    write_seconds: CounterVec,
    writes: CounterVec,
    sync_seconds: CounterVec,
    syncs: CounterVec,
    requests: CounterVec,
}

impl GroupMetrics {
    pub fn new(site: &str, group: Option<&str>) -> Self {
        let declare = MetricRegistrar::new(site, group);
        let by_path = |name, help| declare.metric(IntCounterVec::new, name, &["path"], help);
        let gauge = |name, labels: &[&str], help| declare.metric(GaugeVec::new, name, labels, help);
        let single = |name, help| gauge(name, &[], help);
        let counter =
            |name, labels: &[&str], help| declare.metric(CounterVec::new, name, labels, help);
        Self {
            samplers: declare.samplers(),
            commits: by_path(
                "commits_total",
                "Writes that the replica reported, by the path taken.",
            ),
            backlog: by_path(
                "backlog_commits_total",
                "Writes read from the log too late to count as current.",
            ),
            log_gaps: declare.metric(
                IntCounterVec::new,
                "log_gaps_total",
                &[],
                "Times that lines of the log may have been missed.",
            ),
            leader: single("replica_is_leader", "1 if the replica says that it leads."),
            has_leader: single(
                "replica_has_leader",
                "1 if the replica says that it sees a leader.",
            ),
            learner: single("replica_is_learner", "1 if the replica says that it is a learner."),
            applied: single(
                "replica_applied_index",
                "The last entry of the log that the replica has applied.",
            ),
            info: gauge("replica_info", &["member_id"], "The replica's id in its cluster."),
            members: gauge(
                "replica_members",
                &["state"],
                "Members at a shared site: voters, learners, and those that are absent.",
            ),
            write_seconds: counter(
                "replica_write_seconds_total",
                &[],
                "Time that the replica spent on the writes it timed.",
            ),
            writes: counter("replica_writes_total", &[], "Writes that the replica timed."),
            sync_seconds: counter(
                "replica_sync_seconds_total",
                &["member"],
                "Time that each member here spent syncing its log.",
            ),
            syncs: counter(
                "replica_syncs_total",
                &["member"],
                "Syncs of the log that each member here timed.",
            ),
            requests: counter(
                "replica_requests_total",
                &["kind"],
                "Writes and reads that the replica counted.",
            ),
            registry: declare.registry,
        }
    }

    /// Where only slow writes are counted, a fast series at 0 would say that none is fast.
    pub fn add_commits(&self, outcomes: Outcomes, is_slow_only: bool) {
        for (path, writes) in CommitPath::ALL.into_iter().zip(outcomes.by_path()) {
            if path == CommitPath::Fast && is_slow_only {
                self.commits.remove_label_values(&[path.name()]).ok();
            } else {
                self.commits.with_label_values(&[path.name()]).inc_by(writes);
            }
        }
    }

    pub fn add_backlog(&self, outcomes: Outcomes) {
        for (path, writes) in CommitPath::ALL.into_iter().zip(outcomes.by_path()) {
            self.backlog.with_label_values(&[path.name()]).inc_by(writes);
        }
    }

    pub fn add_log_gaps(&self, gaps: u64) {
        self.log_gaps.with_label_values::<&str>(&[]).inc_by(gaps);
    }

    /// Adds what one scrape counted, at the member with this index.
    pub fn add_timings(&self, timed: Option<Timed>, member: usize, synced: Option<Timed>) {
        if let Some(Timed { count, seconds }) = timed {
            self.writes.with_label_values::<&str>(&[]).inc_by(count);
            self.write_seconds.with_label_values::<&str>(&[]).inc_by(seconds);
        }
        if let Some(Timed { count, seconds }) = synced {
            let number = [(member + 1).to_string()];
            self.syncs.with_label_values(&number).inc_by(count);
            self.sync_seconds.with_label_values(&number).inc_by(seconds);
        }
    }

    pub fn add_requests(&self, requests: Option<RequestCounts>) {
        let Some(RequestCounts { writes, reads }) = requests else { return };
        self.requests.with_label_values(&["write"]).inc_by(writes);
        if let Some(reads) = reads {
            self.requests.with_label_values(&["read"]).inc_by(reads);
        }
    }

    /// Exports the members' latest status.
    pub fn set_member_status(&self, status: &Reading) {
        set_gauge(&self.leader, &[], status.leader.map(f64::from));
        set_gauge(&self.has_leader, &[], status.fitness.has_leader.map(f64::from));
        set_gauge(&self.learner, &[], status.fitness.learner.map(f64::from));
        set_gauge(&self.applied, &[], status.fitness.applied.map(|index| index as f64));
        for (index, state) in MemberCounts::STATES.into_iter().enumerate() {
            set_gauge(
                &self.members,
                &[state],
                status.members.map(|all| all.counts()[index] as f64),
            );
        }
        // The member's id stays exported through a failed scrape.
        if status.member_id.is_some() || status.unread.is_none() {
            self.info.reset();
        }
        if let Some(id) = &status.member_id {
            self.info.with_label_values(&[id]).set(1.0);
        }
        self.samplers.set_status("metrics", Some(status.unread.is_none()));
    }

    pub fn stop_scraping(&self) {
        self.set_member_status(&Reading::default());
        self.samplers.set_status("metrics", None);
    }

    pub(super) fn gather(&self) -> Vec<MetricFamily> {
        self.registry.gather()
    }
}

/// Registers metrics that all have the same fixed labels.
pub struct MetricRegistrar {
    pub registry: Registry,
    fixed: HashMap<String, String>,
}

impl MetricRegistrar {
    pub fn new(site: &str, group: Option<&str>) -> Self {
        let labels = [("site", site)].into_iter().chain(group.map(|group| ("group", group)));
        let fixed = labels.map(|(name, value)| (name.into(), value.into())).collect();
        Self { registry: Registry::new(), fixed }
    }

    pub fn metric<T: Collector + Clone + 'static>(
        &self,
        new: impl Fn(Opts, &[&str]) -> prometheus::Result<T>,
        name: &str,
        labels: &[&str],
        help: &str,
    ) -> T {
        let opts = Opts::new(format!("quorumscope_{name}"), help).const_labels(self.fixed.clone());
        let metric = new(opts, labels).expect("the names are fixed, and valid");
        self.registry.register(Box::new(metric.clone())).expect("each is declared once");
        metric
    }

    pub fn samplers(&self) -> SamplerMetrics {
        let help = "1 for each sampler's status: active, disabled or failed.";
        let status = self.metric(GaugeVec::new, "sampler_status", &["sampler", "status"], help);
        let help =
            "CPU use, steal, pressure, and the replica's cgroup use, throttling and waiting.";
        let load = self.metric(GaugeVec::new, "load_ratio", &["kind"], help);
        SamplerMetrics { status, load, is_named_group: self.fixed.contains_key("group") }
    }
}

/// The metrics that both the host and a group have.
pub struct SamplerMetrics {
    status: GaugeVec,
    load: GaugeVec,
    /// A named group has only `failed`, and only for the samplers that it uses.
    is_named_group: bool,
}

impl SamplerMetrics {
    /// `working` is `None` for a sampler that is not configured.
    pub fn set_status(&self, sampler: &str, working: Option<bool>) {
        for (status, is) in [("active", Some(true)), ("failed", Some(false)), ("disabled", None)] {
            let is_shown = !self.is_named_group || (status == "failed" && working.is_some());
            set_gauge(
                &self.status,
                &[sampler, status],
                is_shown.then_some(f64::from(working == is)),
            );
        }
    }

    pub fn set_load(&self, load: Load) {
        for (kind, value) in Load::SHARES.into_iter().zip(load.values()) {
            set_gauge(&self.load, &[kind], value);
        }
    }
}

/// Sets a gauge, or removes its series if the value is unknown.
pub fn set_gauge(gauge: &GaugeVec, labels: &[&str], value: Option<f64>) {
    match value {
        Some(value) => gauge.with_label_values(labels).set(value),
        None => drop(gauge.remove_label_values(labels)),
    }
}

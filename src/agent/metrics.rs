//! The agent's own metrics. Each carries the label `site`.

use anyhow::Result;
use prometheus::{
    CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry,
};

use crate::record::{Fitness, Method, Reading};
use crate::slow_path::{Load, Path};
use crate::telemetry::Family;

const RTT_BUCKETS: [f64; 16] = [
    0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.16, 0.2, 0.25, 0.32, 0.5, 1.0,
];

pub struct Metrics {
    registry: Registry,
    pub rtt: HistogramVec,
    pub sent: IntCounterVec,
    pub lost: IntCounterVec,
    pub resolved: GaugeVec,
    commits: IntCounterVec,
    backlog: IntCounterVec,
    load: GaugeVec,
    sampler: GaugeVec,
    pub leader: GaugeVec,
    has_leader: GaugeVec,
    learner: GaugeVec,
    applied: GaugeVec,
    pub member: GaugeVec,
    pub timed_seconds: CounterVec,
    pub timed_count: CounterVec,
}

impl Metrics {
    pub fn new(site: &str) -> Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| {
            Opts::new(format!("quorumscope_{name}"), help).const_label("site", site)
        };
        macro_rules! declare {
            ($kind:ident, $name:literal, $labels:expr, $help:literal) => {{
                let metric = $kind::new(opts($name, $help), &$labels)?;
                registry.register(Box::new(metric.clone()))?;
                metric
            }};
        }
        let rtt = HistogramOpts::from(opts(
            "probe_rtt_seconds",
            "Round trips of the probes that were answered.",
        ));
        let rtt = HistogramVec::new(rtt.buckets(RTT_BUCKETS.into()), &["peer", "method"])?;
        registry.register(Box::new(rtt.clone()))?;
        Ok(Self {
            rtt,
            sent: declare!(IntCounterVec, "probes_sent_total", ["peer"], "Probes sent."),
            lost: declare!(
                IntCounterVec,
                "probes_lost_total",
                ["peer"],
                "Probes that got no answer in time."
            ),
            resolved: declare!(
                GaugeVec,
                "peer_resolved",
                ["peer"],
                "1 if the peer's name has resolved to an address."
            ),
            commits: declare!(
                IntCounterVec,
                "commits_total",
                ["path"],
                "Writes that the replica reported, by the path taken."
            ),
            backlog: declare!(
                IntCounterVec,
                "backlog_commits_total",
                ["path"],
                "Writes read from the log too late to count as current."
            ),
            load: declare!(
                GaugeVec,
                "load_ratio",
                ["kind"],
                "CPU use, steal, pressure, and the replica's cgroup use and throttling."
            ),
            sampler: declare!(
                GaugeVec,
                "sampler_status",
                ["sampler", "status"],
                "1 for each sampler's status: active, disabled or failed."
            ),
            leader: declare!(
                GaugeVec,
                "replica_is_leader",
                [],
                "1 if the replica says that it leads."
            ),
            has_leader: declare!(
                GaugeVec,
                "replica_has_leader",
                [],
                "1 if the replica says that it sees a leader."
            ),
            learner: declare!(
                GaugeVec,
                "replica_is_learner",
                [],
                "1 if the replica says that it is a learner."
            ),
            applied: declare!(
                GaugeVec,
                "replica_applied_index",
                [],
                "The last entry of the log that the replica has applied."
            ),
            member: declare!(
                GaugeVec,
                "replica_info",
                ["member_id"],
                "The replica's id in its cluster."
            ),
            timed_seconds: declare!(
                CounterVec,
                "replica_write_seconds_total",
                [],
                "Time that the replica spent on the writes it timed."
            ),
            timed_count: declare!(
                CounterVec,
                "replica_writes_total",
                [],
                "Writes that the replica timed."
            ),
            registry,
        })
    }

    /// `working` is `None` for a sampler that is not configured.
    pub fn set_status(&self, sampler: &str, working: Option<bool>) {
        for (status, is) in [("active", Some(true)), ("failed", Some(false)), ("disabled", None)] {
            self.sampler.with_label_values(&[sampler, status]).set(f64::from(working == is));
        }
    }

    pub fn add(&self, reading: &Reading) {
        for (counter, outcomes) in
            [(&self.commits, reading.outcomes), (&self.backlog, reading.backlog)]
        {
            for (path, writes) in Path::ALL.into_iter().zip(outcomes.by_path()) {
                counter.with_label_values(&[path.name()]).inc_by(writes);
            }
        }
        for (kind, value) in Load::SHARES.into_iter().zip(reading.load.values()) {
            match value {
                Some(value) => self.load.with_label_values(&[kind]).set(value),
                None => drop(self.load.remove_label_values(&[kind])),
            }
        }
    }

    /// What the replica does not say has no series.
    pub fn set_fitness(&self, fitness: Fitness) {
        let values = [
            (&self.has_leader, fitness.has_leader.map(f64::from)),
            (&self.learner, fitness.learner.map(f64::from)),
            (&self.applied, fitness.applied.map(|index| index as f64)),
        ];
        for (gauge, value) in values {
            match value {
                Some(value) => gauge.with_label_values::<&str>(&[]).set(value),
                None => gauge.reset(),
            }
        }
    }

    pub fn forget_peer(&self, peer: &str) {
        for method in [Method::Icmp, Method::Tcp] {
            self.rtt.remove_label_values(&[peer, method.name()]).ok();
        }
        self.sent.remove_label_values(&[peer]).ok();
        self.lost.remove_label_values(&[peer]).ok();
        self.resolved.remove_label_values(&[peer]).ok();
    }

    pub fn gather(&self) -> Vec<Family> {
        self.registry.gather()
    }
}

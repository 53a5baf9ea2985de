//! The metrics of the probes and of the host.

use std::collections::BTreeMap;

use prometheus::{GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry};

use super::declare::{Declarer, Samplers};
use super::group::GroupMetrics;
use crate::measure::record::Method;
use crate::runtime::metrics::Family;

const RTT_BUCKETS: [f64; 16] = [
    0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.13, 0.16, 0.2, 0.25, 0.32, 0.5, 1.0,
];

pub struct Metrics {
    registry: Registry,
    pub rtt: HistogramVec,
    pub sent: IntCounterVec,
    pub lost: IntCounterVec,
    pub resolved: GaugeVec,
    pub samplers: Samplers,
}

impl Metrics {
    pub fn new(site: &str) -> Self {
        let declare = Declarer::new(site, None);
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
        for method in [Method::Icmp, Method::Tcp] {
            self.rtt.remove_label_values(&[peer, method.name()]).ok();
        }
        self.sent.remove_label_values(&[peer]).ok();
        self.lost.remove_label_values(&[peer]).ok();
        self.resolved.remove_label_values(&[peer]).ok();
    }

    /// The host's metrics and the groups', with one family for each name.
    pub fn gather<'a>(&self, groups: impl Iterator<Item = &'a GroupMetrics>) -> Vec<Family> {
        let mut by_name: BTreeMap<String, Family> = BTreeMap::new();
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

use std::collections::BTreeMap;

use super::latency::Latency;
use super::site::SiteId;

/// What differs from one protocol, or one implementation of it, to the next.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The share of writes that take the slow path.
    pub p_slow: f64,
    /// Overrides of `p_slow`: by the replica that leads the request in EPaxos, and by the client's
    /// site in Fast Paxos and Domino.
    pub p_slow_by_site: BTreeMap<SiteId, f64>,
    /// Overrides the fast quorum's size in the refined models.
    pub fast_quorum: Option<usize>,
    /// From commit to execution; only a full response waits for it.
    pub execution_delay: Latency,
}

impl Tuning {
    /// The slow-path ratio at one site.
    pub fn p_slow_at(&self, site: SiteId) -> f64 {
        self.p_slow_by_site.get(&site).copied().unwrap_or(self.p_slow)
    }

    pub(super) fn new(execution_delay: Latency) -> Self {
        Self { p_slow: 0.2, p_slow_by_site: BTreeMap::new(), fast_quorum: None, execution_delay }
    }
}

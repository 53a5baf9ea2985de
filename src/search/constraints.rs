use std::ops::RangeInclusive;

use super::failure::failures;
use crate::model::{Deployment, Latency, Scenario, SiteId};

/// What a proposed deployment must respect.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constraints {
    /// How many replicas, within 3 to 15. The default is 3.
    pub replicas: RangeInclusive<usize>,
    /// The least distance between any two replicas. Above 0, every candidate needs a location.
    pub min_distance_km: f64,
    /// The sites that may hold a replica, besides the required ones. `None` is all of them.
    pub candidates: Option<Vec<SiteId>>,
    /// Sites that may not hold a replica.
    pub excluded: Vec<SiteId>,
    /// Sites that must hold a replica.
    pub required: Vec<SiteId>,
    /// The sites that may lead. `None` is all of them.
    pub leaders: Option<Vec<SiteId>>,
    /// The most replicas moved, added or removed, counted from today's deployment.
    pub max_moves: Option<usize>,
    /// Whether a majority must remain after the loss of any one region. The default is true.
    pub survive_region_loss: bool,
    /// A cap on the latency of the worst-off client.
    pub max_client_latency: Option<Latency>,
    /// A cap on the mean latency after each of the [`failures`](super::failures).
    pub max_failure_latency: Option<Latency>,
}

impl Constraints {
    /// Whether a deployment keeps within the two caps on latency.
    pub fn caps_allow(&self, scenario: &Scenario, deployment: &Deployment) -> bool {
        let clients_within = self.max_client_latency.is_none_or(|cap| {
            scenario.client_shares().all(|client| {
                scenario.latency_at(deployment, client.site).is_ok_and(|latency| latency <= cap)
            })
        });
        clients_within
            && self.max_failure_latency.is_none_or(|cap| {
                let failures = failures(scenario, deployment);
                failures.iter().all(|failure| failure.latency.is_some_and(|latency| latency <= cap))
            })
    }
}

impl Default for Constraints {
    fn default() -> Self {
        Self {
            replicas: 3..=3,
            min_distance_km: 0.0,
            candidates: None,
            excluded: Vec::new(),
            required: Vec::new(),
            leaders: None,
            max_moves: None,
            survive_region_loss: true,
            max_client_latency: None,
            max_failure_latency: None,
        }
    }
}

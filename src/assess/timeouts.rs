//! Whether the election time-out leaves room for the round trips between the replicas.

use std::time::Duration;

use super::situation::Situation;
use crate::cluster::TimeoutRule;
use crate::model::{Deployment, Latency, Pair};
use crate::util::stats::quantile;

/// A heartbeat and its successor may both be late, so the time-out must span this many tails.
const TAILS: f64 = 2.0;

/// The round trips of one link.
#[derive(Clone, Copy, Debug)]
pub struct Trips {
    pub link: Pair,
    pub typical: Latency,
    pub mean: Latency,
    pub p99: Latency,
}

/// A time-out that is too short for a deployment.
#[derive(Clone, Debug)]
pub struct TooTight {
    pub rule: TimeoutRule,
    /// The link that asks the most of it.
    pub worst: Trips,
    /// Whether that is for its tail, and not for its typical round trip.
    pub for_the_tail: bool,
    /// The least that would do, in the rule's units.
    pub units: u32,
}

impl TooTight {
    pub fn timeout(&self) -> Duration {
        self.rule.unit.saturating_mul(self.units)
    }
}

impl Situation<'_> {
    /// Any replica may come to lead, so every link between two of them counts.
    pub fn too_tight(&self, deployment: &Deployment) -> Option<TooTight> {
        let rule = self.timeout_rule(deployment)?;
        let for_typical = |trips: &Trips| trips.typical * rule.round_trips.into();
        let needed = |trips: &Trips| for_typical(trips).max(trips.p99 * TAILS);
        let worst =
            self.trips(deployment).into_iter().max_by(|a, b| needed(a).total_cmp(&needed(b)))?;
        let seconds = needed(&worst).seconds();
        (seconds > self.group.election_timeout.as_secs_f64()).then(|| TooTight {
            worst,
            for_the_tail: needed(&worst) > for_typical(&worst),
            units: (seconds / rule.unit.as_secs_f64().max(1e-3) - 1e-9).ceil() as u32,
            rule: rule.clone(),
        })
    }

    /// The slowest of the links that are beyond what the system's makers ask for.
    pub fn beyond_support(&self, deployment: &Deployment) -> Option<Trips> {
        let rule = self.timeout_rule(deployment)?;
        let is_over = |trip: Latency, limit: Option<f64>| limit.is_some_and(|ms| trip.ms() > ms);
        let mut trips = self.trips(deployment);
        trips.retain(|each| {
            is_over(each.mean, rule.max_mean_ms) || is_over(each.p99, rule.max_p99_ms)
        });
        trips.into_iter().max_by(|a, b| a.mean.total_cmp(&b.mean))
    }

    /// A system's rule says nothing of another protocol.
    pub fn timeout_rule(&self, deployment: &Deployment) -> Option<TimeoutRule> {
        let own =
            self.group.timeout_rule.clone().filter(|_| deployment.protocol == self.today.protocol);
        own.or_else(|| TimeoutRule::usual(deployment.protocol))
    }

    fn trips(&self, deployment: &Deployment) -> Vec<Trips> {
        let matrix = &self.scenario.matrix;
        let sites = deployment.replica_sites();
        let mut all = Vec::new();
        for (index, &a) in sites.iter().enumerate() {
            for &b in &sites[..index] {
                let Some(typical) = matrix.trip(a, b).filter(|trip| trip.is_finite()) else {
                    continue;
                };
                let mut draws =
                    matrix.draws(a, b).map(|draws| draws.ns().to_vec()).unwrap_or_default();
                all.push(Trips {
                    link: Pair::new(a, b),
                    typical,
                    mean: matrix.mean_trip(a, b).unwrap_or(typical),
                    p99: quantile(&mut draws, 0.99).map_or(typical, Latency::from_ns),
                });
            }
        }
        all
    }
}

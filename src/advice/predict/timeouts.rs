//! Whether the election time-out leaves room for the round trips between the replicas.

use std::time::Duration;

use crate::advice::state::ClusterState;
use crate::cluster::TimeoutRule;
use crate::model::{Deployment, Latency, Pair};
use crate::report::{Note, RoundTrips, TightTimeout};
use crate::util::stats::quantile;

/// A heartbeat and its successor may both be late, so the time-out must span this many tails.
const TAILS: f64 = 2.0;

/// None, if the time-out and the links are within the system's rules. Any replica may come to lead,
/// so every link between two of them counts.
pub fn timeout_notes(state: &ClusterState, deployment: &Deployment) -> Vec<Note> {
    // A system's rule says nothing of another protocol.
    let own =
        state.group.timeout_rule.clone().filter(|_| deployment.protocol == state.today.protocol);
    let Some(rule) = own.or_else(|| TimeoutRule::usual(deployment.protocol)) else {
        return Vec::new();
    };
    let trips = round_trips(state, deployment);
    let tight = too_tight(state.group.election_timeout, &rule, &trips).map(Note::TimeoutTooTight);

    let is_over = |trip: Latency, limit: Option<f64>| limit.is_some_and(|ms| trip.ms() > ms);
    let unsupported = trips
        .into_iter()
        .filter(|each| is_over(each.mean, rule.max_mean_ms) || is_over(each.p99, rule.max_p99_ms));
    let slowest = unsupported.max_by(|a, b| a.mean.total_cmp(&b.mean));
    tight.into_iter().chain(slowest.map(|trips| Note::BeyondSupport { rule, trips })).collect()
}

fn too_tight(timeout: Duration, rule: &TimeoutRule, trips: &[RoundTrips]) -> Option<TightTimeout> {
    let for_typical = |trips: &RoundTrips| trips.typical * rule.round_trips.into();
    let needed = |trips: &RoundTrips| for_typical(trips).max(trips.p99 * TAILS);
    let worst = trips.iter().max_by(|a, b| needed(a).total_cmp(&needed(b)))?;
    let seconds = needed(worst).seconds();
    (seconds > timeout.as_secs_f64()).then(|| TightTimeout {
        timeout,
        worst: worst.clone(),
        for_the_tail: needed(worst) > for_typical(worst),
        units: (seconds / rule.unit.as_secs_f64().max(1e-3) - 1e-9).ceil() as u32,
        rule: rule.clone(),
    })
}

fn round_trips(state: &ClusterState, deployment: &Deployment) -> Vec<RoundTrips> {
    let matrix = &state.scenario.matrix;
    let mut sites = deployment.replica_sites();
    sites.retain(|&site| !state.is_down(site));
    let mut all = Vec::new();
    for (index, &a) in sites.iter().enumerate() {
        for &b in &sites[..index] {
            let Some(typical) = matrix.trip(a, b).filter(|trip| trip.is_finite()) else { continue };
            let mut samples =
                matrix.samples(a, b).map(|samples| samples.ns().to_vec()).unwrap_or_default();
            all.push(RoundTrips {
                link: state.link_name(Pair::new(a, b)),
                typical,
                mean: matrix.mean_trip(a, b).unwrap_or(typical),
                p99: quantile(&mut samples, 0.99).map_or(typical, Latency::from_ns),
            });
        }
    }
    all
}

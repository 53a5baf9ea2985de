//! Observed latency, beside what the model gives for the same part of a request.

use crate::advice::state::ClusterState;
use crate::measure::readings::QueriedLatency;
use serde::{Deserialize, Serialize};

use super::evaluator::Evaluator;
use crate::measure::readings::LatencyScope;
use crate::model::{ClientShare, Deployment, Entry, EntryPoint, Latency, Scenario, SiteId};
use crate::util::clock::Millis;
use crate::util::stats::{mean, weighted_mean};

/// A replica that timed fewer writes than this is left out.
const MIN_WRITES: f64 = 10.0;

/// Queried latencies are end to end if they cover this share of the requests.
const NEARLY_ALL: f64 = 0.95;

/// Units are 1,000 times apart, and no model is wrong by anything like this.
const ANOTHER_UNIT: f64 = 300.0;
/// More timings in a row than an election could spoil.
const PERSISTENT: usize = 5;

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Comparison {
    pub at: LatencyScope,
    /// Whether it was timed at the clients, and at nearly all of them.
    pub is_end_to_end: bool,
    pub observed_ms: f64,
    /// Without overhead.
    pub modelled_ms: f64,
}

impl Comparison {
    /// Whether the two are so far apart that the observed one must be in another unit.
    pub fn suggests_another_unit(&self) -> bool {
        let Self { observed_ms, modelled_ms, .. } = *self;
        observed_ms > ANOTHER_UNIT * modelled_ms.max(1.0)
            || (modelled_ms > 10.0 && observed_ms * ANOTHER_UNIT < modelled_ms)
    }
}

struct Observation {
    /// `None` for all sites together.
    site: Option<SiteId>,
    ms: f64,
    weight: f64,
}

/// Compares the mean that was observed after `since`, when the deployment last changed.
pub fn compare_observed(evaluator: &Evaluator, since: Millis) -> Option<Comparison> {
    let ClusterState { readings, today, .. } = &evaluator.state;
    // A disk time that is still to be learned would pass for overhead, and then count twice.
    let awaits_its_disk = |&site: &SiteId| {
        let own = &readings.sites[site];
        own.has_disk_syncs && own.disk.is_none() && !evaluator.state.is_down(site)
    };
    if today.replicas.iter().any(awaits_its_disk) {
        return None;
    }
    compare(evaluator, since, today)
}

/// What the model gives for the part of a request that is observed, under another deployment.
pub fn promise(evaluator: &Evaluator, deployment: &Deployment) -> Option<f64> {
    compare(evaluator, Millis::MIN, deployment).map(|comparison| comparison.modelled_ms)
}

fn compare(evaluator: &Evaluator, since: Millis, deployment: &Deployment) -> Option<Comparison> {
    let mut scenario = evaluator.scenario_for(deployment).into_owned();
    scenario.settings.overhead = Latency::ZERO;
    let at = evaluator.state.readings.latency_query.unwrap_or(LatencyScope::Server);
    let observations = if evaluator.state.readings.latency_query.is_some() {
        queried_latencies(evaluator, since)
    } else {
        scenario.settings.write_ratio = 1.0;
        timed_writes(evaluator, since)
    };
    let mut observed = Vec::new();
    let mut modelled = Vec::new();
    for Observation { site, ms, weight } in observations {
        let timed_at = site.and_then(|site| counterpart(evaluator, site, at, deployment));
        if let Some(predicted) = predict(&scenario, deployment, at, timed_at) {
            observed.push((ms, weight));
            modelled.push((predicted, weight));
        }
    }
    let covered: f64 = observed.iter().map(|(_, weight)| weight).sum();
    let is_end_to_end = at == LatencyScope::Client && covered >= NEARLY_ALL;
    let observed_ms = weighted_mean(observed)?;
    Some(Comparison { at, is_end_to_end, observed_ms, modelled_ms: weighted_mean(modelled)? })
}

fn queried_latencies(evaluator: &Evaluator, since: Millis) -> Vec<Observation> {
    let ClusterState { readings, .. } = &evaluator.state;
    // The query looks back over a range of its own, which may reach before the change.
    if readings.now.saturating_sub(since) < readings.window {
        return Vec::new();
    }
    let weight = |site: Option<SiteId>| match (readings.latency_query, site) {
        (Some(LatencyScope::Client), Some(site)) => {
            let clients = evaluator.scenario.client_shares();
            clients.filter(|client| client.site == site).map(|client| client.share).sum()
        }
        _ => 1.0,
    };
    let observed = |&QueriedLatency { site, ms }| Observation { site, ms, weight: weight(site) };
    readings.queried.latencies.iter().map(observed).collect()
}

/// Where the requests that are timed at `site` today would be timed under a deployment. `None`
/// if they would be spread over its replicas.
fn counterpart(
    evaluator: &Evaluator,
    site: SiteId,
    at: LatencyScope,
    deployment: &Deployment,
) -> Option<SiteId> {
    let ClusterState { readings, today, .. } = &evaluator.state;
    let follow_the_leader =
        deployment.entry_point() == EntryPoint::Leader && Some(site) == today.leader;
    let times_rounds = readings.times_rounds && readings.latency_query.is_none();
    let stay = deployment.same_replicas(today) && deployment.entry_point() == today.entry_point();
    match at {
        LatencyScope::Client => Some(site),
        LatencyScope::Server if follow_the_leader || times_rounds => deployment.leader,
        LatencyScope::Server => stay.then_some(site),
    }
}

fn timed_writes(evaluator: &Evaluator, since: Millis) -> Vec<Observation> {
    let ClusterState { group, readings, today, .. } = &evaluator.state;
    let modelled = evaluator.scenario.latency(today).map_or(0.0, Latency::ms);
    let election_ms = modelled + group.election_timeout.as_secs_f64() * 1e3;
    let mut observations = Vec::new();
    let times_rounds = readings.times_rounds;
    let rounds =
        if times_rounds { evaluator.scenario.settings.replication.rounds as f64 } else { 1.0 };
    for site in today.sites() {
        let timings = readings.sites[site].timings.iter();
        let timings = timings.filter(|timing| timing.time > since);
        let is_in_another_unit = timings.clone().count() >= PERSISTENT
            && timings.clone().all(|timing| timing.mean_ms > ANOTHER_UNIT * modelled.max(1.0));
        // Writes that waited for an election say nothing of the network.
        let timings = timings.filter(|timing| is_in_another_unit || timing.mean_ms < election_ms);
        let weight: f64 = timings.clone().map(|timing| timing.writes).sum();
        let mean = weighted_mean(timings.map(|timing| (timing.mean_ms, timing.writes)));
        if let Some(ms) = mean.filter(|_| weight >= MIN_WRITES) {
            observations.push(Observation { site: Some(site), ms: ms * rounds, weight });
        }
    }
    observations
}

fn predict(
    scenario: &Scenario,
    deployment: &Deployment,
    at: LatencyScope,
    site: Option<SiteId>,
) -> Option<f64> {
    // A replica's own timing is that of a client beside it, which enters there.
    let local = deployment.clone().with_entry(Entry::Nearest);
    let at_replica = |site: SiteId| scenario.latency_at(&local, site).ok().map(Latency::ms);
    let at_nearest = |client: ClientShare| {
        let trip = |site: SiteId| scenario.matrix.trip(client.site, site).unwrap_or(Latency::NEVER);
        let voters = deployment.possible_leaders().into_iter();
        let nearest = voters.min_by(|&a, &b| trip(a).total_cmp(&trip(b)))?;
        Some((at_replica(nearest)?, client.share))
    };
    match (at, site) {
        (LatencyScope::Client, None) => scenario.latency(deployment).ok().map(Latency::ms),
        (LatencyScope::Client, Some(site)) => {
            scenario.latency_at(deployment, site).ok().map(Latency::ms)
        }
        (LatencyScope::Server, Some(site)) => at_replica(site),
        (LatencyScope::Server, None) => match deployment.entry_point() {
            EntryPoint::Leader => at_replica(deployment.leader?),
            EntryPoint::Site(site) => at_replica(site),
            EntryPoint::Any => mean(deployment.replicas.iter().copied().filter_map(at_replica)),
            EntryPoint::Nearest => weighted_mean(scenario.client_shares().filter_map(at_nearest)),
        },
    }
}

//! Observed latency, beside what the model gives for the same part of a request.

use super::situation::Situation;
use crate::clock::Millis;
use crate::model::{ClientShare, Entry, EntryPoint, Latency, Scenario, SiteId};
use crate::readings::Scope;
use crate::stats::{mean, median, weighted_mean};

/// A replica that timed fewer writes than this is left out.
const MIN_WRITES: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    pub at: Scope,
    pub observed_ms: f64,
    /// Without overhead.
    pub modelled_ms: f64,
}

struct Observation {
    /// `None` for all sites together.
    site: Option<SiteId>,
    ms: f64,
    weight: f64,
}

impl Situation<'_> {
    /// Compares what was observed after `since`, when the deployment last changed.
    pub fn compare_observed(&self, since: Millis) -> Option<Comparison> {
        let mut scenario = self.scenario_for(&self.today).into_owned();
        scenario.settings.overhead = Latency::ZERO;
        let at = self.readings.latency_query.unwrap_or(Scope::Server);
        let observations = if self.readings.latency_query.is_some() {
            self.queried_latencies(since)
        } else {
            scenario.settings.write_ratio = 1.0;
            self.timed_writes(since)
        };
        let mut observed = Vec::new();
        let mut modelled = Vec::new();
        for Observation { site, ms, weight } in observations {
            if let Some(predicted) = self.predict(&scenario, at, site) {
                observed.push((ms, weight));
                modelled.push((predicted, weight));
            }
        }
        let observed_ms = weighted_mean(observed)?;
        Some(Comparison { at, observed_ms, modelled_ms: weighted_mean(modelled)? })
    }

    fn queried_latencies(&self, since: Millis) -> Vec<Observation> {
        // The query looks back over a range of its own, which may reach before the change.
        if self.readings.now.saturating_sub(since) < self.readings.window {
            return Vec::new();
        }
        let latencies = self.readings.queried.latencies.iter();
        latencies.map(|each| Observation { site: each.site, ms: each.ms, weight: 1.0 }).collect()
    }

    fn timed_writes(&self, since: Millis) -> Vec<Observation> {
        let mut observations = Vec::new();
        for &site in &self.today.replicas {
            let timings = self.readings.sites[site].timings.iter();
            let timings = timings.filter(|timing| timing.time > since);
            let weight: f64 = timings.clone().map(|timing| timing.writes).sum();
            // The median leaves out the few writes that waited for an election.
            let typical = median(timings.map(|timing| timing.mean_ms));
            if let Some(ms) = typical.filter(|_| weight >= MIN_WRITES) {
                observations.push(Observation { site: Some(site), ms, weight });
            }
        }
        observations
    }

    fn predict(&self, scenario: &Scenario, at: Scope, site: Option<SiteId>) -> Option<f64> {
        let today = &self.today;
        // A replica's own timing is that of a client beside it, which enters there.
        let local = today.clone().with_entry(Entry::Nearest);
        let at_replica = |site: SiteId| scenario.latency_at(&local, site).ok().map(Latency::ms);
        let at_nearest = |client: ClientShare| {
            let trip =
                |site: SiteId| scenario.matrix.trip(client.site, site).unwrap_or(Latency::NEVER);
            let replicas = today.replicas.iter().copied();
            let nearest = replicas.min_by(|&a, &b| trip(a).total_cmp(&trip(b)))?;
            Some((at_replica(nearest)?, client.share))
        };
        match (at, site) {
            (Scope::Client, None) => scenario.latency(today).ok().map(Latency::ms),
            (Scope::Client, Some(site)) => scenario.latency_at(today, site).ok().map(Latency::ms),
            (Scope::Server, Some(site)) => at_replica(site),
            (Scope::Server, None) => match today.entry_point() {
                EntryPoint::Leader => at_replica(today.leader?),
                EntryPoint::Site(site) => at_replica(site),
                EntryPoint::Any => mean(today.replicas.iter().copied().filter_map(at_replica)),
                EntryPoint::Nearest => {
                    weighted_mean(scenario.client_shares().filter_map(at_nearest))
                }
            },
        }
    }
}

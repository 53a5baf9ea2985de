//! Checks the model against observed latency, and learns the overhead from the difference.

use std::collections::VecDeque;

use crate::model::{Entry, Latency, Protocol, Scenario, SiteId};
use serde::{Deserialize, Serialize};

use super::latch::{Latch, Tick};
use super::ratios::Lens;
use super::report::Observed;
use super::situation::Situation;
use crate::clock::{Millis, millis};
use crate::config::{Config, Scope};
use crate::stats::{mean, median, weighted_mean};

/// The overhead is the median of this many evaluations: an hour's, on the default schedule.
const REMEMBERED: usize = 240;
const MIN_WRITES: f64 = 10.0;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Fit {
    /// Observed less predicted without overhead, in milliseconds.
    residuals: VecDeque<f64>,
    /// On while the model does not fit.
    pub misfit: Latch,
}

impl Fit {
    pub fn overhead_ms(&self, config: &Config) -> f64 {
        let learned = || {
            median(self.residuals.iter().copied())
                .map(|ms| ms.clamp(0.0, config.model.max_overhead_ms))
        };
        config.model.overhead_ms.or_else(learned).unwrap_or(0.0)
    }

    /// Compares what was observed since the deployment last changed, at `since`.
    pub fn check(
        &mut self,
        config: &Config,
        situation: &Situation,
        since: Millis,
        tick: Tick,
    ) -> Option<Observed> {
        let Some((at, observed, bare)) = compare(config, situation, since) else {
            self.without_data(config, tick);
            return None;
        };
        self.residuals.push_back(((observed - bare) * 1e3).round() / 1e3);
        self.residuals.drain(..self.residuals.len().saturating_sub(REMEMBERED));
        let predicted_ms = bare + self.overhead_ms(config);
        let error_ms = observed - predicted_ms;
        let fits = error_ms.abs()
            <= config.model.max_error_ms.max(config.model.max_error_ratio * predicted_ms);
        self.misfit.push(!fits, tick);
        Some(Observed { at, latency_ms: observed, predicted_ms, error_ms, fits })
    }

    /// A misfit outlasts a lull in traffic, but not the removal of what it was observed with.
    pub fn without_data(&mut self, config: &Config, tick: Tick) {
        self.misfit.skip(tick);
        if config.model.observed_query.is_none()
            && config.prometheus.queries.latency_sum.is_none()
            && config.sites.values().all(|site| site.replica.latency_metric.is_none())
        {
            *self = Self::default();
        }
    }
}

/// Where the latency was timed, what it was, and what the model gives there without overhead.
fn compare(config: &Config, situation: &Situation, since: Millis) -> Option<(Scope, f64, f64)> {
    let snapshot = &situation.snapshot;
    let mut scenario =
        situation.scenario_for(config, &situation.today, Lens::Expected).into_owned();
    scenario.settings.overhead = Latency::ZERO;
    // Each is a site or all of them, a latency and a weight.
    let (at, parts): (Scope, Vec<(Option<SiteId>, f64, f64)>) =
        if config.model.observed_query.is_some() {
            // The query looks back over a range of its own, which may reach before the change.
            let settled = snapshot.now.saturating_sub(since) >= millis(config.controller.window);
            let latencies = snapshot.queried.latencies.iter().filter(|_| settled);
            (config.model.observed_at, latencies.map(|&(site, ms)| (site, ms, 1.0)).collect())
        } else {
            scenario.settings.write_ratio = 1.0;
            let part = |&site: &SiteId| {
                let timings =
                    snapshot.sites[site].timings.iter().filter(|timing| timing.time > since);
                // The median leaves out the few writes that waited for an election.
                let typical = median(timings.clone().map(|timing| timing.mean_ms))?;
                Some((Some(site), typical, timings.map(|timing| timing.writes).sum::<f64>()))
            };
            let parts: Vec<_> = situation.today.replicas.iter().filter_map(part).collect();
            (Scope::Server, parts.iter().copied().filter(|part| part.2 >= MIN_WRITES).collect())
        };
    let priced = parts.into_iter().filter_map(|(site, observed, weight)| {
        Some((observed, predict(situation, &scenario, at, site)?, weight))
    });
    let priced: Vec<(f64, f64, f64)> = priced.collect();
    let observed = weighted_mean(priced.iter().map(|part| (part.0, part.2)))?;
    Some((at, observed, weighted_mean(priced.iter().map(|part| (part.1, part.2)))?))
}

fn predict(
    situation: &Situation,
    scenario: &Scenario,
    at: Scope,
    site: Option<SiteId>,
) -> Option<f64> {
    let today = &situation.today;
    // A replica's own timing is that of a client beside it, which enters there.
    let local = today.clone().with_entry(Entry::Nearest);
    let at_replica = |site: SiteId| scenario.latency_at(&local, site).ok().map(Latency::ms);
    match (at, site) {
        (Scope::Client, None) => scenario.latency(today).ok().map(Latency::ms),
        (Scope::Client, Some(site)) => scenario.latency_at(today, site).ok().map(Latency::ms),
        (Scope::Server, Some(site)) => at_replica(site),
        (Scope::Server, None) => match (today.protocol, today.entry) {
            (Protocol::Raft, Entry::Any) => {
                mean(today.replicas.iter().copied().filter_map(at_replica))
            }
            (Protocol::Raft, Entry::Leader) | (Protocol::MultiPaxos, _) => {
                at_replica(today.leader?)
            }
            _ => weighted_mean(scenario.clients().iter().filter_map(|&(client, share)| {
                let trip =
                    |site: SiteId| scenario.matrix.trip(client, site).unwrap_or(Latency::NEVER);
                let nearest =
                    today.replicas.iter().copied().min_by(|&a, &b| trip(a).total_cmp(&trip(b)));
                Some((at_replica(nearest?)?, share))
            })),
        },
    }
}

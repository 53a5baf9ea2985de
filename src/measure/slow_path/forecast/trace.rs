//! The forecast from a record of single writes, by whichever method its times allow.

use std::collections::BTreeMap;

use serde::Serialize;

use super::collisions::{Forecast, Write, from_overlaps, from_rates};
use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::model::{Deployment, ModelError, Scenario, SiteId};
use crate::search::{fastest_first, under_each_leader};

/// Windows are tens of milliseconds long, so times that move in steps of this many seconds cannot
/// show which writes overlap.
const TOO_COARSE: f64 = 0.1;

pub struct Trace {
    /// Their times start at 0, and are not all the same.
    pub writes: Vec<Write>,
    /// The seconds that every time is a multiple of.
    pub tick: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Overlaps,
    Poisson,
}

impl Trace {
    pub fn method(&self) -> Method {
        if self.tick < TOO_COARSE { Method::Overlaps } else { Method::Poisson }
    }

    pub fn forecast(
        &self,
        scenario: &Scenario,
        deployment: &Deployment,
        thrifty: bool,
    ) -> Result<Option<Forecast>, ModelError> {
        match self.method() {
            Method::Overlaps => from_overlaps(scenario, deployment, &self.writes, thrifty),
            Method::Poisson => from_rates(scenario, deployment, &self.rates(), thrifty),
        }
    }

    /// The same deployment under the leader that gives these writes the lowest mean latency, each at
    /// its own forecast. The leader is one of the fast set, if there is one.
    pub fn under_best_leader(
        &self,
        scenario: &Scenario,
        deployment: &Deployment,
        thrifty: bool,
    ) -> Result<Deployment, ModelError> {
        let mut scenario = scenario.clone();
        scenario.set_clients(self.writes.iter().map(|write| (write.site, 1.0)))?;
        let fast_set = deployment.fast_set();
        let mut options = under_each_leader(&scenario.matrix, deployment);
        options.retain(|led| {
            fast_set.is_empty() || led.leader.is_none_or(|site| fast_set.contains(&site))
        });
        let mut predict = |led: &Deployment| {
            if let Some(forecast) = self.forecast(&scenario, led, thrifty)? {
                scenario.settings.tuning_mut(led.protocol).p_slow_by_site = forecast.by_origin;
            }
            scenario.latency(led)
        };
        let mut error = None;
        let ranked =
            fastest_first(options, |led| predict(led).map_err(|why| error = Some(why)).ok());
        let best =
            ranked.into_iter().next().map_or_else(|| deployment.clone(), |best| best.deployment);
        error.map_or(Ok(best), Err)
    }

    fn seconds(&self) -> f64 {
        self.writes.iter().map(|write| write.time).fold(0.0, f64::max)
    }

    /// How many times the mean rate a write sees within its own tick.
    pub fn burstiness(&self) -> f64 {
        let mut by_tick: BTreeMap<u64, f64> = BTreeMap::new();
        for write in &self.writes {
            *by_tick.entry((write.time / self.tick).round() as u64).or_default() += 1.0;
        }
        let all = self.writes.len() as f64;
        let neighbours = by_tick.values().map(|count| count * (count - 1.0)).sum::<f64>() / all;
        (neighbours / self.tick / (all / self.seconds())).max(1.0)
    }

    fn rates(&self) -> Writes {
        let mut counts: Vec<BTreeMap<SiteId, f64>> = Vec::new();
        for write in &self.writes {
            counts.resize_with(counts.len().max(write.key + 1), BTreeMap::new);
            *counts[write.key].entry(write.site).or_default() += 1.0;
        }
        let seconds = self.seconds();
        let rates = |by_site: BTreeMap<SiteId, f64>| KeyRates {
            stands_for: 1.0,
            by_site: by_site.into_iter().map(|(site, count)| (site, count / seconds)).collect(),
            unplaced: 0.0,
        };
        Writes {
            keys: counts.into_iter().map(rates).collect(),
            burstiness: self.burstiness(),
            had_copies: false,
        }
    }
}

//! The slow-path ratios that a deployment would have.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::cluster::{Group, is_fast_set_change};
use crate::measure::readings::Readings;
use crate::measure::slow_path::estimate::{PSlowEstimate, PSlowSource};
use crate::measure::slow_path::forecast::{Forecast, from_rates};
use crate::measure::slow_path::keys::Writes;
use crate::model::{ClientShare, Contested, Deployment, Scenario, SiteId, Tuning};
use crate::util::stats::mean;

pub struct Ratios {
    pub all: PSlowEstimate,
    pub by_site: BTreeMap<SiteId, PSlowEstimate>,
    /// Whether it is the default prior, for which there is no evidence at all.
    pub is_a_guess: bool,
}

/// Which end of an estimate to predict with.
#[derive(Clone, Copy, PartialEq)]
pub enum PSlowBound {
    Expected,
    /// One ratio for all sites, so that noise between them cannot favour a placement.
    Pooled,
    Low,
    High,
    /// As `Low` and `High`, but 0 and 1 for a guess.
    Least,
    Most,
}

impl Ratios {
    fn of(all: PSlowEstimate) -> Self {
        Self { all, by_site: BTreeMap::new(), is_a_guess: false }
    }

    pub fn apply(&self, bound: PSlowBound, tuning: &mut Tuning) {
        let pick = |estimate: &PSlowEstimate| match bound {
            PSlowBound::Expected | PSlowBound::Pooled => estimate.p_slow,
            PSlowBound::Least if self.is_a_guess => 0.0,
            PSlowBound::Most if self.is_a_guess => 1.0,
            PSlowBound::Low | PSlowBound::Least => estimate.low,
            PSlowBound::High | PSlowBound::Most => estimate.high,
        };
        let sites = self.by_site.iter().filter(|_| bound != PSlowBound::Pooled);
        tuning.p_slow = pick(&self.all);
        tuning.p_slow_by_site = sites.map(|(&site, estimate)| (site, pick(estimate))).collect();
    }

    fn shift(&mut self, by: f64) {
        for estimate in self.by_site.values_mut().chain([&mut self.all]) {
            *estimate = estimate.shifted(by);
        }
    }
}

/// Estimates the ratios of any deployment from what has been measured of today's.
pub struct PSlowEstimator<'a> {
    pub group: &'a Group,
    pub readings: &'a Readings,
    pub today: &'a Deployment,
    pub scenario: &'a Scenario,
    /// The sites where no member works.
    pub down: &'a [SiteId],
}

impl<'a> PSlowEstimator<'a> {
    /// Measured where the protocol runs. Else its last evidence or a forecast for this placement,
    /// and failing both the prior.
    pub fn ratios(&self, deployment: &Deployment) -> Ratios {
        self.ratios_if(deployment, self.group.workload.thrifty)
    }

    pub fn ratios_if(&self, deployment: &Deployment, thrifty: bool) -> Ratios {
        let is_running = deployment.protocol == self.today.protocol;
        if let Some(mut ratios) = self.measured_ratios().filter(|_| is_running) {
            // Another placement has other conflict windows, so what was measured moves with them.
            if (!deployment.same_replicas(self.today) || is_fast_set_change(self.today, deployment))
                && let Some(there) = self.forecast(deployment, thrifty)
                && let Some(here) = self.forecast(self.today, thrifty)
            {
                ratios.shift(there.all.p_slow - here.all.p_slow);
            }
            return ratios;
        }
        let forecast = self.forecast(deployment, thrifty);
        let remembered = self.readings.remembered.get(&deployment.protocol);
        let recalled = remembered
            .map(|last| last.recall(self.readings.wall, forecast.as_ref().map(|ratios| ratios.all)))
            .filter(|recalled| recalled.source == PSlowSource::Remembered);
        recalled.map(Ratios::of).or(forecast).unwrap_or_else(|| {
            let prior = self.scenario.settings.tuning(deployment.protocol).p_slow;
            Ratios {
                is_a_guess: !self.group.workload.p_slow_is_set,
                ..Ratios::of(PSlowEstimate::prior(prior))
            }
        })
    }

    /// The forecast alone, whatever has been measured.
    pub fn forecast_p_slow(&self, deployment: &Deployment) -> Option<PSlowEstimate> {
        Some(self.forecast(deployment, self.group.workload.thrifty)?.all)
    }

    /// The scenario, with the ratios that this deployment is expected to have.
    pub fn scenario_for(&self, deployment: &Deployment) -> Cow<'a, Scenario> {
        let mut scenario = Cow::Borrowed(self.scenario);
        if deployment.protocol.has_slow_path() {
            let tuning = scenario.to_mut().settings.tuning_mut(deployment.protocol);
            self.ratios(deployment).apply(PSlowBound::Expected, tuning);
        }
        scenario
    }

    /// Bursts are taken to come at all sites at once, and a key from no known site to be written
    /// from all of them. The low end is for steady writes, with each such key written from one site.
    fn forecast(&self, deployment: &Deployment, thrifty: bool) -> Option<Ratios> {
        // The windows in which writes collide assume that every replica answers.
        if deployment.replicas.iter().any(|site| self.down.contains(site)) {
            return None;
        }
        let contested = deployment.protocol.collisions()?.contested;
        let mut writes = self.readings.writes.clone()?;
        for key in &mut writes.keys {
            key.by_site.retain(|&(writer, _)| !self.down.contains(&writer));
        }
        let may_be_unshared = match contested {
            Contested::Key => writes.unplaced_share(),
            Contested::LogSlot => 0.0,
        };
        writes.spread_over(&self.scenario.client_shares().collect::<Vec<ClientShare>>());
        let of = |writes: &Writes| from_rates(self.scenario, deployment, writes, thrifty).ok()?;
        let Forecast { p_slow, by_origin, .. } = of(&writes)?;
        let steady = match writes.burstiness > 1.0 {
            true => of(&Writes { burstiness: 1.0, ..writes })?.p_slow,
            false => p_slow,
        };
        let estimate = |p: f64| PSlowEstimate {
            low: PSlowEstimate::forecast((p - (p_slow - steady) - may_be_unshared).max(0.0)).low,
            ..PSlowEstimate::forecast(p)
        };
        let by_site = by_origin.into_iter().map(|(site, p)| (site, estimate(p))).collect();
        Some(Ratios { by_site, ..Ratios::of(estimate(p_slow)) })
    }

    fn measured_ratios(&self) -> Option<Ratios> {
        let sites = self.readings.sites.iter().enumerate();
        let by_site: BTreeMap<SiteId, PSlowEstimate> =
            sites.filter_map(|(id, site)| Some((id, site.p_slow?))).collect();
        if by_site.values().all(|estimate| estimate.source != PSlowSource::Inferred) {
            // Once the logs have stopped, what they last showed is remembered, with its age.
            self.readings.counts_commits().then_some(())?;
            return Some(Ratios { by_site, ..Ratios::of(self.readings.pooled?) });
        }
        let all = PSlowEstimate {
            p_slow: mean(by_site.values().map(|estimate| estimate.p_slow))?,
            low: mean(by_site.values().map(|estimate| estimate.low))?,
            high: mean(by_site.values().map(|estimate| estimate.high))?,
            ..PSlowEstimate::exactly(0.0, PSlowSource::Inferred)
        };
        Some(Ratios { by_site, ..Ratios::of(all) })
    }
}

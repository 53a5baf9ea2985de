//! The slow-path ratios that a deployment would have.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::situation::Situation;
use crate::model::{Deployment, Scenario, SiteId, Tuning};
use crate::slow_path::estimate::{Estimate, Source};
use crate::slow_path::forecast::{Forecast, forecast};
use crate::stats::mean;

pub struct Ratios {
    pub all: Estimate,
    pub by_site: BTreeMap<SiteId, Estimate>,
}

/// Which ratio to price with.
#[derive(Clone, Copy, PartialEq)]
pub enum Lens {
    Expected,
    /// One ratio for all sites, so that noise between them cannot favour a placement.
    Pooled,
    Low,
    High,
}

impl Ratios {
    pub fn apply(&self, lens: Lens, tuning: &mut Tuning) {
        let pick = |estimate: &Estimate| match lens {
            Lens::Expected | Lens::Pooled => estimate.p_slow,
            Lens::Low => estimate.low,
            Lens::High => estimate.high,
        };
        let sites = self.by_site.iter().filter(|_| lens != Lens::Pooled);
        tuning.p_slow = pick(&self.all);
        tuning.p_slow_by_site = sites.map(|(&site, estimate)| (site, pick(estimate))).collect();
    }

    fn shift(&mut self, by: f64) {
        for estimate in self.by_site.values_mut().chain([&mut self.all]) {
            for p in [&mut estimate.p_slow, &mut estimate.low, &mut estimate.high] {
                *p = (*p + by).clamp(0.0, 1.0);
            }
        }
    }
}

impl Situation<'_> {
    /// Measured where the protocol runs, else forecast for this placement, else the prior.
    pub fn ratios(&self, deployment: &Deployment) -> Ratios {
        let is_running = deployment.protocol == self.today.protocol;
        if let Some(mut ratios) = self.measured_ratios().filter(|_| is_running) {
            // Another placement has other conflict windows, so what was measured moves with them.
            if !deployment.same_replicas(&self.today)
                && let Some(there) = self.forecast(deployment)
                && let Some(here) = self.forecast(&self.today)
            {
                ratios.shift(there.p_slow - here.p_slow);
            }
            return ratios;
        }
        let Some(Forecast { p_slow, by_origin, .. }) = self.forecast(deployment) else {
            let prior = self.scenario.settings.tuning(deployment.protocol).p_slow;
            return Ratios { all: Estimate::prior(prior), by_site: BTreeMap::new() };
        };
        let by_site = by_origin.into_iter().map(|(site, p)| (site, Estimate::forecast(p)));
        Ratios { all: Estimate::forecast(p_slow), by_site: by_site.collect() }
    }

    /// The measured scenario, with the ratios that this deployment is expected to have.
    pub fn scenario_for(&self, deployment: &Deployment) -> Cow<'_, Scenario> {
        let mut scenario = Cow::Borrowed(&self.scenario);
        if deployment.protocol.has_slow_path() {
            let tuning = scenario.to_mut().settings.tuning_mut(deployment.protocol);
            self.ratios(deployment).apply(Lens::Expected, tuning);
        }
        scenario
    }

    fn forecast(&self, deployment: &Deployment) -> Option<Forecast> {
        let mut keys = self.readings.keys.clone()?;
        for key in &mut keys {
            key.by_site.retain(|&(writer, _)| !self.is_out(writer));
        }
        forecast(&self.scenario, deployment, &keys, self.group.workload.thrifty).ok()?
    }

    fn measured_ratios(&self) -> Option<Ratios> {
        let sites = self.readings.sites.iter().enumerate();
        let by_site: BTreeMap<SiteId, Estimate> =
            sites.filter_map(|(id, site)| Some((id, site.p_slow?))).collect();
        if by_site.values().all(|estimate| estimate.source != Source::Inferred) {
            return Some(Ratios { all: self.readings.pooled?, by_site });
        }
        let all = Estimate {
            p_slow: mean(by_site.values().map(|estimate| estimate.p_slow))?,
            low: mean(by_site.values().map(|estimate| estimate.low))?,
            high: mean(by_site.values().map(|estimate| estimate.high))?,
            source: Source::Inferred,
            conflict: None,
            timeout: None,
        };
        Some(Ratios { all, by_site })
    }
}

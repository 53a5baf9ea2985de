//! The slow-path ratios that a deployment would have, and its latency at each end of them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::model::{Deployment, Latency, Scenario, SiteId};

use super::Kind;
use super::situation::Situation;
use crate::config::Config;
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
    pub fn applied(&self, mut scenario: Scenario, deployment: &Deployment, lens: Lens) -> Scenario {
        let pick = |estimate: &Estimate| match lens {
            Lens::Expected | Lens::Pooled => estimate.p_slow,
            Lens::Low => estimate.low,
            Lens::High => estimate.high,
        };
        let sites = self.by_site.iter().filter(|_| lens != Lens::Pooled);
        let tuning = scenario.settings.tuning_mut(deployment.protocol);
        tuning.p_slow = pick(&self.all);
        tuning.p_slow_by_site = sites.map(|(&site, estimate)| (site, pick(estimate))).collect();
        scenario
    }
}

impl Situation {
    /// Measured where the protocol runs, else forecast for this placement, else the prior.
    pub fn ratios(&self, config: &Config, deployment: &Deployment) -> Ratios {
        let forecast = |deployment: &Deployment| -> Option<Forecast> {
            let mut keys = self.snapshot.keys.clone()?;
            keys.iter_mut().for_each(|key| key.by_site.retain(|writer| !self.is_out(writer.0)));
            forecast(&self.scenario, deployment, &keys, config.model.thrifty).ok()?
        };
        if let Some(mut ratios) =
            self.measured().filter(|_| deployment.protocol == self.today.protocol)
        {
            // Another placement has other conflict windows, so what was measured moves with them.
            if Kind::Placement.separates(deployment, &self.today)
                && let Some((there, here)) = forecast(deployment).zip(forecast(&self.today))
            {
                for estimate in ratios.by_site.values_mut().chain([&mut ratios.all]) {
                    for p in [&mut estimate.p_slow, &mut estimate.low, &mut estimate.high] {
                        *p = (*p + there.p_slow - here.p_slow).clamp(0.0, 1.0);
                    }
                }
            }
            return ratios;
        }
        match forecast(deployment) {
            Some(Forecast { p_slow, by_origin, .. }) => Ratios {
                all: Estimate::forecast(p_slow),
                by_site: by_origin
                    .into_iter()
                    .map(|(site, p)| (site, Estimate::forecast(p)))
                    .collect(),
            },
            None => {
                Ratios { all: Estimate::prior(config.workload.p_slow), by_site: BTreeMap::new() }
            }
        }
    }

    fn measured(&self) -> Option<Ratios> {
        let sites = self.snapshot.sites.iter().enumerate();
        let by_site: BTreeMap<SiteId, Estimate> =
            sites.filter_map(|(id, site)| Some((id, site.p_slow?))).collect();
        let inferred = || {
            by_site.values().find(|estimate| estimate.source == Source::Inferred)?;
            let mean = |part: fn(&Estimate) -> f64| mean(by_site.values().map(part));
            let (p_slow, low, high) = (mean(|e| e.p_slow)?, mean(|e| e.low)?, mean(|e| e.high)?);
            Some(Estimate {
                p_slow,
                low,
                high,
                source: Source::Inferred,
                conflict: None,
                timeout: None,
            })
        };
        Some(Ratios { all: inferred().or(self.snapshot.pooled)?, by_site })
    }

    /// The measured scenario, with the ratios that this deployment would have.
    pub fn scenario_for(
        &self,
        config: &Config,
        deployment: &Deployment,
        lens: Lens,
    ) -> Cow<'_, Scenario> {
        if !deployment.protocol.has_slow_path() {
            return Cow::Borrowed(&self.scenario);
        }
        Cow::Owned(self.ratios(config, deployment).applied(self.scenario.clone(), deployment, lens))
    }

    pub fn price(&self, config: &Config, deployment: &Deployment, lens: Lens) -> Option<Latency> {
        self.scenario_for(config, deployment, lens).latency(deployment).ok()
    }
}

//! A change, held against the observed traffic that the mean weights and one rule leave out.

use std::ops::Range;

use super::situation::Situation;
use crate::model::{Deployment, Latency, SiteId};

/// A smaller loss is none.
const NOTICEABLE_MS: f64 = 0.5;

/// A part of the day in which a change would be slower.
pub struct SlowerPart {
    /// In UTC.
    pub hours: Range<u32>,
    /// In the mean.
    pub by: Latency,
}

impl Situation<'_> {
    pub fn slower_parts_of_day(&self, to: &Deployment) -> Vec<SlowerPart> {
        let mut slower = Vec::new();
        for part in self.readings.clients.iter().flat_map(|clients| &clients.parts_of_day) {
            let losses = part.flows.weights().into_iter().filter_map(|client| {
                Some(client.weight * self.loss_ms(&self.today, to, client.site)?)
            });
            let loss_ms: f64 = losses.sum();
            if loss_ms >= NOTICEABLE_MS {
                slower
                    .push(SlowerPart { hours: part.hours.clone(), by: Latency::from_ms(loss_ms) });
            }
        }
        slower
    }

    /// Where the routing fits no rule, whether a change gains nothing for clients that go on
    /// entering where they do.
    pub(super) fn gains_only_by_the_rule(&self, to: &Deployment) -> bool {
        let routing = self.readings.clients.as_ref().and_then(|clients| clients.routing.as_ref());
        let Some(routing) = routing.filter(|routing| !routing.fits) else { return false };
        let losses = routing.flows.all.iter().filter_map(|flow| {
            let entry = flow.entry?;
            let entered = |deployment: &Deployment| deployment.clone().entering_at(entry);
            Some(flow.rate * self.loss_ms(&entered(&self.today), &entered(to), flow.client)?)
        });
        losses.sum::<f64>() >= 0.0
    }

    /// What a change adds to the mean latency of a site's clients, if it can be priced.
    fn loss_ms(&self, from: &Deployment, to: &Deployment, client: SiteId) -> Option<f64> {
        // The last is its twin, if it has one.
        let client = self.scenario.matrix.ids().filter(|&id| self.original(id) == client).max()?;
        let ms = |deployment: &Deployment| {
            Some(self.scenario_for(deployment).figures_at(deployment, client).ok()?.mean.ms())
        };
        Some(ms(to)? - ms(from)?)
    }
}

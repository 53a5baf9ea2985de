//! The rates at which each site's clients talk to each replica.

use std::collections::BTreeMap;

use crate::cluster::ClientWeight;
use crate::measure::record::Traffic;
use crate::model::{RttMatrix, SiteId};

/// With 100 exchanges, a share is known to about 0.05.
const LEAST_EXCHANGES: f64 = 100.0;
/// Health checks and others' scrapes alone come near this many a second.
const LEAST_RATE: f64 = 0.5;
/// A site with less than this share of the busiest one's traffic is no client. A stray connection
/// would otherwise hold every option to the caps on latency, and pause advice when its site is down.
const NEGLIGIBLE: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub client: SiteId,
    /// `None` for a site that is no longer configured.
    pub entry: Option<SiteId>,
    /// Exchanges a second.
    pub rate: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Flows {
    pub all: Vec<Flow>,
    /// Exchanges a second that come from no site.
    pub unmapped: f64,
    /// For how long the entrance that was watched the least was.
    pub span_ms: f64,
}

impl Flows {
    /// Each entrance has a rate over its own time, so one that was watched less counts no less.
    pub(super) fn of(by_entrance: &BTreeMap<&str, Traffic>, sites: &RttMatrix) -> Self {
        let rate = |count: f64, of: &Traffic| count * 1e3 / of.span_ms.max(1.0);
        let spans = by_entrance.values().map(|traffic| traffic.span_ms);
        let mut flows = Self { span_ms: spans.reduce(f64::min).unwrap_or(0.0), ..Self::default() };
        for (&entrance, traffic) in by_entrance {
            flows.unmapped += rate(traffic.unmapped, traffic);
            for (origin, &count) in &traffic.from {
                let member = by_entrance.get(origin.as_str());
                let its_own = member.and_then(|it| Some(rate(*it.to_members.get(entrance)?, it)));
                let rate = (rate(count, traffic) - its_own.unwrap_or(0.0)).max(0.0);
                match sites.find(origin) {
                    Some(client) => {
                        flows.all.push(Flow { client, entry: sites.find(entrance), rate })
                    }
                    None => flows.unmapped += rate,
                }
            }
        }
        flows
    }

    /// Exchanges a second that come from some site.
    pub fn mapped(&self) -> f64 {
        self.all.iter().fold(0.0, |sum, flow| sum + flow.rate)
    }

    /// `None` without traffic.
    pub fn unmapped_share(&self) -> Option<f64> {
        let total = self.mapped() + self.unmapped;
        (total > 0.0).then(|| self.unmapped / total)
    }

    /// Whether there is enough traffic for its shares to mean something.
    pub fn is_enough(&self) -> bool {
        let rate = self.mapped() + self.unmapped;
        rate >= LEAST_RATE && rate * self.span_ms / 1e3 >= LEAST_EXCHANGES
    }

    /// Each client site's share. They add up to 1, unless there are none.
    pub fn weights(&self) -> Vec<ClientWeight> {
        let mut rates: BTreeMap<SiteId, f64> = BTreeMap::new();
        for flow in &self.all {
            *rates.entry(flow.client).or_default() += flow.rate;
        }
        let busiest = rates.values().copied().fold(0.0, f64::max);
        rates.retain(|_, rate| *rate > NEGLIGIBLE * busiest);
        let total: f64 = rates.values().sum();
        rates.into_iter().map(|(site, rate)| ClientWeight { site, weight: rate / total }).collect()
    }
}

//! The forecast for writes that arrive as Poisson streams.

use std::collections::BTreeMap;

use super::contest::{Contention, Forecast, SlowWrites};
use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::model::{Deployment, ModelError, Scenario, SiteId, Window};

/// Writes from no known site are left out, so spread them first. `None` for a protocol whose slow
/// path does not come from colliding writes.
pub fn from_rates(
    scenario: &Scenario,
    deployment: &Deployment,
    writes: &Writes,
    thrifty: bool,
) -> Result<Option<Forecast>, ModelError> {
    let mut totals: BTreeMap<SiteId, f64> = BTreeMap::new();
    for key in &writes.keys {
        for &(site, rate) in &key.by_site {
            *totals.entry(site).or_default() += rate * key.stands_for;
        }
    }
    let clients = totals.keys().copied().collect();
    let Some(contest) = Contention::new(scenario, deployment, clients, thrifty)? else {
        return Ok(None);
    };
    let as_one =
        [KeyRates { stands_for: 1.0, by_site: totals.into_iter().collect(), unplaced: 0.0 }];
    let mut counts: BTreeMap<SiteId, SlowWrites> = BTreeMap::new();
    for key in if contest.ignores_keys { &as_one[..] } else { &writes.keys } {
        let mut by_origin: BTreeMap<SiteId, f64> = BTreeMap::new();
        for (client, rate) in &key.by_site {
            *by_origin.entry(contest.routes[client].origin).or_default() += rate;
        }
        for &(client, rate) in &key.by_site {
            let windows = &contest.windows[&contest.routes[&client].origin];
            let mut expected_rivals = 0.0;
            for (rival, rival_rate) in &by_origin {
                expected_rivals +=
                    rival_rate * windows[rival].iter().map(Window::length).sum::<f64>();
            }
            let chance = 1.0 - f64::exp(-expected_rivals * writes.burstiness);
            let count = counts.entry(client).or_default();
            count.slow += key.stands_for * rate * chance;
            count.all += key.stands_for * rate;
        }
    }
    Ok(contest.summarise(counts))
}

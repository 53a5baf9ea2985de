//! The slow-path ratio that a protocol would have, from who writes which key how often.
//!
//! Writes are taken to arrive as independent Poisson streams. One from origin `a` goes slow if a
//! write to its key leaves another origin `b` within a window `W(a, b)` that the delays set. Each
//! protocol's file gives its window.

use std::collections::BTreeMap;

use crate::model::{Contested, Deployment, ModelError, Origin, Scenario, SiteId};
use crate::stats::weighted_mean;

/// Writes a second to one key, by the client's site.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyRates {
    /// How many keys like it there are, if it comes from a sample.
    pub stands_for: f64,
    pub by_site: Vec<(SiteId, f64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    pub p_slow: f64,
    /// By origin: the replica for EPaxos, and the client's site for Fast Paxos.
    pub by_origin: BTreeMap<SiteId, f64>,
    /// By the client's site.
    pub by_client: BTreeMap<SiteId, f64>,
}

/// `None` for a protocol whose slow path does not come from colliding writes.
pub fn forecast(
    scenario: &Scenario,
    deployment: &Deployment,
    keys: &[KeyRates],
    thrifty: bool,
) -> Result<Option<Forecast>, ModelError> {
    let mut totals: BTreeMap<SiteId, f64> = BTreeMap::new();
    for key in keys {
        for &(site, rate) in &key.by_site {
            *totals.entry(site).or_default() += rate * key.stands_for;
        }
    }
    let race = scenario.race(deployment, totals.keys().copied(), thrifty)?;
    let Some(collisions) = deployment.protocol.collisions() else { return Ok(None) };
    let Some(origin) = deployment.protocol.slow_path_origin() else { return Ok(None) };

    let mut writers = BTreeMap::new();
    for (&site, &rate) in &totals {
        let origin = match origin {
            Origin::Replica => race.nearest(site),
            Origin::Client => site,
        };
        writers.insert(site, Writer { origin, rate });
    }
    let window = |a, b| (collisions.window)(&race, a, b);
    let slow = match collisions.contested {
        Contested::Key => slow_rates(keys, &writers, window),
        Contested::LogSlot => {
            let one_key = KeyRates { stands_for: 1.0, by_site: totals.into_iter().collect() };
            slow_rates(&[one_key], &writers, window)
        }
    };
    Ok(summarise(&slow, &writers))
}

/// The clients at one site.
struct Writer {
    /// Where their writes are proposed.
    origin: SiteId,
    /// Writes a second, to all keys.
    rate: f64,
}

/// Slow writes a second, by the client's site.
fn slow_rates(
    keys: &[KeyRates],
    writers: &BTreeMap<SiteId, Writer>,
    window: impl Fn(SiteId, SiteId) -> f64,
) -> BTreeMap<SiteId, f64> {
    let mut windows = BTreeMap::new();
    let mut slow: BTreeMap<SiteId, f64> = BTreeMap::new();
    for key in keys {
        for &(client, rate) in &key.by_site {
            let a = writers[&client].origin;
            let mut expected_rivals = 0.0;
            for &(rival, rival_rate) in &key.by_site {
                let b = writers[&rival].origin;
                if b != a {
                    let window = *windows.entry((a, b)).or_insert_with(|| window(a, b));
                    expected_rivals += rival_rate * window;
                }
            }
            let chance = 1.0 - f64::exp(-expected_rivals);
            *slow.entry(client).or_default() += key.stands_for * rate * chance;
        }
    }
    slow
}

/// `None` if nobody writes.
fn summarise(slow: &BTreeMap<SiteId, f64>, writers: &BTreeMap<SiteId, Writer>) -> Option<Forecast> {
    let mut by_client = BTreeMap::new();
    for (&client, slow_rate) in slow {
        let rate = writers[&client].rate;
        if rate > 0.0 {
            by_client.insert(client, (slow_rate / rate).clamp(0.0, 1.0));
        }
    }
    let mean_over = |wanted: &dyn Fn(&Writer) -> bool| {
        let clients = by_client.iter().filter(|(client, _)| wanted(&writers[client]));
        weighted_mean(clients.map(|(client, &p_slow)| (p_slow, writers[client].rate)))
    };
    let mut by_origin = BTreeMap::new();
    for &Writer { origin, .. } in writers.values() {
        if let Some(p_slow) = mean_over(&|writer| writer.origin == origin) {
            by_origin.insert(origin, p_slow);
        }
    }
    Some(Forecast { p_slow: mean_over(&|_| true)?, by_origin, by_client })
}

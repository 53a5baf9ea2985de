//! The slow-path ratio that a protocol would have, from who writes which key how often.
//!
//! Writes are taken to arrive as independent Poisson streams. One from origin `a` goes slow if a
//! write to its key leaves another origin `b` within a window `W(a, b)` that the delays set.

use std::collections::BTreeMap;

use crate::model::{Deployment, ModelError, Protocol, Scenario, SiteId, majority};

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
        key.by_site
            .iter()
            .for_each(|&(site, rate)| *totals.entry(site).or_default() += rate * key.stands_for);
    }
    let net = Delays::new(scenario, deployment, totals.keys().copied())?;
    Ok(match deployment.protocol {
        Protocol::EPaxos => {
            let quorum = scenario.settings.fast_quorum(Protocol::EPaxos, deployment.replicas.len());
            collide(
                keys,
                &totals,
                |client| net.nearest(client)[0],
                |a, b| net.epaxos_window(a, b, quorum, thrifty),
            )
        }
        // Writes collide on log slots, whatever their keys.
        Protocol::FastPaxos => {
            let one_key =
                KeyRates { stands_for: 1.0, by_site: totals.clone().into_iter().collect() };
            collide(&[one_key], &totals, |client| client, |a, b| net.fast_paxos_window(a, b))
        }
        _ => None,
    })
}

fn collide(
    keys: &[KeyRates],
    totals: &BTreeMap<SiteId, f64>,
    origin_of: impl Fn(SiteId) -> SiteId,
    window: impl Fn(SiteId, SiteId) -> f64,
) -> Option<Forecast> {
    let origin: BTreeMap<SiteId, SiteId> =
        totals.keys().map(|&client| (client, origin_of(client))).collect();
    let mut windows = BTreeMap::new();
    let mut slow: BTreeMap<SiteId, f64> = BTreeMap::new();
    for key in keys {
        for &(client, rate) in &key.by_site {
            let a = origin[&client];
            let rivals = key
                .by_site
                .iter()
                .map(|(other, rate)| (origin[other], rate))
                .filter(|&(b, _)| b != a);
            let expected: f64 = rivals
                .map(|(b, rate)| rate * *windows.entry((a, b)).or_insert_with(|| window(a, b)))
                .sum();
            *slow.entry(client).or_default() += key.stands_for * rate * (1.0 - (-expected).exp());
        }
    }
    let by_client: BTreeMap<SiteId, f64> = slow
        .iter()
        .filter(|(c, _)| totals[c] > 0.0)
        .map(|(&c, slow)| (c, (slow / totals[&c]).clamp(0.0, 1.0)))
        .collect();
    let mean_over = |wanted: &dyn Fn(SiteId) -> bool| {
        weighted_mean(
            by_client.iter().filter(|(c, _)| wanted(origin[c])).map(|(c, &p)| (p, totals[c])),
        )
    };
    let by_origin = origin.values().filter_map(|&a| Some((a, mean_over(&|b| b == a)?))).collect();
    Some(Forecast { p_slow: mean_over(&|_| true)?, by_origin, by_client })
}

/// One-way delays in seconds, all known to be finite.
struct Delays<'a> {
    scenario: &'a Scenario,
    replicas: &'a [SiteId],
}

impl<'a> Delays<'a> {
    fn new(
        scenario: &'a Scenario,
        deployment: &'a Deployment,
        writers: impl Iterator<Item = SiteId>,
    ) -> Result<Self, ModelError> {
        let (matrix, replicas) = (&scenario.matrix, &deployment.replicas[..]);
        let mut links = writers
            .chain(replicas.iter().copied())
            .flat_map(|a| replicas.iter().map(move |&b| (a, b)));
        match links.find(|&(a, b)| !matrix.connected(a, b)) {
            Some((a, b)) => {
                Err(ModelError::UnknownLink(matrix.name(a).into(), matrix.name(b).into()))
            }
            None => Ok(Self { scenario, replicas }),
        }
    }

    fn owd(&self, from: SiteId, to: SiteId) -> f64 {
        self.scenario.matrix.owd(from, to).map_or(0.0, |delay| delay.seconds())
    }

    fn trip(&self, a: SiteId, b: SiteId) -> f64 {
        self.owd(a, b) + self.owd(b, a)
    }

    /// The replicas, nearest to `x` first.
    fn nearest(&self, x: SiteId) -> Vec<SiteId> {
        let mut replicas = self.replicas.to_vec();
        let tie = |r: SiteId| (r != x, self.scenario.matrix.name(r));
        replicas.sort_by(|&a, &b| {
            self.trip(x, a).total_cmp(&self.trip(x, b)).then(tie(a).cmp(&tie(b)))
        });
        replicas
    }

    /// How long one of a's fast quorum may know of a write from b that a itself has not seen.
    fn epaxos_window(&self, a: SiteId, b: SiteId, quorum: usize, thrifty: bool) -> f64 {
        // The slow path needs two replies that disagree, and this quorum has only one to give.
        if thrifty && quorum <= 2 {
            return 0.0;
        }
        let from_b = self.nearest(b);
        let commit = self.trip(b, from_b[majority(self.replicas.len()) - 1]);
        // A thrifty replica tells those outside its quorum only once it has committed.
        let seen = |x: SiteId| {
            self.owd(b, x) + if thrifty && !from_b[..quorum].contains(&x) { commit } else { 0.0 }
        };
        let head_start = self.nearest(a)[..quorum]
            .iter()
            .map(|&x| self.owd(a, x) - seen(x))
            .fold(f64::MIN, f64::max);
        (seen(a) + head_start).max(0.0)
    }

    /// How far apart two writes may leave and still reach the replicas in different orders.
    fn fast_paxos_window(&self, a: SiteId, b: SiteId) -> f64 {
        let leads = self.replicas.iter().map(|&x| self.owd(a, x) - self.owd(b, x));
        leads.clone().fold(f64::MIN, f64::max) - leads.fold(f64::MAX, f64::min)
    }
}

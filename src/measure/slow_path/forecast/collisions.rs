//! Whose writes can collide with whose in one deployment, and the forecast from that: by counting
//! rivals where the times of writes are known, and otherwise for Poisson streams.

use std::collections::{BTreeMap, BTreeSet};

use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::model::{CollisionWindow, Contested, Deployment, ModelError, Origin, Scenario, SiteId};
use crate::util::stats::weighted_mean;

#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    pub p_slow: f64,
    /// By origin: the replica that leads a write, or else the client's site.
    pub by_origin: BTreeMap<SiteId, f64>,
    /// By the client's site.
    pub by_client: BTreeMap<SiteId, f64>,
}

/// How the writes of the clients at one site are proposed.
#[derive(Clone, Copy)]
pub struct Route {
    pub origin: SiteId,
    /// The seconds that the writes take to reach the origin.
    pub delay: f64,
}

/// One site's writes, in any unit.
#[derive(Clone, Copy, Default)]
pub struct SlowWrites {
    pub slow: f64,
    pub all: f64,
}

pub struct Contention {
    /// Whether all writes are rivals, whatever their keys.
    pub ignores_keys: bool,
    /// By the client's site.
    pub routes: BTreeMap<SiteId, Route>,
    /// By a write's origin, and then its rival's.
    pub windows: BTreeMap<SiteId, BTreeMap<SiteId, Vec<CollisionWindow>>>,
}

impl Contention {
    /// `None` for a protocol whose slow path does not come from colliding writes.
    pub fn new(
        scenario: &Scenario,
        deployment: &Deployment,
        clients: BTreeSet<SiteId>,
        thrifty: bool,
    ) -> Result<Option<Self>, ModelError> {
        let race = scenario.race(deployment, clients.iter().copied(), thrifty)?;
        let protocol = deployment.protocol;
        let Some((collisions, origin)) = protocol.collisions().zip(protocol.slow_path_origin())
        else {
            return Ok(None);
        };
        let route = |client: SiteId| {
            let origin = if origin == Origin::Replica { race.nearest(client) } else { client };
            (client, Route { origin, delay: race.owd(client, origin) })
        };
        let routes: BTreeMap<SiteId, Route> = clients.into_iter().map(route).collect();
        let origins: BTreeSet<SiteId> = routes.values().map(|route| route.origin).collect();
        let against = |a| origins.iter().map(|&b| (b, (collisions.windows)(&race, a, b))).collect();
        let windows = origins.iter().map(|&a| (a, against(a))).collect();
        let ignores_keys = matches!(collisions.contested, Contested::LogSlot);
        Ok(Some(Self { ignores_keys, routes, windows }))
    }

    /// `counts` are by the client's site. `None` if nobody writes.
    pub fn summarise(&self, mut counts: BTreeMap<SiteId, SlowWrites>) -> Option<Forecast> {
        counts.retain(|_, count| count.all > 0.0);
        let ratio = |count: &SlowWrites| (count.slow / count.all).clamp(0.0, 1.0);
        let mean_over = |wanted: &dyn Fn(SiteId) -> bool| {
            let clients = counts.iter().filter(|(client, _)| wanted(self.routes[client].origin));
            weighted_mean(clients.map(|(_, count)| (ratio(count), count.all)))
        };
        let at_origin = |&origin: &SiteId| Some((origin, mean_over(&|other| other == origin)?));
        Some(Forecast {
            p_slow: mean_over(&|_| true)?,
            by_origin: self.windows.keys().filter_map(at_origin).collect(),
            by_client: counts.iter().map(|(&client, count)| (client, ratio(count))).collect(),
        })
    }
}

/// Recorded times are rounded, so a rival can fall on the very edge of a window. One edge is moved
/// in and the other out by this many seconds, so that such rivals count for half.
const NUDGE: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Write {
    /// When the write left its client, in seconds from any start.
    pub time: f64,
    pub site: SiteId,
    /// Equal keys have equal numbers, which count up from 0.
    pub key: usize,
}

/// A write as it leaves its origin.
#[derive(Clone, Copy)]
struct SentWrite {
    time: f64,
    origin: SiteId,
    client: SiteId,
}

/// `None` for a protocol whose slow path does not come from colliding writes.
pub fn from_overlaps(
    scenario: &Scenario,
    deployment: &Deployment,
    writes: &[Write],
    thrifty: bool,
) -> Result<Option<Forecast>, ModelError> {
    let clients = writes.iter().map(|write| write.site).collect();
    let Some(contest) = Contention::new(scenario, deployment, clients, thrifty)? else {
        return Ok(None);
    };
    let mut by_key: Vec<Vec<SentWrite>> = Vec::new();
    for write in writes {
        let key = if contest.ignores_keys { 0 } else { write.key };
        let route = contest.routes[&write.site];
        by_key.resize_with(by_key.len().max(key + 1), Vec::new);
        let time = write.time + route.delay;
        by_key[key].push(SentWrite { time, origin: route.origin, client: write.site });
    }
    let mut counts: BTreeMap<SiteId, SlowWrites> = BTreeMap::new();
    for proposals in &mut by_key {
        proposals.sort_by(|a, b| a.origin.cmp(&b.origin).then(a.time.total_cmp(&b.time)));
        let by_origin: Vec<&[SentWrite]> =
            proposals.chunk_by(|a, b| a.origin == b.origin).collect();
        for own in &by_origin {
            let mut is_slow = vec![false; own.len()];
            for rivals in &by_origin {
                for &window in &contest.windows[&own[0].origin][&rivals[0].origin] {
                    mark_collisions(own, rivals, window, &mut is_slow);
                }
            }
            for (proposal, is_slow) in own.iter().zip(is_slow) {
                let count = counts.entry(proposal.client).or_default();
                count.slow += f64::from(is_slow);
                count.all += 1.0;
            }
        }
    }
    Ok(contest.summarise(counts))
}

/// Both lists are in order of time, so one pass through each will do.
fn mark_collisions(
    own: &[SentWrite],
    rivals: &[SentWrite],
    window: CollisionWindow,
    is_slow: &mut [bool],
) {
    let is_same_list = std::ptr::eq(own, rivals);
    let mut first = 0;
    for (index, proposal) in own.iter().enumerate() {
        let opens = proposal.time + window.from - NUDGE;
        while rivals.get(first).is_some_and(|rival| rival.time < opens) {
            first += 1;
        }
        let rival = first + usize::from(is_same_list && first == index);
        let closes = proposal.time + window.to - NUDGE;
        is_slow[index] |= rivals.get(rival).is_some_and(|rival| rival.time < closes);
    }
}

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
                    rival_rate * windows[rival].iter().map(CollisionWindow::length).sum::<f64>();
            }
            let chance = 1.0 - f64::exp(-expected_rivals * writes.burstiness);
            let count = counts.entry(client).or_default();
            count.slow += key.stands_for * rate * chance;
            count.all += key.stands_for * rate;
        }
    }
    Ok(contest.summarise(counts))
}

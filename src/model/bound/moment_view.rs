//! The vocabulary of the bounds by moment, which serve noisy links, percentiles and a named entry.
//!
//! Such a bound is a protocol's formula on the shortest delays that a set of placements could
//! offer at each moment. It gives a client's *score*: its mean latency, or the share of its
//! requests over a limit. Either is a weighted sum over the paths that requests take, and where a
//! client's choice is still open, the least score of those that it might make is a safe one.
//!
//! `c` numbers a client, and `x`, `r`, `e` and `l` a site in the search's order.

use std::cell::OnceCell;
use std::ops::RangeInclusive;

use super::inputs::{Allotment, BoundInputs, Quorums};
use super::lanes::{Lanes, Rows};
use super::moment_inputs::{MomentInputs, Way};
use super::view::Nearness;
use crate::model::choices::ModelSet;
use crate::model::facts::EntryPoint;
use crate::model::member::MAX_REPLICAS;
use crate::model::row::{Leg, Row, Summary, share_over};
use crate::model::site::SiteId;

/// What a score is.
#[derive(Clone, Copy)]
pub(crate) enum Measure {
    Mean,
    /// The share of requests that take longer than this.
    ShareOver(f64),
}

/// A set of placements, and the quorum times that have been worked out for it.
pub(crate) struct Placements<'a> {
    typical: &'a BoundInputs,
    draws: &'a MomentInputs<'a>,
    allotments: &'a [Allotment],
    sizes: Quorums<usize>,
    /// By [`SiteId`].
    rounds: Vec<Rounds>,
}

#[derive(Default)]
struct Rounds {
    commit: OnceCell<Row>,
    fast: OnceCell<Row>,
    typical_commit: OnceCell<RangeInclusive<f64>>,
}

impl<'a> Placements<'a> {
    pub fn new(
        typical: &'a BoundInputs,
        draws: &'a MomentInputs<'a>,
        allotments: &'a [Allotment],
        sizes: Quorums<usize>,
    ) -> Self {
        let rounds = (0..draws.site_count()).map(|_| Rounds::default()).collect();
        Self { typical, draws, allotments, sizes, rounds }
    }

    /// The sites that may hold a replica.
    pub fn sites(&self) -> impl Iterator<Item = usize> + Clone {
        self.allotments.iter().flat_map(|allotment| self.sites_of(allotment))
    }

    fn sites_of(&self, allotment: &Allotment) -> std::ops::Range<usize> {
        self.typical.clusters[allotment.cluster].sites.clone()
    }

    fn commit(&self, from: SiteId) -> Leg<'_> {
        self.rounds[from].commit.get_or_init(|| self.until_reply(from, self.sizes.commit)).leg()
    }

    fn fast(&self, from: SiteId) -> Leg<'_> {
        if self.sizes.fast == self.sizes.commit {
            return self.commit(from);
        }
        self.rounds[from].fast.get_or_init(|| self.until_reply(from, self.sizes.fast)).leg()
    }

    fn until_reply(&self, from: SiteId, replies: usize) -> Row {
        let mut trips = Vec::with_capacity(MAX_REPLICAS);
        for &Allotment { cluster, count } in self.allotments {
            for place in 0..count.min(replies) {
                trips.push([self.draws.leg(self.typical, from, cluster, place, Way::Round)]);
            }
        }
        Row::nth(trips, replies - 1)
    }

    /// The time of the last of so many replies, if each replica's is `trip(allotment, place)`.
    fn nth_typical(&self, replies: usize, trip: impl Fn(&Allotment, usize) -> f64) -> f64 {
        let mut trips = [0.0; MAX_REPLICAS];
        let mut count = 0;
        for allotment in self.allotments {
            for place in 0..allotment.count {
                trips[count] = trip(allotment, place);
                count += 1;
            }
        }
        trips[..count].select_nth_unstable_by(replies - 1, f64::total_cmp);
        trips[replies - 1]
    }
}

/// One kind of request facing one set of placements. Each leg is the least that any of those
/// placements could give.
#[derive(Clone, Copy)]
pub(crate) struct MomentView<'a> {
    pub placements: &'a Placements<'a>,
    pub measure: Measure,
    /// What every request takes besides its messages.
    pub fixed: f64,
    /// False for a consensus read, which conflicts with nothing.
    pub conflicts: bool,
}

impl<'a> MomentView<'a> {
    pub fn model(self) -> ModelSet {
        self.placements.typical.model
    }

    pub fn allotments(self) -> &'a [Allotment] {
        self.placements.allotments
    }

    /// The sites of one allotment.
    pub fn sites_of(self, allotment: &Allotment) -> std::ops::Range<usize> {
        self.placements.sites_of(allotment)
    }

    /// The score of requests that wait for these legs in turn.
    #[inline]
    pub fn score<const N: usize>(self, legs: [Leg; N]) -> f64 {
        match self.measure {
            Measure::Mean => self.fixed + Summary::of_sum(&legs).mean,
            Measure::ShareOver(limit) => share_over(legs, limit - self.fixed),
        }
    }

    /// The score when a share `p` of the requests take the slow path.
    pub fn fast_or_slow(self, fast: f64, slow: impl FnOnce() -> f64, p: f64) -> f64 {
        if self.conflicts && p > 0.0 { fast * (1.0 - p) + slow() * p } else { fast }
    }

    /// Between the client and the replica of a cluster that has this place in order of that delay.
    /// The first clusters are the single sites.
    #[inline]
    pub fn client_leg(self, c: usize, cluster: usize, place: usize, way: Way) -> Leg<'a> {
        let Placements { typical, draws, .. } = *self.placements;
        draws.leg(typical, draws.clients[c], cluster, place, way)
    }

    /// Between `x` and the nearest replica of a cluster.
    #[inline]
    pub fn peer_leg(self, x: usize, cluster: usize, way: Way) -> Leg<'a> {
        let Placements { typical, draws, .. } = *self.placements;
        draws.leg(typical, draws.sites[x], cluster, 0, way)
    }

    /// From the client to `x` and back.
    #[inline]
    pub fn trip(self, c: usize, x: usize) -> Leg<'a> {
        self.client_leg(c, x, 0, Way::Round)
    }

    /// From the client to `x`.
    pub fn up(self, c: usize, x: usize) -> Leg<'a> {
        self.client_leg(c, x, 0, Way::Out)
    }

    /// From `x` to the client.
    pub fn down(self, c: usize, x: usize) -> Leg<'a> {
        self.client_leg(c, x, 0, Way::Back)
    }

    /// The time until the client has heard back from enough members to commit.
    pub fn quorum(self, c: usize) -> Leg<'a> {
        self.placements.commit(self.placements.draws.clients[c])
    }

    /// The same for a replica at `x`.
    pub fn quorum_at(self, x: usize) -> Leg<'a> {
        self.placements.commit(self.placements.draws.sites[x])
    }

    /// The time until the client has heard back from the fast quorum.
    pub fn fast(self, c: usize) -> Leg<'a> {
        self.placements.fast(self.placements.draws.clients[c])
    }

    /// The same for a replica at `x`.
    pub fn fast_at(self, x: usize) -> Leg<'a> {
        self.placements.fast(self.placements.draws.sites[x])
    }

    /// The slow-path ratio for requests that the client proposes.
    pub fn p(self, c: usize) -> f64 {
        Lanes::at(&self.placements.typical.p_by_client, c)
    }

    /// The same for a replica at `x`.
    pub fn p_at(self, x: usize) -> f64 {
        self.placements.typical.p_by_site[x]
    }

    /// Whether the client is at `x`.
    pub fn is_at(self, c: usize, x: usize) -> bool {
        self.placements.typical.client_at[x] == Some(c)
    }

    /// The typical trip from the client to `x`.
    pub fn typical_trip(self, c: usize, x: usize) -> f64 {
        self.placements.typical.clusters[x].trip.at(0, c)
    }

    /// From the least to the most that [`fast`](Self::fast) typically takes in the placements.
    pub fn typical_fast(self, c: usize) -> RangeInclusive<f64> {
        let all = self.placements;
        let clusters = &all.typical.clusters;
        let nearest = |a: &Allotment, place| clusters[a.cluster].trip.at(place, c);
        let farthest = |a: &Allotment, place| clusters[a.cluster].trip_far.at(place, c);
        all.nth_typical(all.sizes.fast, nearest)..=all.nth_typical(all.sizes.fast, farthest)
    }

    /// The same for [`quorum_at`](Self::quorum_at).
    pub fn typical_quorum_at(self, x: usize) -> &'a RangeInclusive<f64> {
        let all = self.placements;
        all.rounds[all.draws.sites[x]].typical_commit.get_or_init(|| {
            let clusters = &all.typical.clusters;
            let nearest = |a: &Allotment, place| clusters[a.cluster].peer_trip.at(place, x);
            let farthest = |a: &Allotment, place| {
                let trips = all.sites_of(a).map(|y| clusters[y].peer_trip.at(0, x));
                let is_itself = place == 0 && all.sites_of(a).contains(&x);
                if is_itself { 0.0 } else { trips.fold(0.0, f64::max) }
            };
            all.nth_typical(all.sizes.commit, nearest)..=all.nth_typical(all.sizes.commit, farthest)
        })
    }

    /// The least score through any site that could hold the replica typically nearest the client.
    pub fn via_nearest(self, c: usize, nearness: Nearness, score: impl Fn(usize) -> f64) -> f64 {
        let clusters = &self.placements.typical.clusters;
        let distance = |cluster: usize| match nearness {
            Nearness::RoundTrip => clusters[cluster].trip.at(0, c),
            Nearness::OneWay => clusters[cluster].up.at(0, c),
        };
        let mut reach = f64::INFINITY;
        for &Allotment { cluster, count } in self.allotments() {
            let farthest: &Rows = match nearness {
                Nearness::RoundTrip => &clusters[cluster].trip_far,
                Nearness::OneWay => &clusters[cluster].up_far,
            };
            reach = reach.min(farthest.at(count - 1, c));
        }
        let near = self.allotments().iter().filter(|a| distance(a.cluster) <= reach);
        let sites = near.flat_map(|allotment| self.sites_of(allotment));
        least_score(sites.filter(|&x| distance(x) <= reach).map(score))
    }

    /// The score through the replica that the client is connected to, when `l` leads.
    pub fn via_entry(self, l: usize, c: usize, score: impl Fn(usize) -> f64) -> f64 {
        let draws = self.placements.draws;
        match draws.entry {
            EntryPoint::Leader => score(l),
            EntryPoint::Nearest => self.via_nearest(c, Nearness::RoundTrip, score),
            EntryPoint::Any => self.via_any(score),
            EntryPoint::Site(site) => {
                least_score(self.placements.sites().filter(|&e| draws.sites[e] == site).map(score))
            }
        }
    }

    /// The mean score over the replicas, were they at the best sites of their clusters.
    fn via_any(self, score: impl Fn(usize) -> f64) -> f64 {
        let mut total = 0.0;
        let mut replicas = 0;
        for allotment in self.allotments() {
            let best = &mut [f64::INFINITY; MAX_REPLICAS][..allotment.count];
            for mut new in self.sites_of(allotment).map(&score) {
                for held in best.iter_mut() {
                    let worse = held.max(new);
                    *held = held.min(new);
                    new = worse;
                }
            }
            total += best.iter().sum::<f64>();
            replicas += allotment.count;
        }
        total / replicas as f64
    }
}

/// It looks no further than a score of 0.
pub(crate) fn least_score(scores: impl IntoIterator<Item = f64>) -> f64 {
    let mut least = f64::INFINITY;
    for score in scores {
        least = least.min(score);
        if least == 0.0 {
            break;
        }
    }
    least
}

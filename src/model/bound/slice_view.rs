//! The vocabulary of the bounds by time slice, which serve noisy links, percentiles and a named
//! entry.
//!
//! Such a bound is a protocol's formula on the shortest delays that a set of placements could offer
//! in each time slice. It gives a client's *score*: its mean latency, or the share of its requests
//! over a limit. Either is a weighted sum over the paths that requests take, and where a client's
//! choice is still open, the least score over its possible choices is a safe bound.
//!
//! `c` numbers a client, and `x`, `r`, `e` and `l` a site in the search's order.

use std::iter::repeat_n;
use std::ops::{Range, RangeInclusive};

use super::lanes::{Lanes, Rows};
use super::mean::{Allotment, Nearness, PerQuorum};
use super::slice_inputs::{Placements, Requester, Way};
use crate::model::choices::ModelSet;
use crate::model::members::{MAX_REPLICAS, Role};
use crate::model::network::{Leg, Row, RowSummary, share_over};
use crate::model::protocols::EntryPoint;

/// What a score is.
#[derive(Clone, Copy)]
pub(crate) enum Measure {
    Mean,
    /// The share of requests that take longer than this.
    ShareOver(f64),
}

/// One kind of request facing one set of placements. Each leg is the least that any of those
/// placements could give.
#[derive(Clone, Copy)]
pub(crate) struct SliceView<'a> {
    pub placements: &'a Placements<'a>,
    pub measure: Measure,
    /// What every request takes besides its messages.
    pub fixed: f64,
    /// False for a consensus read, which conflicts with nothing.
    pub conflicts: bool,
}

impl<'a> SliceView<'a> {
    pub fn model(self) -> ModelSet {
        self.placements.typical.model
    }

    /// Where the members that vote may be.
    pub fn replicas(self) -> &'a [Allotment] {
        self.placements.with_role(Role::votes)
    }

    /// Where the members that can lead a request may be.
    pub fn proposers(self) -> &'a [Allotment] {
        self.placements.with_role(Role::leads)
    }

    /// The sites that may hold a proposer.
    pub fn proposer_sites(self) -> impl Iterator<Item = usize> + Clone {
        self.proposers().iter().flat_map(move |allotment| self.sites_of(allotment))
    }

    /// The sites of one allotment.
    pub fn sites_of(self, allotment: &Allotment) -> Range<usize> {
        self.placements.sites_of(allotment)
    }

    /// The score of requests that wait for these legs in turn.
    #[inline]
    pub fn score<const N: usize>(self, legs: [Leg; N]) -> f64 {
        match self.measure {
            Measure::Mean => self.fixed + RowSummary::of_sum(&legs).mean,
            Measure::ShareOver(limit) => share_over(legs, limit - self.fixed),
        }
    }

    /// The score when a share `p` of the requests take the slow path.
    pub fn fast_or_slow(self, fast: f64, slow: impl FnOnce() -> f64, p: f64) -> f64 {
        if self.conflicts && p > 0.0 { fast * (1.0 - p) + slow() * p } else { fast }
    }

    /// Between the client and the replica of a cluster that has this rank in order of that delay.
    /// The first clusters are the single sites.
    #[inline]
    pub fn client_leg(self, c: usize, cluster: usize, rank: usize, way: Way) -> Leg<'a> {
        let Placements { typical, sliced, .. } = *self.placements;
        sliced.leg(typical, sliced.clients[c], cluster, rank, way)
    }

    /// Between `x` and the nearest replica of a cluster.
    #[inline]
    pub fn peer_leg(self, x: usize, cluster: usize, way: Way) -> Leg<'a> {
        let Placements { typical, sliced, .. } = *self.placements;
        sliced.leg(typical, sliced.sites[x], cluster, 0, way)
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
        self.placements.commit(Requester::Client(c))
    }

    /// The time until a replica at `x` has heard back from enough members to commit.
    pub fn quorum_at(self, x: usize) -> Leg<'a> {
        self.placements.commit(Requester::Member(x))
    }

    /// The time until the client has heard back from the fast quorum.
    pub fn fast(self, c: usize) -> Leg<'a> {
        self.placements.fast(Requester::Client(c))
    }

    /// The time until a replica at `x` has heard back from the fast quorum.
    pub fn fast_at(self, x: usize) -> Leg<'a> {
        self.placements.fast(Requester::Member(x))
    }

    /// How many replicas each quorum has.
    pub fn sizes(self) -> PerQuorum<usize> {
        self.placements.sizes
    }

    /// The time until a replica at `x` has heard back from `count` replicas, itself included.
    pub fn replies_at(self, x: usize, count: usize) -> Row {
        self.placements.until_reply(Requester::Member(x), count)
    }

    /// The slow-path ratio for requests that the client proposes.
    pub fn p(self, c: usize) -> f64 {
        Lanes::at(&self.placements.typical.p_by_client, c)
    }

    /// The slow-path ratio for requests that a replica at `x` proposes.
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
        self.placements.typical_fast(c)
    }

    /// From the least to the most that [`quorum_at`](Self::quorum_at) typically takes.
    pub fn typical_quorum_at(self, x: usize) -> &'a RangeInclusive<f64> {
        self.placements.typical_commit(x)
    }

    /// The least score through any site that could hold the proposer typically nearest the client.
    pub fn via_nearest(self, c: usize, nearness: Nearness, score: impl Fn(usize) -> f64) -> f64 {
        self.nearest_of(self.proposers(), c, nearness, score)
    }

    /// The least score through the nearest member that serves, which may be a learner.
    pub fn via_nearest_server(self, c: usize, score: impl Fn(usize) -> f64) -> f64 {
        self.nearest_of(self.placements.with_role(Role::serves), c, Nearness::RoundTrip, score)
    }

    /// The mean score over the members that serve.
    pub fn via_any_server(self, score: impl Fn(usize) -> f64) -> f64 {
        self.any_of(self.placements.with_role(Role::serves), score)
    }

    /// The score through the member that the client is connected to, when `l` leads.
    pub fn via_forwarder(self, l: usize, c: usize, score: impl Fn(usize) -> f64) -> f64 {
        let sliced = self.placements.sliced;
        let forwards = sliced.replication.forwarders();
        let forwarders = self.placements.with_role(forwards);
        match sliced.entry {
            EntryPoint::Leader => score(l),
            EntryPoint::Nearest => self.nearest_of(forwarders, c, Nearness::RoundTrip, score),
            EntryPoint::Any => self.any_of(forwarders, score),
            EntryPoint::Site(site) => {
                let sites = forwarders.iter().flat_map(|allotment| self.sites_of(allotment));
                least_score(sites.filter(|&e| sliced.sites[e] == site).map(score))
            }
        }
    }

    fn nearest_of(
        self,
        allotments: &[Allotment],
        c: usize,
        nearness: Nearness,
        score: impl Fn(usize) -> f64,
    ) -> f64 {
        let clusters = &self.placements.typical.clusters;
        let distance = |cluster: usize| match nearness {
            Nearness::RoundTrip => clusters[cluster].trip.at(0, c),
            Nearness::OneWay => clusters[cluster].up.at(0, c),
        };
        let mut reach = f64::INFINITY;
        for &Allotment { cluster, count, .. } in allotments {
            let farthest: &Rows = match nearness {
                Nearness::RoundTrip => &clusters[cluster].trip_far,
                Nearness::OneWay => &clusters[cluster].up_far,
            };
            reach = reach.min(farthest.at(count - 1, c));
        }
        let near = allotments.iter().filter(|a| distance(a.cluster) <= reach);
        let sites = near.flat_map(|allotment| self.sites_of(allotment));
        least_score(sites.filter(|&x| distance(x) <= reach).map(score))
    }

    /// The mean score over some members, were they at the best sites of their clusters.
    fn any_of(self, allotments: &[Allotment], score: impl Fn(usize) -> f64) -> f64 {
        let per_site = self.placements.sliced.per_site;
        let mut total = 0.0;
        let mut members = 0;
        for allotment in allotments {
            let best = &mut [f64::INFINITY; MAX_REPLICAS][..allotment.count];
            for mut new in self.sites_of(allotment).flat_map(|x| repeat_n(score(x), per_site)) {
                for held in best.iter_mut() {
                    let worse = held.max(new);
                    *held = held.min(new);
                    new = worse;
                }
            }
            total += best.iter().sum::<f64>();
            members += allotment.count;
        }
        total / members as f64
    }
}

/// The least of the scores. Stops at a score of 0, which none can beat.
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

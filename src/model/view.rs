//! The vocabulary that the formulas are written in: `owd`, `trip`, `quorum` and `fast`.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Add, Mul};

use super::choices::{Entry, Variant};
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::member::{MAX_REPLICAS, Member, MemberId};
use super::quorum::Roster;
use super::site::SiteId;
use super::tuning::Tuning;

/// What a formula computes: a bare [`Latency`], or one that remembers the hops that made it.
pub(crate) trait Time: Clone + Add<Output = Self> + Mul<f64, Output = Self> {
    fn hop(from: SiteId, to: SiteId, delay: Latency) -> Self;
    fn value(&self) -> Latency;

    fn never() -> Self {
        Self::hop(0, 0, Latency::NEVER)
    }
}

impl Time for Latency {
    fn hop(_: SiteId, _: SiteId, delay: Latency) -> Self {
        delay
    }

    fn value(&self) -> Latency {
        *self
    }
}

pub(super) fn least<T: Time>(times: impl IntoIterator<Item = T>) -> T {
    times.into_iter().min_by(|a, b| a.value().total_cmp(&b.value())).unwrap_or_else(T::never)
}

pub(super) fn most<T: Time>(times: impl IntoIterator<Item = T>) -> T {
    times.into_iter().max_by(|a, b| a.value().total_cmp(&b.value())).unwrap_or_else(T::never)
}

/// The way from one site to another.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub from: SiteId,
    pub to: SiteId,
}

/// One deployment on one network. It knows the members and their rule, so a formula need not.
pub(crate) struct View<'a, T> {
    pub(super) matrix: &'a RttMatrix,
    pub(super) roster: Roster<'a>,
    /// The size of the protocol's fast quorum.
    pub(super) fast_quorum: usize,
    pub(super) tuning: &'a Tuning,
    pub(super) variant: Variant,
    pub(super) entry: Entry,
    /// False while pricing a consensus read, which conflicts with nothing.
    pub(super) conflicts: Cell<bool>,
    /// An unknown link that a formula asked for. It voids the result.
    pub(super) unknown: Cell<Option<Link>>,
    pub(super) time: PhantomData<T>,
}

impl<'a, T: Time> View<'a, T> {
    /// Where the replicas are.
    pub fn replicas(&self) -> impl Iterator<Item = SiteId> + Clone + use<'a, T> {
        self.roster.members().map(|member| member.site)
    }

    /// The replicas that `x` has a working link to.
    pub fn reachable(&self, x: SiteId) -> impl Iterator<Item = SiteId> + Clone {
        self.replicas().filter(move |&r| self.delay(x, r).is_finite())
    }

    pub fn owd(&self, from: SiteId, to: SiteId) -> T {
        T::hop(from, to, self.delay(from, to))
    }

    pub fn trip(&self, a: SiteId, b: SiteId) -> T {
        self.owd(a, b) + self.owd(b, a)
    }

    /// The time until `x` has heard back from enough members to commit, itself included if it is one.
    pub fn quorum(&self, x: SiteId) -> T {
        self.until_reply(x, |replies| self.roster.completes_quorum(replies))
    }

    /// The time until `x` has heard back from the protocol's fast quorum.
    pub fn fast(&self, x: SiteId) -> T {
        self.until_reply(x, |replies| replies[self.fast_quorum - 1])
    }

    /// The slow-path ratio for requests that `x` proposes.
    pub fn p(&self, x: SiteId) -> f64 {
        if self.conflicts.get() { self.tuning.p_slow_at(x) } else { 0.0 }
    }

    /// The cost through the nearest replica. Of several equally near, a client takes the cheapest.
    pub fn via_nearest(&self, distance: impl Fn(SiteId) -> T, cost: impl Fn(SiteId) -> T) -> T {
        let nearest = least(self.replicas().map(&distance)).value();
        least(self.replicas().filter(|&r| distance(r).value() == nearest).map(cost))
    }

    /// The mean cost for a client that sends to each replica that it can reach, in turn.
    pub fn via_any(&self, c: SiteId, cost: impl Fn(SiteId) -> T) -> T {
        let share = 1.0 / self.reachable(c).count() as f64;
        self.reachable(c).map(|r| cost(r) * share).reduce(T::add).unwrap_or_else(T::never)
    }

    /// The time until one member's reply reaches `x`. `pick` sees the members in order of reply.
    fn until_reply(&self, x: SiteId, pick: impl Fn(&[Member]) -> Member) -> T {
        let mut trips = [Latency::NEVER; MAX_REPLICAS];
        let mut replies = [Member { id: MemberId { index: 0 }, site: x }; MAX_REPLICAS];
        for member in self.roster.members() {
            trips[member.id.index] = self.delay(x, member.site) + self.delay(member.site, x);
            replies[member.id.index] = member;
        }
        let replies = &mut replies[..self.roster.sites.len()];
        replies.sort_by(|a, b| trips[a.id.index].total_cmp(&trips[b.id.index]));
        self.trip(x, pick(replies).site)
    }

    fn delay(&self, from: SiteId, to: SiteId) -> Latency {
        self.matrix.owd(from, to).unwrap_or_else(|| {
            self.unknown.set(self.unknown.get().or(Some(Link { from, to })));
            Latency::NEVER
        })
    }
}

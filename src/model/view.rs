//! The vocabulary that the formulas are written in: `owd`, `trip`, `quorum` and `fast`.

use std::cell::{Cell, OnceCell};

use super::bound::Nearness;
use super::choices::Variant;
use super::facts::EntryPoint;
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::member::MAX_REPLICAS;
use super::quorum::Roster;
use super::site::SiteId;
use super::time::{Case, MOST_TIMES, Time};
use super::tuning::Tuning;

/// The way from one site to another.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub from: SiteId,
    pub to: SiteId,
}

/// One deployment on one network. It knows the members and their rule, so a formula need not.
pub(crate) struct View<'a, T: Time> {
    pub(super) source: T::Source,
    pub(super) matrix: &'a RttMatrix,
    pub(super) roster: Roster<'a>,
    /// The size of the protocol's fast quorum.
    pub(super) fast_quorum: usize,
    pub(super) tuning: &'a Tuning,
    pub(super) variant: Variant,
    pub(super) entry: EntryPoint,
    /// False while pricing a consensus read, which conflicts with nothing.
    pub(super) conflicts: Cell<bool>,
    /// An unknown link that a formula asked for. It voids the result.
    pub(super) unknown: Cell<Option<Link>>,
    /// By member: its quorum times, worked out once for all clients.
    pub(super) rounds: [Rounds<T>; MAX_REPLICAS],
}

/// How long one member waits for each of its quorums, once a formula has asked.
pub(super) struct Rounds<T> {
    commit: OnceCell<T>,
    fast: OnceCell<T>,
}

impl<T> Default for Rounds<T> {
    fn default() -> Self {
        Self { commit: OnceCell::new(), fast: OnceCell::new() }
    }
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
        T::hop(self.source, from, to, self.delay(from, to))
    }

    pub fn trip(&self, a: SiteId, b: SiteId) -> T {
        T::trip(self.source, a, b, self.typical_trip(a, b))
    }

    /// The time until `x` has heard back from enough members to commit, itself included if it is one.
    pub fn quorum(&self, x: SiteId) -> T {
        self.until_reply(x, self.roster.quorum_size(), |rounds| &rounds.commit)
    }

    /// The time until `x` has heard back from the protocol's fast quorum.
    pub fn fast(&self, x: SiteId) -> T {
        if self.fast_quorum == self.roster.quorum_size() {
            return self.quorum(x);
        }
        self.until_reply(x, self.fast_quorum, |rounds| &rounds.fast)
    }

    /// The slow-path ratio for requests that `x` proposes.
    pub fn p(&self, x: SiteId) -> f64 {
        if self.conflicts.get() { self.tuning.p_slow_at(x) } else { 0.0 }
    }

    /// A delay that is no message.
    pub fn fixed(&self, delay: Latency) -> T {
        T::fixed(self.source, delay)
    }

    /// Whichever comes first at each moment.
    pub fn least(&self, times: impl IntoIterator<Item = T>) -> T {
        self.nth(times, |_| 0)
    }

    /// Whichever comes last at each moment.
    pub fn most(&self, times: impl IntoIterator<Item = T>) -> T {
        self.nth(times, |count| count - 1)
    }

    /// The one that a client settles on, because it is typically the quickest.
    pub fn quickest(&self, times: impl IntoIterator<Item = T>) -> T {
        let quickest = times.into_iter().min_by(|a, b| a.typical().total_cmp(&b.typical()));
        quickest.unwrap_or_else(|| self.fixed(Latency::NEVER))
    }

    /// `slow` for a share `p` of the requests, and `fast` for the rest.
    pub fn fast_or_slow(&self, fast: T, slow: T, p: f64) -> T {
        let cases = [Case { share: 1.0 - p, time: fast }, Case { share: p, time: slow }];
        self.fixed(Latency::ZERO).plus_one_of(&cases)
    }

    /// `time` for a share `p` of the requests, and nothing for the rest.
    pub fn sometimes(&self, time: T, p: f64) -> T {
        self.fast_or_slow(self.fixed(Latency::ZERO), time, p)
    }

    /// The cost through the replica that is typically nearest `c`. Of several equally near, a
    /// client takes the cheapest.
    pub fn via_nearest(&self, c: SiteId, nearness: Nearness, cost: impl Fn(SiteId) -> T) -> T {
        let distance = |r: SiteId| match nearness {
            Nearness::RoundTrip => self.typical_trip(c, r),
            Nearness::OneWay => self.delay(c, r),
        };
        let nearest = self.replicas().map(distance).fold(Latency::NEVER, Latency::min);
        self.quickest(self.replicas().filter(|&r| distance(r) == nearest).map(cost))
    }

    /// The cost through the replica that `c` is connected to, when `l` leads.
    pub fn via_entry(&self, l: SiteId, c: SiteId, cost: impl Fn(SiteId) -> T) -> T {
        match self.entry {
            EntryPoint::Leader => cost(l),
            EntryPoint::Site(e) if self.delay(c, e).is_finite() => cost(e),
            // A client that has lost its entry connects anew.
            EntryPoint::Nearest | EntryPoint::Site(_) => {
                self.via_nearest(c, Nearness::RoundTrip, cost)
            }
            EntryPoint::Any => self.via_any(c, cost),
        }
    }

    /// The cost for a client that sends to each replica that it can reach, in turn.
    fn via_any(&self, c: SiteId, cost: impl Fn(SiteId) -> T) -> T {
        let count = self.reachable(c).count();
        if count == 0 {
            return self.fixed(Latency::NEVER);
        }
        let zero = self.fixed(Latency::ZERO);
        let mut cases = [Case { share: 1.0 / count as f64, time: zero }; MAX_REPLICAS];
        for (case, r) in cases.iter_mut().zip(self.reachable(c)) {
            case.time = cost(r);
        }
        zero.plus_one_of(&cases[..count])
    }

    /// The time until `x` has so many replies. A member keeps it in its `slot`.
    fn until_reply(&self, x: SiteId, replies: usize, slot: fn(&Rounds<T>) -> &OnceCell<T>) -> T {
        let wait = || self.nth(self.replicas().map(|r| self.trip(x, r)), |_| replies - 1);
        match self.replicas().position(|r| r == x) {
            Some(member) => *slot(&self.rounds[member]).get_or_init(wait),
            None => wait(),
        }
    }

    /// `place` picks a place in rising order, given how many times there are.
    fn nth(&self, times: impl IntoIterator<Item = T>, place: impl Fn(usize) -> usize) -> T {
        let mut times = times.into_iter();
        let Some(first) = times.next() else { return self.fixed(Latency::NEVER) };
        let mut all = [first; MOST_TIMES];
        let mut count = 1;
        for time in times {
            all[count] = time;
            count += 1;
        }
        T::nth(&mut all[..count], place(count))
    }

    fn typical_trip(&self, a: SiteId, b: SiteId) -> Latency {
        self.delay(a, b) + self.delay(b, a)
    }

    fn delay(&self, from: SiteId, to: SiteId) -> Latency {
        self.matrix.owd(from, to).unwrap_or_else(|| {
            self.unknown.set(self.unknown.get().or(Some(Link { from, to })));
            Latency::NEVER
        })
    }
}

//! The vocabulary that the formulas are written in: `owd`, `trip`, `quorum` and `fast`.

use std::cell::{Cell, OnceCell};

use super::tape::{Case, MAX_TIMES, Time};
use crate::model::bound::Nearness;
use crate::model::choices::Variant;
use crate::model::members::{
    MAX_REPLICAS, Member, MemberState, Participant, Replication, Role, Roster, majority,
};
use crate::model::network::{Latency, RttMatrix, SiteId};
use crate::model::protocols::EntryPoint;
use crate::model::settings::Tuning;

/// The way from one site to another.
#[derive(Clone, Copy)]
pub(super) struct DirectedLink {
    pub from: SiteId,
    pub to: SiteId,
}

/// One deployment on one network. The view knows the members and their rule, so a formula need not.
pub(crate) struct FormulaView<'a, T: Time> {
    pub(super) source: T::Source,
    pub(super) matrix: &'a RttMatrix,
    pub(super) roster: Roster<'a>,
    pub(super) replication: &'a Replication,
    /// The size of the protocol's fast quorum.
    pub(super) fast_quorum: usize,
    pub(super) tuning: &'a Tuning,
    pub(crate) variant: Variant,
    pub(super) entry: EntryPoint,
    /// False while evaluating a read, which conflicts with nothing, syncs no disk and takes one
    /// round.
    pub(super) writing: Cell<bool>,
    /// An unknown link that a formula asked for. It voids the result.
    pub(super) unknown: Cell<Option<DirectedLink>>,
    /// By member: its quorum times, worked out once for all clients.
    pub(super) quorum_times: [QuorumTimes<T>; MAX_REPLICAS],
}

/// How long one member waits for each of its quorums, once a formula has asked.
pub(super) struct QuorumTimes<T> {
    commit: OnceCell<T>,
    fast: OnceCell<T>,
}

impl<T> Default for QuorumTimes<T> {
    fn default() -> Self {
        Self { commit: OnceCell::new(), fast: OnceCell::new() }
    }
}

impl<T: Time> FormulaView<'_, T> {
    /// The replicas that can lead a request, which witnesses cannot.
    pub fn proposers(&self) -> impl Iterator<Item = Participant> + Clone {
        self.members(Role::leads)
    }

    /// The replicas that `x` has a working link to.
    pub fn reachable(&self, x: Participant) -> impl Iterator<Item = Participant> + Clone {
        self.within_reach(x, Role::votes)
    }

    pub fn owd(&self, from: Participant, to: Participant) -> T {
        T::hop(self.source, from.site, to.site, self.delay(from, to))
    }

    pub fn trip(&self, a: Participant, b: Participant) -> T {
        T::trip(self.source, a.site, b.site, self.typical_trip(a, b))
    }

    /// `time`, and then however long `r` takes to sync a write.
    pub fn synced(&self, time: T, r: Participant) -> T {
        let disk = self.replication.disk_at(r.site);
        if self.writing.get() && disk > Latency::ZERO { time + self.fixed(disk) } else { time }
    }

    /// The time until `x` has `r`'s acknowledgement.
    pub fn ack(&self, x: Participant, r: Participant) -> T {
        self.synced(self.trip(x, r), r)
    }

    /// The time until `x` has heard back from enough members to commit, itself included if it is
    /// one, in each of the request's rounds.
    pub fn quorum(&self, x: Participant) -> T {
        let commit = || {
            let round = self.named_acks(x).unwrap_or_else(|| {
                self.with_acks(x, |acks| match self.roster.system.size() {
                    Some(replies) => T::nth(acks, replies - 1),
                    None => T::awaited(acks, &self.roster.system),
                })
            });
            let rounds = if self.writing.get() { self.replication.rounds } else { 1 };
            (1..rounds).fold(round, |so_far, _| so_far + round)
        };
        self.cached(x, |times| &times.commit, commit)
    }

    /// The time until `x` has heard back from the protocol's fast quorum, which is drawn from the
    /// fast set if there is one.
    pub fn fast(&self, x: Participant) -> T {
        let fast_set = &self.roster.fast_set;
        if fast_set.is_empty() && Some(self.fast_quorum) == self.roster.system.size() {
            return self.quorum(x);
        }
        let wait = || match fast_set.is_empty() {
            true => self.replies(x, self.fast_quorum),
            false => self.nth(fast_set.iter().map(|r| self.ack_of(x, r)), |_| self.fast_quorum - 1),
        };
        self.cached(x, |times| &times.fast, wait)
    }

    /// The time until `x` has heard back from `count` replicas, itself included if it is one.
    pub fn replies(&self, x: Participant, count: usize) -> T {
        self.with_acks(x, |acks| T::nth(acks, count - 1))
    }

    /// The time by which a majority of the replicas have each done something.
    pub fn majority_of(&self, time: impl Fn(Participant) -> T) -> T {
        let replicas = self.roster.members.iter().filter(|member| member.role.votes());
        let time = |member: &Member| match member.state {
            MemberState::Up => time(member.participant()),
            MemberState::Down => self.fixed(Latency::NEVER),
        };
        self.nth(replicas.map(time), |count| majority(count) - 1)
    }

    /// How many replicas there are, working or not.
    pub fn n(&self) -> usize {
        self.roster.members.iter().take_while(|member| member.role.votes()).count()
    }

    /// The slow-path ratio for requests that `x` proposes.
    pub fn p(&self, x: Participant) -> f64 {
        if self.writing.get() { self.tuning.p_slow_at(x.site) } else { 0.0 }
    }

    /// A delay that is not a message.
    pub fn fixed(&self, delay: Latency) -> T {
        T::fixed(self.source, delay)
    }

    /// Whichever comes first in each time slice.
    pub fn least(&self, times: impl IntoIterator<Item = T>) -> T {
        self.nth(times, |_| 0)
    }

    /// Whichever comes last in each time slice.
    pub fn most(&self, times: impl IntoIterator<Item = T>) -> T {
        self.nth(times, |count| count - 1)
    }

    /// The time that is typically the shortest, which is the one that a client settles on.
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

    /// The latency through the proposer that is typically nearest `c`.
    pub fn via_nearest(
        &self,
        c: Participant,
        nearness: Nearness,
        latency: impl Fn(Participant) -> T,
    ) -> T {
        self.nearest_of(Role::leads, c, nearness, latency)
    }

    /// The latency through the nearest member that serves, which may be a learner.
    pub fn via_nearest_server(&self, c: Participant, latency: impl Fn(Participant) -> T) -> T {
        self.nearest_of(Role::serves, c, Nearness::RoundTrip, latency)
    }

    /// The latency for a client that asks each member that serves, in turn.
    pub fn via_any_server(&self, c: Participant, latency: impl Fn(Participant) -> T) -> T {
        self.any_of(Role::serves, c, latency)
    }

    /// The latency through the member that `c` is connected to, when `l` leads.
    pub fn via_forwarder(
        &self,
        l: Participant,
        c: Participant,
        latency: impl Fn(Participant) -> T,
    ) -> T {
        let forwards = self.replication.forwarders();
        let nearest = |latency| self.nearest_of(forwards, c, Nearness::RoundTrip, latency);
        match self.entry {
            EntryPoint::Leader => latency(l),
            EntryPoint::Nearest => nearest(latency),
            EntryPoint::Any => self.any_of(forwards, c, latency),
            EntryPoint::Site(site) => {
                let there = self.members(forwards).filter(|e| e.site == site);
                let mut there = there.filter(|&e| self.delay(c, e).is_finite()).peekable();
                // A client that has lost its entry connects anew.
                if there.peek().is_some() {
                    self.quickest(there.map(latency))
                } else {
                    nearest(latency)
                }
            }
        }
    }

    fn members(&self, wanted: fn(Role) -> bool) -> impl Iterator<Item = Participant> + Clone {
        let members = self.roster.up_members().filter(move |member| wanted(member.role));
        members.map(|member| member.participant())
    }

    fn within_reach(
        &self,
        x: Participant,
        wanted: fn(Role) -> bool,
    ) -> impl Iterator<Item = Participant> + Clone {
        self.members(wanted).filter(move |&r| self.delay(x, r).is_finite())
    }

    /// Of several equally near, a client takes the fastest.
    fn nearest_of(
        &self,
        wanted: fn(Role) -> bool,
        c: Participant,
        nearness: Nearness,
        latency: impl Fn(Participant) -> T,
    ) -> T {
        let distance = |r: Participant| match nearness {
            Nearness::RoundTrip => self.typical_trip(c, r),
            Nearness::OneWay => self.delay(c, r),
        };
        let nearest = self.members(wanted).map(distance).fold(Latency::NEVER, Latency::min);
        self.quickest(self.members(wanted).filter(|&r| distance(r) == nearest).map(latency))
    }

    /// Each of the `wanted` members that the client can reach, in turn.
    fn any_of(
        &self,
        wanted: fn(Role) -> bool,
        c: Participant,
        latency: impl Fn(Participant) -> T,
    ) -> T {
        let count = self.within_reach(c, wanted).count();
        if count == 0 {
            return self.fixed(Latency::NEVER);
        }
        let zero = self.fixed(Latency::ZERO);
        let mut cases = [Case { share: 1.0 / count as f64, time: zero }; MAX_REPLICAS];
        for (case, r) in cases.iter_mut().zip(self.within_reach(c, wanted)) {
            case.time = latency(r);
        }
        zero.plus_one_of(&cases[..count])
    }

    /// When `x` has its own acknowledgement and its named standbys', if `x` is a leader with named
    /// standbys. Once a standby is lost another is named, so the rule alone applies.
    fn named_acks(&self, x: Participant) -> Option<T> {
        let in_sync = &self.roster.in_sync;
        let answers =
            |member: &Member| member.is_up() && self.delay(x, member.participant()).is_finite();
        (in_sync.first()?.participant() == x && in_sync.iter().all(answers))
            .then(|| self.most(in_sync.iter().map(|member| self.ack(x, member.participant()))))
    }

    fn ack_of(&self, x: Participant, member: &Member) -> T {
        if member.is_up() { self.ack(x, member.participant()) } else { self.fixed(Latency::NEVER) }
    }

    /// Gives `pick` the time at which `x` has each replica's acknowledgement, in the roster's
    /// order.
    fn with_acks(&self, x: Participant, pick: impl FnOnce(&mut [T]) -> T) -> T {
        let members = &self.roster.members;
        let replicas = self.n();
        let mut acks = [self.ack_of(x, &members[0]); MAX_REPLICAS];
        for index in 1..replicas {
            acks[index] = self.ack_of(x, &members[index]);
        }
        pick(&mut acks[..replicas])
    }

    /// Caches a member's quorum time in its `slot`, unless a read's wait differs from a write's.
    fn cached(
        &self,
        x: Participant,
        slot: fn(&QuorumTimes<T>) -> &OnceCell<T>,
        wait: impl Fn() -> T,
    ) -> T {
        let is_as_for_writes = self.writing.get()
            || (self.replication.rounds == 1 && !self.replication.has_disk_time());
        match x.member.filter(|_| is_as_for_writes) {
            Some(member) => *slot(&self.quorum_times[member.index]).get_or_init(wait),
            None => wait(),
        }
    }

    /// `rank` picks a rank in rising order, given how many times there are.
    fn nth(&self, times: impl IntoIterator<Item = T>, rank: impl Fn(usize) -> usize) -> T {
        let mut times = times.into_iter();
        let Some(first) = times.next() else { return self.fixed(Latency::NEVER) };
        let mut all = [first; MAX_TIMES];
        let mut count = 1;
        for time in times {
            all[count] = time;
            count += 1;
        }
        T::nth(&mut all[..count], rank(count))
    }

    fn typical_trip(&self, a: Participant, b: Participant) -> Latency {
        self.delay(a, b) + self.delay(b, a)
    }

    fn delay(&self, from: Participant, to: Participant) -> Latency {
        if from.site == to.site {
            let are_apart = from.member.zip(to.member).is_some_and(|(a, b)| a != b);
            return if are_apart { self.replication.local_rtt * 0.5 } else { Latency::ZERO };
        }
        let link = DirectedLink { from: from.site, to: to.site };
        self.matrix.owd(link.from, link.to).unwrap_or_else(|| {
            self.unknown.set(self.unknown.get().or(Some(link)));
            Latency::NEVER
        })
    }
}

//! What a replica has said of its own fitness, and what that amounts to.

use std::collections::BTreeMap;

use crate::measure::record::{Fitness, Members};
use crate::util::clock::Millis;

/// The most values kept of one metric. A fault that outlasts them reads as only that long.
const MAX_VALUES: usize = 2000;
/// How far a healthy follower may trail: it hears of a commit a trip after the leader knows of it.
const REPLICATION_MS: Millis = 1000;

/// The limits within which readings are compared.
#[derive(Clone, Copy)]
pub struct Freshness {
    pub now: Millis,
    /// How long a value stands without another after it.
    pub life: Millis,
    /// How long before its record's time a value may have been read.
    pub delay: Millis,
}

#[derive(Clone, Copy)]
struct Said<T> {
    time: Millis,
    value: T,
}

/// One metric's values by time, since records may come in any order.
#[derive(Default)]
struct Values<T>(BTreeMap<Millis, T>);

impl<T: Copy> Values<T> {
    fn add(&mut self, time: Millis, value: Option<T>) {
        let Self(values) = self;
        values.extend(value.map(|value| (time, value)));
        if values.len() > MAX_VALUES {
            values.pop_first();
        }
    }

    /// Drops the oldest values while they are `spent`, but never the newest.
    fn forget(&mut self, spent: impl Fn(Said<T>) -> bool) {
        let Self(values) = self;
        while values.len() > 1
            && values.first_key_value().is_some_and(|(&time, &value)| spent(Said { time, value }))
        {
            values.pop_first();
        }
    }

    /// Newest first, as far back as the first silence. Nothing if the newest is out of date.
    fn unbroken(&self, freshness: Freshness) -> impl Iterator<Item = Said<T>> {
        let Self(values) = self;
        let mut later = freshness.now;
        values.iter().rev().map_while(move |(&time, &value)| {
            let silence = later - time;
            later = time;
            (silence <= freshness.life).then_some(Said { time, value })
        })
    }
}

#[derive(Default)]
pub struct FitnessJournal {
    has_leader: Values<bool>,
    learner: Values<bool>,
    applied: Values<u64>,
    members: Values<Members>,
    synchronous: Values<bool>,
}

impl FitnessJournal {
    pub fn add(&mut self, time: Millis, fitness: Fitness) {
        self.has_leader.add(time, fitness.has_leader);
        self.learner.add(time, fitness.learner);
        self.synchronous.add(time, fitness.synchronous);
        // A replica that has just started says 0 until it first applies something.
        self.applied.add(time, fitness.applied.filter(|&index| index > 0));
    }

    pub fn add_members(&mut self, time: Millis, members: Option<Members>) {
        self.members.add(time, members);
    }

    /// The last index that it gave, however long ago.
    pub fn applied(&self) -> Option<u64> {
        self.applied.0.values().next_back().copied()
    }

    /// Drops what is older than `time` and tells of no fault that lasts. `applied_by_all` is the
    /// lowest index in the group.
    pub fn forget(&mut self, time: Millis, applied_by_all: u64) {
        let led = self.has_leader.0.iter().rev().find(|&(_, &led)| led).map(|(&time, _)| time);
        self.has_leader.forget(|said| Some(said.time) < led);
        self.learner.forget(|_| true);
        self.synchronous.forget(|_| true);
        self.applied.forget(|said| said.time < time && said.value <= applied_by_all);
        self.members.forget(|said| said.time < time);
    }

    /// A member is absent once every reading for `patience` has said so, which an election or a
    /// missed scrape does not bring about.
    pub fn members(&self, freshness: Freshness, patience: Millis) -> Members {
        let Some(newest) = self.members.unbroken(freshness).next() else {
            let learner = self.learner.unbroken(freshness).next().map(|said| said.value);
            let count = |role| usize::from(learner == Some(role));
            return Members { voters: count(false), learners: count(true), absent: 0 };
        };
        let mut absent = newest.value.absent;
        for said in self.members.unbroken(freshness) {
            absent = absent.min(said.value.absent);
            if newest.time - said.time >= patience {
                return Members { absent, ..newest.value };
            }
        }
        Members { absent: 0, ..newest.value }
    }

    pub fn is_learner(&self, freshness: Freshness) -> bool {
        self.learner.unbroken(freshness).next().is_some_and(|said| said.value)
    }

    pub fn is_synchronous(&self, freshness: Freshness) -> Option<bool> {
        self.synchronous.unbroken(freshness).next().map(|said| said.value)
    }

    pub fn sees_no_leader_for(&self, freshness: Freshness) -> Option<Millis> {
        let mut leaderless = self.has_leader.unbroken(freshness).take_while(|said| !said.value);
        let last = leaderless.next()?;
        let first = leaderless.last().unwrap_or(last);
        Some(last.time - first.time)
    }

    /// How long before this replica's last reading `other` was already further on. `None` if the
    /// times at which the two were read could explain it.
    pub fn lag_behind(&self, other: &Self, freshness: Freshness) -> Option<Millis> {
        let own = self.applied.unbroken(freshness).next()?;
        // Stopping at the first lower index leaves out those of a cluster that was since rebuilt.
        let ahead = other.applied.unbroken(freshness).take_while(|said| said.value > own.value);
        let lag = own.time - ahead.last()?.time;
        (lag > freshness.delay + REPLICATION_MS).then_some(lag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: Millis) -> Freshness {
        Freshness { now: seconds * 1000, life: 20_000, delay: 7000 }
    }

    /// A reading every 5 s up to 100 s, added newest first, as a controller pulls them.
    fn journal(fitness: impl Fn(Millis) -> Fitness) -> FitnessJournal {
        let mut journal = FitnessJournal::default();
        for seconds in (1..=20).rev().map(|step| step * 5) {
            journal.add(seconds * 1000, fitness(seconds));
        }
        journal
    }

    fn applying(index: impl Fn(Millis) -> Millis) -> FitnessJournal {
        journal(|seconds| Fitness { applied: Some(index(seconds) as u64), ..Fitness::default() })
    }

    #[test]
    fn a_learner_is_one_until_it_is_promoted_or_falls_silent() {
        let until = |end| journal(|s| Fitness { learner: Some(s < end), ..Fitness::default() });
        assert!(until(200).is_learner(at(120)));
        assert!(!until(200).is_learner(at(121)));
        assert!(!until(100).is_learner(at(100)));
    }

    #[test]
    fn a_member_is_absent_only_once_that_has_lasted() {
        let members = |absent_from: Millis| {
            let mut journal = FitnessJournal::default();
            for seconds in (5..=100).step_by(5) {
                let absent = usize::from(seconds >= absent_from);
                journal
                    .add_members(seconds * 1000, Some(Members { voters: 2, learners: 1, absent }));
            }
            journal.members(at(100), 19_000).counts()
        };
        assert_eq!([80, 85].map(members), [[2, 1, 1], [2, 1, 0]]);
        let alone = |learner| journal(|_| Fitness { learner, ..Fitness::default() });
        let counts =
            [Some(false), Some(true), None].map(|role| alone(role).members(at(100), 0).counts());
        assert_eq!(counts, [[1, 0, 0], [0, 1, 0], [0, 0, 0]]);
    }

    #[test]
    fn forgetting_keeps_the_whole_length_of_a_fault() {
        let mut busy = applying(|s| s * 1000);
        let stuck = applying(|s| s.min(40) * 1000);
        busy.forget(90_000, stuck.applied().unwrap());
        assert_eq!((stuck.lag_behind(&busy, at(100)), busy.applied.0.len()), (Some(55_000), 12));
        let mut cut_off = journal(|s| Fitness { has_leader: Some(s < 60), ..Fitness::default() });
        cut_off.forget(90_000, 0);
        assert_eq!(
            (cut_off.sees_no_leader_for(at(100)), cut_off.has_leader.0.len()),
            (Some(40_000), 10)
        );
    }

    #[test]
    fn time_without_a_leader_counts_from_the_last_break() {
        let seconds = |has_leader: fn(Millis) -> Option<bool>, now| {
            let journal = journal(|s| Fitness { has_leader: has_leader(s), ..Fitness::default() });
            journal.sees_no_leader_for(at(now)).map(|ms| ms / 1000)
        };
        assert_eq!(seconds(|s| Some(s == 55), 103), Some(40));
        assert_eq!(seconds(|s| Some(s < 100), 103), Some(0));
        assert_eq!(seconds(|s| (!(30..70).contains(&s)).then_some(false), 103), Some(30));
        assert_eq!(seconds(|s| Some(s == 100), 103), None);
        assert_eq!(seconds(|_| Some(false), 121), None);
        assert_eq!(seconds(|_| None, 103), None);
    }

    #[test]
    fn a_replica_lags_by_the_time_since_another_passed_it() {
        let busy = applying(|s| s * 1000);
        let stuck = applying(|s| s.min(40) * 1000);
        assert_eq!(stuck.lag_behind(&busy, at(100)), Some(55_000));
        assert_eq!(applying(|s| (s - 31).max(1) * 1000).lag_behind(&busy, at(100)), Some(30_000));
        assert_eq!(stuck.lag_behind(&applying(|s| s.min(45) * 1000), at(100)), Some(55_000));
        assert_eq!(busy.lag_behind(&stuck, at(100)), None);
        assert_eq!(stuck.lag_behind(&busy, at(121)), None);
    }

    #[test]
    fn late_readings_idleness_a_restart_and_a_rebuild_are_not_lag() {
        let busy = applying(|s| s * 1000);
        let read_late = applying(|s| (s * 1000 - 7900).max(1));
        assert_eq!(read_late.lag_behind(&busy, at(100)), None);
        assert_eq!(applying(|_| 9).lag_behind(&applying(|_| 9), at(100)), None);
        let restarted = applying(|s| if s < 95 { s * 1000 } else { 0 });
        assert_eq!(restarted.lag_behind(&busy, at(100)), None);
        let rebuilt = || applying(|s| if s < 80 { 5000 } else { 7 });
        assert_eq!(rebuilt().lag_behind(&rebuilt(), at(100)), None);
    }
}

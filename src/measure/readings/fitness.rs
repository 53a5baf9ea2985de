//! How fit a site's replica is to lead: its role, its lag, whether it sees a leader, and how long
//! its disk takes to sync.

use std::collections::BTreeMap;

use crate::measure::record::{Fitness, MemberCounts, Timed};
use crate::model::Latency;
use crate::util::clock::Millis;

/// The most values kept of one metric. A fault that outlasts them is reported as only that long.
const MAX_METRIC_VALUES: usize = 2000;
/// How far a healthy follower may trail: it hears of a commit a trip after the leader knows of it.
const REPLICATION_MS: Millis = 1000;

/// The limits within which readings are compared.
#[derive(Clone, Copy)]
pub struct Freshness {
    pub now: Millis,
    /// How long a value stays valid without a newer one.
    pub ttl: Millis,
    /// How long before its record's time a value may have been read.
    pub delay: Millis,
}

#[derive(Clone, Copy)]
struct Reported<T> {
    time: Millis,
    value: T,
}

/// One metric's values by time, since records may come in any order.
#[derive(Default)]
struct MetricHistory<T>(BTreeMap<Millis, T>);

impl<T: Copy> MetricHistory<T> {
    fn add(&mut self, time: Millis, value: Option<T>) {
        let Self(values) = self;
        values.extend(value.map(|value| (time, value)));
        if values.len() > MAX_METRIC_VALUES {
            values.pop_first();
        }
    }

    /// Drops the oldest values while they are `expired`, but never the newest.
    fn forget(&mut self, expired: impl Fn(Reported<T>) -> bool) {
        let Self(values) = self;
        let is_expired = |(&time, &value): (&Millis, &T)| expired(Reported { time, value });
        while values.len() > 1 && values.first_key_value().is_some_and(is_expired) {
            values.pop_first();
        }
    }

    /// Newest first, as far back as the first silence. Nothing if the newest is out of date.
    fn unbroken(&self, freshness: Freshness) -> impl Iterator<Item = Reported<T>> {
        let Self(values) = self;
        let mut later = freshness.now;
        values.iter().rev().map_while(move |(&time, &value)| {
            let silence = later - time;
            later = time;
            (silence <= freshness.ttl).then_some(Reported { time, value })
        })
    }
}

#[derive(Default)]
pub struct FitnessHistory {
    has_leader: MetricHistory<bool>,
    learner: MetricHistory<bool>,
    applied: MetricHistory<u64>,
    members: MetricHistory<MemberCounts>,
    synchronous: MetricHistory<bool>,
}

impl FitnessHistory {
    pub fn add(&mut self, time: Millis, fitness: Fitness) {
        self.has_leader.add(time, fitness.has_leader);
        self.learner.add(time, fitness.learner);
        self.synchronous.add(time, fitness.synchronous);
        // A replica that has just started says 0 until it first applies something.
        self.applied.add(time, fitness.applied.filter(|&index| index > 0));
    }

    pub fn add_members(&mut self, time: Millis, members: Option<MemberCounts>) {
        self.members.add(time, members);
    }

    /// The last index that the replica reported, however long ago.
    pub fn applied(&self) -> Option<u64> {
        self.applied.0.values().next_back().copied()
    }

    /// Drops the values from before `time`, except those that show how long a fault has lasted.
    /// `applied_by_all` is the lowest index in the group.
    pub fn forget(&mut self, time: Millis, applied_by_all: u64) {
        let had_leader = self.has_leader.0.iter().rfind(|&(_, &had)| had).map(|(&time, _)| time);
        self.has_leader.forget(|reported| Some(reported.time) < had_leader);
        self.learner.forget(|_| true);
        self.synchronous.forget(|_| true);
        self.applied.forget(|reported| reported.time < time && reported.value <= applied_by_all);
        self.members.forget(|reported| reported.time < time);
    }

    /// A member counts as absent once every reading for `patience` has said so. An election or a
    /// missed scrape is too short for that.
    pub fn members(&self, freshness: Freshness, patience: Millis) -> MemberCounts {
        let Some(newest) = self.members.unbroken(freshness).next() else {
            let learner = self.learner.unbroken(freshness).next().map(|reported| reported.value);
            let count = |role| usize::from(learner == Some(role));
            return MemberCounts { voters: count(false), learners: count(true), absent: 0 };
        };
        let mut absent = newest.value.absent;
        for reported in self.members.unbroken(freshness) {
            absent = absent.min(reported.value.absent);
            if newest.time - reported.time >= patience {
                return MemberCounts { absent, ..newest.value };
            }
        }
        MemberCounts { absent: 0, ..newest.value }
    }

    pub fn is_learner(&self, freshness: Freshness) -> bool {
        self.learner.unbroken(freshness).next().is_some_and(|reported| reported.value)
    }

    pub fn is_synchronous(&self, freshness: Freshness) -> Option<bool> {
        self.synchronous.unbroken(freshness).next().map(|reported| reported.value)
    }

    pub fn sees_no_leader_for(&self, freshness: Freshness) -> Option<Millis> {
        let mut leaderless =
            self.has_leader.unbroken(freshness).take_while(|reported| !reported.value);
        let last = leaderless.next()?;
        let first = leaderless.last().unwrap_or(last);
        Some(last.time - first.time)
    }

    /// How long before this replica's last reading `other` had already applied more. `None` if the
    /// times at which the two were read could explain the difference.
    pub fn lag_behind(&self, other: &Self, freshness: Freshness) -> Option<Millis> {
        let own = self.applied.unbroken(freshness).next()?;
        // Stopping at the first lower index leaves out the indexes from before a cluster was
        // rebuilt.
        let ahead =
            other.applied.unbroken(freshness).take_while(|reported| reported.value > own.value);
        let lag = own.time - ahead.last()?.time;
        (lag > freshness.delay + REPLICATION_MS).then_some(lag)
    }
}

/// Fewer syncs than this give no mean, since one stall would set it.
const ENOUGH_SYNCS: f64 = 30.0;
/// How long a mean stays valid while the group is idle.
const MEMORY: Millis = 24 * 3_600_000;
const BUCKETS_PER_WINDOW: Millis = 10;

/// One member's syncs, by the time at which each tenth of a window starts.
#[derive(Default)]
struct Syncs(BTreeMap<Millis, Timed>);

impl Syncs {
    fn newest(&self) -> Option<Millis> {
        self.0.last_key_value().map(|(&time, _)| time)
    }

    /// Keeps the window that ends with the last sync, and older syncs if that window has too few.
    fn add(&mut self, time: Millis, window: Millis, synced: Timed) {
        let width = (window / BUCKETS_PER_WINDOW).max(1);
        *self.0.entry(time - time.rem_euclid(width)).or_default() += synced;
        let start = self.newest().unwrap_or(time) - window;
        let mut count = self.total().count;
        while let Some(oldest) = self.0.first_entry() {
            count -= oldest.get().count;
            if *oldest.key() >= start || count < ENOUGH_SYNCS {
                break;
            }
            oldest.remove();
        }
    }

    fn total(&self) -> Timed {
        let mut total = Timed::default();
        self.0.values().for_each(|&synced| total += synced);
        total
    }
}

/// How long a site's members take to sync their logs. Advice depends on it, so it moves slowly.
#[derive(Default)]
pub struct DiskHistory {
    members: Vec<Syncs>,
}

impl DiskHistory {
    pub fn add(&mut self, time: Millis, window: Millis, by_member: &[Timed]) {
        self.members.resize_with(self.members.len().max(by_member.len()), Syncs::default);
        for (member, &synced) in self.members.iter_mut().zip(by_member) {
            if synced.count >= 1.0 {
                member.add(time, window, synced);
            }
        }
    }

    /// Whether any sync has been timed.
    pub fn has_syncs(&self) -> bool {
        self.members.iter().any(|member| member.newest().is_some())
    }

    /// The slowest member's mean. One that has stopped syncing while another goes on is left out.
    pub fn mean(&self, now: Millis, window: Millis) -> Option<Latency> {
        let newest = self.members.iter().filter_map(Syncs::newest).max()?;
        let current = self.members.iter().filter(|member| member.newest() >= Some(newest - window));
        let totals = current.map(Syncs::total).filter(|total| total.count >= ENOUGH_SYNCS);
        let slowest = totals.map(|total| total.seconds * 1e3 / total.count).reduce(f64::max)?;
        (now - newest <= MEMORY).then(|| Latency::from_ms(slowest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: Millis) -> Freshness {
        Freshness { now: seconds * 1000, ttl: 20_000, delay: 7000 }
    }

    /// A reading every 5 s up to 100 s, added newest first, as a controller pulls them.
    fn history(fitness: impl Fn(Millis) -> Fitness) -> FitnessHistory {
        let mut history = FitnessHistory::default();
        for seconds in (1..=20).rev().map(|step| step * 5) {
            history.add(seconds * 1000, fitness(seconds));
        }
        history
    }

    fn applying(index: impl Fn(Millis) -> Millis) -> FitnessHistory {
        history(|seconds| Fitness { applied: Some(index(seconds) as u64), ..Fitness::default() })
    }

    #[test]
    fn a_learner_is_one_until_it_is_promoted_or_falls_silent() {
        let until = |end| history(|s| Fitness { learner: Some(s < end), ..Fitness::default() });
        assert!(until(200).is_learner(at(120)));
        assert!(!until(200).is_learner(at(121)));
        assert!(!until(100).is_learner(at(100)));
    }

    #[test]
    fn a_member_is_absent_only_once_that_has_lasted() {
        let members = |absent_from: Millis| {
            let mut history = FitnessHistory::default();
            for seconds in (5..=100).step_by(5) {
                let absent = usize::from(seconds >= absent_from);
                history.add_members(
                    seconds * 1000,
                    Some(MemberCounts { voters: 2, learners: 1, absent }),
                );
            }
            history.members(at(100), 19_000).counts()
        };
        assert_eq!([80, 85].map(members), [[2, 1, 1], [2, 1, 0]]);
        let alone = |learner| history(|_| Fitness { learner, ..Fitness::default() });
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
        let mut cut_off = history(|s| Fitness { has_leader: Some(s < 60), ..Fitness::default() });
        cut_off.forget(90_000, 0);
        assert_eq!(
            (cut_off.sees_no_leader_for(at(100)), cut_off.has_leader.0.len()),
            (Some(40_000), 10)
        );
    }

    #[test]
    fn time_without_a_leader_counts_from_the_last_break() {
        let seconds = |has_leader: fn(Millis) -> Option<bool>, now| {
            let history = history(|s| Fitness { has_leader: has_leader(s), ..Fitness::default() });
            history.sees_no_leader_for(at(now)).map(|ms| ms / 1000)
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

    use std::ops::Range;

    const WINDOW: Millis = 300_000;

    /// Each member syncs `writes` times every 5 s, and takes its `ms` for each.
    fn sync(disk: &mut DiskHistory, seconds: Range<Millis>, writes: f64, ms: &[f64]) {
        let synced: Vec<_> =
            ms.iter().map(|ms| Timed { count: writes, seconds: writes * ms / 1e3 }).collect();
        seconds.step_by(5).for_each(|second| disk.add(second * 1000, WINDOW, &synced));
    }

    fn mean_ms(disk: &DiskHistory, second: Millis) -> Option<f64> {
        disk.mean(second * 1000, WINDOW).map(|mean| mean.ms().round())
    }

    #[test]
    fn it_takes_enough_syncs_and_outlasts_idleness() {
        let disk = &mut DiskHistory::default();
        sync(disk, 0..145, 1.0, &[40.0]);
        assert_eq!(mean_ms(disk, 145), None);
        sync(disk, 145..150, 1.0, &[40.0]);
        assert_eq!(
            [150, 7200, 90_000].map(|now| mean_ms(disk, now)),
            [Some(40.0), Some(40.0), None]
        );
        // One quick sync after an idle period is not yet a quick disk.
        sync(disk, 7200..7205, 1.0, &[9.0]);
        assert_eq!(mean_ms(disk, 7205), Some(39.0));
    }

    #[test]
    fn it_follows_the_slowest_member_over_one_window() {
        let disk = &mut DiskHistory::default();
        sync(disk, 0..600, 50.0, &[2.0, 40.0]);
        assert_eq!(mean_ms(disk, 600), Some(40.0));
        sync(disk, 600..630, 50.0, &[2.0, 7.0]);
        assert_eq!(mean_ms(disk, 630), Some(37.0));
        sync(disk, 630..930, 50.0, &[2.0, 7.0]);
        assert_eq!(mean_ms(disk, 930), Some(7.0));
        sync(disk, 930..1300, 50.0, &[2.0]);
        assert_eq!(mean_ms(disk, 1300), Some(2.0));
    }
}

//! How long a site's members take to sync their logs. Advice rests on it, so it moves slowly.

use std::collections::BTreeMap;

use crate::measure::record::Timed;
use crate::model::Latency;
use crate::util::clock::Millis;

/// Fewer syncs than this give no mean, since one stall would set it.
const ENOUGH_SYNCS: f64 = 30.0;
/// How long a mean stands while the group is idle.
const MEMORY: Millis = 24 * 3_600_000;
const BUCKETS_PER_WINDOW: Millis = 10;

/// One member's syncs, by the time at which each tenth of a window starts.
#[derive(Default)]
struct Syncs(BTreeMap<Millis, Timed>);

impl Syncs {
    fn newest(&self) -> Option<Millis> {
        self.0.last_key_value().map(|(&time, _)| time)
    }

    /// Keeps the window that ends with the last sync, and more if that has too few.
    fn add(&mut self, time: Millis, window: Millis, synced: Timed) {
        let width = (window / BUCKETS_PER_WINDOW).max(1);
        *self.0.entry(time - time.rem_euclid(width)).or_default() += synced;
        let start = self.newest().unwrap_or(time) - window;
        let mut count = self.total().writes;
        while let Some(oldest) = self.0.first_entry() {
            count -= oldest.get().writes;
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

#[derive(Default)]
pub struct DiskJournal {
    members: Vec<Syncs>,
}

impl DiskJournal {
    pub fn add(&mut self, time: Millis, window: Millis, by_member: &[Timed]) {
        self.members.resize_with(self.members.len().max(by_member.len()), Syncs::default);
        for (member, &synced) in self.members.iter_mut().zip(by_member) {
            if synced.writes >= 1.0 {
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
        let totals = current.map(Syncs::total).filter(|total| total.writes >= ENOUGH_SYNCS);
        let slowest = totals.map(|total| total.seconds * 1e3 / total.writes).reduce(f64::max)?;
        (now - newest <= MEMORY).then(|| Latency::from_ms(slowest))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const WINDOW: Millis = 300_000;

    /// Each member syncs `writes` times every 5 s, and takes its `ms` for each.
    fn sync(disk: &mut DiskJournal, seconds: Range<Millis>, writes: f64, ms: &[f64]) {
        let synced: Vec<_> =
            ms.iter().map(|ms| Timed { writes, seconds: writes * ms / 1e3 }).collect();
        seconds.step_by(5).for_each(|second| disk.add(second * 1000, WINDOW, &synced));
    }

    fn mean_ms(disk: &DiskJournal, second: Millis) -> Option<f64> {
        disk.mean(second * 1000, WINDOW).map(|mean| mean.ms().round())
    }

    #[test]
    fn it_takes_enough_syncs_and_outlasts_idleness() {
        let disk = &mut DiskJournal::default();
        sync(disk, 0..145, 1.0, &[40.0]);
        assert_eq!(mean_ms(disk, 145), None);
        sync(disk, 145..150, 1.0, &[40.0]);
        assert_eq!(
            [150, 7200, 90_000].map(|now| mean_ms(disk, now)),
            [Some(40.0), Some(40.0), None]
        );
        // One quick sync after the idle spell is not yet a quick disk.
        sync(disk, 7200..7205, 1.0, &[9.0]);
        assert_eq!(mean_ms(disk, 7205), Some(39.0));
    }

    #[test]
    fn it_follows_the_slowest_member_over_one_window() {
        let disk = &mut DiskJournal::default();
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

//! Lines up the probes of all links on the same time slices, so that delays which happened together
//! also count together in a prediction.

use super::link::{OUTAGE_PROBES, Probe, ProbeWindow, TICK};
use crate::model::{Latency, RttSamples};
use crate::util::clock::Millis;
use crate::util::stats::median_step;

/// What TCP waits on Linux, beyond a round trip, before it sends a lost segment again.
const RETRANSMISSION_MS: f64 = 200.0;
/// A probe is used for a time slice that lies within this many of its link's probe intervals.
const REACH: f64 = 1.5;

/// Two directions whose quickest replies differ by less than this, or than [`SAME_FLOOR_SHARE`],
/// differ because of their clocks or hosts. A larger difference comes from the network.
const SAME_FLOOR_MS: f64 = 2.0;
const SAME_FLOOR_SHARE: f64 = 0.1;

/// The fractional parts of its multiples spread evenly from 0 to 1, and never cycle.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

/// `count` equal slices of time, from the age `oldest` to the age `newest`.
#[derive(Clone, Copy)]
pub struct TimeSlices {
    pub oldest: f64,
    pub newest: f64,
    pub count: usize,
    /// Whether some link has more probes than there are slices.
    pub thinned: bool,
}

impl TimeSlices {
    fn age(self, slice: usize) -> f64 {
        // Taking every tenth probe would see a delay that comes every ten always, or never.
        let within = if self.thinned { (slice as f64 * GOLDEN_RATIO).fract() } else { 0.5 };
        self.oldest - (self.oldest - self.newest) * (slice as f64 + within) / self.count as f64
    }
}

#[derive(Clone, Copy)]
struct AgedRtt {
    age: f64,
    /// The round trip, less the direction's quickest.
    excess_ms: f64,
    is_lost: bool,
}

/// The probes of one direction of a link, oldest first.
pub struct Direction {
    points: Vec<AgedRtt>,
    quickest_ms: f64,
    /// The mean time between two probes.
    step: f64,
    /// The probe nearest to the last time slice that was asked for.
    cursor: usize,
}

impl Direction {
    /// A lost probe counts as a retransmission over a link whose round trip is `typical_ms`. `None`
    /// if no probe was answered.
    pub fn new(samples: &ProbeWindow, typical_ms: f64, now: Millis) -> Option<Self> {
        let replies = samples.by_age(now).filter_map(|(_, probe)| probe.rtt_ms());
        let quickest_ms = replies.reduce(f64::min)?;
        let mut points = Vec::with_capacity(samples.count());
        for (age, probe) in samples.by_age(now) {
            let ms = match probe {
                Probe::LOST => Some(2.0 * typical_ms + RETRANSMISSION_MS),
                _ => probe.rtt_ms(),
            };
            points.extend(ms.map(|ms| AgedRtt {
                age: age as f64,
                excess_ms: ms - quickest_ms,
                is_lost: probe == Probe::LOST,
            }));
        }
        points.sort_by(|a, b| b.age.total_cmp(&a.age));
        spread_ties(&mut points);
        let step = (points.first()?.age - points.last()?.age) / (points.len() - 1).max(1) as f64;
        Some(Self { points, quickest_ms, step, cursor: 0 })
    }

    /// Probes are sent at a steady rate, but a record has those that ended in its span. So slow and
    /// lost probes bunch up, and would be used for fewer time slices than the rest. This spaces
    /// each unbroken run evenly, and moves no probe by more than a record's span.
    pub fn evenly_spaced(mut self, record_span: Millis) -> Self {
        let span = record_span as f64;
        for run in self.points.chunk_by_mut(|a, b| a.age - b.age <= 2.0 * span) {
            let oldest = run[0].age;
            let step = (oldest - run[run.len() - 1].age) / (run.len() - 1).max(1) as f64;
            for (index, point) in run.iter_mut().enumerate() {
                point.age =
                    (oldest - step * index as f64).clamp(point.age - span, point.age + span);
            }
        }
        self
    }

    /// Drops each outage during which the other direction lost few probes: the prober was stuck.
    fn drop_stuck_runs(&mut self, other: &Self) {
        let is_stuck = |run: &[AgedRtt]| {
            let start = other.points.partition_point(|point| point.age > run[0].age);
            let end = other.points.partition_point(|point| point.age >= run[run.len() - 1].age);
            let meanwhile = other.points.get(start..end).unwrap_or_default();
            let lost = meanwhile.iter().filter(|point| point.is_lost).count();
            meanwhile.len() >= OUTAGE_PROBES / 2 && lost * OUTAGE_PROBES < meanwhile.len()
        };
        let runs = self.points.chunk_by(|a, b| a.is_lost == b.is_lost);
        let kept =
            runs.filter(|run| !(run[0].is_lost && run.len() >= OUTAGE_PROBES && is_stuck(run)));
        self.points = kept.flatten().copied().collect();
    }

    fn is_constant(&self) -> bool {
        self.points.iter().all(|point| point.excess_ms == 0.0)
    }

    fn rtt_ms(&self, index: usize) -> f64 {
        self.quickest_ms + self.points[index].excess_ms
    }

    /// The round trip of the probe nearest to `age`, if within `reach`. Call with falling ages.
    fn at(&mut self, age: f64, reach: f64) -> Option<f64> {
        let distance = |index: usize| {
            self.points.get(index).map_or(f64::INFINITY, |point| (point.age - age).abs())
        };
        while distance(self.cursor + 1) <= distance(self.cursor) {
            self.cursor += 1;
        }
        (distance(self.cursor) <= reach).then(|| self.rtt_ms(self.cursor))
    }
}

/// Spreads probes that share a time, as under a clock of whole seconds, over that clock's tick.
/// Otherwise only one of them would ever be the nearest to a time slice.
fn spread_ties(points: &mut [AgedRtt]) {
    if points.array_windows().all(|[older, newer]| older.age != newer.age) {
        return;
    }
    let times = points.iter().map(|point| -point.age as Millis);
    let tick = median_step(times).unwrap_or(TICK) as f64;
    for tied in points.chunk_by_mut(|a, b| a.age == b.age) {
        let count = tied.len() as f64;
        for (index, point) in tied.iter_mut().enumerate() {
            point.age += tick * (0.5 - (index as f64 + 0.5) / count);
        }
    }
    points.sort_by(|a, b| b.age.total_cmp(&a.age));
}

/// A link's round trip in each time slice. `None` if the round trip never varies.
///
/// Each direction's probe crosses the link both ways, so the two take turns. Averaging them would
/// halve every spike.
pub fn rtt_samples(mut directions: Vec<Direction>, slices: TimeSlices) -> Option<RttSamples> {
    if let [there, back] = &mut directions[..] {
        there.drop_stuck_runs(back);
        back.drop_stuck_runs(there);
    }
    let share_a_floor = align_floors(&mut directions);
    let probes: Vec<usize> = directions.iter().map(|way| way.points.len()).collect();
    let are_alike = probes.iter().min()? * 2 > *probes.iter().max()?;
    if directions.iter().all(Direction::is_constant) && (share_a_floor || are_alike) {
        return None;
    }
    // A direction that is seldom probed must not fill the slices of one that is probed often.
    let steps = directions.iter().map(|way| way.step).filter(|&step| step > 0.0);
    let reach = REACH * steps.reduce(f64::min).unwrap_or(0.0);
    let ways = directions.len();
    let mut fillers = 0;
    let rtt_in = |slice: usize| {
        let age = slices.age(slice);
        let probed = (0..ways).find_map(|turn| directions[(slice + turn) % ways].at(age, reach));
        Latency::from_ms(probed.unwrap_or_else(|| {
            fillers += 1;
            fill_gap(&directions, fillers - 1)
        }))
    };
    Some(RttSamples::new((0..slices.count).map(rtt_in)))
}

/// Gives two directions the same floor if they differ only by a small offset, which is not jitter.
/// Returns whether the directions now share a floor.
fn align_floors(directions: &mut [Direction]) -> bool {
    let [there, back] = directions else { return true };
    let floor_ms = there.quickest_ms.midpoint(back.quickest_ms);
    let offset_ms = (there.quickest_ms - back.quickest_ms).abs();
    let is_small = offset_ms <= SAME_FLOOR_MS.max(floor_ms * SAME_FLOOR_SHARE);
    if is_small {
        there.quickest_ms = floor_ms;
        back.quickest_ms = floor_ms;
    }
    is_small
}

/// A time slice with no probe near it takes one of the link's other probes, each in turn.
fn fill_gap(directions: &[Direction], turn: usize) -> f64 {
    let probes: usize = directions.iter().map(|way| way.points.len()).sum();
    let mut index = turn % probes;
    for way in directions {
        if index < way.points.len() {
            return way.rtt_ms(index);
        }
        index -= way.points.len();
    }
    directions[0].rtt_ms(0)
}

//! Lines up the probes of all links on the same moments, so that delays which happened together
//! are priced together.

use super::samples::{Probe, Samples};
use crate::clock::Millis;
use crate::model::{Draws, Latency};

/// What TCP waits on Linux, beyond a round trip, before it sends a lost segment again.
const RETRANSMISSION_MS: f64 = 200.0;
/// A probe speaks for a moment that is within this many of its link's usual steps.
const REACH: f64 = 1.5;

/// Evenly spaced times, given as ages.
#[derive(Clone, Copy)]
pub struct Moments {
    pub oldest: f64,
    pub newest: f64,
    pub count: usize,
}

impl Moments {
    fn age(self, moment: usize) -> f64 {
        self.oldest - (self.oldest - self.newest) * (moment as f64 + 0.5) / self.count as f64
    }
}

#[derive(Clone, Copy)]
struct Point {
    age: f64,
    /// Over the direction's quickest reply.
    excess_ms: f64,
}

/// The probes of one direction of a link, oldest first.
pub struct Direction {
    points: Vec<Point>,
    quickest_ms: f64,
    reach: f64,
    /// The point nearest the moment that was last asked for.
    cursor: usize,
}

impl Direction {
    /// A lost probe costs a retransmission, of which the round trip is `typical_ms`. `None`
    /// without a reply.
    pub fn new(samples: &Samples, typical_ms: f64, now: Millis) -> Option<Self> {
        let replies = samples.by_age(now).filter_map(|(_, probe)| probe.rtt_ms());
        let quickest_ms = replies.reduce(f64::min)?;
        let mut points = Vec::with_capacity(samples.count());
        for (age, probe) in samples.by_age(now) {
            let ms = match probe {
                Probe::LOST => Some(2.0 * typical_ms + RETRANSMISSION_MS),
                _ => probe.rtt_ms(),
            };
            points.extend(ms.map(|ms| Point { age: age as f64, excess_ms: ms - quickest_ms }));
        }
        points.sort_by(|a, b| b.age.total_cmp(&a.age));
        let step = (points.first()?.age - points.last()?.age) / (points.len() - 1).max(1) as f64;
        Some(Self { points, quickest_ms, reach: REACH * step, cursor: 0 })
    }

    fn is_constant(&self) -> bool {
        self.points.iter().all(|point| point.excess_ms == 0.0)
    }

    /// The excess of the probe nearest this age, if that is near enough. Ages must fall.
    fn at(&mut self, age: f64) -> Option<f64> {
        let distance = |index: usize| {
            self.points.get(index).map_or(f64::INFINITY, |point| (point.age - age).abs())
        };
        while distance(self.cursor + 1) <= distance(self.cursor) {
            self.cursor += 1;
        }
        (distance(self.cursor) <= self.reach).then(|| self.points[self.cursor].excess_ms)
    }
}

/// A link's round trip at each moment. `None` if it never varies.
///
/// Each direction's probe crosses the link both ways, so the two take turns. Averaging them would
/// halve every spike.
pub fn draws(mut directions: Vec<Direction>, moments: Moments) -> Option<Draws> {
    if directions.iter().all(Direction::is_constant) {
        return None;
    }
    let ways = directions.len();
    let floor_ms = directions.iter().map(|way| way.quickest_ms).sum::<f64>() / ways as f64;
    let mut fillers = 0;
    let draw = |moment: usize| {
        let age = moments.age(moment);
        let probed = (0..ways).find_map(|turn| directions[(moment + turn) % ways].at(age));
        // Where nobody probed, the link's other probes stand in, each in its turn.
        let excess_ms = probed.unwrap_or_else(|| {
            let points = &directions[fillers % ways].points;
            fillers += 1;
            points[(fillers - 1) / ways % points.len()].excess_ms
        });
        Latency::from_ms(floor_ms + excess_ms)
    };
    Some(Draws::new((0..moments.count).map(draw)))
}

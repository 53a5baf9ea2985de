//! The recent probes of one direction of one link, and how far to trust them.

use super::lapses::LapseKind;
use super::link::{Health, Link};
use super::sampling::Sampling;
use crate::measure::record::Method;
use crate::util::clock::Millis;
use crate::util::stats::quantile;

/// This many lost in a row is an outage. At 30 % loss, chance gives it once in 1,400 times.
pub const OUTAGE: usize = 6;
/// Fewer lost than this are no evidence of a lossy link, whatever their share.
const FEW_LOST: usize = 3;
/// More outages than this in one window are heavy loss.
const FEW_OUTAGES: usize = 2;

/// The precision of a probe's time.
pub const TICK: Millis = 100;

/// A round trip, or one of two other outcomes. It is packed, since a controller holds millions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    micros: u32,
}

impl Probe {
    pub const LOST: Self = Self { micros: u32::MAX };
    /// The host is up, but the round trip is not known.
    pub const REFUSED: Self = Self { micros: u32::MAX - 1 };

    /// No round trip takes no time, and probers that record 0 mean that the probe failed.
    pub fn reply(ms: f64) -> Self {
        if ms <= 0.0 {
            return Self::LOST;
        }
        Self { micros: ((ms * 1e3).round() as u32).clamp(1, Self::REFUSED.micros - 1) }
    }

    pub fn rtt_ms(self) -> Option<f64> {
        (self.micros < Self::REFUSED.micros).then(|| f64::from(self.micros) / 1e3)
    }
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    /// In tenths of a second. It wraps around, which keeps a sample to eight bytes.
    time: u32,
    probe: Probe,
}

impl Sample {
    fn age(self, now: Millis) -> Millis {
        Millis::from(tenths(now).wrapping_sub(self.time) as i32) * TICK
    }
}

fn tenths(time: Millis) -> u32 {
    time.div_euclid(TICK) as u32
}

#[derive(Clone, Debug, Default)]
pub struct Samples {
    samples: Vec<Sample>,
    last_reply: Option<Millis>,
    last_known_ms: Option<f64>,
    pub method: Method,
    /// When round trips last came as a mean or in wide buckets.
    pub last_coarse: Option<Millis>,
}

impl Samples {
    pub fn add(&mut self, time: Millis, probe: Probe, window: Millis) {
        if self.samples.len() == self.samples.capacity() {
            self.samples.retain(|sample| sample.age(time) < window);
            self.samples.reserve_exact(self.samples.len() / 4 + 8);
        }
        self.samples.push(Sample { time: tenths(time), probe });
        if probe.rtt_ms().is_some() {
            self.last_reply = self.last_reply.max(Some(time));
        }
    }

    /// Drops the earliest to arrive, down to `most`.
    pub fn limit(&mut self, most: usize) {
        self.samples.drain(..self.samples.len().saturating_sub(most));
    }

    /// `None` if the link has never been probed.
    pub fn link(&mut self, now: Millis, stale_after: Millis, sampling: &Sampling) -> Option<Link> {
        self.samples.retain(|sample| sample.age(now) < sampling.window);
        if self.samples.is_empty() && self.last_reply.is_none() {
            return None;
        }
        let mut rtts = Vec::with_capacity(self.samples.len());
        let mut ages_of_lost = Vec::new();
        let mut since_answer: Option<Millis> = None;
        for sample in &self.samples {
            let age = sample.age(now);
            if sample.probe == Probe::LOST {
                ages_of_lost.push(age);
            } else {
                since_answer = Some(since_answer.map_or(age, |least| least.min(age)));
                rtts.extend(sample.probe.rtt_ms());
            }
        }
        let lost = ages_of_lost.len();
        let outage = match since_answer {
            Some(answer) => ages_of_lost.iter().filter(|&&age| age < answer).count() >= OUTAGE,
            None => lost >= FEW_LOST,
        };
        let probes = self.samples.len();
        let loss_ratio = (probes > 0).then(|| lost as f64 / probes as f64);
        let since_reply = self.last_reply.map(|last| (now - last).max(0));
        let fresh = |age: Option<Millis>| age.is_some_and(|age| age <= stale_after);
        let health = if outage && fresh(ages_of_lost.iter().copied().min()) {
            Health::Dead
        } else if since_reply.is_some() && !fresh(since_reply) {
            Health::Stale
        } else if rtts.len() < sampling.min_samples {
            Health::Thin
        } else if lost >= FEW_LOST && loss_ratio > Some(sampling.max_loss_ratio) {
            Health::Lossy
        } else {
            Health::Good
        };
        let rtt_ms = quantile(&mut rtts, 0.5);
        // A link that dies may never have been looked at while it was measured.
        if health.measured() || self.last_known_ms.is_none() {
            self.last_known_ms = rtt_ms;
        }
        Some(Link {
            health,
            rtt_ms,
            steady_loss_ratio: if lost >= OUTAGE {
                self.steady_loss_ratio(lost)
            } else {
                loss_ratio
            },
            last_known_ms: self.last_known_ms,
            replies: rtts.len(),
            probes,
            coarse: self.last_coarse.is_some_and(|time| now - time < sampling.window),
            loss_ratio,
            age: since_reply,
            answers: !outage && fresh(since_answer),
            method: self.method,
        })
    }

    fn steady_loss_ratio(&self, lost: usize) -> Option<f64> {
        let runs = self.samples.chunk_by(|a, b| a.probe == b.probe);
        let outages = runs.filter(|run| run[0].probe == Probe::LOST && run.len() >= OUTAGE);
        let lengths: Vec<usize> = outages.map(<[Sample]>::len).collect();
        let excused = if lengths.len() <= FEW_OUTAGES { lengths.iter().sum() } else { 0 };
        let probes = self.samples.len() - excused;
        (probes > 0).then(|| (lost - excused) as f64 / probes as f64)
    }

    pub fn count(&self) -> usize {
        self.samples.len()
    }

    /// Each probe and its age, in order of arrival.
    pub fn by_age(&self, now: Millis) -> impl Iterator<Item = (Millis, Probe)> {
        self.samples.iter().map(move |sample| (sample.age(now), sample.probe))
    }

    /// The age of the sample that came first.
    pub fn oldest(&self, now: Millis) -> Millis {
        self.samples.iter().map(|sample| sample.age(now)).max().unwrap_or(0)
    }

    /// When probes were lost, or came back `late` after the quickest of them.
    pub fn misses(&self, now: Millis, late: Millis) -> impl Iterator<Item = (Millis, LapseKind)> {
        let quickest = self.samples.iter().map(|sample| sample.probe.micros).min().unwrap_or(0);
        let late_from = u64::from(quickest) + late as u64 * 1000;
        self.samples.iter().filter_map(move |sample| {
            let kind = match sample.probe {
                Probe::LOST => LapseKind::Vanished,
                Probe::REFUSED => return None,
                reply if u64::from(reply.micros) >= late_from => LapseKind::Stalled,
                _ => return None,
            };
            Some((now - sample.age(now), kind))
        })
    }
}

//! The recent probes of one direction of one link, and how far to trust them.

use super::link::{Health, Link};
use super::sampling::Sampling;
use crate::clock::Millis;
use crate::record::Method;
use crate::stats::quantile;

/// This many lost in a row is an outage. At 30 % loss, chance gives it once in 1,400 times.
const OUTAGE: usize = 6;
/// Fewer lost than this are no evidence of a lossy link, whatever their share.
const FEW_LOST: usize = 3;

/// A round trip, or one of two other outcomes. It is packed, since a controller holds millions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    micros: u32,
}

impl Probe {
    pub const LOST: Self = Self { micros: u32::MAX };
    /// The host is up, but the round trip is not known.
    pub const REFUSED: Self = Self { micros: u32::MAX - 1 };

    pub fn reply(ms: f64) -> Self {
        Self { micros: ((ms * 1e3).round() as u32).min(Self::REFUSED.micros - 1) }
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
        Millis::from(tenths(now).wrapping_sub(self.time) as i32) * 100
    }
}

fn tenths(time: Millis) -> u32 {
    time.div_euclid(100) as u32
}

#[derive(Clone, Debug, Default)]
pub struct Samples {
    samples: Vec<Sample>,
    last_reply: Option<Millis>,
    pub method: Method,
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
        Some(Link {
            health,
            rtt_ms: quantile(&mut rtts, 0.5),
            replies: rtts.len(),
            loss_ratio,
            age: since_reply,
            answers: !outage && fresh(since_answer),
            method: self.method,
        })
    }
}

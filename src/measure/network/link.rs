//! One direction of one link: its recent probes, their statistics, and how far to trust them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::outages::OutageKind;
use crate::measure::record::RttMethod;
use crate::util::clock::{Millis, millis};
use crate::util::stats::quantile;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Good,
    /// Measured, but no recommendation may depend on the link.
    Lossy,
    /// Probes go out and none comes back.
    Dead,
    /// The link had replies, and they have stopped arriving.
    Stale,
    /// Too few replies so far.
    #[default]
    Thin,
}

impl Health {
    pub fn measured(self) -> bool {
        matches!(self, Self::Good | Self::Lossy)
    }
}

/// One direction of a link, over the window.
#[derive(Clone, Debug, Default)]
pub struct LinkStats {
    pub health: Health,
    /// The median.
    pub rtt_ms: Option<f64>,
    pub replies: usize,
    /// Includes the lost probes.
    pub probes: usize,
    /// Whether some round trips are means or guesses within wide buckets.
    pub coarse: bool,
    pub loss_ratio: Option<f64>,
    /// The loss ratio without an outage or two, which say nothing of how the link works otherwise.
    pub steady_loss_ratio: Option<f64>,
    /// The median when the link was last measured, however long ago.
    pub last_known_ms: Option<f64>,
    /// The time since the last reply.
    pub age: Option<Millis>,
    /// Whether the target's host has just shown that it is up.
    pub answers: bool,
    pub method: RttMethod,
}

/// How often measurements arrive, and how many it takes to trust a link.
#[derive(Clone, Debug)]
pub struct Sampling {
    pub window: Millis,
    /// Whether agents measure, in which case a site that has never reported counts as silent.
    pub from_agents: bool,
    pub probe_interval: Duration,
    /// How long a measurement may wait at its agent.
    pub flush_interval: Duration,
    /// Overrides what [`Sampling::stale_after`] works out.
    pub stale_after: Option<Duration>,
    pub min_samples: usize,
    pub max_loss_ratio: f64,
    /// A site that is silent for this long sets off an election.
    pub election_timeout: Millis,
    /// Bounds the work of a prediction. A link with more probes than this has only some used.
    pub max_time_slices: usize,
}

impl Sampling {
    /// Enough for every probe of both directions, at the default interval and window.
    pub const LIVE_TIME_SLICES: usize = 600;

    /// How old a link's newest sample may be, when samples come every `interval`.
    pub fn stale_after(&self, interval: Duration) -> Millis {
        let usual = (interval * 3 + self.flush_interval * 2).max(Duration::from_secs(30));
        millis(self.stale_after.unwrap_or(usual)).min(self.window)
    }
}

/// This many lost in a row is an outage. At 30 % loss, chance gives it once in 1,400 times.
pub const OUTAGE_PROBES: usize = 6;
/// Fewer lost than this are no evidence of a lossy link, whatever their share.
const FEW_LOST: usize = 3;
/// More outages than this in one window are heavy loss.
const FEW_OUTAGES: usize = 2;

/// The precision of a probe's time.
pub const TICK: Millis = 100;

/// A round trip, a loss or a refusal. It is packed, since a controller holds millions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    micros: u32,
}

impl Probe {
    pub const LOST: Self = Self { micros: u32::MAX };
    /// The host is up, but the round trip is not known.
    pub const REFUSED: Self = Self { micros: u32::MAX - 1 };

    /// A round trip cannot take 0 ms. Probers that record 0 mean that the probe failed.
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
struct StoredProbe {
    /// In tenths of a second. It wraps around, which keeps a sample to eight bytes.
    time: u32,
    probe: Probe,
}

impl StoredProbe {
    fn age(self, now: Millis) -> Millis {
        Millis::from(tenths(now).wrapping_sub(self.time) as i32) * TICK
    }
}

fn tenths(time: Millis) -> u32 {
    time.div_euclid(TICK) as u32
}

#[derive(Clone, Debug, Default)]
pub struct ProbeWindow {
    probes: Vec<StoredProbe>,
    last_reply: Option<Millis>,
    last_known_ms: Option<f64>,
    pub method: RttMethod,
    /// When round trips last came as a mean or in wide buckets.
    pub last_coarse: Option<Millis>,
}

impl ProbeWindow {
    pub fn add(&mut self, time: Millis, probe: Probe, window: Millis) {
        if self.probes.len() == self.probes.capacity() {
            self.probes.retain(|sample| sample.age(time) < window);
            self.probes.reserve_exact(self.probes.len() / 4 + 8);
        }
        self.probes.push(StoredProbe { time: tenths(time), probe });
        if probe.rtt_ms().is_some() {
            self.last_reply = self.last_reply.max(Some(time));
        }
    }

    /// Drops the probes that arrived first, until `most` are left.
    pub fn limit(&mut self, most: usize) {
        self.probes.drain(..self.probes.len().saturating_sub(most));
    }

    /// `None` if the link has never been probed.
    pub fn link(
        &mut self,
        now: Millis,
        stale_after: Millis,
        sampling: &Sampling,
    ) -> Option<LinkStats> {
        self.probes.retain(|sample| sample.age(now) < sampling.window);
        if self.probes.is_empty() && self.last_reply.is_none() {
            return None;
        }
        let mut rtts = Vec::with_capacity(self.probes.len());
        let mut ages_of_lost = Vec::new();
        let mut since_answer: Option<Millis> = None;
        for sample in &self.probes {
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
            Some(answer) => {
                ages_of_lost.iter().filter(|&&age| age < answer).count() >= OUTAGE_PROBES
            }
            None => lost >= FEW_LOST,
        };
        let probes = self.probes.len();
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
        // A link may die before any evaluation has found it measured.
        if health.measured() || self.last_known_ms.is_none() {
            self.last_known_ms = rtt_ms;
        }
        Some(LinkStats {
            health,
            rtt_ms,
            steady_loss_ratio: if lost >= OUTAGE_PROBES {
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
        let runs = self.probes.chunk_by(|a, b| a.probe == b.probe);
        let outages = runs.filter(|run| run[0].probe == Probe::LOST && run.len() >= OUTAGE_PROBES);
        let lengths: Vec<usize> = outages.map(<[StoredProbe]>::len).collect();
        let excused = if lengths.len() <= FEW_OUTAGES { lengths.iter().sum() } else { 0 };
        let probes = self.probes.len() - excused;
        (probes > 0).then(|| (lost - excused) as f64 / probes as f64)
    }

    pub fn count(&self) -> usize {
        self.probes.len()
    }

    /// Each probe and its age, in order of arrival.
    pub fn by_age(&self, now: Millis) -> impl Iterator<Item = (Millis, Probe)> {
        self.probes.iter().map(move |sample| (sample.age(now), sample.probe))
    }

    /// The age of the oldest probe.
    pub fn oldest(&self, now: Millis) -> Millis {
        self.probes.iter().map(|sample| sample.age(now)).max().unwrap_or(0)
    }

    /// The times of the probes that were lost, or took `late` longer than the quickest.
    pub fn failures(
        &self,
        now: Millis,
        late: Millis,
    ) -> impl Iterator<Item = (Millis, OutageKind)> {
        let quickest = self.probes.iter().map(|sample| sample.probe.micros).min().unwrap_or(0);
        let late_from = u64::from(quickest) + late as u64 * 1000;
        self.probes.iter().filter_map(move |sample| {
            let kind = match sample.probe {
                Probe::LOST => OutageKind::Vanished,
                Probe::REFUSED => return None,
                reply if u64::from(reply.micros) >= late_from => OutageKind::Stalled,
                _ => return None,
            };
            Some((now - sample.age(now), kind))
        })
    }
}

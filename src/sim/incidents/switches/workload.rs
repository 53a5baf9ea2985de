//! Who writes which key when.

use std::ops::Range;

use fastrand::Rng;

use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{Site, between};
use crate::sim::messages::Write;

/// The writes of one burst leave within this time, from any sites.
const BURST_MS: f64 = 40.0;
const COLD_KEYS: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub per_second: f64,
    /// The writes in a burst. With 1, they are a Poisson stream.
    pub burst: u32,
    pub hot_keys: u64,
    /// The share of the writes that go to a hot key.
    pub hot_share: f64,
    /// Whether each site has hot keys of its own.
    pub is_local: bool,
}

impl Workload {
    pub fn random(rng: &mut Rng) -> Self {
        Self {
            per_second: rng.choice([1.0, 3.0, 10.0, 20.0, 40.0]).unwrap(),
            burst: rng.choice([1, 1, 1, 4, 10]).unwrap(),
            hot_keys: rng.choice([1, 1, 3, 20]).unwrap(),
            hot_share: rng.choice([0.0, 0.3, 0.9, 1.0]).unwrap(),
            is_local: rng.f64() < 0.2,
        }
    }

    /// Those of the bursts that begin in `span`, in order of time. `weights` are by site.
    pub fn writes(&self, rng: &mut Rng, weights: &[f64], span: Range<Seconds>) -> Vec<Write> {
        let mean_gap_ms = 1e3 * f64::from(self.burst) / self.per_second;
        let mut writes = Vec::new();
        let mut begin_ms = f64::from(span.start) * 1e3;
        loop {
            begin_ms -= mean_gap_ms * (1.0 - rng.f64()).ln();
            if begin_ms >= f64::from(span.end) * 1e3 {
                break;
            }
            for _ in 0..self.burst {
                let client = by_weight(rng, weights);
                let at_ms = begin_ms + between(rng, 0.0, BURST_MS);
                writes.push(Write { at_ms, client, key: self.key(rng, client) });
            }
        }
        writes.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
        writes
    }

    fn key(&self, rng: &mut Rng, client: Site) -> u64 {
        if rng.f64() >= self.hot_share {
            return rng.u64(..COLD_KEYS);
        }
        let owner = if self.is_local { client as u64 } else { 0 };
        COLD_KEYS + owner * self.hot_keys + rng.u64(..self.hot_keys)
    }
}

fn by_weight(rng: &mut Rng, weights: &[f64]) -> Site {
    let mut left = rng.f64() * weights.iter().sum::<f64>();
    let is_drawn = |weight: &f64| {
        left -= weight;
        left < 0.0
    };
    weights.iter().position(is_drawn).unwrap()
}

//! A mean and its percentiles, as the offline commands print them.

use serde::Serialize;

use crate::assess::Tail;
use crate::model::{Figures, Latency, Objective};
use crate::present::tails;
use crate::render::{Format, cell};

#[derive(Clone, Copy, Serialize)]
pub struct Latencies {
    /// The mean.
    pub latency_ms: Latency,
    pub p50_ms: Latency,
    pub p99_ms: Latency,
}

impl From<Figures> for Latencies {
    fn from(figures: Figures) -> Self {
        Self { latency_ms: figures.mean, p50_ms: figures.p50, p99_ms: figures.p99 }
    }
}

impl Latencies {
    pub const COLUMNS: [&str; 3] = ["latency_ms", "p50_ms", "p99_ms"];

    pub fn of(self, objective: Objective) -> Latency {
        Figures { mean: self.latency_ms, p50: self.p50_ms, p99: self.p99_ms }.of(objective)
    }

    pub fn cells(self, decimals: usize) -> [String; 3] {
        [self.latency_ms, self.p50_ms, self.p99_ms].map(|latency| cell(latency.ms(), decimals))
    }
}

/// Says which figure makes one choice faster than another.
pub fn ranked_by(objective: Objective) -> String {
    format!("Ranked by the {objective}. latency_ms is the mean.")
}

/// What makes a deployment's p99, and how far to trust it.
pub fn tail_notes(tail: &Tail) -> Vec<String> {
    if tail.probes.is_some() {
        return tails::sentences(tail);
    }
    vec![
        "A table of single values has no jitter or loss, so a real p99 may be higher; see --series."
            .into(),
    ]
}

/// CSV has no place to say that a p99 rests on too few probes, so that goes to standard error.
pub fn warn_of_thin_tails<'a>(format: Format, tails: impl IntoIterator<Item = &'a Tail>) {
    let thin = tails.into_iter().find(|tail| tail.too_few_probes);
    if let (Format::Csv, Some(thin)) = (format, thin) {
        tracing::warn!("{}", tails::sentences(thin).join(" "));
    }
}

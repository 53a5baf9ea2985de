//! Percentiles, and what lies behind them.

use crate::assess::Tail;
use crate::model::{Figures, Latency};

pub fn sentences(tail: &Tail) -> Vec<String> {
    let mut sentences = Vec::new();
    if let (Some([a, b]), Some(adds_ms)) = (&tail.link, tail.link_adds_ms) {
        sentences.push(format!(
            "The link {a}–{b} makes the tail: its jitter and loss add {adds_ms:.1} ms to p99."
        ));
    }
    if let Some(probes) = tail.probes.filter(|_| tail.too_few_probes) {
        sentences.push(format!(
            "There are too few probes for a p99: one link has {probes}, and it takes 100."
        ));
    }
    if tail.too_coarse {
        sentences.push(
            "The measurements are too coarse for a tail: they are means or wide buckets, so the real \
             p99 may be higher."
                .into(),
        );
    }
    sentences
}

/// All three figures, before and after a change.
pub fn comparison(today: Figures, then: Figures) -> String {
    let pair = |from: Latency, to: Latency| format!("{:.1} → {to}", from.ms());
    format!(
        "Mean {}, p50 {}, p99 {}.",
        pair(today.mean, then.mean),
        pair(today.p50, then.p50),
        pair(today.p99, then.p99)
    )
}

//! Estimates p_slow and its interval from a site's recent outcomes and load.
//!
//! The estimate is a beta distribution. Evidence loses half its weight in a third of a window,
//! and counts for less when slow writes come in bursts.

mod load_model;
mod ratio;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use super::{Load, Outcomes};
use crate::util::clock::Millis;
use crate::util::stats::{mean, median};

use load_model::LoadSample;
use ratio::PRIOR_WRITES;

pub use ratio::{PSlowEstimate, PSlowSource, Remembered};

/// What a site reported in one tenth of a window.
#[derive(Clone, Copy, Debug, Default)]
struct HistoryBucket {
    pub outcomes: Outcomes,
    /// The mean over `readings`.
    pub load: Load,
    pub readings: f64,
}

const BUCKETS_PER_WINDOW: Millis = 10;
/// How many windows of history the relation between load and slow writes is learned from.
pub const HISTORY_WINDOWS: Millis = 72;
/// With fewer writes than this, the ratio may be inferred from load instead.
const FEW_WRITES: f64 = 30.0;
/// With fewer than this, the answer is mostly the prior.
const MIN_EVIDENCE: f64 = 5.0;
/// Load cannot show a change in conflicts, so an inference lasts only this long after the logs stop.
const INFERENCE_WINDOWS: Millis = 2;
/// A load counts as sustained once it has this many buckets.
const SUSTAINED_BUCKETS: usize = 3;

/// One site's outcomes and load, by the time at which each tenth of a window ends.
#[derive(Clone, Debug, Default)]
pub struct OutcomeHistory {
    buckets: BTreeMap<Millis, HistoryBucket>,
}

impl OutcomeHistory {
    pub fn add(&mut self, time: Millis, window: Millis, outcomes: Outcomes, load: Load) {
        let width = (window / BUCKETS_PER_WINDOW).max(1);
        let bucket = self.buckets.entry(time - time.rem_euclid(width) + width).or_default();
        bucket.outcomes += outcomes;
        bucket.load = Load::mean([(bucket.load, bucket.readings), (load, 1.0)].into_iter());
        bucket.readings += 1.0;
        while self.buckets.len() as Millis > HISTORY_WINDOWS * BUCKETS_PER_WINDOW {
            self.buckets.pop_first();
        }
    }

    /// Drops what is older than a window. Load alone, with no outcomes, teaches nothing.
    pub fn keep_only_recent(&mut self, now: Millis, window: Millis) {
        while self.buckets.first_key_value().is_some_and(|(&end, _)| end < now - window) {
            self.buckets.pop_first();
        }
    }

    /// The outcomes of several sites, as one site's.
    pub fn pooled<'a>(sites: impl Iterator<Item = &'a Self>, since: Millis) -> Self {
        let mut pooled = Self::default();
        for (&time, bucket) in sites.flat_map(|site| site.buckets.range(since..)) {
            pooled.buckets.entry(time).or_default().outcomes += bucket.outcomes;
        }
        pooled
    }

    /// The mean load over the last fifth of a window.
    pub fn load(&self, now: Millis, window: Millis) -> Load {
        Load::mean(
            self.buckets
                .range(now - window / 5..)
                .map(|(_, bucket)| (bucket.load, bucket.readings)),
        )
    }

    /// The median of a load figure over the window.
    pub fn sustained(
        &self,
        now: Millis,
        window: Millis,
        figure: fn(Load) -> Option<f64>,
    ) -> Option<f64> {
        let buckets = self.buckets.range(now - window..);
        let values: Vec<f64> = buckets.filter_map(|(_, bucket)| figure(bucket.load)).collect();
        (values.len() >= SUSTAINED_BUCKETS).then(|| median(values)).flatten()
    }

    /// The ratio from the logs, or from the load of any of the `replicas` while the logs have few
    /// writes. `None` if neither says enough to improve on the prior.
    pub fn estimate(
        &self,
        now: Millis,
        window: Millis,
        prior: f64,
        replicas: &[&Self],
    ) -> Option<PSlowEstimate> {
        let mut fresh = Outcomes::default();
        for (_, bucket) in self.buckets.range(now - window / 2..) {
            fresh += bucket.outcomes;
        }
        let writes = fresh.total() as f64;
        let agrees = |inferred: &PSlowEstimate| {
            let seen = || {
                PSlowEstimate::beta(fresh.all_slow() as f64 / writes, writes, PSlowSource::Measured)
            };
            writes == 0.0 || (seen().low <= inferred.high && inferred.low <= seen().high)
        };
        let inferred = (writes < FEW_WRITES).then(|| self.inferred(now, window, replicas));
        inferred.flatten().filter(agrees).or_else(|| self.measured(now, window, prior))
    }

    fn inferred(&self, now: Millis, window: Millis, replicas: &[&Self]) -> Option<PSlowEstimate> {
        let logged = || self.buckets.iter().filter(|(_, bucket)| bucket.outcomes.total() > 0);
        logged().next_back().filter(|&(&last, _)| now - last <= INFERENCE_WINDOWS * window)?;
        let figures = |load: &dyn Fn(&Self) -> Load| -> Vec<Option<f64>> {
            let others = replicas.iter().copied().filter(|&other| !std::ptr::eq(other, self));
            [self].into_iter().chain(others).flat_map(|site| load(site).values()).collect()
        };
        let sample = |(time, bucket): (&Millis, &HistoryBucket)| LoadSample {
            outcomes: bucket.outcomes,
            load: figures(&|site| site.buckets.get(time).map(|then| then.load).unwrap_or_default()),
        };
        let history: Vec<LoadSample> = logged().map(sample).collect();
        load_model::infer(&history, &figures(&|site| site.load(now, window)))
    }

    /// `None` if the logs say too little to improve on the prior.
    pub fn measured(&self, now: Millis, window: Millis, prior: f64) -> Option<PSlowEstimate> {
        let recent: Vec<(Millis, Outcomes)> = self
            .buckets
            .range(now - 2 * window..)
            .map(|(&end, bucket)| (end, bucket.outcomes))
            .filter(|(_, o)| o.total() > 0)
            .collect();
        let weight = |end: Millis| 0.5f64.powf((now - end).max(0) as f64 * 3.0 / window as f64);
        let sum = |term: fn(Outcomes) -> u64| {
            recent.iter().map(|&(end, o)| weight(end) * term(o) as f64).sum::<f64>()
        };
        let evidence = sum(Outcomes::total);
        if evidence < MIN_EVIDENCE {
            return None;
        }
        // Kish's effective sample size. It stays put when the logs stop, so it is capped too.
        let squares: f64 =
            recent.iter().map(|&(end, o)| weight(end).powi(2) * o.total() as f64).sum();
        let writes = (evidence * evidence / squares).min(2.0 * evidence) / burstiness(&recent);
        let share = sum(Outcomes::all_slow) / evidence;
        let prior_writes = 1.0 + (PRIOR_WRITES - 1.0) / (1.0 + evidence);
        let trust = evidence / (evidence + prior_writes);
        let estimate = PSlowEstimate::beta(
            trust * share + (1.0 - trust) * prior,
            writes + prior_writes,
            PSlowSource::Measured,
        );
        let part = |term: fn(Outcomes) -> u64| Some(trust * sum(term) / evidence);
        Some(PSlowEstimate {
            conflict: part(|o| o.conflict),
            timeout: part(|o| o.timeout),
            ..estimate
        })
    }
}

/// The variance between neighbouring buckets, as a multiple of what independent writes would give.
/// Comparing neighbours keeps a real change of level from passing for noise.
fn burstiness(buckets: &[(Millis, Outcomes)]) -> f64 {
    let surprise = |&[(_, earlier), (_, later)]: &[(Millis, Outcomes); 2]| {
        let writes = |outcomes: Outcomes| outcomes.total() as f64;
        let slow = |outcomes: Outcomes| outcomes.all_slow() as f64;
        let p = (slow(earlier) + slow(later)) / (writes(earlier) + writes(later));
        let variance = p * (1.0 - p) * (1.0 / writes(earlier) + 1.0 / writes(later));
        let change = slow(earlier) / writes(earlier) - slow(later) / writes(later);
        (variance > 0.0).then(|| change.powi(2) / variance)
    };
    mean(buckets.array_windows().filter_map(surprise)).unwrap_or(1.0).max(1.0)
}

//! The distribution of latency over all requests: its mean, its percentiles and their bootstrap.

use std::ops::Range;
use std::sync::LazyLock;

use super::tape::{Case, TermId};
use super::time_slices::SliceEvaluator;
use crate::model::choices::{Figures, Objective};
use crate::model::network::Latency;

/// The mixture over clients, kinds of request, the paths that they take, and time slices.
#[derive(Clone, Debug)]
pub(crate) struct Distribution {
    mean: Latency,
    /// Whether any link varies.
    noisy: bool,
    slice_count: usize,
    /// Each path's share of all requests.
    shares: Vec<f64>,
    /// By path and then by time slice, in nanoseconds.
    latencies: Vec<f64>,
}

/// A figure over each half of the time slices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Halves {
    pub older: Latency,
    pub newer: Latency,
}

/// One path's latency in one time slice.
#[derive(Clone, Copy)]
struct PathSample {
    /// The bits of the latency in nanoseconds. Positive floats order as their bits.
    bits: u64,
    path: u32,
    block: u32,
}

/// A percentile that is being looked for, under one weighting of the blocks.
struct PercentileQuery<'a> {
    weights: &'a ByBlock,
    /// The share of requests that is still to be passed.
    share: f64,
    /// The index of the answer in the output.
    index: usize,
}

impl Distribution {
    pub(super) fn new(slices: &SliceEvaluator, requests: &[Case<TermId>]) -> Self {
        let count = slices.count();
        let mut shares = Vec::with_capacity(requests.len());
        let mut latencies = Vec::with_capacity(requests.len() * count);
        slices.each_path(requests, |path| {
            let start = latencies.len();
            latencies.resize(start + count, 0.0);
            for &part in path.parts {
                slices.add_to(&mut latencies[start..], 0, part, 1.0);
            }
            shares.push(path.share);
        });
        let noisy = slices.matrix.slice_count() > 0;
        Self { mean: mean(slices, requests), noisy, slice_count: count, shares, latencies }
    }

    pub fn figures(&self) -> Figures {
        let [p50, p99] = self.figures_for([Objective::P50, Objective::P99]);
        Figures { mean: self.mean, p50, p99 }
    }

    /// For each of the `shares`, the latency within which that share of the requests is done.
    pub fn percentiles(&self, shares: &[f64]) -> Vec<Latency> {
        let weights = &[1.0 / self.slice_count as f64; MAX_BLOCKS];
        let wanted = |(index, &share)| PercentileQuery { weights, share, index };
        let mut wanted: Vec<PercentileQuery> = shares.iter().enumerate().map(wanted).collect();
        let mut found = vec![Latency::ZERO; shares.len()];
        self.select(&mut self.samples(), &mut wanted, &mut found);
        found
    }

    /// One of the figures, without the work for the others.
    pub fn figure(&self, objective: Objective) -> Latency {
        let [figure] = self.figures_for([objective]);
        figure
    }

    /// The figure under each of the fixed resamples of the time slices. The resamples are the same
    /// for every deployment, so differences can be taken pair by pair. Empty without samples.
    pub fn resampled(&self, objective: Objective) -> Vec<Latency> {
        if !self.noisy {
            return Vec::new();
        }
        self.figure_under(&weights(self.slice_count), objective)
    }

    /// `None` with fewer than two time slices.
    pub fn halves(&self, objective: Objective) -> Option<Halves> {
        let figures = (self.slice_count > 1)
            .then(|| self.figure_under(&halves(self.slice_count), objective))?;
        Some(Halves { older: figures[0], newer: figures[1] })
    }

    fn figure_under(&self, resamples: &[ByBlock], objective: Objective) -> Vec<Latency> {
        let Some(share) = objective.share_within() else {
            let mut sums = [0.0; MAX_BLOCKS];
            for (sum, block) in sums.iter_mut().zip(blocks(self.slice_count)) {
                for (share, row) in self.rows() {
                    *sum += share * row[block.clone()].iter().sum::<f64>();
                }
            }
            let mean = |weights| Latency::from_ns(weigh(weights, &sums)).rounded();
            return resamples.iter().map(mean).collect();
        };
        let wanted = |(index, weights)| PercentileQuery { weights, share, index };
        let mut wanted: Vec<PercentileQuery> = resamples.iter().enumerate().map(wanted).collect();
        let mut found = vec![Latency::ZERO; wanted.len()];
        self.select(&mut self.samples(), &mut wanted, &mut found);
        found
    }

    /// Whether the figure is sure to be over `limit`. This is far quicker than computing the
    /// figure.
    pub(crate) fn exceeds(&self, objective: Objective, limit: Latency) -> bool {
        let Some(share) = objective.share_within() else { return self.mean > limit };
        // A latency just over the limit may be rounded down to it.
        let limit = limit.ns() + 1.0;
        let within = |row: &[f64]| row.iter().filter(|&&ns| ns <= limit).count() as f64;
        let total: f64 = self.rows().map(|(share, row)| share * within(row)).sum();
        total < share * self.slice_count as f64
    }

    /// Each path's share, and its latency in each time slice.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (f64, &[f64])> {
        self.shares.iter().copied().zip(self.latencies.chunks_exact(self.slice_count))
    }

    fn figures_for<const N: usize>(&self, objectives: [Objective; N]) -> [Latency; N] {
        let weights = &[1.0 / self.slice_count as f64; MAX_BLOCKS];
        let mut wanted = Vec::new();
        for (index, objective) in objectives.into_iter().enumerate() {
            wanted.extend(objective.share_within().map(|share| PercentileQuery {
                weights,
                share,
                index,
            }));
        }
        let mut found = [self.mean; N];
        if !wanted.is_empty() {
            self.select(&mut self.samples(), &mut wanted, &mut found);
        }
        found
    }

    fn samples(&self) -> Vec<PathSample> {
        let mut samples = Vec::with_capacity(self.latencies.len());
        for (block, slices) in (0..).zip(blocks(self.slice_count)) {
            for (path, (_, row)) in (0..).zip(self.rows()) {
                let sample = |ns: &f64| PathSample { bits: ns.to_bits(), path, block };
                samples.extend(row[slices.clone()].iter().map(sample));
            }
        }
        samples
    }

    /// Finds all the percentiles at once. Selection halves the samples, and only a half that holds
    /// a percentile is halved again.
    fn select(
        &self,
        samples: &mut [PathSample],
        wanted: &mut [PercentileQuery],
        found: &mut [Latency],
    ) {
        if wanted.is_empty() {
            return;
        }
        if let [only] = samples {
            let latency = Latency::from_ns(f64::from_bits(only.bits)).rounded();
            return wanted.iter().for_each(|wanted| found[wanted.index] = latency);
        }
        let middle = samples.len() / 2;
        samples.select_nth_unstable_by_key(middle, |sample| sample.bits);
        let (lower, upper) = samples.split_at_mut(middle);
        let mut lower_shares = [0.0; MAX_BLOCKS];
        for sample in &*lower {
            lower_shares[sample.block as usize] += self.shares[sample.path as usize];
        }
        let mut in_lower = 0;
        for i in 0..wanted.len() {
            let passed = weigh(wanted[i].weights, &lower_shares);
            if passed >= wanted[i].share {
                wanted.swap(i, in_lower);
                in_lower += 1;
            } else {
                wanted[i].share -= passed;
            }
        }
        let (wanted_lower, wanted_upper) = wanted.split_at_mut(in_lower);
        self.select(lower, wanted_lower, found);
        self.select(upper, wanted_upper, found);
    }
}

/// The mean over all requests.
pub(super) fn mean(slices: &SliceEvaluator, requests: &[Case<TermId>]) -> Latency {
    let parts = requests.iter().map(|request| slices.mean(request.time) * request.share);
    parts.fold(Latency::ZERO, |sum, part| sum + part).rounded()
}

const MAX_BLOCKS: usize = 10;
const RESAMPLES: usize = 64;

/// A number for each block.
type ByBlock = [f64; MAX_BLOCKS];

/// By number of blocks: how often each resample takes each block. The resamples are fixed, so those
/// of two deployments can be compared pair by pair.
static TAKEN: LazyLock<Vec<Vec<ByBlock>>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(0x5eed);
    let mut resample = |blocks: usize| {
        let mut taken = [0.0; MAX_BLOCKS];
        for _ in 0..blocks {
            taken[random.u32(..blocks as u32) as usize] += 1.0;
        }
        taken
    };
    (0..=MAX_BLOCKS).map(|blocks| (0..RESAMPLES).map(|_| resample(blocks)).collect()).collect()
});

/// The time slices of each block, for the bootstrap that says how far a figure would move on other
/// probes. Slices are resampled in contiguous blocks, since a queue lasts for more than one. The
/// blocks' lengths differ by one at most.
fn blocks(slice_count: usize) -> impl Iterator<Item = Range<usize>> {
    let count = slice_count.min(MAX_BLOCKS);
    (0..count).map(move |block| block * slice_count / count..(block + 1) * slice_count / count)
}

/// For each resample, the share of all its time slices that one time slice of each block makes up.
fn weights(slice_count: usize) -> Vec<ByBlock> {
    TAKEN[slice_count.min(MAX_BLOCKS)].iter().map(|taken| scaled(taken, slice_count)).collect()
}

/// The weights that select the older half of the time slices, and those that select the newer half.
fn halves(slice_count: usize) -> [ByBlock; 2] {
    let middle = slice_count.min(MAX_BLOCKS) / 2;
    [true, false].map(|older| {
        scaled(&std::array::from_fn(|block| f64::from((block < middle) == older)), slice_count)
    })
}

fn scaled(taken: &ByBlock, slice_count: usize) -> ByBlock {
    let mut lengths = [0.0; MAX_BLOCKS];
    for (length, block) in lengths.iter_mut().zip(blocks(slice_count)) {
        *length = block.len() as f64;
    }
    let each = 1.0 / weigh(taken, &lengths);
    taken.map(|times| times * each)
}

fn weigh(weights: &ByBlock, amounts: &ByBlock) -> f64 {
    weights.iter().zip(amounts).map(|(weight, amount)| weight * amount).sum()
}

//! Every latency that requests meet, and how often.

use super::figures::{Figures, Objective};
use super::latency::Latency;
use super::moments::Moments;
use super::resample::{self, ByBlock, MOST_BLOCKS};
use super::tape::TermId;
use super::time::Case;

/// The mixture over clients, kinds of request, the paths that they take, and moments.
#[derive(Clone, Debug)]
pub(crate) struct Distribution {
    mean: Latency,
    /// Whether the network has draws.
    noisy: bool,
    moments: usize,
    /// By path: its share of all requests.
    shares: Vec<f64>,
    /// By path and then by moment, in nanoseconds.
    latencies: Vec<f64>,
}

/// A figure over each half of the moments.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Halves {
    pub older: Latency,
    pub newer: Latency,
}

/// One path at one moment.
#[derive(Clone, Copy)]
struct Sample {
    /// The bits of its nanoseconds. Positive floats order as their bits.
    bits: u64,
    path: u32,
    block: u32,
}

/// A percentile that is being looked for, under one weighting of the blocks.
struct Wanted<'a> {
    weights: &'a ByBlock,
    /// The share of requests that is still to be passed.
    share: f64,
    /// Where the answer goes.
    index: usize,
}

impl Distribution {
    pub(super) fn new(moments: &Moments, requests: &[Case<TermId>]) -> Self {
        let count = moments.count();
        let mut shares = Vec::with_capacity(requests.len());
        let mut latencies = Vec::with_capacity(requests.len() * count);
        moments.each_path(requests, |path| {
            let start = latencies.len();
            latencies.resize(start + count, 0.0);
            for &part in path.parts {
                moments.add_to(&mut latencies[start..], 0, part, 1.0);
            }
            shares.push(path.share);
        });
        let noisy = moments.matrix.moments() > 0;
        Self { mean: mean(moments, requests), noisy, moments: count, shares, latencies }
    }

    pub fn figures(&self) -> Figures {
        let [p50, p99] = self.figures_for([Objective::P50, Objective::P99]);
        Figures { mean: self.mean, p50, p99 }
    }

    /// For each share of the requests, the latency that it is done within.
    pub fn percentiles(&self, shares: &[f64]) -> Vec<Latency> {
        let weights = &[1.0 / self.moments as f64; MOST_BLOCKS];
        let wanted = |(index, &share)| Wanted { weights, share, index };
        let mut wanted: Vec<Wanted> = shares.iter().enumerate().map(wanted).collect();
        let mut found = vec![Latency::ZERO; shares.len()];
        self.select(&mut self.samples(), &mut wanted, &mut found);
        found
    }

    /// One of the figures, without the work for the others.
    pub fn figure(&self, objective: Objective) -> Latency {
        let [figure] = self.figures_for([objective]);
        figure
    }

    /// The figure under each of the fixed resamples of the moments. They are the same for every
    /// deployment, so differences can be taken pair by pair. Empty without draws.
    pub fn resampled(&self, objective: Objective) -> Vec<Latency> {
        if !self.noisy {
            return Vec::new();
        }
        self.figure_under(&resample::weights(self.moments), objective)
    }

    /// `None` without two moments to tell apart.
    pub fn halves(&self, objective: Objective) -> Option<Halves> {
        let figures = (self.moments > 1)
            .then(|| self.figure_under(&resample::halves(self.moments), objective))?;
        Some(Halves { older: figures[0], newer: figures[1] })
    }

    fn figure_under(&self, resamples: &[ByBlock], objective: Objective) -> Vec<Latency> {
        let Some(share) = objective.share_within() else {
            let mut sums = [0.0; MOST_BLOCKS];
            for (sum, block) in sums.iter_mut().zip(resample::blocks(self.moments)) {
                for (share, row) in self.rows() {
                    *sum += share * row[block.clone()].iter().sum::<f64>();
                }
            }
            let mean = |weights| Latency::from_ns(resample::weigh(weights, &sums)).settled();
            return resamples.iter().map(mean).collect();
        };
        let wanted = |(index, weights)| Wanted { weights, share, index };
        let mut wanted: Vec<Wanted> = resamples.iter().enumerate().map(wanted).collect();
        let mut found = vec![Latency::ZERO; wanted.len()];
        self.select(&mut self.samples(), &mut wanted, &mut found);
        found
    }

    /// Whether the figure is sure to be over `limit`. It is far quicker to tell than the figure.
    pub(super) fn exceeds(&self, objective: Objective, limit: Latency) -> bool {
        let Some(share) = objective.share_within() else { return self.mean > limit };
        // A figure is rounded, and may come from a little above.
        let limit = limit.ns() + 1.0;
        let within = |row: &[f64]| row.iter().filter(|&&ns| ns <= limit).count() as f64;
        let total: f64 = self.rows().map(|(share, row)| share * within(row)).sum();
        total < share * self.moments as f64
    }

    /// Each path's share, and its latency at each moment.
    pub(super) fn rows(&self) -> impl Iterator<Item = (f64, &[f64])> {
        self.shares.iter().copied().zip(self.latencies.chunks_exact(self.moments))
    }

    fn figures_for<const N: usize>(&self, objectives: [Objective; N]) -> [Latency; N] {
        let weights = &[1.0 / self.moments as f64; MOST_BLOCKS];
        let mut wanted = Vec::new();
        for (index, objective) in objectives.into_iter().enumerate() {
            wanted.extend(objective.share_within().map(|share| Wanted { weights, share, index }));
        }
        let mut found = [self.mean; N];
        if !wanted.is_empty() {
            self.select(&mut self.samples(), &mut wanted, &mut found);
        }
        found
    }

    fn samples(&self) -> Vec<Sample> {
        let mut samples = Vec::with_capacity(self.latencies.len());
        for (block, moments) in (0..).zip(resample::blocks(self.moments)) {
            for (path, (_, row)) in (0..).zip(self.rows()) {
                let sample = |ns: &f64| Sample { bits: ns.to_bits(), path, block };
                samples.extend(row[moments.clone()].iter().map(sample));
            }
        }
        samples
    }

    /// Finds all the percentiles at once. It halves the samples by selection, and follows only
    /// the halves that hold one.
    fn select(&self, samples: &mut [Sample], wanted: &mut [Wanted], found: &mut [Latency]) {
        if wanted.is_empty() {
            return;
        }
        if let [only] = samples {
            let latency = Latency::from_ns(f64::from_bits(only.bits)).settled();
            return wanted.iter().for_each(|wanted| found[wanted.index] = latency);
        }
        let middle = samples.len() / 2;
        samples.select_nth_unstable_by_key(middle, |sample| sample.bits);
        let (lower, upper) = samples.split_at_mut(middle);
        let mut lower_shares = [0.0; MOST_BLOCKS];
        for sample in &*lower {
            lower_shares[sample.block as usize] += self.shares[sample.path as usize];
        }
        let mut in_lower = 0;
        for i in 0..wanted.len() {
            let passed = resample::weigh(wanted[i].weights, &lower_shares);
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
pub(super) fn mean(moments: &Moments, requests: &[Case<TermId>]) -> Latency {
    let parts = requests.iter().map(|request| moments.mean(request.time) * request.share);
    parts.fold(Latency::ZERO, |sum, part| sum + part).settled()
}

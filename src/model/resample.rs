//! The bootstrap that says how far a figure would move on other probes.
//!
//! Moments are resampled in contiguous blocks, since a queue lasts for more than one. The
//! resamples are fixed, so those of two deployments can be compared pair by pair.

use std::ops::Range;
use std::sync::LazyLock;

pub(super) const MOST_BLOCKS: usize = 10;
const RESAMPLES: usize = 64;

/// A number for each block.
pub(super) type ByBlock = [f64; MOST_BLOCKS];

/// By number of blocks: how often each resample takes each block.
static TAKEN: LazyLock<Vec<Vec<ByBlock>>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(0x5eed);
    let mut resample = |blocks: usize| {
        let mut taken = [0.0; MOST_BLOCKS];
        for _ in 0..blocks {
            taken[random.u32(..blocks as u32) as usize] += 1.0;
        }
        taken
    };
    (0..=MOST_BLOCKS).map(|blocks| (0..RESAMPLES).map(|_| resample(blocks)).collect()).collect()
});

/// The moments of each block. Their lengths differ by one at most.
pub(super) fn blocks(moments: usize) -> impl Iterator<Item = Range<usize>> {
    let count = moments.min(MOST_BLOCKS);
    (0..count).map(move |block| block * moments / count..(block + 1) * moments / count)
}

/// For each resample, the share of all its moments that one moment of each block makes up.
pub(super) fn weights(moments: usize) -> Vec<ByBlock> {
    TAKEN[moments.min(MOST_BLOCKS)].iter().map(|taken| scaled(taken, moments)).collect()
}

/// The same for the older half of the moments alone, and for the newer half.
pub(super) fn halves(moments: usize) -> [ByBlock; 2] {
    let middle = moments.min(MOST_BLOCKS) / 2;
    [true, false].map(|older| {
        scaled(&std::array::from_fn(|block| f64::from((block < middle) == older)), moments)
    })
}

fn scaled(taken: &ByBlock, moments: usize) -> ByBlock {
    let mut lengths = [0.0; MOST_BLOCKS];
    for (length, block) in lengths.iter_mut().zip(blocks(moments)) {
        *length = block.len() as f64;
    }
    let each = 1.0 / weigh(taken, &lengths);
    taken.map(|times| times * each)
}

pub(super) fn weigh(weights: &ByBlock, amounts: &ByBlock) -> f64 {
    weights.iter().zip(amounts).map(|(weight, amount)| weight * amount).sum()
}

//! The replicas that a deployment names for its fast path, where its protocol lets it.

use std::ops::RangeInclusive;

/// Every set is tried, and there are thousands of them for more replicas than this.
pub(crate) const MOST_TO_CHOOSE_FROM: usize = 9;

/// What a protocol asks of such a set.
#[derive(Clone, Copy)]
pub(crate) struct FastSetRule {
    /// The protocol's own word for it.
    pub name: &'static str,
    /// How many of `n` replicas it may have.
    pub sizes: fn(n: usize) -> RangeInclusive<usize>,
    /// How many of its `size` members the fast path waits for.
    pub awaited: fn(n: usize, size: usize) -> usize,
    pub includes_leader: bool,
}

//! What a formula computes.

use std::ops::Add;

use super::latency::Latency;
use super::member::MAX_REPLICAS;
use super::quorum::QuorumSystem;
use super::site::SiteId;

/// The most times that a formula may compare at once.
pub(super) const MOST_TIMES: usize = MAX_REPLICAS + 1;

/// A bare [`Latency`], which is all that the mean on a plain table takes, or a
/// [`Recorded`](super::tape::Recorded) one, from which everything else is worked out.
pub(crate) trait Time: Copy + Add<Output = Self> {
    /// What it takes to make one.
    type Source: Copy;

    /// A delay that is no message, and never varies.
    fn fixed(source: Self::Source, delay: Latency) -> Self;

    /// One message, which typically takes `delay`.
    fn hop(source: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self;

    /// A message and its reply, which typically take `delay` together.
    fn trip(source: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self;

    /// The mean while every link is at its typical figure. Choices that a client makes once go by
    /// this.
    fn typical(&self) -> Latency;

    /// At each moment, the one of `times` that has this place in rising order, counted from 0.
    fn nth(times: &mut [Self], place: usize) -> Self;

    /// At each moment, the one of the members' `times` that completes a commit.
    fn awaited(times: &[Self], system: &QuorumSystem) -> Self;

    /// This, followed by one of the cases. Their shares add up to 1.
    fn plus_one_of(self, cases: &[Case<Self>]) -> Self;
}

/// One way that a request may go, and how many do.
#[derive(Clone, Copy)]
pub(crate) struct Case<T> {
    pub share: f64,
    pub time: T,
}

impl Time for Latency {
    type Source = ();

    fn fixed(_: (), delay: Latency) -> Self {
        delay
    }

    fn hop(_: (), _: SiteId, _: SiteId, delay: Latency) -> Self {
        delay
    }

    fn trip(_: (), _: SiteId, _: SiteId, delay: Latency) -> Self {
        delay
    }

    fn typical(&self) -> Latency {
        *self
    }

    fn nth(times: &mut [Self], place: usize) -> Self {
        times.select_nth_unstable_by(place, Self::total_cmp);
        times[place]
    }

    fn awaited(times: &[Self], system: &QuorumSystem) -> Self {
        times[system.last_awaited(|member| times[member].ns())]
    }

    fn plus_one_of(self, cases: &[Case<Self>]) -> Self {
        cases.iter().fold(self, |sum, case| sum + case.time * case.share)
    }
}

//! The trait that each protocol implements.

use super::collision::Collisions;
use super::facts::Facts;
use crate::model::bound::{BoundView, Detour, Lanes, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};

/// All that the program knows of one protocol. Nothing has a default, so the compiler lists what a
/// new protocol has yet to decide.
///
/// In every formula `c` is the client, `l` the leader and `r` a replica. For a protocol without a
/// leader, `l` means nothing.
pub(crate) trait Definition {
    const FACTS: Facts;

    /// `None` if p_slow cannot be forecast from who writes what.
    const COLLISIONS: Option<Collisions>;

    /// How many of `n` members a write first waits for, and the fewest that are safe.
    fn fast_quorum(n: usize, variant: Variant) -> FastQuorum;

    /// A write's latency, as running implementations do it.
    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T;

    /// A write's latency, as Shiozaki and Nakamura have it. A protocol that they leave out repeats
    /// `refined`.
    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T;

    /// The part of the bound that is the same under every leader.
    type Prepared;

    /// Computes [`Self::Prepared`], once for all leaders.
    fn prepare(b: &BoundView) -> Self::Prepared;

    /// A write takes at least this long in every placement of `b`. If there is only one, and it has
    /// a fast quorum, this equals the formula. Without `conflicts`, p_slow counts as 0.
    fn bound(b: &BoundView, prepared: &Self::Prepared, l: usize, conflicts: bool) -> Lanes;

    /// What `bound` means by [`BoundView::detour`]. `None` if it never asks.
    fn detour(model: ModelSet, entry: Entry) -> Option<Detour>;

    /// By leader: a score that client `c`'s writes reach in every placement of `m`. The nearer the
    /// score is to the formula's for a single placement, the quicker the search.
    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64;
}

/// Work that is compiled once for each protocol, so that its definition can be inlined.
pub(crate) trait WithDefinition {
    type Output;

    fn run<P: Definition>(self) -> Self::Output;
}

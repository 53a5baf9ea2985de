//! The vocabulary that the protocols' search bounds are written in.
//!
//! A bound is a protocol's formula, evaluated with the shortest delays that a set of placements
//! could offer. Only minima over measured links are used, so the triangle inequality is never
//! assumed. [`BoundView`] is for the mean on a plain table, and for a single placement gives the
//! latency itself. [`MomentView`] is slower, and serves every other search.
//!
//! Times are nanoseconds. Sites are numbered by the search, so that each cluster is a range.
//! All of a [`BoundView`]'s work is `#[inline(always)]`, closures included: the search builds it
//! into one function for each instruction set, and what is not inlined is not vectorised.

mod inputs;
mod lanes;
mod moment_inputs;
mod moment_view;
mod placements;
mod view;

pub(crate) use inputs::{Allotment, BoundInputs, ClusterDelays, Detour, Quorums};
pub(crate) use lanes::{Lanes, Rows, WIDTH};
pub(crate) use moment_inputs::{Extent, MomentInputs, UNUSABLE, Way};
pub(crate) use moment_view::{Measure, MomentView, least_score};
pub(crate) use placements::Placements;
pub(crate) use view::{Allotted, BoundView, Nearness};

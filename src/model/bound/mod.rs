//! The vocabulary that the protocols' search bounds are written in.
//!
//! A bound is a protocol's formula, evaluated with the shortest delays that a set of placements
//! could offer. Only minima over measured links are used, so the triangle inequality is never
//! assumed. [`BoundView`] is for the mean on a plain table, and for a single placement gives the
//! latency itself. [`SliceView`] is slower, and serves every other search.
//!
//! Times are nanoseconds. Sites are numbered by the search, so that each cluster is a range.
//! All of a [`BoundView`]'s work is `#[inline(always)]`, closures included: the search builds it
//! into one function for each instruction set, and what is not inlined is not vectorised.

mod lanes;
mod mean;
mod slice_inputs;
mod slice_view;

pub(crate) use lanes::{Lanes, Rows, WIDTH};
pub(crate) use mean::{
    Allotment, Allotted, BoundInputs, BoundView, ClusterDelays, Detour, Nearness, PerQuorum,
};
pub(crate) use slice_inputs::{Placements, SearchExtent, SliceInputs, UNUSABLE, Way};
pub(crate) use slice_view::{Measure, SliceView, least_score};

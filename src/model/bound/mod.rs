//! The vocabulary that the protocols' search bounds are written in.
//!
//! A bound is a protocol's formula, evaluated with the shortest delays that a set of placements
//! could offer. Only minima over measured links are used, so the triangle inequality is never
//! assumed. For a single placement, the bound is the latency itself.
//!
//! Times are nanoseconds. Sites are numbered by the search, so that each cluster is a range.
//! Everything on the way to a bound is `#[inline(always)]`, closures included: the search builds
//! it into one function for each instruction set, and what is not inlined is not vectorised.

mod inputs;
mod lanes;
mod view;

pub(crate) use inputs::{Allotment, BoundInputs, ClusterDelays, Detour, Quorums};
pub(crate) use lanes::{Lanes, Rows, WIDTH};
pub(crate) use view::{Allotted, BoundView, Nearness};

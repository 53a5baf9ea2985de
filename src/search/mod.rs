//! The best placement and leader for a protocol, found exactly.
//!
//! [`Search::run`] is a branch and bound over clusters of similar sites;
//! `docs/development/search.md` explains it. [`Search::exhaustive`] tries every placement, and
//! gives the same answer.

mod bound;
mod branch;
mod builder;
mod clusters;
mod constraints;
mod failure;
mod leaders;
mod local_search;
mod node;
mod outcome;
mod ranking;
mod rules;
mod run;
#[cfg(test)]
mod tests;

pub use builder::Search;
pub use constraints::Constraints;
pub use failure::{Failure, failures};
pub use outcome::{Candidate, Found, SearchError};

pub(crate) use constraints::RolePlacement;
pub(crate) use failure::{FailureScope, failures_led_by};
pub(crate) use leaders::{Succession, fastest_first, under_each_leader};

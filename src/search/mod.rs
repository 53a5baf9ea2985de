//! The best placement and leader for a protocol, found exactly.
//!
//! [`Search::run`] is a branch and bound over clusters of similar sites; `docs/development/search.md` explains
//! it. [`Search::exhaustive`] tries every placement, and gives the same answer.

mod bound;
mod branch;
mod by_moment;
mod clusters;
mod constraints;
mod diagnose;
mod enumerate;
mod error;
mod failure;
mod found;
mod leaders;
mod node;
mod polish;
mod question;
mod ranking;
mod rules;
mod run;
#[cfg(test)]
mod shape_tests;
mod stop;
mod tables;
#[cfg(test)]
mod tests;

pub use constraints::Constraints;
pub use error::SearchError;
pub use failure::{Failure, failures};
pub use found::{Candidate, Found};
pub use question::Search;

pub(crate) use constraints::RolePlacement;
pub(crate) use failure::{FailureScope, failures_led_by};
pub(crate) use leaders::{Succession, fastest_first, under_each_leader};

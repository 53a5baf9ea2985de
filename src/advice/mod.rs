//! What is decided. Nothing here does I/O or writes a sentence, and only the searches read a clock,
//! to keep to their time. `docs/reference/advice.md` has the rules.
//!
//! ```text
//! state → predict → policy → options → alerting → compose → Report
//! facts   latency   allowed?  weighed    holds
//! ```
//!
//! `fleet` takes each group down that line, and `what_if` answers questions from its first three steps.

pub mod alerting;
pub mod compose;
pub mod fleet;
pub mod options;
pub mod policy;
pub mod predict;
pub mod state;
pub mod what_if;

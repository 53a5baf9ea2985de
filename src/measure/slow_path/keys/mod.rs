//! Who writes which key how often, in bounded memory and without the keys themselves.
//!
//! A summary has the busiest keys, found by Misra and Gries's method, and exact counts for the
//! keys with the lowest hashes. Every site picks the same low hashes, so that sample shows how
//! much the sites' other keys overlap.

mod rates;
mod summary;
#[cfg(test)]
mod tests;

pub use rates::{EntryReplicas, KeyRates, LoggedWrites, SummarySpan, Writes};
pub use summary::{KeyLog, KeySummary, LogTimestamp, WriteOrigin};

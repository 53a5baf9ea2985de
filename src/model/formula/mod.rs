//! Evaluates a protocol's formula.
//!
//! A formula is written once, in the vocabulary of `view`, and `request` adds the reads to it. On a
//! plain table it gives the mean directly. Otherwise `tape` records it, and `time_slices` evaluates
//! the recording in every slice. `distribution` reads the percentiles from the result, and
//! `explain` the messages and links behind them.

mod distribution;
mod explain;
mod request;
mod tape;
mod time_slices;
mod view;

pub use explain::{ClientLatency, Hop};

pub(crate) use distribution::{Distribution, Halves};
pub(crate) use explain::{MessageTrace, TailLink};
pub(crate) use request::{Recording, RequestEvaluator};
pub(crate) use tape::Time;
pub(crate) use view::FormulaView;

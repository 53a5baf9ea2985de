//! From counts to a ratio that knows how sure it is.
//!
//! The estimate is a beta distribution. Evidence loses half its weight in a third of a window,
//! and counts for less when slow writes come in bursts.

mod bucket;
mod chance;
mod history;
mod load_model;
mod logistic;
mod ratio;
mod remembered;
#[cfg(test)]
mod tests;

pub use history::{HISTORY_WINDOWS, History};
pub use ratio::{Estimate, Source};
pub use remembered::Remembered;

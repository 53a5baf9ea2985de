//! Evaluation: what a deployment would take, given the facts. Nothing here says what is allowed.

pub mod assumptions;
pub mod details;
mod evaluator;
pub mod observed;
pub mod standbys;
pub mod timeouts;

pub use evaluator::{Evaluator, Prediction};

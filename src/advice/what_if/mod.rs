//! Questions about a deployment that does not run: for `estimate`, `plan` and a controller's what-if.

mod estimate;
mod guidelines;
mod query;
mod winners;

pub use estimate::{LeaderSweep, best_fast_set, estimate, explanation, what_if, with_leader};
pub use guidelines::bearing_on;
pub use query::{BEST, WhatIfQuery, suppose};
pub use winners::winners;

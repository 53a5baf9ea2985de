//! One deployment, priced and explained: for the offline commands, and for a controller's what-if.

mod answer;
pub mod explain;
pub mod latencies;
pub mod leaders;
mod query;
pub mod resilience;
mod supposition;

pub use answer::{Alternative, Estimate, Priced, Sweep};
pub use query::{BEST, Query};
pub use supposition::suppose;

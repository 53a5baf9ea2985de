//! What carries over from one assessment to the next: holds, pauses and episodes. `machine.rs` has
//! the rules for firing and resolving, as one table.

pub mod cause;
mod debounce;
mod fit;
mod history;
mod machine;
mod memory;
mod problems;
mod state;

pub use debounce::Tick;
pub use fit::FitLimits;
pub use history::AlertHistory;
pub use machine::AlertDecision;
pub use problems::Problems;
pub use state::{AlertInput, AlertState};

//! What carries over from one assessment to the next: holds, pauses and episodes. It knows no
//! formulas and writes no sentences. `track.rs` has the state machine, as one table.

mod case;
mod clients;
mod decision;
mod evidence;
mod fit;
mod latch;
mod memory;
mod problems;
mod regrets;
mod review;
mod roles;
mod track;

pub use case::AlertHistory;
pub use decision::{Decision, Reason};
pub use fit::{Fit, FitLimits};
pub use latch::Tick;
pub use memory::{AlertState, Turn};
pub use problems::{Problems, Seen};

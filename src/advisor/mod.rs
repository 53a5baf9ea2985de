//! Runs one evaluation after another. Nothing here does I/O or reads a clock, so the controller
//! and `replay` share all of it. `docs/reference/advice.md` has the rules.
//!
//! ```text
//! Observations → Network, Readings → Situation → Assessment → Watch → Report
//!  what arrived       one window      one group    options    holds    words
//! ```
//!
//! A [`Fleet`] takes each group down that line, on the one network.

mod calm;
mod census;
mod evaluation;
mod fleet;
mod mesh_watch;
mod observations;
mod replay;
mod rests;
mod seats;
mod settings;
mod timeline;
mod turns;

pub use census::{MemberList, MembershipCache};
#[cfg(test)]
pub use evaluation::Outcome;
pub use fleet::Fleet;
pub use observations::{Observations, Snapshot};
pub use replay::{Replay, Replayed};
pub use settings::GroupSettings;
#[cfg(test)]
pub use turns::SearchScheduler;

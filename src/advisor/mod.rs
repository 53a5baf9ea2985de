//! Runs one evaluation after another. Nothing here does I/O or reads a clock, so the controller
//! and `replay` share all of it. `docs/advice.md` has the rules.
//!
//! ```text
//! Observations → Network, Readings → Situation → Assessment → Watch → Report
//!  what arrived       one window      one group    options    holds    words
//! ```

mod calm;
mod evaluation;
mod observations;
mod replay;
mod rests;
mod settings;
mod timeline;

pub use evaluation::Advisor;
pub use observations::Observations;
pub use replay::{Replay, Replayed};
pub use settings::Settings;

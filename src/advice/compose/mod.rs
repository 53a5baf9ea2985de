//! Turns what was assessed and decided into a report. It chooses what is said, and `render` the words.

mod caveats;
mod notes;
mod recommendation;
mod status;
mod verdict;

pub use notes::unsafe_failover;
pub use recommendation::Advised;
pub use status::{advised, failed, mesh, paused};

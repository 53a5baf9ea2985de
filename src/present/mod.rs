//! Sentences, tables, pictures and alerts. It words what was assessed and decided, and decides nothing.

mod alert;
pub mod causes;
mod caveats;
mod clients;
mod compose;
pub mod evidence;
mod fast_sets;
pub mod fleet;
pub mod notes;
pub mod outcomes;
pub mod pictures;
pub mod problems;
mod procedure;
pub mod reasons;
mod recommendation;
pub mod shapes;
mod standings;
pub mod steps;
mod switch;
pub mod tables;
pub mod tails;
pub mod timeouts;
mod verdict;
mod words;

pub use alert::Alert;
pub use compose::{compose, compose_failure, compose_without_advice};
pub use recommendation::{Advised, command_to};

//! Rules that turn log lines into outcomes and keys.

mod matcher;
mod scan;

pub use matcher::{Counts, Matcher, Rule};
pub use scan::{Carry, Scanner, without_colours};

//! Rules that turn log lines into outcomes and keys.

mod rules;
mod scan;
#[cfg(test)]
mod tests;
mod wrapper;

pub use rules::{Counts, Matcher, Rule};
pub use scan::{Carry, Scanner, without_colours};

//! Rules that turn log lines into outcomes and keys.

mod rules;
mod scan;
#[cfg(test)]
mod tests;
mod wrapper;

pub use rules::{CountKind, Matcher, Rule};
pub use scan::{CarryOver, Scanner, without_colours};

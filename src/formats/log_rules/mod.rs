//! Rules that turn log lines into outcomes and keys.

mod carry;
mod colours;
mod json_text;
mod line;
mod matcher;
mod scan;
#[cfg(test)]
mod tests;
mod wrapper;

pub use carry::Carry;
pub use colours::without_colours;
pub use matcher::{Counts, Matcher, Rule};
pub use scan::Scanner;

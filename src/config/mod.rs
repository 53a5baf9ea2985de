//! The one file that describes a cluster. `docs/configuration.md` is its reference.

mod check;
mod file;
mod load;
mod mistakes;
mod prometheus;
mod replica;
mod resolve;
mod schedule;
mod section;
mod sections;
#[cfg(test)]
mod tests;
mod values;

pub use file::Config;

pub use replica::Replica;
pub use sections::*;
pub use values::{Counts, Endpoint};

//! The one file that describes a cluster. `docs/reference/configuration.md` is its reference.

mod check;
mod clients;
mod description;
mod file;

mod group;
mod layers;
mod load;
mod mistakes;
mod named;
mod observed;
mod overlay;
mod prometheus;
mod ranges;
mod replica;
mod resolve;
mod schedule;
mod section;
mod sections;
mod shape;
#[cfg(test)]
mod tests;
mod values;

pub use file::{Config, GroupSections};
pub use load::MAX_FILE_BYTES;
pub use prometheus::Queries;
pub use replica::Replica;
pub use sections::*;
pub use values::{Counts, Endpoint, TimeUnit};

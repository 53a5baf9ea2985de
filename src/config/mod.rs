//! The one file that describes a cluster. `docs/reference/configuration.md` is its reference.

mod check;
mod check_group;
mod file;
mod load;
mod mistakes;
mod overlay;
mod resolve;
mod schedule;
mod sections;
#[cfg(test)]
mod tests;
mod values;

pub use file::{Config, GroupSections};
pub use load::MAX_FILE_BYTES;
pub use sections::*;
pub use values::{Endpoint, EntrySetting, ReplicaCounts, TimeUnit};

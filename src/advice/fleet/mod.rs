//! Runs one evaluation after another, for any number of groups. The controller and `replay` share it.

mod advisor;
mod groups;
mod leader_quota;
mod observations;
mod replay;
mod scheduler;
mod settings;

#[cfg(test)]
pub use advisor::Evaluated;
pub use groups::Fleet;
pub use observations::{Observations, Snapshot};
pub use replay::Replay;
#[cfg(test)]
pub use scheduler::SearchScheduler;
pub use settings::GroupSettings;

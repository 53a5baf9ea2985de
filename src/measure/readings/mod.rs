//! What a group's replicas say of themselves: who leads, how writes went and how long they took.
//!
//! Readings are added to a [`Journal`] as they arrive. [`Readings`] is what they amount to at one
//! moment. A group that is only planned has none.

mod claim;
pub mod clients;
mod discovered_groups;
mod disk;
mod fitness;
mod journal;
mod membership;
mod snapshot;
mod sources;
mod writes;

pub use discovered_groups::DiscoveredGroups;
pub use journal::Journal;
pub use membership::Membership;
pub use snapshot::{Queried, QueriedLatency, Readings};
pub use sources::{Scope, Sources};

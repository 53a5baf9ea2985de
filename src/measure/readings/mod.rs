//! What a group's replicas say of themselves: who leads, how writes went and how long they took.
//!
//! Readings are added to a [`ReadingsWindow`] as they arrive. [`Readings`] is a snapshot of that
//! window at one moment. A group that is only planned has none.

pub mod clients;
mod fitness;
mod membership;
mod snapshot;
mod window;

pub use membership::{DiscoveredGroups, Membership};
pub use snapshot::{LatencyScope, QueriedLatency, QueryResults, Readings};
pub use window::{ReadingsWindow, Sources};

//! What a group's replicas say of themselves: who leads, how writes went and how long they took.
//!
//! Readings are added to a [`Journal`] as they arrive. [`Readings`] is what they amount to at one
//! moment. A group that is only planned has none.

mod claim;
pub mod clients;
mod disk;
mod fitness;
mod holdings;
mod journal;
mod membership;
mod snapshot;
mod sources;
mod writes;

pub use holdings::Holdings;
pub use journal::Journal;
pub use membership::Membership;
pub use snapshot::{Queried, QueriedLatency, Readings};
pub use sources::{Scope, Sources};

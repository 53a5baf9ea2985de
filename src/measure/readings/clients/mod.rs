//! Where a group's clients are, from the traffic that its replicas' agents see.
//!
//! [`Looks`] has the last window of every agent's traffic, for all groups. Each group's [`Ledger`]
//! takes its own ports' from there, and remembers it for far longer. [`ObservedClients`] is what
//! that amounts to at one moment.

mod flows;
mod ledger;
mod looks;
mod observed;

pub use flows::Flows;
pub use ledger::{Ledger, News};
pub use looks::{ClientSources, Entrance, Looks, Unseen};
pub use observed::{MeasuredRouting, ObservedClients, Routing};

//! One consensus group as its owner describes it: what runs, for whom, and what may be proposed.
//! It knows nothing of measurements. Flags and the configuration both resolve to a [`Group`].

mod description;
mod kind;
mod layout;
mod timeouts;
mod workload;

pub use description::{Group, MembersSource, Unfollowed};
pub use kind::Kind;
pub use layout::Layout;
pub use timeouts::TimeoutRule;
pub use workload::{ClientWeight, Workload};

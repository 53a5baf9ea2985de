//! One consensus group as its owner describes it: what runs, for whom, and what may be proposed.
//! It knows nothing of measurements. Flags and the configuration both resolve to a [`Group`].

mod description;
mod id;
mod kind;
mod layout;
mod spec;
mod timeouts;
mod workload;

pub use description::{Group, MembersSource, Unfollowed};
pub use id::{Detail, GroupId};
pub use kind::{Kind, is_fast_set_change, is_standby_change};
pub use layout::Layout;
pub use spec::{DeploymentSpec, Field, Invalid, faults_mistake};
pub use timeouts::TimeoutRule;
pub use workload::{ClientWeight, Workload};

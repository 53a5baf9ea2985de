//! One consensus group as its owner describes it: what runs, for whom, and what may be proposed.
//! It knows nothing of measurements. Flags and the configuration both resolve to a [`Group`].

mod deployment;
mod group;

pub use deployment::Layout;
pub use deployment::{DeploymentSpec, Field, FieldMistake, faults_mistake};
pub use deployment::{Kind, is_fast_set_change, is_standby_change};
pub use group::TimeoutRule;
pub use group::{ClientWeight, Workload};
pub use group::{Detail, GroupId};
pub use group::{Group, MembersSource, UnknownMembersReason};

//! CPU use of the host and of the replica's cgroup, from the kernel's running totals.

mod cgroup;
mod figures;
mod host;

pub use cgroup::{Cgroup, has_cgroup};
pub use host::Host;

//! The facts: a group on a network at one moment, and what is wrong with it.

mod cluster_state;
mod discovery;
pub mod findings;
mod fitness;
mod p_slow;
mod routing;

pub use cluster_state::{ClientLinks, ClusterState};
pub use p_slow::{PSlowBound, PSlowEstimator, Ratios};
pub use routing::{RoutingMemory, endpoints};

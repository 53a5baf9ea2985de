//! One consensus group as its owner describes it: what runs, for whom, and what may be proposed.
//! It knows nothing of measurements. Flags and the configuration both resolve to a [`Group`].

mod deployment;
mod group;

pub use deployment::*;
pub use group::*;

//! Sites, and the recent probes and health of each link between them. It knows nothing of
//! replicas, so one network can serve any number of groups.
//!
//! Probes are added to a [`Mesh`] as they arrive. A [`Network`] is what they amount to at one
//! moment, or what a table of round trips says.

mod draws;
mod lapses;
mod link;
mod mesh;
mod past;
mod relapses;
mod samples;
mod sampling;
mod series;
mod snapshot;
#[cfg(test)]
mod tests;

pub use link::Health;
pub use mesh::{FixedLink, Mesh};
pub use past::SiteHistory;
pub use relapses::FlappingLink;
pub use samples::Probe;
pub use sampling::Sampling;
pub use series::{MOST_SITES, Recorded, Series, TimedProbe, Trace};
pub use snapshot::Network;

//! Sites, and the recent probes and health of each link between them. It knows nothing of
//! replicas, so one network can serve any number of groups.
//!
//! Probes are added to a [`Mesh`] as they arrive. A [`Network`] is a snapshot of the mesh at one
//! moment, or the contents of a table of round trips.

mod history;
mod link;
mod mesh;
mod outages;
mod series;
mod snapshot;
#[cfg(test)]
mod tests;
mod time_slices;

pub use history::SiteHistory;
pub use link::{Health, Probe, Sampling};
pub use mesh::{FixedLink, LinkProbes, Mesh};
pub use series::{MAX_SERIES_SITES, ProbeSeries, RecordedNetwork, TimedProbe};
pub use snapshot::{FlappingLink, Network, OutageCounts};

//! What a request costs, given the round trips between sites.
//!
//! A [`Scenario`] holds an [`RttMatrix`], the clients and the [`Settings`]. It prices any
//! [`Deployment`]. `docs/models.md` gives the formulas and their limits.

pub(crate) mod bound;
mod choices;
mod collision;
mod deployment;
mod error;
mod explain;
mod facts;
mod latency;
mod matrix;
mod member;
mod named;
mod protocols;
mod quorum;
mod request;
mod scenario;
mod settings;
mod site;
#[cfg(test)]
mod tests;
mod tuning;
mod view;

pub use choices::{Entry, ModelSet, Reads, Response};
pub use deployment::Deployment;
pub use error::ModelError;
pub use explain::{ClientLatency, Hop};
pub use latency::Latency;
pub use matrix::RttMatrix;
pub use member::MAX_REPLICAS;
pub use protocols::Protocol;
pub use quorum::majority;
pub use scenario::Scenario;
pub use settings::Settings;
pub use site::{Location, Site, SiteId, name_key};
pub use tuning::Tuning;

pub(crate) use collision::Contested;
pub(crate) use facts::{EntryPoint, Origin};
pub(crate) use protocols::{Definition, WithDefinition};
pub(crate) use quorum::{CommitRule, UnsafeQuorum};
pub(crate) use scenario::ClientShare;

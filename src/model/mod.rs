//! Predicts the latency of a request, given the round trips between sites.
//!
//! A [`Scenario`] holds an [`RttMatrix`], the clients and the [`Settings`]. It predicts the latency
//! of any [`Deployment`]. `docs/reference/models.md` gives the formulas and their limits.
//!
//! In the source, `network` has the sites and links, and `members` the deployments and quorums.
//! `protocols` has a file for each protocol. Its formula is written with `formula`, and its bound
//! for the search with `bound`.

pub(crate) mod bound;
mod choices;
mod error;
mod formula;
mod members;
mod network;
mod protocols;
mod scenario;
mod settings;
#[cfg(test)]
mod tests;

pub use choices::{Entry, ModelSet, Reads, Response};
pub use error::ModelError;
pub use formula::{ClientLatency, Hop};
pub use members::{Deployment, MAX_REPLICAS, majority};
pub use network::{Latency, Location, RttMatrix, Site, SiteId, name_key};
pub use protocols::Protocol;
pub use scenario::Scenario;
pub use settings::{Settings, Tuning};

pub(crate) use choices::{Figures, Objective};
pub(crate) use formula::Halves;
pub(crate) use members::{
    Commit, Decision, MAX_ROUNDS, MAX_VOTES, Member, MemberState, RaisedElection, Replication,
    Role, Slot, Survival, Tolerance, faults, without,
};
pub(crate) use network::{Pair, RttSamples};
pub(crate) use protocols::{
    CollisionWindow, Contested, Definition, EntryPoint, MAX_REPLICAS_FOR_FAST_SET, Origin,
    WithDefinition,
};
pub(crate) use scenario::{CheckedAgainst, ClientShare};
pub(crate) use settings::UnsafeQuorum;

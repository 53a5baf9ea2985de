//! What a request costs, given the round trips between sites.
//!
//! A [`Scenario`] holds an [`RttMatrix`], the clients and the [`Settings`]. It prices any
//! [`Deployment`]. `docs/reference/models.md` gives the formulas and their limits.

pub(crate) mod bound;
mod choices;
mod collision;
mod deployment;
mod distribution;
mod draws;
mod error;
mod evidence;
mod explain;
mod facts;
mod fast_set;
mod figures;
mod latency;
mod matrix;
mod member;
mod moments;
mod named;
#[cfg(test)]
mod noise_tests;
mod protocols;
mod quorum;
mod recording;
mod replication;
mod request;
mod resample;
mod roster;
mod row;
mod scenario;
mod settings;
#[cfg(test)]
mod shape_tests;
mod site;
mod tail;
mod tape;
#[cfg(test)]
mod tests;
mod time;
mod trace;
#[cfg(test)]
mod trace_tests;
mod tuning;
mod unsafe_quorum;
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

pub(crate) use collision::{Contested, Window};
pub(crate) use distribution::Halves;
pub(crate) use draws::Draws;
pub(crate) use evidence::Checked;
pub(crate) use facts::{EntryPoint, Origin};
pub(crate) use fast_set::MOST_TO_CHOOSE_FROM;
pub(crate) use figures::{Figures, Objective};
pub(crate) use matrix::Pair;
pub(crate) use member::{Member, MemberState, Role, Slot, without};
pub(crate) use protocols::{Definition, WithDefinition};
pub(crate) use quorum::{Commit, Decision, faults};
pub(crate) use replication::{MAX_ROUNDS, MAX_VOTES, RaisedElection, Replication};
pub(crate) use roster::{Survival, Tolerance};
pub(crate) use scenario::ClientShare;
pub(crate) use unsafe_quorum::UnsafeQuorum;

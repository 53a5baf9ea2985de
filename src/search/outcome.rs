//! What a search returns.

use crate::model::{Deployment, Latency, ModelError};

/// A deployment and its mean latency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The deployment, with its replicas in order of name.
    pub deployment: Deployment,
    /// The figure that was minimised: the mean over all clients.
    pub latency: Latency,
}

/// The outcome of a search that found something.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Found {
    pub(super) ranked: Vec<Candidate>,
    /// False if the time limit or a cancellation came before the proof.
    pub optimal: bool,
    /// No allowed deployment is faster than this. It is the best latency when `optimal`.
    pub lower_bound: Latency,
}

impl Found {
    /// The fastest. Among equals it is today's, then the fewest moves away, then the one with the
    /// sites nearest the clients.
    pub fn best(&self) -> &Candidate {
        &self.ranked[0]
    }

    /// The fastest placements, each under its best leader.
    pub fn ranked(&self) -> &[Candidate] {
        &self.ranked
    }
}

/// Why a search found nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SearchError {
    /// The scenario or the constraints make no sense.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// Nothing meets the constraints; the text says which one is to blame.
    #[error("no placement is possible: {0}")]
    Impossible(String),
    /// The time limit or a cancellation came first.
    #[error("the search stopped before it found a placement that meets the constraints")]
    Stopped,
}

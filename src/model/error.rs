//! Why a prediction fails.

/// Why a deployment has no latency.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// The formula needs the round trip between these two sites.
    #[error("the round trip between {0} and {1} is unknown in both directions")]
    UnknownLink(String, String),
    /// The client at this site can reach no quorum.
    #[error("the client at {0} cannot reach a quorum")]
    NoQuorum(String),
    /// An argument makes no sense; the text says which and why.
    #[error("{0}")]
    Invalid(String),
}

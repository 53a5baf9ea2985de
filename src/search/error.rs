use crate::model::ModelError;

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

//! Tells the user's mistakes, which exit with status 2, from other failures, which exit with 1.

use crate::model::ModelError;
use crate::search::SearchError;

/// Bad arguments, configuration or input. The text names the place and the fix.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

/// Formats a [`BadInput`] error.
macro_rules! bad {
    ($($text:tt)*) => { anyhow::Error::new($crate::error::BadInput(format!($($text)*))) };
}
pub(crate) use bad;

pub fn exit_status(error: &anyhow::Error) -> u8 {
    let users = |cause: &(dyn std::error::Error + 'static)| {
        cause.is::<BadInput>()
            || cause.is::<ModelError>()
            || cause
                .downcast_ref()
                .is_some_and(|error: &SearchError| *error != SearchError::Stopped)
    };
    if error.chain().any(users) { 2 } else { 1 }
}

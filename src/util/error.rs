//! Marks the user's mistakes, so that they can be told from other failures.

/// Bad arguments, configuration or input. The text names the place and the fix.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

/// Formats a [`BadInput`] error.
macro_rules! bad {
    ($($text:tt)*) => { anyhow::Error::new($crate::util::error::BadInput(format!($($text)*))) };
}
pub(crate) use bad;

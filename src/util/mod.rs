//! Small helpers that any module may use.

pub mod clock;
pub mod error;
pub mod stats;

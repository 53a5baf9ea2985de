//! All of the SQL. A fault closes the database, and the next call opens it again, so storing
//! resumes by itself.

mod advice;
mod database;
mod records;
#[cfg(test)]
mod tests;

pub use advice::{Evaluation, GROUP_LATENCY_STEP, Gone, GroupState, LatencyPoint, Message, Saved};
pub use database::{DaemonKind, Store};
pub use records::{Bookmark, Period, StoredPage};

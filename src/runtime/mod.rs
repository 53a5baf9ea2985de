//! What both daemons run on: HTTP, SQLite, signals and metrics.

pub mod daemon;
pub mod http;
pub mod metrics;
pub mod store;

//! The agent's own metrics. Each carries the label `site`, and those of a named group `group`.

mod declare;
mod group;
mod host;

pub use group::GroupMetrics;
pub use host::Metrics;

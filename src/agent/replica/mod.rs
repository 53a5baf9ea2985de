//! What the replicas' Prometheus endpoints say: roles and fitness, how long writes and syncs take,
//! and commit counters.

mod member;
mod site;
#[cfg(test)]
mod tests;

pub use member::{Member, Selectors};
pub use site::{disk_matters, said, take};

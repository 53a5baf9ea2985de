//! What the replicas say: roles and fitness, how long writes and syncs take,
//! and commit counters.

mod member;
mod selectors;
mod site;
#[cfg(test)]
mod tests;

pub use member::Member;
pub use selectors::{Sample, Selectors};
pub use site::{disk_matters, said, take};

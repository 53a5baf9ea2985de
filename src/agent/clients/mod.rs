//! Sees who talks to this host's replicas, from the kernel's counters for each TCP connection.
//!
//! ```text
//! diag → counter → traffic by site, for the next record
//!           ├─ exchanges   how much a connection asked for
//!           ├─ processes   whether it is the agent's or the replica's own
//!           └─ atlas       which site it comes from
//! ```

mod atlas;
mod counter;
mod diag;
mod exchanges;
mod ports;
mod processes;
mod sampler;
#[cfg(test)]
mod tests;

pub use atlas::Atlas;
pub use sampler::run;

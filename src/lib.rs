//! Latency models of geo-replicated consensus protocols, and an exact search for the best place
//! to run them.
//!
//! Both are pure: values go in and values come out. The agents, the controller and the command line
//! are private to this crate, and reached through the `quorumscope` binary.
//!
//! ```
//! use quorumscope::model::{Deployment, Latency, Protocol, RttMatrix, Scenario, Site};
//! use quorumscope::search::Search;
//!
//! let mut matrix = RttMatrix::new(["paris", "virginia", "tokyo"].map(Site::new))?;
//! let [paris, virginia, tokyo] = [0, 1, 2];
//! matrix.set_rtt(paris, virginia, Latency::from_ms(80.0));
//! matrix.set_rtt(virginia, tokyo, Latency::from_ms(150.0));
//! matrix.set_rtt(paris, tokyo, Latency::from_ms(220.0));
//!
//! let mut scenario = Scenario::new(matrix);
//! scenario.set_clients([(paris, 1.0)])?;
//!
//! let today = Deployment::new(Protocol::Raft, [paris, virginia, tokyo], Some(tokyo));
//! assert_eq!(scenario.latency(&today)?.ms(), 370.0);
//!
//! let found = Search::new(&scenario, Protocol::Raft).run()?;
//! assert_eq!(found.best().deployment.leader, Some(paris));
//! assert_eq!(found.best().latency.ms(), 80.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod model;
pub mod search;

mod advice;
mod agent;
mod cli;
mod cluster;
mod config;
mod controller;
mod formats;
mod measure;
mod render;
mod report;
mod runtime;
#[cfg(test)]
mod sim;
mod systems;
mod util;

/// The body of the `quorumscope` binary. The commands live in this crate so that they can use the
/// models' private items, which are then promised to nobody.
#[doc(hidden)]
pub fn run_command_line() -> std::process::ExitCode {
    cli::main()
}

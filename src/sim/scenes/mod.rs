//! Tests that each play one [`Scene`] and check the advice. What they share comes with `use super::*`.

mod alerts;
mod clients;
mod fitness;
mod groups;
mod missing_data;
mod noise;
mod one_answer;
mod options;
mod properties;
mod replicas;
mod scene;
mod shapes;
mod standbys;
mod switches;

pub use std::sync::atomic::AtomicBool;

pub use crate::advice::fleet::Observations;
pub use crate::cluster::{GroupId, Kind};
pub use crate::config::Config;
pub use crate::measure::record::{ClientTraffic, LinkRecord, Reading, Record};
pub use crate::report::{Ending, Fault, Lines, Phase, Recommendation, Report};
pub use crate::util::clock::{Millis, Moment};
pub use scene::*;

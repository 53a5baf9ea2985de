//! What a system asks of the round trips between its replicas.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::Protocol;

/// The defaults are etcd's, which most Raft libraries follow.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct TimeoutRule {
    /// The election time-out must span this many of the slowest typical round trip.
    pub round_trips: u16,
    /// The time-out is set in whole multiples of this.
    #[serde(with = "humantime_serde")]
    pub unit: Duration,
    /// The longest that the system accepts.
    #[serde(with = "humantime_serde")]
    pub longest: Duration,
    /// What its makers ask of every link, whatever the time-out.
    pub max_mean_ms: Option<f64>,
    pub max_p99_ms: Option<f64>,
    /// What to set. It may hold `{timeout_ms}`, `{timeout_s}`, `{heartbeat_ms}` and `{units}`.
    pub fix: String,
}

impl Default for TimeoutRule {
    fn default() -> Self {
        Self {
            round_trips: 10,
            unit: Duration::from_millis(100),
            longest: Duration::from_secs(50),
            max_mean_ms: None,
            max_p99_ms: None,
            fix: "Set the heartbeat to {heartbeat_ms} ms and the election time-out to {timeout_ms} ms, \
                  on every member."
                .into(),
        }
    }
}

impl TimeoutRule {
    /// For a system that has no rule of its own. Only for Raft is there a usual one.
    pub fn usual(protocol: Protocol) -> Option<Self> {
        (protocol == Protocol::Raft).then(Self::default)
    }
}

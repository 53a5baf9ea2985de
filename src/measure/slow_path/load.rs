//! How busy a host is.

use serde::{Deserialize, Serialize};

use crate::util::stats::weighted_mean;

/// What might make a fast quorum late. All but the jitter are shares of the time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Load {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steal: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<f64>,
    /// The replica's use of what its cgroup allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cgroup: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throttled: Option<f64>,
    /// The pressure within that cgroup.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting: Option<f64>,
    /// The median change from one round trip to the next.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter_ms: Option<f64>,
}

impl Load {
    /// The names of the shares, which come first in [`Load::values`].
    pub const SHARES: [&str; 6] = ["cpu", "steal", "pressure", "cgroup", "throttled", "waiting"];
    pub const FIGURES: usize = Self::SHARES.len() + 1;

    pub fn values(self) -> [Option<f64>; Self::FIGURES] {
        let Self { cpu, steal, pressure, cgroup, throttled, waiting, jitter_ms } = self;
        [cpu, steal, pressure, cgroup, throttled, waiting, jitter_ms]
    }

    /// The figures of its cgroup, with the rest from `host`.
    pub fn on_host(self, host: Self) -> Self {
        Self { cgroup: self.cgroup, throttled: self.throttled, waiting: self.waiting, ..host }
    }

    /// The weighted mean of each figure, over the loads that have it.
    pub fn mean(loads: impl Iterator<Item = (Self, f64)> + Clone) -> Self {
        let mean = |figure: fn(Self) -> Option<f64>| {
            let known = loads.clone().filter_map(|(load, weight)| Some((figure(load)?, weight)));
            weighted_mean(known).map(|mean| (mean * 1e4).round() / 1e4)
        };
        Self {
            cpu: mean(|load| load.cpu),
            steal: mean(|load| load.steal),
            pressure: mean(|load| load.pressure),
            cgroup: mean(|load| load.cgroup),
            throttled: mean(|load| load.throttled),
            waiting: mean(|load| load.waiting),
            jitter_ms: mean(|load| load.jitter_ms),
        }
    }
}

//! How often writes take the slow path: counted in logs, estimated from the counts, or forecast
//! from who writes which key. `docs/reference/slow-path.md` has the reasoning. Nothing here does I/O.

pub mod estimate;
pub mod forecast;
pub mod keys;

use std::ops::AddAssign;
use strum::IntoStaticStr;

use serde::{Deserialize, Serialize};

use crate::util::stats::weighted_mean;

/// The way that one write went.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum CommitPath {
    Fast,
    /// Slow, because of another write.
    Conflict,
    /// Slow, because the fast quorum was late.
    Timeout,
    /// Slow, for a cause that the log does not give.
    Slow,
}

impl CommitPath {
    pub const ALL: [Self; 4] = [Self::Fast, Self::Conflict, Self::Timeout, Self::Slow];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Writes, counted by [`CommitPath`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcomes {
    pub fast: u64,
    pub conflict: u64,
    pub timeout: u64,
    pub slow: u64,
}

impl Outcomes {
    pub fn count(&mut self, path: CommitPath, writes: u64) {
        let counter = match path {
            CommitPath::Fast => &mut self.fast,
            CommitPath::Conflict => &mut self.conflict,
            CommitPath::Timeout => &mut self.timeout,
            CommitPath::Slow => &mut self.slow,
        };
        *counter = counter.saturating_add(writes);
    }

    /// In the order of [`CommitPath::ALL`].
    pub fn by_path(self) -> [u64; 4] {
        [self.fast, self.conflict, self.timeout, self.slow]
    }

    pub fn all_slow(self) -> u64 {
        self.conflict.saturating_add(self.timeout).saturating_add(self.slow)
    }

    pub fn total(self) -> u64 {
        self.fast.saturating_add(self.all_slow())
    }
}

impl AddAssign for Outcomes {
    fn add_assign(&mut self, other: Self) {
        for (path, writes) in CommitPath::ALL.into_iter().zip(other.by_path()) {
            self.count(path, writes);
        }
    }
}

/// The load on a host, which may make a fast quorum late. All but the jitter are shares of time.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Load {
    pub cpu: Option<f64>,
    pub steal: Option<f64>,
    pub pressure: Option<f64>,
    /// The replica's use of what its cgroup allows.
    pub cgroup: Option<f64>,
    pub throttled: Option<f64>,
    /// The pressure within the replica's cgroup.
    pub waiting: Option<f64>,
    /// The median change from one round trip to the next.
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

    /// This load's cgroup figures, with the other figures from `host`.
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

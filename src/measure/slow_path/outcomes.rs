//! The ways that a write can go, and counts of them.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// The way that one write went.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Path {
    Fast,
    /// Slow, because of another write.
    Conflict,
    /// Slow, because the fast quorum was late.
    Timeout,
    /// Slow, for a cause that the log does not give.
    Slow,
}

impl Path {
    pub const ALL: [Self; 4] = [Self::Fast, Self::Conflict, Self::Timeout, Self::Slow];

    pub fn name(self) -> &'static str {
        match self {
            Self::Fast => "fast",
            Self::Conflict => "conflict",
            Self::Timeout => "timeout",
            Self::Slow => "slow",
        }
    }
}

/// Writes, counted by [`Path`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcomes {
    pub fast: u64,
    pub conflict: u64,
    pub timeout: u64,
    pub slow: u64,
}

impl Outcomes {
    pub fn count(&mut self, path: Path, writes: u64) {
        let counter = match path {
            Path::Fast => &mut self.fast,
            Path::Conflict => &mut self.conflict,
            Path::Timeout => &mut self.timeout,
            Path::Slow => &mut self.slow,
        };
        *counter = counter.saturating_add(writes);
    }

    /// In the order of [`Path::ALL`].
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
        for (path, writes) in Path::ALL.into_iter().zip(other.by_path()) {
            self.count(path, writes);
        }
    }
}

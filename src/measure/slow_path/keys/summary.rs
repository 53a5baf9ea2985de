//! What an agent sends of the keys that were written.

use serde::{Deserialize, Serialize};

use super::bursts::Bursts;

/// The most keys that a summary has of each sort.
pub(super) const HOT: usize = 64;
pub(super) const SAMPLE: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct KeySummary {
    /// Equal for summaries hashed with the same secret. Only those can be compared.
    pub secret_id: u32,
    pub writes: u64,
    pub hot: Vec<KeyCount>,
    /// Every key whose hash is under `cutoff`.
    pub sample: Vec<KeyCount>,
    pub cutoff: u64,
    /// Only if the lines have times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bursts: Option<Bursts>,
}

/// The writes to one key. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, u64)", into = "(u64, u64)")]
pub struct KeyCount {
    pub hash: u64,
    pub count: u64,
}

impl From<(u64, u64)> for KeyCount {
    fn from((hash, count): (u64, u64)) -> Self {
        Self { hash, count }
    }
}

impl From<KeyCount> for (u64, u64) {
    fn from(key: KeyCount) -> Self {
        (key.hash, key.count)
    }
}

impl KeySummary {
    pub fn oversized(&self) -> bool {
        self.hot.len() + self.sample.len() > 4 * (HOT + SAMPLE)
    }
}

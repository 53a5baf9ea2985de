//! What is known of one direction of one link.

use serde::{Deserialize, Serialize};

use crate::measure::record::Method;
use crate::util::clock::Millis;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Good,
    /// Measured, but no recommendation may lean on it.
    Lossy,
    /// Probes go out and none comes back.
    Dead,
    /// It had replies, and they have stopped arriving.
    Stale,
    /// Too few replies so far.
    #[default]
    Thin,
}

impl Health {
    pub fn measured(self) -> bool {
        matches!(self, Self::Good | Self::Lossy)
    }
}

/// One direction of a link, over the window.
#[derive(Clone, Debug, Default)]
pub struct Link {
    pub health: Health,
    /// The median.
    pub rtt_ms: Option<f64>,
    pub replies: usize,
    /// Lost ones included.
    pub probes: usize,
    /// Whether some round trips are means or guesses within wide buckets.
    pub coarse: bool,
    pub loss_ratio: Option<f64>,
    /// The same without an outage or two, which say nothing of how the link works otherwise.
    pub steady_loss_ratio: Option<f64>,
    /// The median when the link was last measured, however long ago.
    pub last_known_ms: Option<f64>,
    /// Since the last reply.
    pub age: Option<Millis>,
    /// Whether the target's host has just shown that it is up.
    pub answers: bool,
    pub method: Method,
}

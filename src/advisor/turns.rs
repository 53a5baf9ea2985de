//! Shares one evaluation's time for searching among the groups.
//!
//! Each group searches once in a round, and a round takes as many evaluations as it must. Until its
//! turn comes, a group prices the placements that it knows, which is quick.

use std::collections::BTreeSet;
use std::time::Duration;

use super::settings::Settings;

/// A group that searches gets at least one part in this many of the time.
const PARTS: u32 = 10;
/// Pricing takes far less. This only keeps a busy machine from cutting it short.
const TIME_TO_PRICE: Duration = Duration::from_millis(350);

/// What one group may spend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    pub time_limit: Duration,
    pub postponed: bool,
}

#[derive(Default)]
pub struct Turns {
    /// The groups that have yet to search in this round.
    waiting: BTreeSet<Option<String>>,
}

impl Turns {
    /// Begins an evaluation.
    pub fn begin(&mut self, groups: &[Settings]) {
        let all: BTreeSet<_> = groups.iter().map(|group| group.name.clone()).collect();
        self.waiting.retain(|name| all.contains(name));
        if self.waiting.is_empty() {
            self.waiting = all;
        }
    }

    /// `spent` is what the groups that had their turn in this evaluation took to search.
    pub fn next(&mut self, group: &Settings, spent: Duration) -> Allowance {
        let least = group.time_limit / PARTS;
        let left = group.time_limit.saturating_sub(spent);
        let sharing = self.waiting.len() as u32;
        if left >= least && self.waiting.remove(&group.name) {
            Allowance { time_limit: (left / sharing).max(least), postponed: false }
        } else {
            Allowance { time_limit: TIME_TO_PRICE, postponed: true }
        }
    }
}

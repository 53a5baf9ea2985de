//! Shares the time for searching among the groups.
//!
//! Each group searches once in a round, and a round takes as many evaluations as it must. A long
//! round then rests, as a long search does. Between its turns a group prices the placements that it
//! knows, which is quick.

use std::collections::BTreeSet;
use std::time::Duration;

use super::rests::rest_after;
use super::settings::GroupSettings;
use crate::util::clock::Millis;

/// A group that searches gets at least one part in this many of the time.
const PARTS: u32 = 10;
/// Pricing takes far less. This only keeps a busy machine from cutting it short.
const TIME_TO_PRICE: Duration = Duration::from_millis(350);

/// What one group may spend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    pub time_limit: Duration,
    pub postponed: bool,
}

#[derive(Default)]
pub struct SearchScheduler {
    /// The groups that have yet to search in this round.
    waiting: BTreeSet<Option<String>>,
    /// Those that are to search once more, out of turn.
    asking: BTreeSet<Option<String>>,
    round_began: Millis,
    round_took: Duration,
    evaluation_took: Duration,
}

impl SearchScheduler {
    /// Begins an evaluation.
    pub fn begin(&mut self, groups: &[GroupSettings], now: Millis) {
        let all: BTreeSet<_> = groups.iter().map(|group| group.name.clone()).collect();
        self.waiting.retain(|name| all.contains(name));
        self.asking.retain(|name| all.contains(name));
        self.evaluation_took = Duration::ZERO;
        let rest = match groups {
            // A lone group's searches rest one by one.
            [] | [_] => 0,
            [first, ..] => rest_after(self.round_took, first.sampling.window),
        };
        if self.waiting.is_empty() && now >= self.round_began + rest {
            *self = Self { waiting: all, round_began: now, ..Self::default() };
        }
    }

    /// No turn begins once half the time is gone, which leaves room to price all the other groups.
    pub fn next(&mut self, group: &GroupSettings) -> Budget {
        let sharing = (self.waiting.len() + self.asking.len()) as u32;
        if self.evaluation_took <= group.time_limit / 2
            && (self.waiting.remove(&group.name) || self.asking.remove(&group.name))
        {
            let share = (group.time_limit - self.evaluation_took) / sharing;
            Budget { time_limit: share.max(group.time_limit / PARTS), postponed: false }
        } else {
            Budget { time_limit: TIME_TO_PRICE, postponed: true }
        }
    }

    /// Counts the time that a turn took.
    pub fn spend(&mut self, time: Duration) {
        self.evaluation_took += time;
        self.round_took += time;
    }

    /// Gives a group a turn, though it has had one in this round.
    pub fn ask(&mut self, group: &GroupSettings) {
        if !self.waiting.contains(&group.name) {
            self.asking.insert(group.name.clone());
        }
    }
}

//! Shares the time for searching among the groups, and keeps long searches from taking the whole of a
//! controller's CPU.
//!
//! Each group searches once in a round, and a round takes as many evaluations as it must. A long
//! round then cools down, as a long search does. Between its turns a group only predicts the
//! placements that it knows, which is quick.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::settings::GroupSettings;
use crate::cluster::GroupId;
use crate::model::Protocol;
use crate::report::Proof;
use crate::util::clock::{Millis, millis};

/// A group that searches gets at least one part in this many of the time.
const PARTS: u32 = 10;
/// Predicting known placements takes far less. This only keeps a busy machine from cutting it short.
const TIME_TO_PREDICT: Duration = Duration::from_millis(350);

/// What one group may spend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    pub time_limit: Duration,
    pub postponed: bool,
}

#[derive(Default)]
pub struct SearchScheduler {
    /// The groups that have yet to search in this round.
    waiting: BTreeSet<GroupId>,
    /// Those that are to search once more, out of turn.
    asking: BTreeSet<GroupId>,
    round_began: Millis,
    round_took: Duration,
    evaluation_took: Duration,
}

impl SearchScheduler {
    /// Begins an evaluation.
    pub fn begin(&mut self, groups: &[GroupSettings], now: Millis) {
        let all: BTreeSet<_> = groups.iter().map(|group| group.id.clone()).collect();
        self.waiting.retain(|id| all.contains(id));
        self.asking.retain(|id| all.contains(id));
        self.evaluation_took = Duration::ZERO;
        let cooldown = match groups {
            // A lone group's searches cool down one by one.
            [] | [_] => 0,
            [first, ..] => cooldown_after(self.round_took, first.sampling.window),
        };
        if self.waiting.is_empty() && now >= self.round_began + cooldown {
            *self = Self { waiting: all, round_began: now, ..Self::default() };
        }
    }

    /// No turn begins once half the time is gone, which leaves room to predict all the other groups.
    pub fn next(&mut self, group: &GroupSettings) -> Budget {
        let sharing = (self.waiting.len() + self.asking.len()) as u32;
        if self.evaluation_took <= group.time_limit / 2
            && (self.waiting.remove(&group.id) || self.asking.remove(&group.id))
        {
            let share = (group.time_limit - self.evaluation_took) / sharing;
            Budget { time_limit: share.max(group.time_limit / PARTS), postponed: false }
        } else {
            Budget { time_limit: TIME_TO_PREDICT, postponed: true }
        }
    }

    /// Counts the time that a turn took.
    pub fn spend(&mut self, time: Duration) {
        self.evaluation_took += time;
        self.round_took += time;
    }

    /// Gives a group a turn, though it has had one in this round.
    pub fn ask(&mut self, group: &GroupSettings) {
        if !self.waiting.contains(&group.id) {
            self.asking.insert(group.id.clone());
        }
    }
}

/// A quicker search is run at every evaluation.
const LONG: Duration = Duration::from_millis(250);
/// A longer search then cools down for this many times as long, or for a window if that is less.
const COOLDOWN_FACTOR: Millis = 60;

/// How long searches that took so long cool down.
pub fn cooldown_after(took: Duration, window: Millis) -> Millis {
    if took > LONG { (millis(took) * COOLDOWN_FACTOR).min(window) } else { 0 }
}

#[derive(Default)]
pub struct SearchCooldown {
    by_protocol: BTreeMap<Protocol, Cooldown>,
}

struct Cooldown {
    until: Millis,
    proof: Proof,
}

impl SearchCooldown {
    /// The protocols that are not to be searched now, and how far their last search got.
    pub fn at(&self, now: Millis) -> BTreeMap<Protocol, Proof> {
        let cooling = self.by_protocol.iter().filter(|(_, each)| now < each.until);
        cooling.map(|(&protocol, each)| (protocol, each.proof)).collect()
    }

    pub fn note(
        &mut self,
        protocol: Protocol,
        took: Duration,
        proof: Proof,
        now: Millis,
        window: Millis,
    ) {
        let until = now + cooldown_after(took, window);
        self.by_protocol.insert(protocol, Cooldown { until, proof });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_search_cools_down_and_never_for_more_than_a_window() {
        for (took_ms, cooldown_ms) in [(200, 0), (1000, 60_000), (9000, 300_000)] {
            let mut cooldown = SearchCooldown::default();
            cooldown.note(
                Protocol::Domino,
                Duration::from_millis(took_ms),
                Proof::COMPLETE,
                0,
                300_000,
            );
            assert_eq!(
                (cooldown.at(cooldown_ms - 1).len(), cooldown.at(cooldown_ms).len()),
                (1, 0)
            );
        }
    }
}

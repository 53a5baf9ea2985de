//! Notices when what p_slow rested on has stopped coming. Falling back on the prior then would let
//! missing data fire or resolve an alert.

use serde::{Deserialize, Serialize};

use crate::assess::{Pause, Situation};
use crate::group::Kind;
use crate::slow_path::estimate::Source;

/// What has been seen since the protocol or the rules last changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Evidence {
    /// A hash of the protocol and the rules.
    setup: u32,
    outcomes: bool,
    keys: bool,
}

impl Evidence {
    pub fn note(&mut self, situation: &Situation, fingerprint: u32) {
        if fingerprint != self.setup {
            *self = Self { setup: fingerprint, ..Self::default() };
        }
        self.outcomes |= counts_commits(situation) && situation.today.protocol.has_slow_path();
        self.keys |= situation.readings.keys.is_some();
    }

    pub fn pause(&self, kind: Kind, situation: &Situation) -> Option<Pause> {
        let Situation { readings, today, .. } = situation;
        let mut estimates = readings.sites.iter().filter_map(|site| site.p_slow);
        let inferred = estimates.any(|estimate| estimate.source == Source::Inferred);
        let unread = today.replicas.iter().any(|&site| readings.sites[site].log_unread.is_some());
        if self.outcomes && !counts_commits(situation) && !inferred {
            Some(Pause::NoCommits)
        } else if kind == Kind::Protocol && self.keys && (unread || readings.keys.is_none()) {
            Some(Pause::NoKeys)
        } else {
            None
        }
    }
}

fn counts_commits(Situation { readings, .. }: &Situation) -> bool {
    readings.last_outcome.is_some_and(|time| readings.now - time < readings.window)
}

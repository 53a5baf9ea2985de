//! What carries over from one evaluation to the next, and belongs to no group.

use serde::{Deserialize, Serialize};

use super::settings::GroupSettings;
use crate::assess::Finding;
use crate::measure::network::{Network, SiteHistory};
use crate::present;
use crate::report::Problem;
use crate::util::clock::{Millis, Moment};
use crate::watch::{Problems, Seen, Tick};

/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MeshState {
    past: SiteHistory,
    problems: Problems,
    #[serde(skip)]
    last_evaluation: Option<Millis>,
}

impl MeshState {
    /// Gives the network all that is remembered of it, and follows its faults.
    pub fn step(&mut self, network: &mut Network, groups: &[GroupSettings], now: Moment) {
        let Some(first) = groups.first() else { return };
        let probation = groups.iter().map(|group| group.probation).fold(0, Millis::max);
        self.past.exchange(network, now, probation);

        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let hold = groups.iter().map(|group| group.hold).fold(first.hold, Millis::min);
        let seen = Seen {
            sites: &network.matrix,
            window: first.sampling.window,
            is_enough: network.matrix.pairs().any(|link| network.matrix.connected(link.a, link.b)),
        };
        let describe = |finding: &_| present::problems::of_the_mesh(network, finding);
        let findings = Finding::of_the_mesh(network);
        self.problems.step(seen, findings, describe, now.wall, Tick { elapsed, hold });
    }

    pub fn problems(&self) -> Vec<Problem> {
        self.problems.current()
    }
}

//! What carries over from one evaluation to the next, and belongs to no group.

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::assess::Finding;
use crate::clock::{Millis, Moment};
use crate::network::{Network, Past};
use crate::present;
use crate::report::Problem;
use crate::watch::{Problems, Seen, Tick};

/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MeshWatch {
    past: Past,
    problems: Problems,
    #[serde(skip)]
    last_evaluation: Option<Millis>,
}

impl MeshWatch {
    /// Gives the network all that is remembered of it, and follows its faults.
    pub fn step(&mut self, network: &mut Network, groups: &[Settings], now: Moment) {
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

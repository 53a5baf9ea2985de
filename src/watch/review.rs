//! What a change achieved, once the window holds nothing from before it.

use serde::{Deserialize, Serialize};

use crate::assess::{Comparison, Purpose, Situation};
use crate::cluster::Kind;
use crate::model::{Latency, Objective};
use crate::report::{Episode, Measured};
use crate::util::clock::Millis;

/// How things stand, by the model and by measurement.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Level {
    /// In the objective, without overhead.
    pub modelled_ms: f64,
    /// The mean that was measured, if any was.
    pub comparison: Option<Comparison>,
    /// Before a change: what the model gives for the measured part once it is made.
    pub promised_ms: Option<f64>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Review {
    episode: Episode,
    before: Level,
    pub waited: Millis,
}

pub struct Concluded {
    pub episode: Episode,
    pub made_worse: bool,
}

impl Review {
    pub fn new(episode: Episode, before: Level) -> Self {
        Self { episode, before, waited: 0 }
    }

    pub fn is_reached(&self, situation: &Situation) -> bool {
        is_in_force(&self.episode, situation)
    }

    /// A gain counts as observed only if it is the objective, measured where all the clients are.
    /// `threshold` is the least loss that counts.
    pub fn conclude(self, after: Level, situation: &Situation, threshold: Latency) -> Concluded {
        let Self { mut episode, before, .. } = self;
        let modelled_gain_ms = before.modelled_ms - after.modelled_ms;
        let mut achieved_ms = modelled_gain_ms;
        let mut is_observed = false;
        // How much of the measured gain the model does not account for.
        let mut surprise_ms = 0.0;
        if let Some((was, is)) =
            before.comparison.zip(after.comparison).filter(|(was, is)| was.at == is.at)
        {
            let gain_ms = was.observed_ms - is.observed_ms;
            let predicted_gain_ms = before.promised_ms.map(|promised| was.modelled_ms - promised);
            episode.measured = Some(Measured { at: is.at, gain_ms, predicted_gain_ms });
            surprise_ms = gain_ms - (was.modelled_ms - is.modelled_ms);
            is_observed =
                was.is_end_to_end && is.is_end_to_end && episode.objective == Objective::Mean;
            if is_observed {
                achieved_ms = gain_ms;
            }
        }
        episode.achieved_gain_ms = Some(achieved_ms);
        episode.achieved_observed = Some(is_observed);

        // If the old deployment would be slower still, the network is to blame and not the change.
        let old_now = situation.cost_without_overhead(&episode.from);
        let gain_on_old_ms = old_now.map(|old| old.ms() - after.modelled_ms + surprise_ms);
        let best_guess_ms = if is_observed { achieved_ms } else { modelled_gain_ms + surprise_ms };
        let made_worse = episode.purpose == Purpose::Speed
            && best_guess_ms < -threshold.ms()
            && gain_on_old_ms.is_some_and(|gain| gain < -threshold.ms() / 2.0);
        Concluded { episode, made_worse }
    }
}

/// Whether today's deployment is just what an episode recommended.
pub fn is_in_force(episode: &Episode, situation: &Situation) -> bool {
    let goal = episode.to.on(&situation.scenario.matrix);
    goal.is_some_and(|goal| Kind::between(&goal, &situation.today).is_empty())
}

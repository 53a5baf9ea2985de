//! What a change achieved, once the window holds nothing from before it.

use serde::{Deserialize, Serialize};

use crate::assess::Situation;
use crate::clock::Millis;
use crate::group::Kind;
use crate::report::Episode;

/// The mean latency by the model alone, and corrected by what was observed.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Level {
    pub modelled_ms: f64,
    pub observed_ms: Option<f64>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Review {
    episode: Episode,
    before: Level,
    pub waited: Millis,
}

impl Review {
    pub fn new(episode: Episode, before: Level) -> Self {
        Self { episode, before, waited: 0 }
    }

    /// Whether today's deployment is just what was recommended.
    pub fn is_reached(&self, situation: &Situation) -> bool {
        let goal = self.episode.to.on(&situation.scenario.matrix);
        goal.is_some_and(|goal| Kind::between(&goal, &situation.today).is_empty())
    }

    pub fn conclude(self, after: Level) -> Episode {
        let before = self.before;
        let observed = before.observed_ms.zip(after.observed_ms).map(|(was, is)| was - is);
        Episode {
            achieved_gain_ms: observed.or(Some(before.modelled_ms - after.modelled_ms)),
            achieved_observed: Some(observed.is_some()),
            ..self.episode
        }
    }
}

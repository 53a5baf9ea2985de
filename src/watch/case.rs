//! Turns what becomes of one kind's alert into episodes.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::review::{Level, Review};
use super::track::AlertMachine;
use crate::assess::{Assessment, Change};
use crate::cluster::Kind;
use crate::model::Latency;
use crate::report::{Earlier, Ending, Episode, Recommendation};

/// All that is kept of one kind of change.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertHistory {
    pub track: AlertMachine,
    pub episode: Option<Episode>,
    /// Today's latency and the gain in milliseconds, when the option that fires was last priced.
    before: Option<(Level, f64)>,
    /// What to show of an alert while there is no data to describe it from.
    pub last_shown: Option<Recommendation>,
}

/// An episode that is over, and the review that it is due if its change was made.
pub(super) struct Closed {
    pub episode: Episode,
    pub review: Option<Review>,
}

impl AlertHistory {
    /// Starts an episode, or gives the open one another target.
    pub(super) fn open(
        &mut self,
        kind: Kind,
        change: &Change,
        assessment: &Assessment,
        cause: String,
        time: DateTime<Utc>,
    ) -> Episode {
        let mut episode = Episode {
            kind,
            started_at: time,
            ended_at: None,
            to: change.layout.clone(),
            gain_ms: assessment.gain(&change.choice).ms(),
            p99_worse_by_ms: change.tail_cost.map(Latency::ms),
            survives_less: assessment.situation.survives_less(&change.choice.deployment),
            objective: assessment.situation.scenario.settings.objective,
            purpose: change.purpose,
            writes_only: assessment.situation.routes_writes_only(),
            proof: change.proof,
            earlier: Vec::new(),
            from: assessment.situation.layout(&assessment.today.deployment),
            cause,
            ending: None,
            predicted_gain_ms: None,
            achieved_gain_ms: None,
            achieved_observed: None,
            measured: None,
            way_back: None,
        };
        if let Some(open) = self.episode.take() {
            episode.started_at = open.started_at;
            episode.earlier = open.earlier;
            episode.earlier.push(Earlier { until: time, to: open.to, gain_ms: open.gain_ms });
        }
        self.episode.insert(episode).clone()
    }

    /// Keeps the figures that a review will compare with, in case the change is made next.
    pub(super) fn expect(&mut self, level: Level, gain_ms: f64) {
        self.before = Some((level, gain_ms));
    }

    pub(super) fn close(&mut self, ending: Ending, time: DateTime<Utc>) -> Option<Closed> {
        let before = self.before.take().filter(|_| ending == Ending::Applied);
        let mut episode = self.episode.take()?;
        episode.ended_at = Some(time.max(episode.started_at));
        episode.ending = Some(ending);
        episode.predicted_gain_ms = before.map(|(_, gain_ms)| gain_ms);
        let review = before.map(|(level, _)| Review::new(episode.clone(), level));
        Some(Closed { episode, review })
    }
}

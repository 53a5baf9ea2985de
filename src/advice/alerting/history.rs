//! Turns what becomes of an alert into episodes, and reviews each change that was made.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::machine::AlertMachine;
use crate::advice::options::{Assessment, Change};
use crate::advice::policy::Policy;
use crate::advice::predict::Evaluator;
use crate::advice::predict::observed::Comparison;
use crate::advice::state::ClusterState;
use crate::cluster::{Kind, Layout};
use crate::model::{Latency, Objective};
use crate::report::{
    Cause, Earlier, Ending, Episode, LayoutChange, Measured, Purpose, Recommendation,
};
use crate::util::clock::Millis;

/// All that is kept of one kind of change.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertHistory {
    #[serde(rename = "track")]
    pub machine: AlertMachine,
    pub episode: Option<Episode>,
    /// Today's latency and the gain in milliseconds, when the option that fires was last predicted.
    before: Option<(LatencySnapshot, f64)>,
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
        cause: Cause,
        time: DateTime<Utc>,
    ) -> Episode {
        let Policy { state, evaluator, .. } = assessment.policy;
        let LayoutChange { from, to, writes_only, .. } =
            state.change(kind, &change.prediction.deployment);
        let mut episode = Episode {
            kind,
            started_at: time,
            ended_at: None,
            to,
            gain_ms: assessment.gain(&change.prediction).ms(),
            p99_worse_by_ms: change.tail_cost.map(Latency::ms),
            survives_less: evaluator.survives_less(&change.prediction.deployment),
            objective: evaluator.objective(),
            purpose: change.purpose,
            writes_only,
            proof: change.proof,
            earlier: Vec::new(),
            from,
            cause: cause.into(),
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
    pub(super) fn expect(&mut self, snapshot: LatencySnapshot, gain_ms: f64) {
        self.before = Some((snapshot, gain_ms));
    }

    pub(super) fn close(&mut self, ending: Ending, time: DateTime<Utc>) -> Option<Closed> {
        let before = self.before.take().filter(|_| ending == Ending::Applied);
        let mut episode = self.episode.take()?;
        episode.ended_at = Some(time.max(episode.started_at));
        episode.ending = Some(ending);
        episode.predicted_gain_ms = before.map(|(_, gain_ms)| gain_ms);
        let review =
            before.map(|(before, _)| Review { episode: episode.clone(), before, waited: 0 });
        Some(Closed { episode, review })
    }
}

/// How things stand, by the model and by measurement.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct LatencySnapshot {
    /// In the objective, without overhead.
    pub modelled_ms: f64,
    /// The mean that was measured, if any was.
    pub comparison: Option<Comparison>,
    /// Before a change: what the model gives for the measured part once it is made.
    pub promised_ms: Option<f64>,
}

/// What a change achieved, once the window holds nothing from before it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Review {
    episode: Episode,
    before: LatencySnapshot,
    pub waited: Millis,
}

pub struct Concluded {
    pub episode: Episode,
    pub made_worse: bool,
}

impl Review {
    pub fn is_reached(&self, state: &ClusterState) -> bool {
        is_in_force(&self.episode, state)
    }

    /// A gain counts as observed only if it is the objective, measured where all the clients are.
    /// `threshold` is the least loss that counts.
    pub fn conclude(
        self,
        after: LatencySnapshot,
        evaluator: &Evaluator,
        threshold: Latency,
    ) -> Concluded {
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
        let old = evaluator.state.deployment(&episode.from);
        let old_now = old.and_then(|old| {
            Some(evaluator.latency(&old).ok()? - evaluator.scenario.settings.overhead)
        });
        let gain_on_old_ms = old_now.map(|old| old.ms() - after.modelled_ms + surprise_ms);
        let best_guess_ms = if is_observed { achieved_ms } else { modelled_gain_ms + surprise_ms };
        let made_worse = episode.purpose == Purpose::Speed
            && best_guess_ms < -threshold.ms()
            && gain_on_old_ms.is_some_and(|gain| gain < -threshold.ms() / 2.0);
        Concluded { episode, made_worse }
    }
}

/// Whether today's deployment is just what an episode recommended.
fn is_in_force(episode: &Episode, state: &ClusterState) -> bool {
    let goal = episode.to.on(&state.scenario.matrix);
    goal.is_some_and(|goal| Kind::between(&goal, &state.today).is_empty())
}

/// The changes that made things worse.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Regressions {
    /// The last such change, until it is undone or has been kept for a probation.
    pub in_force: Option<Episode>,
    tried: Vec<Tried>,
}

/// A deployment that made things worse. The model still favours it, so it would be advised again as
/// soon as it was undone.
#[derive(Clone, Debug, Deserialize, Serialize)]
struct Tried {
    layout: Layout,
    last_ran: Millis,
}

impl Regressions {
    pub fn add(&mut self, episode: Episode, wall: Millis) {
        self.tried.push(Tried { layout: episode.to.clone(), last_ran: wall });
        self.in_force = Some(episode);
    }

    pub fn step(&mut self, state: &ClusterState, wall: Millis, probation: Millis) {
        let is_past = |time: Millis| (wall - time).abs() > probation;
        self.in_force.take_if(|episode| {
            episode.ended_at.is_some_and(|end| is_past(end.timestamp_millis()))
                || (state.leader_is_known() && !is_in_force(episode, state))
        });
        let today = state.layout(&state.today);
        for tried in self.tried.iter_mut().filter(|tried| tried.layout == today) {
            tried.last_ran = wall;
        }
        self.tried.retain(|tried| !is_past(tried.last_ran));
    }

    /// The deployments that must not be advised.
    pub fn layouts(&self) -> Vec<Layout> {
        self.tried.iter().map(|tried| tried.layout.clone()).collect()
    }
}

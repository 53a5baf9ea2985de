//! All that is kept of one group, and the step that an assessment moves it by.

use crate::advice::policy::Policy;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::cause::Causes;
use super::debounce::Tick;
use super::fit::ModelFit;
use super::history::{AlertHistory, Closed, Concluded, LatencySnapshot, Regressions, Review};
use super::machine::{AlertDecision, AlertEvent, DecisionInput, MachineOutput};
use super::memory::{ClientMemory, PSlowMemory, RoleMemory};
use super::problems::Problems;
use crate::advice::options::{Assessment, Target};
use crate::advice::policy::procedure::command_to;
use crate::advice::predict::observed::{self, Comparison};
use crate::advice::state::ClusterState;
use crate::cluster::{Kind, Layout};
use crate::model::Latency;
use crate::report::{Episode, Observed, Pause, Symptom, WayBack};
use crate::systems::Playbook;
use crate::util::clock::{self, Millis};

/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertState {
    pub saved_at: Millis,
    /// What ran when it was last judged.
    layout: Option<Layout>,
    #[serde(flatten)]
    pub roles: RoleMemory,
    /// Only while clients are observed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clients: Option<ClientMemory>,
    pub evidence: PSlowMemory,
    pub fit: ModelFit,
    pub problems: Problems,
    #[serde(rename = "cases")]
    pub alerts: BTreeMap<Kind, AlertHistory>,
    reviews: Vec<Review>,
    #[serde(rename = "regrets")]
    pub regressions: Regressions,
    /// The episodes that have changed since the caller last took them.
    #[serde(skip)]
    pub changed: Vec<Episode>,
}

/// One evaluation, as the alerts need it.
pub struct AlertInput<'a, 'b> {
    pub assessment: &'a Assessment<'a>,
    pub observed: Option<Observed>,
    pub comparison: Option<Comparison>,
    /// The least change in today's latency that counts.
    pub threshold: Latency,
    pub wall: Millis,
    pub tick: Tick,
    pub causes: &'b Causes<'b>,
    pub playbook: &'b Playbook,
}

impl AlertState {
    /// The changes that the next assessment must judge.
    pub fn targets(&self) -> Vec<Target> {
        let mut targets = Vec::new();
        for (&kind, alert) in &self.alerts {
            let firing = alert.machine.is_firing();
            let followed = alert.machine.followed().cloned();
            targets.extend(followed.map(|layout| Target { kind, layout, firing }));
        }
        targets
    }

    /// Whether the deployment differs from the last that was judged.
    pub fn is_redeployed(&self, state: &ClusterState) -> bool {
        self.layout.as_ref().is_some_and(|old| *old != state.layout(&state.today))
    }

    /// The faults that only time can show.
    pub fn symptoms(&self) -> Vec<Symptom> {
        let regression = self.regressions.in_force.clone().map(Box::new).map(Symptom::Regression);
        let misfit = Symptom::ModelDoesNotFit { wrong_unit: self.fit.wrong_unit };
        regression.into_iter().chain(self.fit.misfit.on.then_some(misfit)).collect()
    }

    /// Lets time pass without an assessment.
    pub fn skip(&mut self, tick: Tick) {
        for alert in self.alerts.values_mut() {
            alert.machine.skip(tick);
        }
    }

    pub fn step<'a>(&mut self, input: &AlertInput<'a, '_>) -> BTreeMap<Kind, AlertDecision<'a>> {
        let &AlertInput { assessment, observed, tick, .. } = input;
        let state = assessment.policy.state;
        let mut redeployed = false;
        if !state.leader_is_unclear() {
            redeployed = self.is_redeployed(state);
            self.layout = Some(state.layout(&state.today));
        }
        if assessment.today.latency.is_ok() {
            self.review(input, redeployed);
        }

        let misfit = self.fit.misfit.on || observed.is_some_and(|observed| !observed.fits);
        let why = if self.fit.wrong_unit { Pause::WrongUnit } else { Pause::ModelDoesNotFit };
        let mut inherited = misfit.then_some(why);
        let mut decisions = BTreeMap::new();
        for (&kind, options) in &assessment.options {
            // An unhealthy leader is a likely cause of a misfit, and moving off it rests on no figure.
            let of_figures = inherited.or(self.evidence.pause(kind, state));
            let pause = options.pause.or(of_figures.filter(|_| !options.for_health));
            let machine = &mut self.alerts.entry(kind).or_default().machine;
            let outcome = match pause {
                None => machine.step(options, redeployed, tick),
                Some(_) => machine.pause(options, redeployed, tick),
            };
            if machine.is_waiting(options) {
                inherited.get_or_insert(Pause::CheaperOptionUnknown);
            }
            let today = &assessment.today;
            let basis = DecisionInput { machine, today, options, pause, hold: tick.hold };
            decisions.insert(kind, basis.decide(outcome.shown));
            self.record(kind, &outcome, pause.is_some(), input);
        }
        decisions
    }

    fn record(&mut self, kind: Kind, outcome: &MachineOutput, paused: bool, input: &AlertInput) {
        let alert = self.alerts.entry(kind).or_default();
        let time = clock::date(input.wall);
        if let Some(AlertEvent::Ended(ending)) = outcome.event {
            if let Some(Closed { episode, review }) = alert.close(ending, time) {
                self.changed.push(episode);
                self.reviews.extend(review);
            }
        } else if let Some(change) =
            outcome.shown.filter(|change| change.prediction.latency.is_ok())
        {
            if outcome.event.is_some() {
                let cause = input.causes.of(kind, change);
                self.changed.push(alert.open(kind, change, input.assessment, cause, time));
            }
            if !paused && alert.episode.is_some() && input.assessment.today.latency.is_ok() {
                let Assessment { policy, .. } = input.assessment;
                let promised_ms =
                    observed::promise(policy.evaluator, &change.prediction.deployment);
                let gain_ms = input.assessment.gain(&change.prediction).ms();
                alert.expect(LatencySnapshot { promised_ms, ..input.snapshot() }, gain_ms);
            }
        }
    }

    fn review(&mut self, input: &AlertInput, redeployed: bool) {
        let Policy { state, evaluator, .. } = input.assessment.policy;
        // Any further change, but for the rest of this one, would be credited to it.
        self.reviews.retain(|review| !redeployed || review.is_reached(state));
        for review in &mut self.reviews {
            review.waited += input.tick.elapsed;
        }
        let due = self.reviews.extract_if(.., |review| review.waited >= state.readings.window);
        for review in due {
            let Concluded { mut episode, made_worse } =
                review.conclude(input.snapshot(), evaluator, input.threshold);
            if made_worse {
                let old_leader =
                    episode.from.leader.as_ref().and_then(|name| state.network.matrix.find(name));
                let command = command_to(state, input.playbook, old_leader);
                episode.way_back =
                    Some(WayBack { change: episode.change_to(&episode.to), command }.into());
                self.regressions.add(episode.clone(), input.wall);
            }
            self.changed.push(episode);
        }
    }
}

impl AlertInput<'_, '_> {
    fn snapshot(&self) -> LatencySnapshot {
        let overhead = self.assessment.policy.evaluator.scenario.settings.overhead;
        let modelled_ms = (self.assessment.today.expected() - overhead).ms();
        LatencySnapshot { modelled_ms, comparison: self.comparison, promised_ms: None }
    }
}

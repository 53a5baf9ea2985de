//! All that is kept of one group, and the step that an assessment moves it by.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::case::{AlertHistory, Closed};
use super::clients::Clients;
use super::decision::{Decision, DecisionInput};
use super::evidence::Evidence;
use super::fit::Fit;
use super::latch::Tick;
use super::problems::Problems;
use super::regrets::Regressions;
use super::review::{Concluded, Level, Review};
use super::roles::Roles;
use super::track::{Event, Outcome};
use crate::assess::{Assessment, Change, Comparison, Fault, Pause, Situation, Target};
use crate::cluster::{Kind, Layout};
use crate::model::Latency;
use crate::report::{Episode, Observed};
use crate::util::clock::{self, Millis};

/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertState {
    pub saved_at: Millis,
    /// What ran when it was last judged.
    layout: Option<Layout>,
    #[serde(flatten)]
    pub roles: Roles,
    /// Only while clients are observed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clients: Option<Clients>,
    pub evidence: Evidence,
    pub fit: Fit,
    pub problems: Problems,
    pub cases: BTreeMap<Kind, AlertHistory>,
    reviews: Vec<Review>,
    pub regrets: Regressions,
    /// The episodes that have changed since the caller last took them.
    #[serde(skip)]
    pub changed: Vec<Episode>,
}

/// One evaluation, as the watch needs it.
pub struct Turn<'a, 'b> {
    pub assessment: &'a Assessment<'a>,
    pub observed: Option<Observed>,
    pub comparison: Option<Comparison>,
    /// The least change in today's latency that counts.
    pub threshold: Latency,
    pub wall: Millis,
    pub tick: Tick,
    /// Says why a change has become worth making. It is asked only when an alert fires.
    pub explain: &'b dyn Fn(Kind, &Change) -> String,
    /// Says how to undo an episode's change.
    pub way_back: &'b dyn Fn(&Episode) -> String,
}

impl AlertState {
    /// The changes that the next assessment must judge.
    pub fn targets(&self) -> Vec<Target> {
        let mut targets = Vec::new();
        for (&kind, case) in &self.cases {
            let firing = case.track.is_firing();
            targets.extend(case.track.followed().map(|layout| Target {
                kind,
                layout: layout.clone(),
                firing,
            }));
        }
        targets
    }

    /// Whether the deployment differs from the last that was judged.
    pub fn is_redeployed(&self, situation: &Situation) -> bool {
        self.layout.as_ref().is_some_and(|old| *old != situation.layout(&situation.today))
    }

    /// The faults that only time can show.
    pub fn faults(&self) -> Vec<Fault> {
        let mut faults = Vec::new();
        faults.extend(self.regrets.in_force.as_ref().map(|_| Fault::ChangeMadeThingsWorse));
        faults.extend(self.fit.misfit.on.then_some(Fault::ModelDoesNotFit));
        faults
    }

    /// Lets time pass without an assessment.
    pub fn skip(&mut self, tick: Tick) {
        for case in self.cases.values_mut() {
            case.track.skip(tick);
        }
    }

    pub fn step<'a>(&mut self, turn: &Turn<'a, '_>) -> BTreeMap<Kind, Decision<'a>> {
        let &Turn { assessment, observed, tick, .. } = turn;
        let situation = assessment.situation;
        let mut redeployed = false;
        if !situation.leader_is_unclear() {
            redeployed = self.is_redeployed(situation);
            self.layout = Some(situation.layout(&situation.today));
        }
        if assessment.today.latency.is_ok() {
            self.review(turn, redeployed);
        }

        let misfit = self.fit.misfit.on || observed.is_some_and(|observed| !observed.fits);
        let why = if self.fit.wrong_unit { Pause::WrongUnit } else { Pause::ModelDoesNotFit };
        let mut inherited = misfit.then_some(why);
        let mut decisions = BTreeMap::new();
        for (&kind, options) in &assessment.options {
            // A sick leader is a likely cause of a misfit, and moving off it rests on no figure.
            let of_figures = inherited.or(self.evidence.pause(kind, situation));
            let pause = options.pause.or(of_figures.filter(|_| !options.for_health));
            let track = &mut self.cases.entry(kind).or_default().track;
            let outcome = match pause {
                None => track.step(options, redeployed, tick),
                Some(_) => track.pause(options, redeployed, tick),
            };
            if track.is_waiting(options) {
                inherited.get_or_insert(Pause::CheaperOptionUnknown);
            }
            let grounds =
                DecisionInput { track, today: &assessment.today, options, pause, hold: tick.hold };
            decisions.insert(kind, grounds.decide(outcome.shown));
            self.record(kind, &outcome, pause.is_some(), turn);
        }
        decisions
    }

    fn record(&mut self, kind: Kind, outcome: &Outcome, paused: bool, turn: &Turn) {
        let case = self.cases.entry(kind).or_default();
        let time = clock::date(turn.wall);
        if let Some(Event::Ended(ending)) = outcome.event {
            if let Some(Closed { episode, review }) = case.close(ending, time) {
                self.changed.push(episode);
                self.reviews.extend(review);
            }
        } else if let Some(change) = outcome.shown.filter(|change| change.choice.latency.is_ok()) {
            if outcome.event.is_some() {
                let cause = (turn.explain)(kind, change);
                self.changed.push(case.open(kind, change, turn.assessment, cause, time));
            }
            if !paused && case.episode.is_some() && turn.assessment.today.latency.is_ok() {
                let promised_ms = turn.assessment.situation.promise(&change.choice.deployment);
                case.expect(
                    Level { promised_ms, ..turn.level() },
                    turn.assessment.gain(&change.choice).ms(),
                );
            }
        }
    }

    fn review(&mut self, turn: &Turn, redeployed: bool) {
        let situation = turn.assessment.situation;
        // Any further change, but for the rest of this one, would be credited to it.
        self.reviews.retain(|review| !redeployed || review.is_reached(situation));
        for review in &mut self.reviews {
            review.waited += turn.tick.elapsed;
        }
        let due = self.reviews.extract_if(.., |review| review.waited >= situation.readings.window);
        for review in due {
            let Concluded { mut episode, made_worse } =
                review.conclude(turn.level(), situation, turn.threshold);
            if made_worse {
                episode.way_back = Some((turn.way_back)(&episode));
                self.regrets.add(episode.clone(), turn.wall);
            }
            self.changed.push(episode);
        }
    }
}

impl Turn<'_, '_> {
    fn level(&self) -> Level {
        let latency = self.assessment.today.expected();
        Level {
            modelled_ms: (latency - self.assessment.situation.scenario.settings.overhead).ms(),
            comparison: self.comparison,
            promised_ms: None,
        }
    }
}

//! The controller's decisions, made on a recording's clock.

use super::evaluation::Outcome;
use super::fleet::Fleet;
use super::observations::Observations;
use super::settings::Settings;
use super::timeline::{PauseSpell, ProblemSpell, Spells};
use crate::assess::Pause;
use crate::clock::{self, Millis, Moment};
use crate::group::Kind;
use crate::report::Episode;
use serde::Serialize;

/// Of the scheduled evaluations, it makes those that could decide something: the first after new
/// data, the one that ends a hold, and the one that finds the data stale.
pub struct Replay<'a> {
    settings: &'a Settings,
    /// The first scheduled evaluation after a time.
    schedule: &'a dyn Fn(Millis) -> Option<Millis>,
    pub observations: Observations,
    fleet: Fleet,
    due: Option<Millis>,
    last_data: Millis,
    evaluations: u64,
    informed: u64,
    problems: Spells<ProblemSpell>,
    pauses: Spells<PauseSpell>,
}

/// What the controller would have said.
#[derive(Serialize)]
pub struct Replayed {
    /// Recommendations, moves for health among them.
    pub alerts: Vec<Episode>,
    /// Alerts about the cluster and the data.
    pub problems: Vec<ProblemSpell>,
    pub pauses: Vec<PauseSpell>,
    pub evaluations: u64,
    /// Those that had all the links they needed.
    pub informed_evaluations: u64,
    /// What was wrong at the last evaluation, whether or not it had fired.
    #[serde(skip)]
    pub last_problems: Vec<String>,
}

impl<'a> Replay<'a> {
    pub fn new(settings: &'a Settings, schedule: &'a dyn Fn(Millis) -> Option<Millis>) -> Self {
        Self {
            settings,
            schedule,
            observations: Observations::new(std::slice::from_ref(settings)),
            fleet: Fleet::default(),
            due: None,
            last_data: 0,
            evaluations: 0,
            informed: 0,
            problems: Spells::default(),
            pauses: Spells::default(),
        }
    }

    /// Moves on to a time at which data arrives, and returns where to put it. Times must not fall.
    pub fn at(&mut self, time: Millis) -> &mut Observations {
        if time > self.last_data || self.due.is_none() {
            while let Some(due) = self.due.filter(|&due| due < time) {
                self.evaluate(due);
            }
            self.due = (self.schedule)(time - 1);
            self.last_data = time;
        }
        &mut self.observations
    }

    fn evaluate(&mut self, now: Millis) {
        let snapshot = self.observations.snapshot(now);
        let moment = Moment::recorded(now);
        let wanted = &self.settings.thresholds.wanted;
        let groups = std::slice::from_ref(self.settings);
        self.fleet.decide(groups, snapshot, moment, |_, outcome, watch| {
            if let Outcome::Advised(_) = outcome {
                if self.informed == 0 {
                    // Warming up is no pause, once it has come to an end.
                    self.pauses = Spells::default();
                }
                self.informed += 1;
            }
            let paused = wanted.iter().filter_map(|&kind| Some((kind, pause_of(kind, &outcome)?)));
            self.pauses.note(&paused.collect::<Vec<_>>(), clock::date(now));
            self.problems.note(watch.problems.current(), clock::date(now));
        });
        self.evaluations += 1;

        let stale_at = self.last_data + self.observations.mesh.stale_after() + 1;
        let cases = self
            .fleet
            .watch(&self.settings.name)
            .into_iter()
            .flat_map(|watch| watch.cases.values());
        let holds = cases.flat_map(|case| case.track.holds());
        let hold_ends = holds.map(|held| now + self.settings.hold - held).filter(|&end| end > now);
        let next = hold_ends.fold(stale_at, Millis::min);
        self.due = (self.schedule)(next - 1).filter(|_| now < stale_at);
    }

    /// Makes the last evaluation.
    pub fn finish(mut self) -> Replayed {
        if let Some(due) = self.due.take() {
            self.evaluate(due);
        }
        let watch = self.fleet.watch(&self.settings.name).cloned().unwrap_or_default();
        Replayed {
            last_problems: watch
                .problems
                .current()
                .into_iter()
                .map(|problem| problem.summary)
                .collect(),
            alerts: Episode::latest(watch.changed.into_iter()),
            problems: self.problems.in_order(),
            pauses: self.pauses.in_order(),
            evaluations: self.evaluations,
            informed_evaluations: self.informed,
        }
    }
}

fn pause_of(kind: Kind, outcome: &Outcome) -> Option<Pause> {
    match outcome {
        Outcome::Paused(_, why) => Some(*why),
        Outcome::Advised(advised) => {
            let decision = advised.decisions.get(&kind)?;
            decision.pause.or(decision.frozen)
        }
    }
}

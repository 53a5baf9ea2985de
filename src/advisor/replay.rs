//! The controller's decisions, made on a recording's clock.

use std::collections::BTreeMap;

use serde::Serialize;

use super::evaluation::Outcome;
use super::fleet::Fleet;
use super::observations::Observations;
use super::settings::GroupSettings;
use super::timeline::{PauseSpell, ProblemSpell, Spells};
use crate::assess::Pause;
use crate::cluster::Kind;
use crate::report::{Episode, GroupEpisode, Problem};
use crate::util::clock::{self, Millis, Moment};
use crate::watch::AlertState;

/// Of the scheduled evaluations, it makes those that could decide something: the first after new
/// data, the one that ends a hold, and the one that finds the data stale.
pub struct Replay<'a> {
    groups: &'a [GroupSettings],
    /// The first scheduled evaluation after a time.
    schedule: &'a dyn Fn(Millis) -> Option<Millis>,
    pub observations: Observations,
    fleet: Fleet,
    due: Option<Millis>,
    last_data: Millis,
    evaluations: u64,
    informed: u64,
    /// By the group's name.
    timelines: BTreeMap<&'a Option<String>, Timeline>,
    /// The unnamed group has these among its own, so they are kept only if there is none.
    mesh_problems: Spells<ProblemSpell>,
}

struct Timeline {
    has_warmed_up: bool,
    problems: Spells<ProblemSpell>,
    pauses: Spells<PauseSpell>,
}

impl Timeline {
    fn of(group: &Option<String>) -> Self {
        Self { has_warmed_up: false, problems: Spells::of(group), pauses: Spells::of(group) }
    }

    /// Returns whether the evaluation had all the links that it needed.
    fn note(
        &mut self,
        group: &GroupSettings,
        outcome: &Outcome,
        watch: &AlertState,
        now: Millis,
    ) -> bool {
        let is_informed = matches!(outcome, Outcome::Advised(_));
        if is_informed && !std::mem::replace(&mut self.has_warmed_up, true) {
            // Warming up is no pause, once it has come to an end.
            self.pauses = Spells::of(&group.name);
        }
        let wanted = group.thresholds.wanted.iter();
        let paused = wanted.filter_map(|&kind| Some((kind, pause_of(kind, outcome)?)));
        self.pauses.note(&paused.collect::<Vec<_>>(), clock::date(now));
        self.problems.note(watch.problems.current(), clock::date(now));
        is_informed
    }
}

/// What the controller would have said.
#[derive(Serialize)]
pub struct Replayed {
    /// Recommendations, moves for health among them.
    pub alerts: Vec<GroupEpisode>,
    /// Alerts about the cluster and the data.
    pub problems: Vec<ProblemSpell>,
    pub pauses: Vec<PauseSpell>,
    pub evaluations: u64,
    /// Those in which any group had all the links that it needed.
    pub informed_evaluations: u64,
    /// What was wrong at the last evaluation, whether or not it had fired.
    #[serde(skip)]
    pub last_problems: Vec<String>,
    /// The named groups that never had the links they needed.
    #[serde(skip)]
    pub uninformed: Vec<String>,
    #[serde(skip)]
    pub has_named_groups: bool,
}

impl<'a> Replay<'a> {
    pub fn new(
        groups: &'a [GroupSettings],
        schedule: &'a dyn Fn(Millis) -> Option<Millis>,
    ) -> Self {
        Self {
            groups,
            schedule,
            observations: Observations::new(groups),
            fleet: Fleet::default(),
            due: None,
            last_data: 0,
            evaluations: 0,
            informed: 0,
            timelines: groups
                .iter()
                .map(|group| (&group.name, Timeline::of(&group.name)))
                .collect(),
            mesh_problems: Spells::of(&None),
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
        let informed = self.fleet.decide(self.groups, snapshot, moment, |group, outcome, watch| {
            let timeline = self.timelines.get_mut(&group.name);
            timeline.is_some_and(|timeline| timeline.note(group, &outcome, watch, now))
        });
        self.mesh_problems.note(self.problems_of_the_mesh(), clock::date(now));
        self.informed += u64::from(informed.contains(&Some(true)));
        self.evaluations += 1;

        let stale_at = self.last_data + self.observations.mesh.stale_after() + 1;
        let hold_ends = self.groups.iter().flat_map(|group| {
            let cases =
                self.fleet.watch(&group.name).into_iter().flat_map(|watch| watch.cases.values());
            cases.flat_map(|case| case.track.holds()).map(move |held| now + group.hold - held)
        });
        let hold_ends = hold_ends.filter(|&end| end > now);
        let next = hold_ends.fold(stale_at, Millis::min);
        self.due = (self.schedule)(next - 1).filter(|_| now < stale_at);
    }

    fn problems_of_the_mesh(&self) -> Vec<Problem> {
        if self.timelines.contains_key(&None) { Vec::new() } else { self.fleet.mesh.problems() }
    }

    /// Makes the last evaluation.
    pub fn finish(mut self) -> Replayed {
        if let Some(due) = self.due.take() {
            self.evaluate(due);
        }
        let mut last_problems = self.problems_of_the_mesh();
        let first = self.groups.first().and_then(|group| self.fleet.watch(&group.name));
        last_problems.extend(first.into_iter().flat_map(|watch| watch.problems.current()));
        let mut replayed = Replayed {
            last_problems: last_problems.into_iter().map(|problem| problem.summary).collect(),
            alerts: Vec::new(),
            problems: self.mesh_problems.into_all().collect(),
            pauses: Vec::new(),
            evaluations: self.evaluations,
            informed_evaluations: self.informed,
            uninformed: Vec::new(),
            has_named_groups: self.groups.iter().any(|group| group.name.is_some()),
        };
        for (name, timeline) in self.timelines {
            let versions =
                self.fleet.watch(name).into_iter().flat_map(|watch| watch.changed.iter().cloned());
            replayed.alerts.extend(Episode::latest(versions).into_iter().map(|each| each.of(name)));
            replayed.problems.extend(timeline.problems.into_all());
            replayed.pauses.extend(timeline.pauses.into_all());
            replayed.uninformed.extend(name.clone().filter(|_| !timeline.has_warmed_up));
        }
        replayed.alerts.sort_by_key(|each| each.episode.started_at);
        replayed.problems.sort_by_key(|spell| spell.started_at);
        replayed.pauses.sort_by_key(|spell| spell.started_at);
        replayed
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

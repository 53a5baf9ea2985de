//! The controller's decisions, made on a recording's clock, and when each problem and pause lasted.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::advisor::Evaluated;
use super::groups::Fleet;
use super::observations::Observations;
use super::settings::GroupSettings;
use crate::advice::alerting::AlertState;
use crate::cluster::{GroupId, Kind};
use crate::report::{Episode, Pause, PausePeriod, Problem, ProblemPeriod, Replayed};
use crate::util::clock::{self, Millis, Moment};

/// Of the scheduled evaluations, a replay makes those that could decide something: the first after new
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

    timelines: BTreeMap<&'a GroupId, Timeline>,
    /// The unnamed group has these among its own, so they are kept only if there is none.
    mesh_problems: Periods<ProblemPeriod>,
}

struct Timeline {
    has_warmed_up: bool,
    problems: Periods<ProblemPeriod>,
    pauses: Periods<PausePeriod>,
}

impl Timeline {
    fn of(group: &GroupId) -> Self {
        Self { has_warmed_up: false, problems: Periods::of(group), pauses: Periods::of(group) }
    }

    /// Returns whether the evaluation had all the links that it needed.
    fn note(
        &mut self,
        group: &GroupSettings,
        outcome: &Evaluated,
        alert_state: &AlertState,
        now: Millis,
    ) -> bool {
        let is_informed = matches!(outcome, Evaluated::Advised(_));
        if is_informed && !std::mem::replace(&mut self.has_warmed_up, true) {
            // Warming up is no pause, once it has come to an end.
            self.pauses = Periods::of(&group.id);
        }
        let wanted = group.thresholds.wanted.iter();
        let paused: Vec<(Kind, Pause)> = match outcome {
            Evaluated::Paused(_, why) => wanted.map(|&kind| (kind, *why)).collect(),
            Evaluated::Advised(advised) => wanted
                .filter_map(|kind| advised.pauses().find(|(paused, _)| paused == kind))
                .collect(),
        };
        self.pauses.note(&paused, clock::date(now));
        self.problems.note(alert_state.problems.current(), clock::date(now));
        is_informed
    }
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
            timelines: groups.iter().map(|group| (&group.id, Timeline::of(&group.id))).collect(),
            mesh_problems: Periods::of(&GroupId::Unnamed),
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
        let informed =
            self.fleet.decide(self.groups, snapshot, moment, |group, outcome, alert_state| {
                let timeline = self.timelines.get_mut(&group.id);
                timeline.is_some_and(|timeline| timeline.note(group, &outcome, alert_state, now))
            });
        self.mesh_problems.note(self.problems_of_the_mesh(), clock::date(now));
        self.informed += u64::from(informed.contains(&Some(true)));
        self.evaluations += 1;

        let stale_at = self.last_data + self.observations.mesh.stale_after() + 1;
        let hold_ends =
            self.fleet.holds_left(self.groups).filter(|&left| left > 0).map(|left| now + left);
        let next = hold_ends.fold(stale_at, Millis::min);
        self.due = (self.schedule)(next - 1).filter(|_| now < stale_at);
    }

    fn problems_of_the_mesh(&self) -> Vec<Problem> {
        let has_unnamed = self.timelines.contains_key(&GroupId::Unnamed);
        if has_unnamed { Vec::new() } else { self.fleet.mesh.problems() }
    }

    /// Makes the last evaluation.
    pub fn finish(mut self) -> Replayed {
        if let Some(due) = self.due.take() {
            self.evaluate(due);
        }
        let mut last_problems = self.problems_of_the_mesh();
        let first = self.groups.first().and_then(|group| self.fleet.alert_state(&group.id));
        last_problems.extend(first.into_iter().flat_map(|kept| kept.problems.current()));
        let mut replayed = Replayed {
            last_problems: last_problems.into_iter().map(|problem| problem.summary).collect(),
            alerts: Vec::new(),
            problems: self.mesh_problems.into_all().collect(),
            pauses: Vec::new(),
            evaluations: self.evaluations,
            informed_evaluations: self.informed,
            uninformed: Vec::new(),
            has_named_groups: self.groups.iter().any(|group| !group.id.is_unnamed()),
        };
        for (id, timeline) in self.timelines {
            let versions =
                self.fleet.alert_state(id).into_iter().flat_map(|kept| kept.changed.clone());
            replayed.alerts.extend(Episode::latest(versions).into_iter().map(|each| each.of(id)));
            replayed.problems.extend(timeline.problems.into_all());
            replayed.pauses.extend(timeline.pauses.into_all());
            let uninformed = id.name().filter(|_| !timeline.has_warmed_up);
            replayed.uninformed.extend(uninformed.map(String::from));
        }
        replayed.alerts.sort_by_key(|each| each.episode.started_at);
        replayed.problems.sort_by_key(|period| period.started_at);
        replayed.pauses.sort_by_key(|period| period.started_at);
        replayed
    }
}

/// One group's periods that are over, and after them those that are not.
pub struct Periods<T> {
    group: GroupId,
    ended: Vec<T>,
    open: Vec<T>,
}

impl<T> Periods<T> {
    pub fn of(group: &GroupId) -> Self {
        Self { group: group.clone(), ended: Vec::new(), open: Vec::new() }
    }

    pub fn into_all(self) -> impl Iterator<Item = T> {
        self.ended.into_iter().chain(self.open)
    }
}

impl Periods<ProblemPeriod> {
    pub fn note(&mut self, mut problems: Vec<Problem>, now: DateTime<Utc>) {
        problems.retain(|problem| problem.firing);
        let is = |period: &ProblemPeriod, problem: &Problem| {
            period.alert == problem.alert && period.site == problem.site
        };
        let over =
            self.open.extract_if(.., |period| !problems.iter().any(|problem| is(period, problem)));
        self.ended.extend(over.map(|period| ProblemPeriod { ended_at: Some(now), ..period }));
        for problem in problems {
            if !self.open.iter().any(|period| is(period, &problem)) {
                let Problem { alert, site, summary, .. } = problem;
                let (group, started_at, ended_at) = (self.group.clone(), now, None);
                self.open.push(ProblemPeriod { group, alert, site, started_at, ended_at, summary });
            }
        }
    }
}

impl Periods<PausePeriod> {
    pub fn note(&mut self, paused: &[(Kind, Pause)], now: DateTime<Utc>) {
        let over = self.open.extract_if(.., |period| {
            paused.iter().all(|&(_, pause)| pause.code() != period.pause_code)
        });
        self.ended.extend(over.map(|period| PausePeriod { ended_at: Some(now), ..period }));
        for &(kind, pause) in paused {
            match self.open.iter_mut().find(|period| period.pause_code == pause.code()) {
                Some(period) if period.kinds.contains(&kind) => {}
                Some(period) => period.kinds.push(kind),
                None => self.open.push(PausePeriod {
                    group: self.group.clone(),
                    kinds: vec![kind],
                    started_at: now,
                    ended_at: None,
                    reason: pause.into(),
                    pause_code: pause.code(),
                }),
            }
        }
    }
}

//! The controller's decisions, made on a recording's clock.

use super::evaluation::{Advisor, Outcome};
use super::observations::Observations;
use super::settings::Settings;
use crate::clock::{Millis, Moment};
use crate::report::{Episode, Problem};

/// Of the scheduled evaluations, it makes those that could decide something: the first after new
/// data, the one that ends a hold, and the one that finds the data stale.
pub struct Replay<'a> {
    settings: &'a Settings,
    /// The first scheduled evaluation after a time.
    schedule: &'a dyn Fn(Millis) -> Option<Millis>,
    pub observations: Observations,
    advisor: Advisor,
    due: Option<Millis>,
    last_data: Millis,
    pub evaluations: u64,
    /// Evaluations that had a current latency.
    pub informed: u64,
}

impl<'a> Replay<'a> {
    pub fn new(settings: &'a Settings, schedule: &'a dyn Fn(Millis) -> Option<Millis>) -> Self {
        Self {
            settings,
            schedule,
            observations: Observations::new(settings),
            advisor: Advisor::default(),
            due: None,
            last_data: 0,
            evaluations: 0,
            informed: 0,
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
        self.advisor.decide(self.settings, snapshot, moment, None, |outcome, _| {
            self.informed += u64::from(matches!(outcome, Outcome::Advised(_)));
        });
        self.evaluations += 1;

        let stale_at = self.last_data + self.observations.mesh.stale_after() + 1;
        let holds = self.advisor.watch.cases.values().flat_map(|case| case.track.holds());
        let hold_ends = holds.map(|held| now + self.settings.hold - held).filter(|&end| end > now);
        let next = hold_ends.fold(stale_at, Millis::min);
        self.due = (self.schedule)(next - 1).filter(|_| now < stale_at);
    }

    /// What was wrong at the last evaluation.
    pub fn problems(&self) -> Vec<Problem> {
        self.advisor.watch.problems.current()
    }

    /// Makes the last evaluation, and returns every episode in order.
    pub fn finish(&mut self) -> Vec<Episode> {
        if let Some(due) = self.due.take() {
            self.evaluate(due);
        }
        Episode::latest(self.advisor.watch.changed.drain(..))
    }
}

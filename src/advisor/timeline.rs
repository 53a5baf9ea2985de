//! When each problem fired and when advice was paused, over a recording.

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::assess::{Fault, Pause};
use crate::group::Kind;
use crate::present::reasons;
use crate::report::Problem;

#[derive(Clone, Debug, Serialize)]
pub struct ProblemSpell {
    pub alert: Fault,
    pub site: Option<String>,
    pub started_at: DateTime<Utc>,
    /// `None` if it lasted to the end.
    pub ended_at: Option<DateTime<Utc>>,
    pub summary: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct PauseSpell {
    /// The kinds of advice that were paused at some time in it.
    pub kinds: Vec<Kind>,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
    pub reason: &'static str,
    #[serde(skip)]
    pub pause: Pause,
}

/// The spells that are over, and after them those that are not.
pub struct Spells<T> {
    ended: Vec<T>,
    open: Vec<T>,
}

impl<T> Default for Spells<T> {
    fn default() -> Self {
        Self { ended: Vec::new(), open: Vec::new() }
    }
}

impl Spells<ProblemSpell> {
    pub fn note(&mut self, mut problems: Vec<Problem>, now: DateTime<Utc>) {
        problems.retain(|problem| problem.firing);
        let is = |spell: &ProblemSpell, problem: &Problem| {
            spell.alert == problem.alert && spell.site == problem.site
        };
        let over =
            self.open.extract_if(.., |spell| !problems.iter().any(|problem| is(spell, problem)));
        self.ended.extend(over.map(|spell| ProblemSpell { ended_at: Some(now), ..spell }));
        for problem in problems {
            if !self.open.iter().any(|spell| is(spell, &problem)) {
                let Problem { alert, site, summary, .. } = problem;
                self.open.push(ProblemSpell {
                    alert,
                    site,
                    started_at: now,
                    ended_at: None,
                    summary,
                });
            }
        }
    }

    pub fn in_order(self) -> Vec<ProblemSpell> {
        let mut all = [self.ended, self.open].concat();
        all.sort_by_key(|spell| spell.started_at);
        all
    }
}

impl Spells<PauseSpell> {
    pub fn note(&mut self, paused: &[(Kind, Pause)], now: DateTime<Utc>) {
        let over =
            self.open.extract_if(.., |spell| paused.iter().all(|&(_, pause)| pause != spell.pause));
        self.ended.extend(over.map(|spell| PauseSpell { ended_at: Some(now), ..spell }));
        for &(kind, pause) in paused {
            match self.open.iter_mut().find(|spell| spell.pause == pause) {
                Some(spell) if spell.kinds.contains(&kind) => {}
                Some(spell) => spell.kinds.push(kind),
                None => self.open.push(PauseSpell {
                    kinds: vec![kind],
                    started_at: now,
                    ended_at: None,
                    reason: reasons::pause(pause),
                    pause,
                }),
            }
        }
    }

    pub fn in_order(self) -> Vec<PauseSpell> {
        let mut all = [self.ended, self.open].concat();
        all.sort_by_key(|spell| spell.started_at);
        all
    }
}

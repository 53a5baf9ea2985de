//! When each problem fired and when advice was paused, over a recording.

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::assess::{Fault, Pause};
use crate::cluster::Kind;
use crate::present::reasons;
use crate::report::Problem;

#[derive(Clone, Debug, Serialize)]
pub struct ProblemSpell {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    pub alert: Fault,
    pub site: Option<String>,
    pub started_at: DateTime<Utc>,
    /// `None` if it lasted to the end.
    pub ended_at: Option<DateTime<Utc>>,
    pub summary: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct PauseSpell {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The kinds of advice that were paused at some time in it.
    pub kinds: Vec<Kind>,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
    pub reason: &'static str,
    #[serde(skip)]
    pub pause: Pause,
}

/// One group's spells that are over, and after them those that are not.
pub struct Spells<T> {
    group: Option<String>,
    ended: Vec<T>,
    open: Vec<T>,
}

impl<T> Spells<T> {
    pub fn of(group: &Option<String>) -> Self {
        Self { group: group.clone(), ended: Vec::new(), open: Vec::new() }
    }

    pub fn into_all(self) -> impl Iterator<Item = T> {
        self.ended.into_iter().chain(self.open)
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
                    group: self.group.clone(),
                    alert,
                    site,
                    started_at: now,
                    ended_at: None,
                    summary,
                });
            }
        }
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
                    group: self.group.clone(),
                    kinds: vec![kind],
                    started_at: now,
                    ended_at: None,
                    reason: reasons::pause(pause),
                    pause,
                }),
            }
        }
    }
}

//! The ways to answer a [`Search`].

use super::error::SearchError;
use super::found::{Candidate, Found};
use super::question::Search;
use super::ranking::Ranking;
use super::rules::Rules;
use super::{branch, diagnose, enumerate};
use crate::model::{Deployment, Latency};

impl Search<'_> {
    /// Searches, on the threads of the current rayon pool.
    pub fn run(&self) -> Result<Found, SearchError> {
        let stop = self.stop();
        let rules = Rules::new(self)?;
        let ranking = Ranking::new(&rules, self.top);
        let open_bound = branch::solve(&rules, &ranking, &stop);
        self.conclude(ranking, open_bound)
    }

    /// Prices every placement on one thread. This is the reference that `run` is tested against.
    pub fn exhaustive(&self) -> Result<Found, SearchError> {
        let stop = self.stop();
        let rules = Rules::new(self)?;
        let ranking = Ranking::new(&rules, self.top);
        enumerate::offer_all(&ranking, &stop);
        self.conclude(ranking, stop.due().then_some(0.0))
    }

    /// The fastest way to give today's members other roles, where they are.
    pub(crate) fn best_roles(&self) -> Option<Candidate> {
        let rules = Rules::new(self).ok()?;
        let ranking = Ranking::new(&rules, 1);
        enumerate::offer_other_roles(&ranking, &self.stop());
        ranking.best()
    }

    /// Whether a deployment of this protocol meets the constraints, with a safe fast quorum.
    pub fn allows(&self, deployment: &Deployment) -> bool {
        Rules::new(self).is_ok_and(|rules| {
            rules.admits(deployment)
                && deployment.leader.is_none_or(|leader| rules.may_lead(leader))
                && rules.within_caps(deployment)
        })
    }

    /// `open_bound` bounds the placements that were not ruled out, if there are any.
    fn conclude(&self, ranking: Ranking, open_bound: Option<f64>) -> Result<Found, SearchError> {
        let ranked = ranking.into_candidates();
        match (ranked.first().map(|best| best.latency), open_bound) {
            (None, None) => Err(SearchError::Impossible(diagnose::culprit(self))),
            (None, Some(_)) => Err(SearchError::Stopped),
            (Some(best), _) => {
                let lower_bound =
                    open_bound.map_or(best, |bound| best.min(Latency::from_ns(bound)));
                Ok(Found { ranked, optimal: open_bound.is_none(), lower_bound })
            }
        }
    }
}

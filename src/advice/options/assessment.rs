//! One question, one answer: what today's deployment takes, and what each option would. Nothing is
//! remembered from one to the next.

use std::collections::BTreeMap;

use super::changes::KindOptions;
use super::placements::{BestPlacements, SearchResult, Searcher};
use super::question::{LastSearch, Question};
use super::ranker::{OptionRanker, sent_to_leader};
use crate::advice::policy::Policy;
use crate::advice::predict::Prediction;
use crate::cluster::Kind;
use crate::model::{Latency, Protocol};
use crate::search::SearchError;

/// The answer to a [`Question`]. What was not asked for is empty.
pub struct Assessment<'a> {
    pub policy: &'a Policy<'a>,
    pub today: Prediction,
    /// Each protocol at its best placements.
    pub protocols: BTreeMap<Protocol, SearchResult>,
    /// The changes of each kind.
    pub options: BTreeMap<Kind, KindOptions>,
    question: Question<'a>,
}

pub fn assess<'a>(policy: &'a Policy<'a>, question: Question<'a>) -> Assessment<'a> {
    let (state, today) = (policy.state, policy.evaluator.predict_today());
    let searcher = Searcher::new(policy, &question);
    let protocols = searcher.each_protocol();
    let mut options = BTreeMap::new();
    if let Some(advice) = question.advice {
        let mut placements = vec![match protocols.get(&state.today.protocol) {
            Some(searched) if sent_to_leader(&state.today).is_none() => searched.clone(),
            _ => searcher.as_routed_today(policy.constraints()),
        }];
        if !policy.within_caps(&today.deployment) {
            placements.push(searcher.as_routed_today(policy.eased_constraints()));
        }
        let (today, protocols, placements) = (&today, &protocols, &placements[..]);
        options = OptionRanker { policy, today, advice, protocols, placements }.weigh_all();
    }
    Assessment { policy, today, protocols, options, question }
}

impl Assessment<'_> {
    /// How much faster than today an option is. Zero if either has no latency.
    pub fn gain(&self, prediction: &Prediction) -> Latency {
        Some(self.today.expected() - prediction.expected())
            .filter(|gain| gain.is_finite())
            .unwrap_or_default()
    }

    /// The protocols for which a placement was found.
    pub fn placed(&self) -> impl Iterator<Item = &BestPlacements> {
        self.protocols.values().flatten()
    }

    /// The protocols for which none was, and why.
    pub fn unplaced(&self) -> impl Iterator<Item = (Protocol, &SearchError)> {
        let each = self.protocols.iter();
        each.filter_map(|(&protocol, searched)| Some((protocol, searched.as_ref().err()?)))
    }

    /// What to go on until the next search.
    pub fn last_search(&self) -> LastSearch {
        let placements = self.options.get(&Kind::Placement).map_or(&[][..], |options| &options.all);
        LastSearch {
            errors: self.unplaced().map(|(protocol, why)| (protocol, why.clone())).collect(),
            sites: placements
                .iter()
                .flat_map(|to| to.prediction.deployment.replicas.clone())
                .collect(),
            proof: placements.iter().map(|each| each.proof).min_by_key(|proof| proof.optimal),
        }
    }

    /// The best placement that moves one replica, if that is a change. It takes a search of its
    /// own, so it is found only on demand.
    pub fn single_move(&self) -> Option<BestPlacements> {
        let searcher = Searcher::new(self.policy, &self.question);
        let found = searcher.single_move(self.policy.eased_constraints()).ok()?;
        (!found.best().deployment.same_replicas(&self.policy.state.today)).then_some(found)
    }
}

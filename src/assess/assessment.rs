use std::collections::BTreeMap;

use super::changes::Options;
use super::placements::{Placements, Searched, Searcher};
use super::price::Choice;
use super::question::{LastTurn, Question};
use super::ranker::{OptionRanker, sent_to_leader};
use super::situation::Situation;
use crate::cluster::Kind;
use crate::model::{Latency, Protocol};
use crate::search::SearchError;

/// The answer to a [`Question`]. What was not asked for is empty.
pub struct Assessment<'a> {
    pub situation: &'a Situation<'a>,
    pub today: Choice,
    /// Each protocol at its best placements.
    pub protocols: BTreeMap<Protocol, Searched>,
    /// The changes of each kind.
    pub options: BTreeMap<Kind, Options>,
    question: Question<'a>,
}

pub fn assess<'a>(situation: &'a Situation<'a>, question: Question<'a>) -> Assessment<'a> {
    let today = situation.todays_choice();
    let searcher = Searcher::new(situation, &question);
    let protocols = searcher.each_protocol();
    let mut options = BTreeMap::new();
    if let Some(advice) = question.advice {
        let mut placements = vec![match protocols.get(&situation.today.protocol) {
            Some(searched) if sent_to_leader(&situation.today).is_none() => searched.clone(),
            _ => searcher.as_routed_today(situation.constraints()),
        }];
        if !today.within_caps {
            placements.push(searcher.as_routed_today(situation.eased_constraints()));
        }
        let ranker = OptionRanker {
            situation,
            today: &today,
            advice,
            protocols: &protocols,
            placements: &placements,
        };
        options = ranker.weigh_all();
    }
    Assessment { situation, today, protocols, options, question }
}

impl Assessment<'_> {
    /// How much faster than today a choice is. Zero if either has no latency.
    pub fn gain(&self, choice: &Choice) -> Latency {
        Some(self.today.expected() - choice.expected())
            .filter(|gain| gain.is_finite())
            .unwrap_or_default()
    }

    /// The protocols for which a placement was found.
    pub fn placed(&self) -> impl Iterator<Item = &Placements> {
        self.protocols.values().flatten()
    }

    /// The protocols for which none was, and why.
    pub fn unplaced(&self) -> impl Iterator<Item = (Protocol, &SearchError)> {
        let each = self.protocols.iter();
        each.filter_map(|(&protocol, searched)| Some((protocol, searched.as_ref().err()?)))
    }

    /// What to go on until the next search.
    pub fn as_last_turn(&self) -> LastTurn {
        let placements = self.options.get(&Kind::Placement).map_or(&[][..], |options| &options.all);
        LastTurn {
            errors: self.unplaced().map(|(protocol, why)| (protocol, why.clone())).collect(),
            sites: placements
                .iter()
                .flat_map(|each| each.choice.deployment.replicas.clone())
                .collect(),
            proof: placements.iter().map(|each| each.proof).min_by_key(|proof| proof.optimal),
        }
    }

    /// The best placement that moves one replica, if that is a change. It takes a search of its
    /// own, so it is found only on demand.
    pub fn single_move(&self) -> Option<Placements> {
        let searcher = Searcher::new(self.situation, &self.question);
        let found = searcher.single_move(self.situation.eased_constraints()).ok()?;
        (!found.best().deployment.same_replicas(&self.situation.today)).then_some(found)
    }
}

//! What is asked of an assessment, and the searches that groups of one shape share.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crate::cluster::{Kind, Layout};
use crate::model::{Deployment, Latency, Protocol, RttMatrix, Scenario, Settings, SiteId};
use crate::report::Proof;
use crate::search::{Constraints, Found, SearchError};

/// What to work out. The default asks for nothing.
#[derive(Clone, Default)]
pub struct Question<'a> {
    /// The protocols to find the best placements for.
    pub search: &'a [Protocol],
    /// Whether clients enter those placements as they do today. Otherwise they go to the leader.
    pub keep_routing: bool,
    /// How many to find for each protocol, if more than one.
    pub top: usize,
    /// Shared by all the searches.
    pub time_limit: Duration,
    pub cancel: Option<&'a AtomicBool>,
    /// Good placements, such as the last answers. They only speed the searches up.
    pub hints: Option<&'a BTreeMap<Protocol, Vec<SiteId>>>,
    /// Protocols whose hint is only to be predicted anew, with the proof from when it was found.
    pub cooling_down: Option<&'a BTreeMap<Protocol, Proof>>,
    /// Set if it is not this group's turn to search, so that only placements that are known are
    /// predicted.
    pub postponed: Option<&'a LastSearch>,
    /// Where the answers are shared with other groups.
    pub shared: Option<&'a SharedSearches>,
    /// Asks, too, which changes to today's deployment are worth making.
    pub advice: Option<AdviceRequest<'a>>,
}

/// What a group's searches found when they last ran, beside the hints. It stands until they run again.
#[derive(Clone, Default)]
pub struct LastSearch {
    /// For each protocol that had no placement, why.
    pub errors: BTreeMap<Protocol, SearchError>,
    /// The sites of the placements that were options, and how far their searches got.
    pub sites: Vec<SiteId>,
    pub proof: Option<Proof>,
}

#[derive(Clone, Copy)]
pub struct AdviceRequest<'a> {
    pub thresholds: &'a Thresholds,
    /// Changes to judge whether or not they are the best of their kind.
    pub targets: &'a [Target],
    /// Deployments that were tried, and made things worse.
    pub regressed: &'a [Layout],
}

/// What makes a change worth its trouble.
#[derive(Clone, Debug)]
pub struct Thresholds {
    pub min_gain: Latency,
    pub min_gain_ratio: f64,
    /// What a switch of protocol must gain on top, since the models err by this much between
    /// protocols.
    pub model_error: Latency,
    /// How many times the usual gain it takes, where a change moves the leader.
    pub leader_factor: f64,
    /// The kinds of change that the owner would act on.
    pub wanted: Vec<Kind>,
}

impl Thresholds {
    /// The default for the least gain that counts, and for the least share of today's latency.
    pub const USUAL_GAIN_MS: f64 = 5.0;
    pub const USUAL_GAIN_RATIO: f64 = 0.05;

    /// The least gain on this latency that counts, by default.
    pub fn usual_on(latency: Latency) -> Latency {
        Latency::from_ms(Self::USUAL_GAIN_MS).max(latency * Self::USUAL_GAIN_RATIO)
    }

    /// The least gain on this latency that counts.
    pub fn on(&self, latency: Latency) -> Latency {
        self.min_gain.max(latency * self.min_gain_ratio)
    }
}

/// A change that was named earlier.
#[derive(Clone, Debug)]
pub struct Target {
    pub kind: Kind,
    pub layout: Layout,
    pub firing: bool,
}

/// All that the answer of a search depends on. A hint and a time limit change only how soon it comes.
pub(super) struct SearchInputs<'a> {
    pub scenario: &'a Scenario,
    /// What [`SharedSearches::number`] gave for the scenario's matrix.
    pub network: usize,
    pub protocol: Protocol,
    pub constraints: &'a Constraints,
    pub today: &'a Deployment,
    pub keep_routing: bool,
    pub top: usize,
}

/// The parts of a question that have an order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct OrderedKey {
    network: usize,
    protocol: Protocol,
    replicas: Vec<SiteId>,
    clients: Vec<SiteId>,
    keep_routing: bool,
    top: usize,
}

/// The parts of a question that can only be compared.
#[derive(PartialEq)]
struct UnorderedKey {
    today: Deployment,
    clients: Vec<(SiteId, f64)>,
    constraints: Constraints,
    settings: Settings,
}

struct Answered {
    rest: UnorderedKey,
    answer: Result<Found, SearchError>,
}

/// The searches of one evaluation.
#[derive(Default)]
pub struct SharedSearches {
    /// Groups trust different links only around a fault, so there are few.
    networks: RefCell<Vec<RttMatrix>>,
    answered: RefCell<BTreeMap<OrderedKey, Vec<Answered>>>,
    spent: Cell<Duration>,
}

impl SharedSearches {
    /// The time that the searches have taken.
    pub fn spent(&self) -> Duration {
        self.spent.get()
    }

    /// How many searches were run.
    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.answered.borrow().values().map(Vec::len).sum()
    }

    /// The same number for equal matrices.
    pub(super) fn number(&self, matrix: &RttMatrix) -> usize {
        let mut networks = self.networks.borrow_mut();
        networks.iter().position(|known| known == matrix).unwrap_or_else(|| {
            networks.push(matrix.clone());
            networks.len() - 1
        })
    }

    /// Calls `search` unless the same has been asked before.
    pub(super) fn answer(
        &self,
        asked: SearchInputs,
        search: impl FnOnce() -> Result<Found, SearchError>,
    ) -> Result<Found, SearchError> {
        let SearchInputs { scenario, network, protocol, constraints, today, keep_routing, top } =
            asked;
        let key = OrderedKey {
            network,
            protocol,
            replicas: today.replicas.clone(),
            clients: scenario.client_shares().map(|client| client.site).collect(),
            keep_routing,
            top,
        };
        let rest = UnorderedKey {
            today: today.clone(),
            clients: scenario.clients().to_vec(),
            constraints: constraints.clone(),
            settings: scenario.settings.clone(),
        };
        let mut answered = self.answered.borrow_mut();
        let alike = answered.entry(key).or_default();
        if let Some(known) = alike.iter().find(|known| known.rest == rest) {
            return known.answer.clone();
        }
        let started = Instant::now();
        let answer = search();
        self.spent.set(self.spent.get() + started.elapsed());
        alike.push(Answered { rest, answer: answer.clone() });
        answer
    }
}

//! Lets groups of one shape share a search.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::model::{Deployment, Protocol, RttMatrix, Scenario, Settings, SiteId};
use crate::search::{Constraints, Found, SearchError};

/// All that the answer of a search depends on. A hint and a time limit change only how soon it comes.
pub(super) struct Asked<'a> {
    pub scenario: &'a Scenario,
    /// What [`Searches::number`] gave for the scenario's matrix.
    pub network: usize,
    pub protocol: Protocol,
    pub constraints: &'a Constraints,
    pub today: &'a Deployment,
    pub keep_routing: bool,
    pub top: usize,
}

/// The parts of a question that have an order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Shelf {
    network: usize,
    protocol: Protocol,
    replicas: Vec<SiteId>,
    clients: Vec<SiteId>,
    keep_routing: bool,
    top: usize,
}

/// The other parts.
#[derive(PartialEq)]
struct Shape {
    today: Deployment,
    clients: Vec<(SiteId, f64)>,
    constraints: Constraints,
    settings: Settings,
}

struct Answered {
    shape: Shape,
    answer: Result<Found, SearchError>,
}

/// The searches of one evaluation.
#[derive(Default)]
pub struct Searches {
    /// Groups trust different links only around a fault, so there are few.
    networks: RefCell<Vec<RttMatrix>>,
    answered: RefCell<BTreeMap<Shelf, Vec<Answered>>>,
    spent: Cell<Duration>,
}

impl Searches {
    /// The time that they have taken.
    pub fn spent(&self) -> Duration {
        self.spent.get()
    }

    /// How many were run.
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
        asked: Asked,
        search: impl FnOnce() -> Result<Found, SearchError>,
    ) -> Result<Found, SearchError> {
        let Asked { scenario, network, protocol, constraints, today, keep_routing, top } = asked;
        let shelf = Shelf {
            network,
            protocol,
            replicas: today.replicas.clone(),
            clients: scenario.client_shares().map(|client| client.site).collect(),
            keep_routing,
            top,
        };
        let shape = Shape {
            today: today.clone(),
            clients: scenario.clients().to_vec(),
            constraints: constraints.clone(),
            settings: scenario.settings.clone(),
        };
        let mut answered = self.answered.borrow_mut();
        let alike = answered.entry(shelf).or_default();
        if let Some(known) = alike.iter().find(|known| known.shape == shape) {
            return known.answer.clone();
        }
        let started = Instant::now();
        let answer = search();
        self.spent.set(self.spent.get() + started.elapsed());
        alike.push(Answered { shape, answer: answer.clone() });
        answer
    }
}

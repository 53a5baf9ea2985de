//! The earlier writes to its key that a leaderless protocol sends along with a write.

use std::collections::BTreeMap;

use super::network::{Network, Site, WriteId};

/// By site: the latest write to one key that the replica there has proposed, counted from 1.
#[derive(Clone, PartialEq)]
pub struct Dependencies(pub Vec<usize>);

impl Dependencies {
    pub fn add(&mut self, other: &Self) {
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = other.max(*own);
        }
    }
}

#[derive(Clone, Copy)]
struct Instance {
    proposer: Site,
    number: usize,
}

/// Which writes each replica has heard of.
#[derive(Default)]
pub struct Knowledge {
    instances: BTreeMap<WriteId, Instance>,
    /// By replica and key.
    known: BTreeMap<(Site, u64), Dependencies>,
}

impl Knowledge {
    /// The replica learns of the write, and says what it knew before. The first to do so proposes it.
    pub fn learn<M>(&mut self, network: &Network<M>, here: Site, write: WriteId) -> Dependencies {
        let new = Instance { proposer: here, number: self.instances.len() + 1 };
        let Instance { proposer, number } = *self.instances.entry(write).or_insert(new);
        let none = || Dependencies(vec![0; network.cluster.rtt_ms.len()]);
        let known = self.known.entry((here, network.writes[write].key)).or_insert_with(none);
        let before = known.clone();
        known.0[proposer] = number.max(known.0[proposer]);
        before
    }
}

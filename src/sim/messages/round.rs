//! The classic round that all these protocols have: a proposal, and a majority's acceptance.

use super::network::{Envelope, Network, Site, WriteId};

#[derive(Clone, Copy)]
pub enum Step {
    Accept,
    Accepted,
}

/// What the proposers have heard.
#[derive(Default)]
pub struct Rounds {
    /// By write.
    accepted: Vec<usize>,
}

impl Rounds {
    pub fn begin<M: Clone + From<Step>>(network: &mut Network<M>, proposer: Site, write: WriteId) {
        network.broadcast(proposer, write, Step::Accept.into());
    }

    /// Takes one step, and says whether it has completed the proposer's majority.
    pub fn completes<M: Clone + From<Step>>(
        &mut self,
        network: &mut Network<M>,
        &Envelope { to, from, write, .. }: &Envelope<M>,
        step: Step,
    ) -> bool {
        match step {
            Step::Accept => {
                network.send(to, from, write, Step::Accepted.into());
                false
            }
            Step::Accepted => {
                self.accepted.resize(network.writes.len(), 0);
                self.accepted[write] += 1;
                self.accepted[write] == network.cluster.majority()
            }
        }
    }
}

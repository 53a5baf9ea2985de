//! CURP over Raft, as in Xline: a follower holds one write to a key until it hears of its commit, and
//! turns others away. The leader objects while any write to the key is uncommitted. With the consent
//! of the leader and a superquorum, the client need not wait for the commit.

use std::collections::{BTreeMap, BTreeSet};

use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

#[derive(Clone)]
pub enum Message {
    Propose,
    NoConflict,
    Round(Step),
    Commit,
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

#[derive(Default)]
pub struct Curp {
    /// By replica and key.
    held: BTreeMap<(Site, u64), Vec<WriteId>>,
    /// By write: the replicas that know of its commit.
    committed: Vec<BTreeSet<Site>>,
    /// By write: the replicas whose consent its client has.
    consents: Vec<Vec<Site>>,
    rounds: Rounds,
}

/// All that may fail, and more than half of the rest.
fn superquorum(cluster: &Cluster) -> usize {
    cluster.minority() + cluster.majority() / 2 + 1
}

impl Replicas for Curp {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.committed.push(BTreeSet::new());
        self.consents.push(Vec::new());
        network.broadcast(network.writes[write].client, write, Message::Propose);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, from, write, .. } = envelope;
        let cluster = network.cluster;
        let place = (here, network.writes[write].key);
        match envelope.message {
            Message::Propose => {
                let held = self.held.entry(place).or_default();
                if held.is_empty() {
                    network.send_to_client(here, write, Message::NoConflict);
                }
                if here == cluster.leader {
                    held.push(write);
                    Rounds::begin(network, here, write);
                } else if held.is_empty() && !self.committed[write].contains(&here) {
                    held.push(write);
                }
            }
            Message::NoConflict => {
                let consents = &mut self.consents[write];
                consents.push(from);
                if consents.len() >= superquorum(cluster) && consents.contains(&cluster.leader) {
                    network.answer(here, write, Path::Fast);
                }
            }
            Message::Round(step) => {
                if self.rounds.completes(network, &envelope, step) {
                    network.answer(here, write, Path::Slow);
                    network.broadcast(here, write, Message::Commit);
                }
            }
            Message::Commit => {
                self.committed[write].insert(here);
                self.held.entry(place).or_default().retain(|&other| other != write);
            }
        }
    }
}

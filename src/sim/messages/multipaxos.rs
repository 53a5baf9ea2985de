//! MultiPaxos and Mencius, which take one classic round and differ only in who proposes.

use super::network::{Envelope, Network, Path, Replicas, WriteId};
use super::round::{Rounds, Step};

/// The leader proposes every write.
pub type MultiPaxos = OneRound<true>;

/// With early acknowledgement: the nearest replica proposes in a slot of its own, and answers once a
/// majority accepts. Skips hold up only execution, so they are left out.
pub type Mencius = OneRound<false>;

#[derive(Clone)]
pub enum Message {
    Request,
    Round(Step),
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

#[derive(Default)]
pub struct OneRound<const LEADER_PROPOSES: bool> {
    rounds: Rounds,
}

impl<const LEADER_PROPOSES: bool> Replicas for OneRound<LEADER_PROPOSES> {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        let (cluster, client) = (network.cluster, network.writes[write].client);
        let proposer = if LEADER_PROPOSES { cluster.leader } else { cluster.nearest(client) };
        network.send(client, proposer, write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, write, .. } = envelope;
        match envelope.message {
            Message::Request => Rounds::begin(network, here, write),
            Message::Round(step) if self.rounds.completes(network, &envelope, step) => {
                network.answer(here, write, Path::Fast);
            }
            Message::Round(_) => {}
        }
    }
}

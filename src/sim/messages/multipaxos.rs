//! MultiPaxos: the leader proposes every write.

use super::network::{Letter, Network, Path, Replicas, WriteId};
use super::round::{Rounds, Step};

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
pub struct MultiPaxos {
    rounds: Rounds,
}

impl Replicas for MultiPaxos {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        network.send(network.writes[write].client, network.cluster.leader, write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, letter: Letter<Message>) {
        match letter.message {
            Message::Request => Rounds::begin(network, letter.to, letter.write),
            Message::Round(step) => {
                if self.rounds.completes(network, &letter, step) {
                    network.answer(letter.to, letter.write, Path::Fast);
                }
            }
        }
    }
}

//! Mencius with early acknowledgement: the nearest replica proposes in a slot of its own, and
//! answers once a majority accepts. Skips hold up only execution, so they are left out.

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
pub struct Mencius {
    rounds: Rounds,
}

impl Replicas for Mencius {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        let client = network.writes[write].client;
        network.send(client, network.cluster.nearest(client), write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, letter: Letter<Message>) {
        let Letter { to: owner, write, .. } = letter;
        match letter.message {
            Message::Request => Rounds::begin(network, owner, write),
            Message::Round(step) if self.rounds.completes(network, &letter, step) => {
                network.answer(owner, write, Path::Fast);
            }
            Message::Round(_) => {}
        }
    }
}

//! Raft: a member passes a write to the leader, and answers once the leader says that it committed.

use super::network::{Entry, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

#[derive(Clone)]
pub enum Message {
    Request,
    Forward,
    Round(Step),
    Commit,
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

#[derive(Default)]
pub struct Raft {
    /// By write: the member that its client waits at.
    entries: Vec<Site>,
    rounds: Rounds,
}

impl Replicas for Raft {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        let cluster = network.cluster;
        let client = network.writes[write].client;
        let entry = match cluster.entry {
            Entry::Leader => cluster.leader,
            Entry::Nearest => cluster.nearest(client),
            Entry::InTurn => cluster.members[write % cluster.members.len()],
        };
        self.entries.push(entry);
        network.send(client, entry, write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, write, .. } = envelope;
        match envelope.message {
            Message::Request => network.send(here, network.cluster.leader, write, Message::Forward),
            Message::Forward => Rounds::begin(network, here, write),
            Message::Round(step) if self.rounds.completes(network, &envelope, step) => {
                network.broadcast(here, write, Message::Commit);
            }
            Message::Commit if here == self.entries[write] => {
                network.answer(here, write, Path::Fast)
            }
            Message::Round(_) | Message::Commit => {}
        }
    }
}

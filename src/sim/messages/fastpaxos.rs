//! Fast Paxos: each replica votes a client's write into its next free slot. If three quarters pick
//! the same slot the client knows at once. If not, the leader settles it in a classic round.

use std::collections::BTreeMap;

use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

type Slot = usize;

#[derive(Clone)]
pub enum Message {
    Propose,
    VoteToClient(Slot),
    VoteToLeader(Slot),
    Round(Step),
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

/// The votes for one write that someone has received.
#[derive(Clone, Default)]
struct Votes(Vec<Slot>);

impl Votes {
    fn have_chosen(&self, cluster: &Cluster) -> bool {
        let quorum = (3 * cluster.members.len()).div_ceil(4);
        let support = |slot: &Slot| self.0.iter().filter(|&other| other == slot).count();
        self.0.len() >= quorum && self.0.iter().any(|slot| support(slot) >= quorum)
    }
}

#[derive(Default)]
pub struct FastPaxos {
    next_slot: BTreeMap<Site, Slot>,
    /// By write.
    at_client: Vec<Votes>,
    at_leader: Vec<Votes>,
    rounds: Rounds,
}

impl Replicas for FastPaxos {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.at_client.push(Votes::default());
        self.at_leader.push(Votes::default());
        network.broadcast(network.writes[write].client, write, Message::Propose);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, write, .. } = envelope;
        let cluster = network.cluster;
        match envelope.message {
            Message::Propose => {
                let slot = self.next_slot.entry(here).or_default();
                network.send_to_client(here, write, Message::VoteToClient(*slot));
                network.send(here, cluster.leader, write, Message::VoteToLeader(*slot));
                *slot += 1;
            }
            Message::VoteToClient(slot) => {
                self.at_client[write].0.push(slot);
                if self.at_client[write].have_chosen(cluster) {
                    network.answer(here, write, Path::Fast);
                }
            }
            Message::VoteToLeader(slot) => {
                let votes = &mut self.at_leader[write];
                votes.0.push(slot);
                if votes.0.len() == cluster.members.len() && !votes.have_chosen(cluster) {
                    Rounds::begin(network, here, write);
                }
            }
            Message::Round(step) => {
                if self.rounds.completes(network, &envelope, step) {
                    network.answer(here, write, Path::Slow);
                }
            }
        }
    }
}

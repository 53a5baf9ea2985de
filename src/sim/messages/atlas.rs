//! Atlas: the nearest replica collects a write's dependencies from its `⌊n/2⌋ + f` nearest. If one of
//! them is reported by fewer than `f`, its `f + 1` nearest must accept the union.

use super::dependencies::{Dependencies, Knowledge};
use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};

#[derive(Clone)]
pub enum Message {
    Request,
    Collect(Dependencies),
    Collected(Dependencies),
    Accept,
    Accepted,
    Commit,
}

/// What a write's coordinator has heard.
#[derive(Default)]
struct Replies {
    collected: Vec<Dependencies>,
    accepted: usize,
}

impl Replies {
    fn each_is_reported_by(&self, enough: usize) -> bool {
        let mut union = self.collected[0].clone();
        self.collected.iter().for_each(|reply| union.add(reply));
        union.0.iter().enumerate().all(|(proposer, &latest)| {
            self.collected.iter().filter(|reply| reply.0[proposer] == latest).count() >= enough
        })
    }
}

#[derive(Default)]
pub struct Atlas {
    knowledge: Knowledge,
    /// By write.
    replies: Vec<Replies>,
}

fn faults(cluster: &Cluster) -> usize {
    cluster.faults.unwrap_or(cluster.minority())
}

fn commit(network: &mut Network<Message>, coordinator: Site, write: WriteId, path: Path) {
    network.answer(coordinator, write, path);
    network.broadcast(coordinator, write, Message::Commit);
}

impl Replicas for Atlas {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.replies.push(Replies::default());
        let client = network.writes[write].client;
        network.send(client, network.cluster.nearest(client), write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, from, write, .. } = envelope;
        let cluster = network.cluster;
        let f = faults(cluster);
        let fast_quorum = cluster.members.len() / 2 + f;
        let replies = &mut self.replies[write];
        match envelope.message {
            Message::Request => {
                let past = self.knowledge.learn(network, here, write);
                for &peer in &cluster.nearest_first(here)[1..fast_quorum] {
                    network.send(here, peer, write, Message::Collect(past.clone()));
                }
                replies.collected.push(past);
            }
            Message::Collect(mut past) => {
                past.add(&self.knowledge.learn(network, here, write));
                network.send(here, from, write, Message::Collected(past));
            }
            Message::Collected(reply) => {
                replies.collected.push(reply);
                if replies.collected.len() < fast_quorum {
                    return;
                }
                if replies.each_is_reported_by(f) {
                    return commit(network, here, write, Path::Fast);
                }
                for &peer in &cluster.nearest_first(here)[..=f] {
                    network.send(here, peer, write, Message::Accept);
                }
            }
            Message::Accept => network.send(here, from, write, Message::Accepted),
            Message::Accepted => {
                replies.accepted += 1;
                if replies.accepted == f + 1 {
                    commit(network, here, write, Path::Slow);
                }
            }
            Message::Commit => {
                self.knowledge.learn(network, here, write);
            }
        }
    }
}

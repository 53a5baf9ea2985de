//! EPaxos: the nearest replica proposes a write with the writes to its key that it knows of. Each
//! other adds those that it knows of. If the replies differ, a classic round follows.

use std::collections::BTreeMap;

use super::dependencies::{Dependencies, Knowledge};
use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

#[derive(Clone)]
pub enum Message {
    Request,
    PreAccept(Dependencies),
    PreAccepted(Dependencies),
    Round(Step),
    Commit,
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

struct Instance {
    proposer: Site,
    proposed: Dependencies,
    replies: Vec<Dependencies>,
}

#[derive(Default)]
pub struct EPaxos {
    instances: BTreeMap<WriteId, Instance>,
    knowledge: Knowledge,
    rounds: Rounds,
}

/// The replies that a proposer waits for: `F + ⌊(F+1)/2⌋` replicas, less itself.
fn replies_needed(cluster: &Cluster) -> usize {
    let failures = (cluster.members.len() - 1) / 2;
    (failures + failures.div_ceil(2)).max(cluster.majority()) - 1
}

impl EPaxos {
    fn propose(&mut self, network: &mut Network<Message>, here: Site, write: WriteId) {
        let cluster = network.cluster;
        let proposed = self.knowledge.learn(network, here, write);
        let told = if cluster.thrifty { replies_needed(cluster) } else { usize::MAX };
        for peer in cluster.nearest_first(here).into_iter().filter(|&to| to != here).take(told) {
            network.send(here, peer, write, Message::PreAccept(proposed.clone()));
        }
        let instance = Instance { proposer: here, proposed, replies: Vec::new() };
        self.instances.insert(write, instance);
    }

    fn hear_reply(&mut self, network: &mut Network<Message>, write: WriteId, reply: Dependencies) {
        let Instance { proposer, proposed, replies } = self.instances.get_mut(&write).unwrap();
        replies.push(reply);
        if replies.len() != replies_needed(network.cluster) {
            return;
        }
        // A lone reply, of several that were asked for, can be recovered only if it added nothing.
        let Cluster { thrifty, strict, .. } = *network.cluster;
        let must_add_nothing = if replies.len() == 1 { !thrifty } else { strict };
        let agreed = if must_add_nothing { &*proposed } else { &replies[0] };
        if replies.iter().all(|reply| reply == agreed) {
            commit(network, *proposer, write, Path::Fast);
        } else {
            Rounds::begin(network, *proposer, write);
        }
    }
}

fn commit(network: &mut Network<Message>, proposer: Site, write: WriteId, path: Path) {
    network.answer(proposer, write, path);
    network.broadcast(proposer, write, Message::Commit);
}

impl Replicas for EPaxos {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        let client = network.writes[write].client;
        network.send(client, network.cluster.nearest(client), write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, from, write, .. } = envelope;
        match envelope.message {
            Message::Request => self.propose(network, here, write),
            Message::PreAccept(mut dependencies) => {
                dependencies.add(&self.knowledge.learn(network, here, write));
                network.send(here, from, write, Message::PreAccepted(dependencies));
            }
            Message::PreAccepted(reply) => self.hear_reply(network, write, reply),
            Message::Round(step) => {
                self.knowledge.learn(network, here, write);
                if self.rounds.completes(network, &envelope, step) {
                    commit(network, here, write, Path::Slow);
                }
            }
            Message::Commit => {
                self.knowledge.learn(network, here, write);
            }
        }
    }
}

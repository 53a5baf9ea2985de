//! SwiftPaxos: each replica tells the client what precedes its write among those to the same key. The
//! client is done once a fast quorum says the same as the leader. Meanwhile the followers adopt the
//! leader's order, and a majority of those will do too.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};

/// A digest of the writes to one key, in order.
#[derive(Clone, Copy, Default, Hash, PartialEq)]
pub struct Order(u64);

impl Order {
    fn then(self, write: &WriteId) -> Self {
        let mut hasher = DefaultHasher::new();
        (self, write).hash(&mut hasher);
        Self(hasher.finish())
    }
}

#[derive(Clone)]
pub enum Message {
    Propose,
    LeadersOrder(Order),
    FastAck(Order),
    SlowAck,
}

/// One key at one replica.
#[derive(Default)]
struct Log {
    /// As far as the leader has said.
    settled: Order,
    /// The rest, in the order in which they came.
    pending: Vec<WriteId>,
    /// Writes that the leader placed before they came.
    awaited: BTreeMap<WriteId, Order>,
}

/// What a client has heard of its write.
#[derive(Default)]
struct Acks {
    fast: BTreeMap<Site, Order>,
    slow: BTreeSet<Site>,
}

impl Acks {
    fn path(&self, cluster: &Cluster) -> Option<Path> {
        let leaders = self.fast.get(&cluster.leader)?;
        let needed = cluster.fast_set.as_ref().map_or(3 * cluster.members.len() / 4 + 1, Vec::len);
        let agrees = |voter: &&Site| self.fast.get(voter) == Some(leaders);
        if cluster.fast_voters().iter().filter(agrees).count() >= needed {
            return Some(Path::Fast);
        }
        let follows = |voter: &&Site| agrees(voter) || self.slow.contains(voter);
        let is_adopted = self.slow.len() >= cluster.majority()
            || cluster.fast_voters().iter().filter(follows).count() >= needed;
        is_adopted.then_some(Path::Slow)
    }
}

#[derive(Default)]
pub struct SwiftPaxos {
    /// By replica and key.
    logs: BTreeMap<(Site, u64), Log>,
    /// By write.
    acks: Vec<Acks>,
}

impl Replicas for SwiftPaxos {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.acks.push(Acks::default());
        network.broadcast(network.writes[write].client, write, Message::Propose);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, from, write, .. } = envelope;
        let log = self.logs.entry((here, network.writes[write].key)).or_default();
        let acks = &mut self.acks[write];
        match envelope.message {
            Message::Propose => {
                let order = if let Some(order) = log.awaited.remove(&write) {
                    network.send_to_client(here, write, Message::SlowAck);
                    order
                } else {
                    log.pending.push(write);
                    log.pending.iter().fold(log.settled, Order::then)
                };
                network.send_to_client(here, write, Message::FastAck(order));
                if here == network.cluster.leader {
                    network.broadcast(here, write, Message::LeadersOrder(order));
                }
                return;
            }
            Message::LeadersOrder(order) => {
                log.settled = order;
                if log.pending.contains(&write) {
                    log.pending.retain(|&other| other != write);
                    network.send_to_client(here, write, Message::SlowAck);
                } else {
                    log.awaited.insert(write, order);
                }
                return;
            }
            Message::FastAck(order) => {
                acks.fast.insert(from, order);
            }
            Message::SlowAck => {
                acks.slow.insert(from);
            }
        }
        if let Some(path) = acks.path(network.cluster) {
            network.answer(here, write, path);
        }
    }
}

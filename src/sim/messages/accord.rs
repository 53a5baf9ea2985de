//! Accord, without its reorder buffer: the nearest replica stamps a write with its clock. A replica
//! agrees unless it has seen a later stamp on that key. Once too many electors have refused, and a
//! majority has answered, a classic round follows.

use std::collections::BTreeMap;

use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

#[derive(Clone)]
pub enum Message {
    Request,
    PreAccept { stamp_ms: f64 },
    PreAccepted { agrees: bool },
    Round(Step),
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

/// What a write's coordinator has heard.
#[derive(Default)]
struct Replies {
    all: usize,
    agreeing_electors: usize,
    refusing_electors: usize,
}

impl Replies {
    fn path(&self, cluster: &Cluster) -> Option<Path> {
        let electors = cluster.fast_voters().len();
        let needed = (electors + cluster.minority() + 1).div_ceil(2);
        if self.agreeing_electors >= needed {
            return Some(Path::Fast);
        }
        let is_lost = electors - self.refusing_electors < needed;
        (is_lost && self.all >= cluster.majority()).then_some(Path::Slow)
    }
}

#[derive(Default)]
pub struct Accord {
    /// By replica and key.
    latest_ms: BTreeMap<(Site, u64), f64>,
    /// By write.
    replies: Vec<Replies>,
    rounds: Rounds,
}

impl Replicas for Accord {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.replies.push(Replies::default());
        let client = network.writes[write].client;
        network.send(client, network.cluster.nearest(client), write, Message::Request);
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, from, write, .. } = envelope;
        let cluster = network.cluster;
        match envelope.message {
            Message::Request => {
                network.broadcast(here, write, Message::PreAccept { stamp_ms: network.now_ms() });
            }
            Message::PreAccept { stamp_ms } => {
                let latest = self.latest_ms.entry((here, network.writes[write].key)).or_default();
                let agrees = stamp_ms >= *latest;
                *latest = latest.max(stamp_ms);
                network.send(here, from, write, Message::PreAccepted { agrees });
            }
            Message::PreAccepted { agrees } => {
                let replies = &mut self.replies[write];
                if replies.path(cluster).is_some() {
                    return;
                }
                let is_elector = cluster.fast_voters().contains(&from);
                replies.all += 1;
                replies.agreeing_electors += usize::from(is_elector && agrees);
                replies.refusing_electors += usize::from(is_elector && !agrees);
                match replies.path(cluster) {
                    Some(Path::Fast) => network.answer(here, write, Path::Fast),
                    Some(Path::Slow) => Rounds::begin(network, here, write),
                    None => {}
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

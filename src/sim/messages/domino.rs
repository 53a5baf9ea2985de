//! Domino: a client predicts both of its ways to commit, and takes the quicker. One is through a
//! replica, as in Mencius. The other is to all replicas, in the slot named by the time at which three
//! quarters will have the write. A replica votes for it unless that time has passed.

use super::network::{Cluster, Envelope, Network, Path, Replicas, Site, WriteId};
use super::round::{Rounds, Step};

/// What a client adds to its prediction.
const SLACK_MS: f64 = 0.01;

#[derive(Clone)]
pub enum Message {
    Request,
    Propose { slot_ms: f64 },
    VoteToClient,
    VoteToLeader { is_in_time: bool },
    Round(Step),
}

impl From<Step> for Message {
    fn from(step: Step) -> Self {
        Self::Round(step)
    }
}

#[derive(Default)]
struct Votes {
    at_client: usize,
    at_leader: usize,
    late: usize,
}

#[derive(Default)]
pub struct Domino {
    /// By write.
    votes: Vec<Votes>,
    rounds: Rounds,
}

fn supermajority(cluster: &Cluster) -> usize {
    (3 * cluster.members.len()).div_ceil(4)
}

/// What probes from a site predict for the replies of this many replicas.
fn predict(cluster: &Cluster, from: Site, replies: usize) -> f64 {
    cluster.rtt_ms[from][cluster.nearest_first(from)[replies - 1]]
}

impl Replicas for Domino {
    type Message = Message;

    fn submit(&mut self, network: &mut Network<Message>, write: WriteId) {
        self.votes.push(Votes::default());
        let cluster = network.cluster;
        let client = network.writes[write].client;
        let direct_ms = predict(cluster, client, supermajority(cluster));
        let via = |x: Site| cluster.rtt_ms[client][x] + predict(cluster, x, cluster.majority());
        let members = cluster.members.iter().copied();
        let best = members.min_by(|&a, &b| via(a).total_cmp(&via(b))).unwrap();
        if cluster.members.contains(&client) {
            // Beside a replica, the client of xnyan/domino predicts nothing.
            network.send(client, client, write, Message::Request);
        } else if via(best) <= direct_ms {
            network.send(client, best, write, Message::Request);
        } else {
            let slot_ms = network.now_ms() + direct_ms / 2.0 + SLACK_MS;
            network.broadcast(client, write, Message::Propose { slot_ms });
        }
    }

    fn receive(&mut self, network: &mut Network<Message>, envelope: Envelope<Message>) {
        let Envelope { to: here, write, .. } = envelope;
        let cluster = network.cluster;
        let votes = &mut self.votes[write];
        match envelope.message {
            Message::Request => Rounds::begin(network, here, write),
            Message::Propose { slot_ms } => {
                let is_in_time = network.now_ms() <= slot_ms;
                if is_in_time {
                    network.send_to_client(here, write, Message::VoteToClient);
                }
                network.send(here, cluster.leader, write, Message::VoteToLeader { is_in_time });
            }
            Message::VoteToClient => {
                votes.at_client += 1;
                if votes.at_client == supermajority(cluster) {
                    network.answer(here, write, Path::Fast);
                }
            }
            Message::VoteToLeader { is_in_time } => {
                votes.at_leader += 1;
                votes.late += usize::from(!is_in_time);
                let n = cluster.members.len();
                if votes.at_leader == n && n - votes.late < supermajority(cluster) {
                    Rounds::begin(network, here, write);
                }
            }
            Message::Round(step) => {
                if self.rounds.completes(network, &envelope, step) {
                    let path = if votes.late > 0 { Path::Slow } else { Path::Fast };
                    network.answer(here, write, path);
                }
            }
        }
    }
}

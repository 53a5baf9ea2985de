//! The clock, and the messages that are on their way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::cluster::{Cluster, Site};

/// A write's place in the list that was given.
pub type WriteId = usize;
type Nanos = u64;

#[derive(Clone, Copy, Debug)]
pub struct Write {
    pub at_ms: f64,
    pub client: Site,
    pub key: u64,
}

/// A protocol with only one path always takes the fast one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    Fast,
    Slow,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Commit {
    /// Until the client knows.
    pub latency_ms: f64,
    pub path: Path,
}

/// The state of all of a protocol's replicas and clients.
pub trait Replicas: Default {
    type Message: Clone;

    /// The client sends its write.
    fn submit(&mut self, network: &mut Network<Self::Message>, write: WriteId);

    fn receive(&mut self, network: &mut Network<Self::Message>, letter: Letter<Self::Message>);
}

/// A message about one write.
pub struct Letter<M> {
    pub to: Site,
    pub from: Site,
    pub write: WriteId,
    pub message: M,
}

pub struct Network<'a, M> {
    pub cluster: &'a Cluster,
    pub writes: &'a [Write],
    now: Nanos,
    /// When each letter is due, and its place in `letters`. So a link keeps its messages in order.
    due: BinaryHeap<Reverse<(Nanos, usize)>>,
    letters: Vec<Option<Letter<M>>>,
    commits: Vec<Option<Commit>>,
}

impl<M: Clone> Network<'_, M> {
    /// To the replica at a site.
    pub fn send(&mut self, from: Site, to: Site, write: WriteId, message: M) {
        let delay_ms = self.one_way_ms(from, to) + self.cluster.handling_ms[to];
        self.schedule(delay_ms, Letter { to, from, write, message });
    }

    /// To every replica, the sender's own included.
    pub fn broadcast(&mut self, from: Site, write: WriteId, message: M) {
        for &to in &self.cluster.members {
            self.send(from, to, write, message.clone());
        }
    }

    pub fn send_to_client(&mut self, from: Site, write: WriteId, message: M) {
        let to = self.writes[write].client;
        let letter = Letter { to, from, write, message };
        self.schedule(self.one_way_ms(from, to), letter);
    }

    /// Tells the client that its write has committed. The first news to arrive counts.
    pub fn answer(&mut self, from: Site, write: WriteId, path: Path) {
        let Write { at_ms, client, .. } = self.writes[write];
        let latency_ms = self.now as f64 / 1e6 + self.one_way_ms(from, client) - at_ms;
        if self.commits[write].is_none_or(|earlier| latency_ms < earlier.latency_ms) {
            self.commits[write] = Some(Commit { latency_ms, path });
        }
    }

    fn one_way_ms(&self, from: Site, to: Site) -> f64 {
        self.cluster.rtt_ms[from][to] / 2.0
    }

    fn schedule(&mut self, delay_ms: f64, letter: Letter<M>) {
        self.due.push(Reverse((self.now + nanos(delay_ms), self.letters.len())));
        self.letters.push(Some(letter));
    }

    /// Delivers the letters that are due by `end`.
    fn run_until(&mut self, end: Nanos, replicas: &mut impl Replicas<Message = M>) {
        while let Some(&Reverse((time, index))) = self.due.peek()
            && time <= end
        {
            self.due.pop();
            self.now = time;
            let letter = self.letters[index].take().expect("a letter is due once");
            replicas.receive(self, letter);
        }
    }
}

fn nanos(ms: f64) -> Nanos {
    (ms * 1e6).round() as Nanos
}

/// `writes` are in order of time.
pub fn run<R: Replicas>(cluster: &Cluster, writes: &[Write]) -> Vec<Commit> {
    assert!(writes.is_sorted_by(|a, b| a.at_ms <= b.at_ms));
    let mut replicas = R::default();
    let mut network = Network {
        cluster,
        writes,
        now: 0,
        due: BinaryHeap::new(),
        letters: Vec::new(),
        commits: vec![None; writes.len()],
    };
    for (id, write) in writes.iter().enumerate() {
        network.run_until(nanos(write.at_ms), &mut replicas);
        network.now = nanos(write.at_ms);
        replicas.submit(&mut network, id);
    }
    network.run_until(Nanos::MAX, &mut replicas);
    network.commits.into_iter().map(|commit| commit.expect("every write commits")).collect()
}

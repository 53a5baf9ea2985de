//! Where the replicas are, the clock, and the messages that are on their way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A write's place in the list that was given.
pub type WriteId = usize;
type Nanos = u64;

#[derive(Clone, Copy, Debug)]
pub struct Write {
    pub at_ms: f64,
    pub client: Site,
    pub key: u64,
}

/// A protocol with only one path always takes the fast one. Where both run at once, a write is fast
/// if its fast path succeeds, even if the other answers sooner.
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

    fn receive(&mut self, network: &mut Network<Self::Message>, envelope: Envelope<Self::Message>);
}

/// A message about one write.
pub struct Envelope<M> {
    pub to: Site,
    pub from: Site,
    pub write: WriteId,
    pub message: M,
}

pub struct Network<'a, M> {
    pub cluster: &'a Cluster,
    /// The writes sent so far.
    pub writes: Vec<Write>,
    now: Nanos,
    /// When each envelope is due, and its place in `envelopes`. So a link keeps its messages in order.
    due: BinaryHeap<Reverse<(Nanos, usize)>>,
    envelopes: Vec<Option<Envelope<M>>>,
    commits: Vec<Option<Commit>>,
}

impl<'a, M: Clone> Network<'a, M> {
    fn new(cluster: &'a Cluster) -> Self {
        Self {
            cluster,
            writes: Vec::new(),
            now: 0,
            due: BinaryHeap::new(),
            envelopes: Vec::new(),
            commits: Vec::new(),
        }
    }

    /// Every site's clock is right.
    pub fn now_ms(&self) -> f64 {
        self.now as f64 / 1e6
    }

    /// To the replica at a site.
    pub fn send(&mut self, from: Site, to: Site, write: WriteId, message: M) {
        let delay_ms = self.one_way_ms(from, to) + self.cluster.handling_ms[to];
        self.schedule(delay_ms, Envelope { to, from, write, message });
    }

    /// To every replica, the sender's own included.
    pub fn broadcast(&mut self, from: Site, write: WriteId, message: M) {
        for &to in &self.cluster.members {
            self.send(from, to, write, message.clone());
        }
    }

    pub fn send_to_client(&mut self, from: Site, write: WriteId, message: M) {
        let to = self.writes[write].client;
        let envelope = Envelope { to, from, write, message };
        self.schedule(self.one_way_ms(from, to), envelope);
    }

    /// Tells the client that its write has committed. The first answer to arrive counts.
    pub fn answer(&mut self, from: Site, write: WriteId, path: Path) {
        let Write { at_ms, client, .. } = self.writes[write];
        let latency_ms = self.now_ms() + self.one_way_ms(from, client) - at_ms;
        let commit = self.commits[write].get_or_insert(Commit { latency_ms, path });
        commit.latency_ms = commit.latency_ms.min(latency_ms);
        if path == Path::Fast {
            commit.path = path;
        }
    }

    fn one_way_ms(&self, from: Site, to: Site) -> f64 {
        self.cluster.rtt_ms[from][to] / 2.0
    }

    fn schedule(&mut self, delay_ms: f64, envelope: Envelope<M>) {
        self.due.push(Reverse((self.now + nanos(delay_ms), self.envelopes.len())));
        self.envelopes.push(Some(envelope));
    }

    fn submit(&mut self, write: Write, replicas: &mut impl Replicas<Message = M>) -> WriteId {
        let id = self.writes.len();
        self.now = self.now.max(nanos(write.at_ms));
        self.writes.push(write);
        self.commits.push(None);
        replicas.submit(self, id);
        id
    }

    fn finish(&mut self, replicas: &mut impl Replicas<Message = M>) -> Vec<Commit> {
        self.run_until(Nanos::MAX, replicas);
        self.commits.iter().map(|commit| commit.expect("every write commits")).collect()
    }

    /// Delivers the letters that are due by `end`.
    fn run_until(&mut self, end: Nanos, replicas: &mut impl Replicas<Message = M>) {
        while let Some(&Reverse((time, index))) = self.due.peek()
            && time <= end
        {
            self.due.pop();
            self.now = time;
            let envelope = self.envelopes[index].take().expect("a letter is due once");
            replicas.receive(self, envelope);
        }
    }
}

fn nanos(ms: f64) -> Nanos {
    (ms * 1e6).round() as Nanos
}

/// When clients write.
#[derive(Clone, Copy)]
pub enum Load<'a> {
    /// At these times, which are in order.
    Open(&'a [Write]),
    /// Each of these writes is repeated as soon as it is answered.
    Closed { first: &'a [Write], until_ms: f64 },
}

/// The writes in order of time, and what became of each.
pub struct History {
    pub writes: Vec<Write>,
    pub commits: Vec<Commit>,
}

pub fn run<R: Replicas>(cluster: &Cluster, load: Load) -> History {
    let (Load::Open(first) | Load::Closed { first, .. }) = load;
    assert!(first.is_sorted_by(|a, b| a.at_ms <= b.at_ms));
    let mut replicas = R::default();
    let mut network = Network::new(cluster);
    for &write in first {
        network.run_until(nanos(write.at_ms), &mut replicas);
        network.submit(write, &mut replicas);
    }
    if let Load::Closed { until_ms, .. } = load {
        repeat(&mut network, &mut replicas, until_ms);
    }
    let commits = network.finish(&mut replicas);
    History { writes: network.writes, commits }
}

fn repeat<R: Replicas>(network: &mut Network<R::Message>, replicas: &mut R, until_ms: f64) {
    let mut awaited: Vec<WriteId> = (0..network.writes.len()).collect();
    while network.now_ms() < until_ms {
        let again = |id: WriteId| {
            let write = network.writes[id];
            Some((id, Write { at_ms: write.at_ms + network.commits[id]?.latency_ms, ..write }))
        };
        let answered = awaited.iter().filter_map(|&id| again(id));
        let next = answered.min_by(|(_, a), (_, b)| a.at_ms.total_cmp(&b.at_ms));
        let letter_due = network.due.peek().map_or(Nanos::MAX, |&Reverse((time, _))| time);
        match next {
            Some((done, write)) if nanos(write.at_ms) < letter_due => {
                awaited.retain(|&id| id != done);
                awaited.push(network.submit(write, replicas));
            }
            _ => network.run_until(letter_due, replicas),
        }
    }
}

pub type Site = usize;

/// Where Raft's clients connect.
#[derive(Clone, Copy, Debug, Default)]
pub enum Entry {
    #[default]
    Leader,
    Nearest,
    /// Each write goes to the next member.
    InTurn,
}

#[derive(Clone, Default)]
pub struct Cluster {
    /// By site, and the same in both directions.
    pub rtt_ms: Vec<Vec<f64>>,
    /// By site: how long a message waits before the replica there handles it.
    pub handling_ms: Vec<f64>,
    pub members: Vec<Site>,
    /// Protocols that have none ignore it.
    pub leader: Site,
    /// Whether EPaxos proposes to its quorum alone.
    pub thrifty: bool,
    /// Whether EPaxos's replies must match the proposal, and not only each other.
    pub strict: bool,
    pub entry: Entry,
    /// SwiftPaxos's fixed majority, or Accord's electorate.
    pub fast_set: Option<Vec<Site>>,
    /// The failures that Atlas survives, if not any minority.
    pub faults: Option<usize>,
}

impl Cluster {
    pub fn majority(&self) -> usize {
        self.members.len() / 2 + 1
    }

    pub fn minority(&self) -> usize {
        self.members.len() - self.majority()
    }

    /// The members whose replies count on the fast path.
    pub fn fast_voters(&self) -> &[Site] {
        self.fast_set.as_ref().unwrap_or(&self.members)
    }

    pub fn nearest_first(&self, site: Site) -> Vec<Site> {
        let mut members = self.members.clone();
        members.sort_by(|&a, &b| self.rtt_ms[site][a].total_cmp(&self.rtt_ms[site][b]));
        members
    }

    pub fn nearest(&self, site: Site) -> Site {
        self.nearest_first(site)[0]
    }
}

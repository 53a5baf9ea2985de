//! Where the replicas are, and how they are set up.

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

    /// The members whose word counts on the fast path.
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

//! Where the replicas are, and how they are set up.

pub type Site = usize;

#[derive(Clone)]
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
}

impl Cluster {
    pub fn majority(&self) -> usize {
        self.members.len() / 2 + 1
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

use super::choices::Entry;
use super::facts::EntryPoint;
use super::member::Member;
use super::protocols::Protocol;
use super::quorum::{CommitRule, Roster};
use super::site::SiteId;

/// A protocol, running somewhere.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deployment {
    /// The protocol.
    pub protocol: Protocol,
    /// The sites that hold a replica, one each.
    pub replicas: Vec<SiteId>,
    /// One of the replicas, for a protocol that has a leader.
    pub leader: Option<SiteId>,
    /// Where requests enter. Only Raft's latency depends on it.
    pub entry: Entry,
    /// The replica at which every client enters. It overrides `entry`.
    pub(crate) entry_site: Option<SiteId>,
    pub(crate) rule: CommitRule,
}

impl Deployment {
    /// A deployment whose clients enter at the leader. A leaderless protocol ignores `leader`.
    pub fn new(
        protocol: Protocol,
        replicas: impl IntoIterator<Item = SiteId>,
        leader: Option<SiteId>,
    ) -> Self {
        let leader = leader.filter(|_| protocol.has_leader());
        let replicas = replicas.into_iter().collect();
        Self {
            protocol,
            replicas,
            leader,
            entry: Entry::Leader,
            entry_site: None,
            rule: CommitRule::Majority,
        }
    }

    /// The same, entered elsewhere.
    pub fn with_entry(self, entry: Entry) -> Self {
        Self { entry, entry_site: None, ..self }
    }

    /// The same, with every client entering at the replica at this site. A protocol that does not
    /// forward ignores it.
    pub(crate) fn entering_at(self, site: SiteId) -> Self {
        let entry_site = self.protocol.forwards().then_some(site);
        Self { entry_site, ..self.with_entry(Entry::Leader) }
    }

    /// The replica at which every client enters, if one is named.
    pub(crate) fn entry_site(&self) -> Option<SiteId> {
        self.entry_site.filter(|_| self.protocol.forwards())
    }

    /// The same, under another leader.
    pub fn with_leader(self, leader: SiteId) -> Self {
        Self { leader: self.protocol.has_leader().then_some(leader), ..self }
    }

    /// Whether the members for which `agrees` holds are enough to commit.
    pub(crate) fn has_quorum(&self, agrees: impl FnMut(&Member) -> bool) -> bool {
        self.roster().has_quorum(agrees)
    }

    pub(super) fn roster(&self) -> Roster<'_> {
        Roster { sites: &self.replicas, rule: self.rule }
    }

    /// The replica that takes a client's request.
    pub(crate) fn entry_point(&self) -> EntryPoint {
        self.entry_site().map_or(self.protocol.entry_point(self.entry), EntryPoint::Site)
    }

    /// How many replicas must be moved, added or removed to get here from `today`.
    pub(crate) fn moves_from(&self, today: &Self) -> usize {
        let kept = self.replicas.iter().filter(|site| today.replicas.contains(site)).count();
        today.moves_to_reach(self.replicas.len(), kept)
    }

    /// The moves from here to any placement of `n` replicas that keeps `kept` of these.
    pub(crate) fn moves_to_reach(&self, n: usize, kept: usize) -> usize {
        n.max(self.replicas.len()) - kept
    }

    /// Whether both have their replicas at the same sites, in any order.
    pub(crate) fn same_replicas(&self, other: &Self) -> bool {
        self.moves_from(other) == 0
    }
}

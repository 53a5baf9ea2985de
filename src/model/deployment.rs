use super::facts::{Entrance, EntryPoint, Origin, SearchEffort};
use super::member::{Member, MemberId};
use super::protocols::facts;
use super::quorum::CommitRule;
use super::{SiteId, named_enum};

/// The most replicas that a deployment may have.
pub const MAX_REPLICAS: usize = 15;

named_enum! {
    /// A consensus protocol.
    Protocol, "protocol" {
        /// One leader orders every request.
        MultiPaxos = "multipaxos",
        /// The log is shared out in advance, and each replica leads its own slots.
        Mencius = "mencius",
        /// Clients write to all replicas, and a leader resolves collisions.
        FastPaxos = "fastpaxos",
        /// Each client picks the quicker of a Mencius path and a Fast Paxos path.
        Domino = "domino",
        /// Any replica leads a request, and conflicts cost a second round.
        EPaxos = "epaxos",
        /// One leader, to which followers forward requests.
        Raft = "raft",
    }
}

impl Protocol {
    /// The five that Shiozaki and Nakamura compare.
    pub const PAPER: [Self; 5] =
        [Self::MultiPaxos, Self::Mencius, Self::FastPaxos, Self::Domino, Self::EPaxos];

    /// Whether a deployment must name a leader.
    pub fn has_leader(self) -> bool {
        facts(self).has_leader
    }

    /// Whether its latency depends on `p_slow`.
    pub fn has_slow_path(self) -> bool {
        self.slow_path_origin().is_some()
    }

    /// Whether any replica takes a request and forwards it, so that [`Entry`] matters.
    pub(crate) fn forwards(self) -> bool {
        facts(self).entrance == Entrance::Forwarded
    }

    /// Whose `p_slow` applies to a write. `None` without a slow path.
    pub(crate) fn slow_path_origin(self) -> Option<Origin> {
        facts(self).slow_path_origin
    }

    /// Sorts the protocols that are quickest to search first.
    pub(crate) fn search_effort(self) -> SearchEffort {
        facts(self).search_effort
    }
}

named_enum! {
    /// The replica that a Raft client sends its requests to.
    #[derive(Default)]
    Entry, "entry" {
        /// The leader.
        #[default]
        Leader = "leader",
        /// The replica nearest the client.
        Nearest = "nearest",
        /// Each replica in turn.
        Any = "any",
    }
}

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
        Self { protocol, replicas, leader, entry: Entry::Leader, rule: CommitRule::Majority }
    }

    /// The same, entered elsewhere.
    pub fn with_entry(self, entry: Entry) -> Self {
        Self { entry, ..self }
    }

    /// The same, under another leader.
    pub fn with_leader(self, leader: SiteId) -> Self {
        Self { leader: self.protocol.has_leader().then_some(leader), ..self }
    }

    /// The members, in the order of `replicas`.
    pub(crate) fn members(&self) -> impl ExactSizeIterator<Item = Member> + Clone + use<'_> {
        let sites = self.replicas.iter().enumerate();
        sites.map(|(index, &site)| Member { id: MemberId { index }, site })
    }

    /// Whether the members for which `agrees` holds are enough to commit.
    pub(crate) fn has_quorum(&self, agrees: impl FnMut(&Member) -> bool) -> bool {
        self.rule.is_met(self.members(), agrees)
    }

    /// The replica that takes a client's request.
    pub(crate) fn entry_point(&self) -> EntryPoint {
        match (facts(self.protocol).entrance, self.entry) {
            (Entrance::Fixed(point), _) => point,
            (Entrance::Forwarded, Entry::Leader) => EntryPoint::Leader,
            (Entrance::Forwarded, Entry::Nearest) => EntryPoint::Nearest,
            (Entrance::Forwarded, Entry::Any) => EntryPoint::Any,
        }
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

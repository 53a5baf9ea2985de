//! Commit rules, and which sets of members are quorums under them. Nothing else counts votes.
//!
//! [`Replication`] is the rule as configured, with the delays that the members' hosts add.
//! [`QuorumSystem`] applies the rule to particular members.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::member::{MAX_REPLICAS, Role};
use crate::model::error::ModelError;
use crate::model::network::{Latency, SiteId, name_key};

/// One more than there may be replicas, since a new one joins before an old one leaves.
const MAX_QUORUM_GROUPS: usize = MAX_REPLICAS + 1;

/// The smallest number of replicas that is more than half of `n`.
pub fn majority(n: usize) -> usize {
    n / 2 + 1
}

/// How many of `n` replicas may fail: any minority, or as many of those as are `wanted`.
pub(crate) fn faults(n: usize, wanted: Option<usize>) -> usize {
    let minority = n.saturating_sub(1) / 2;
    wanted.map_or(minority, |wanted| wanted.min(minority))
}

/// Whose acknowledgements a write waits for, the leader's own included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Commit {
    /// More than half of the votes.
    #[default]
    Majority,
    All,
    /// More than half of the votes, in each of more than half of the regions.
    Regions,
    /// Any members with this many votes.
    Any(usize),
    /// The leader and `count` standbys, which may be none. Something outside the group, such as a
    /// lock, chooses the leader.
    Standbys {
        count: usize,
        /// Whether the leader waits for the same ones each time, and not for the first to answer.
        named: bool,
    },
}

/// What a quorum is called on to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Commit,
    Election,
}

impl Commit {
    /// A write waits for no standby.
    pub const ASYNCHRONOUS: Self = Self::Standbys { count: 0, named: false };

    /// The votes that a decision takes, out of the `total` of one quorum group.
    ///
    /// An election must meet every commit, or the new leader could miss a write. It must meet every
    /// other election too, or two could win, unless a lock sees to that. With no standby to wait
    /// for, the operator has accepted the loss, and any member will do.
    pub fn needed(self, decision: Decision, total: usize) -> usize {
        let commit = match self {
            Self::Majority | Self::Regions => majority(total),
            Self::All => total,
            Self::Any(votes) => votes,
            Self::Standbys { count, .. } => count + 1,
        };
        let meeting_every_commit = (total + 1).saturating_sub(commit);
        match (decision, self) {
            (Decision::Commit, _) => commit,
            (Decision::Election, Self::Standbys { count: 0, .. }) => 1,
            (Decision::Election, Self::Standbys { .. }) => meeting_every_commit.max(1),
            (Decision::Election, _) => meeting_every_commit.max(majority(total)),
        }
    }

    /// Whether the members themselves elect the leader.
    pub fn elects_by_vote(self) -> bool {
        !matches!(self, Self::Standbys { .. })
    }

    /// How many standbys the leader waits for by name.
    pub fn named_standbys(self) -> usize {
        match self {
            Self::Standbys { count, named: true } => count,
            _ => 0,
        }
    }

    /// How many of one quorum group's votes a decision can do without.
    pub fn spare(self, decision: Decision, total: usize) -> usize {
        total.saturating_sub(self.needed(decision, total))
    }
}

/// One member's votes, and the quorum group that they count in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VoteWeight {
    pub votes: usize,
    /// Quorum groups are numbered from 0, with no gaps.
    pub group: usize,
}

/// A rule, applied to some voting members.
///
/// The members vote in quorum groups, and a decision takes more than half of the groups. Each
/// region is a group under [`Commit::Regions`]. Under every other rule there is only one.
#[derive(Clone, Debug)]
pub(crate) struct QuorumSystem {
    commit: Commit,
    weights: Vec<VoteWeight>,
    /// By quorum group: the total votes, from which the group's thresholds follow.
    totals: Vec<usize>,
}

impl QuorumSystem {
    pub fn new(commit: Commit, weights: Vec<VoteWeight>) -> Self {
        let totals = totals(&weights);
        Self { commit, weights, totals }
    }

    /// For members whose votes are known only to lie between `fewest` and `most`. Every set that
    /// could be a quorum counts as one.
    pub fn at_best(commit: Commit, fewest: &[VoteWeight], most: Vec<VoteWeight>) -> Self {
        Self { commit, weights: most, totals: totals(fewest) }
    }

    /// The size of a commit quorum, if every set of that size is one.
    pub fn size(&self) -> Option<usize> {
        let needed = self.needed(Decision::Commit, 0);
        let are_equal = self.weights.iter().all(|weight| weight.votes == 1 && weight.group == 0);
        (are_equal && needed <= self.weights.len()).then_some(needed)
    }

    /// Whether the rule itself, and not a shortage of members, leaves no vote to spare.
    pub fn needs_all(&self, decision: Decision) -> bool {
        match self.commit {
            Commit::Majority | Commit::Regions => false,
            commit => commit.spare(decision, self.totals.iter().sum()) == 0,
        }
    }

    /// Whether the members that agree can make the decision. `agrees` takes a member's index.
    pub fn decides(&self, decision: Decision, mut agrees: impl FnMut(usize) -> bool) -> bool {
        self.completed_by(decision, (0..self.weights.len()).filter(|&index| agrees(index)))
            .is_some()
    }

    /// The index of the member whose reply completes a commit, if each replies at its time.
    pub fn last_awaited(&self, time: impl Fn(usize) -> f64) -> usize {
        let mut order: [usize; MAX_REPLICAS] = std::array::from_fn(|index| index);
        let order = &mut order[..self.weights.len()];
        order.sort_by(|&a, &b| time(a).total_cmp(&time(b)));
        let last = order[order.len() - 1];
        self.completed_by(Decision::Commit, order.iter().copied()).unwrap_or(last)
    }

    /// The fewest units whose loss rules out the decision. `unit` says which one a member fails
    /// with, or `None` if it has failed already. No unit may span two quorum groups.
    pub fn fewest_fatal_losses(
        &self,
        decision: Decision,
        unit: impl Fn(usize) -> Option<u64>,
    ) -> usize {
        struct Unit {
            id: u64,
            weight: VoteWeight,
        }
        let mut units: Vec<Unit> = Vec::with_capacity(self.weights.len());
        for (index, &weight) in self.weights.iter().enumerate() {
            let Some(id) = unit(index) else { continue };
            match units.iter_mut().find(|known| known.id == id) {
                Some(known) => known.weight.votes += weight.votes,
                None => units.push(Unit { id, weight }),
            }
        }
        // A group loses its quorum soonest if its heaviest units fail, and the decision is lost
        // soonest if the weakest groups fail.
        units.sort_by_key(|unit| unit.weight.votes);
        let mut kept = [0; MAX_REPLICAS];
        let mut fatal_losses = [0; MAX_REPLICAS];
        for Unit { weight, .. } in units {
            kept[weight.group] += weight.votes;
            fatal_losses[weight.group] +=
                usize::from(kept[weight.group] >= self.needed(decision, weight.group));
        }
        let groups = self.totals.len();
        fatal_losses[..groups].sort_unstable();
        fatal_losses[..groups + 1 - majority(groups)].iter().sum()
    }

    fn needed(&self, decision: Decision, group: usize) -> usize {
        self.commit.needed(decision, self.totals.get(group).copied().unwrap_or(0)).max(1)
    }

    /// The member whose vote makes the decision, when they vote in this order.
    fn completed_by(
        &self,
        decision: Decision,
        order: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        let mut votes = [0; MAX_QUORUM_GROUPS];
        let mut groups_won = 0;
        for index in order {
            let VoteWeight { votes: more, group } = self.weights[index];
            let needed = self.needed(decision, group);
            groups_won += usize::from(votes[group] < needed && votes[group] + more >= needed);
            votes[group] += more;
            if groups_won >= majority(self.totals.len()) {
                return Some(index);
            }
        }
        None
    }
}

fn totals(weights: &[VoteWeight]) -> Vec<usize> {
    let mut totals = vec![0; weights.iter().map(|weight| weight.group + 1).max().unwrap_or(0)];
    for weight in weights {
        totals[weight.group] += weight.votes;
    }
    totals
}

/// How many members a protocol's first round waits for.
#[derive(Clone, Copy)]
pub(crate) enum FastQuorum {
    /// No more than the commit rule asks.
    Commit,
    Everyone,
    /// A size that follows from the protocol's other settings.
    Exactly(usize),
    /// The `usual` size, unless the user says that their implementation differs.
    Adjustable {
        usual: usize,
        /// With fewer, recovery after a failure can undo a committed write.
        least_safe: usize,
    },
}

/// The most votes that one member may have.
pub(crate) const MAX_VOTES: usize = 1000;
/// The most quorum round trips in one write.
pub(crate) const MAX_ROUNDS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Replication {
    pub commit: Commit,
    /// The votes of each replica at a site. At any other site a replica has one.
    pub votes: BTreeMap<SiteId, usize>,
    /// Quorum round trips in a write.
    pub rounds: usize,
    /// The round trip between two members at one site.
    pub local_rtt: Latency,
    /// How long a site's replicas take to sync a write, before they acknowledge it.
    pub disk: BTreeMap<SiteId, Latency>,
    /// The sync time at a site that `disk` does not list.
    pub usual_disk: Latency,
    /// Whether a learner takes writes for the leader, as a follower does.
    pub learners_forward: bool,
    /// The failures to survive, for a protocol whose operator sets them. The default is any
    /// minority.
    pub faults: Option<usize>,
}

impl Default for Replication {
    fn default() -> Self {
        Self {
            commit: Commit::Majority,
            votes: BTreeMap::new(),
            rounds: 1,
            local_rtt: Latency::from_ms(1.0),
            disk: BTreeMap::new(),
            usual_disk: Latency::ZERO,
            learners_forward: true,
            faults: None,
        }
    }
}

impl Replication {
    /// Weights make no difference when every member is waited for, or when standbys are.
    pub fn votes_at(&self, site: SiteId) -> usize {
        let is_weighed = self.commit != Commit::All && self.commit.elects_by_vote();
        self.votes.get(&site).copied().filter(|_| is_weighed).unwrap_or(1)
    }

    /// Sets the disk time of the sites that were given none. If every member has one, another site
    /// is taken to be like the median member, or every move would look like a faster disk.
    /// Otherwise the times that were given single out slow disks, and the rest take none.
    pub fn with_usual_disk(self, member_sites: &[SiteId]) -> Self {
        let each = member_sites.iter().map(|site| self.disk.get(site).copied());
        let mut times: Vec<Latency> = each.collect::<Option<_>>().unwrap_or_default();
        times.sort_by(Latency::total_cmp);
        let usual_disk = match times.len() {
            0 => Latency::ZERO,
            count => (times[(count - 1) / 2] + times[count / 2]) * 0.5,
        };
        Self { usual_disk, ..self }
    }

    pub fn disk_at(&self, site: SiteId) -> Latency {
        self.disk.get(&site).copied().unwrap_or(self.usual_disk)
    }

    /// Which members pass a client's write on to the leader.
    pub fn forwarders(&self) -> fn(Role) -> bool {
        if self.learners_forward { Role::serves } else { Role::leads }
    }

    pub fn has_disk_time(&self) -> bool {
        self.disk.values().chain([&self.usual_disk]).any(|&time| time > Latency::ZERO)
    }

    /// Whether every replica has one vote and regions do not count, so that only a quorum's size
    /// matters.
    pub fn has_equal_votes(&self) -> bool {
        self.commit != Commit::Regions && self.votes.keys().all(|&site| self.votes_at(site) == 1)
    }

    /// Whether a write takes one round to a majority of equals.
    pub fn is_plain_majority(&self) -> bool {
        self.commit == Commit::Majority && self.has_equal_votes() && self.rounds == 1
    }

    /// How many of `n` replicas commit, if each has one vote and regions do not count.
    pub fn quorum_size(&self, n: usize) -> usize {
        self.commit.needed(Decision::Commit, n).min(n)
    }

    /// The vote weights of some replicas, given each one's votes and the id of its region.
    pub fn vote_weights(&self, replicas: impl Iterator<Item = (usize, u64)>) -> Vec<VoteWeight> {
        let mut regions = Vec::new();
        let mut weights = Vec::new();
        for (votes, region) in replicas {
            if self.commit == Commit::Regions && !regions.contains(&region) {
                regions.push(region);
            }
            let group = regions.iter().position(|&known| known == region).unwrap_or(0);
            weights.push(VoteWeight { votes, group });
        }
        weights
    }

    /// The votes that an election must wait for, if a majority would not do. A system that elects
    /// by a majority all the same can lose acknowledged writes.
    pub fn raised_election(&self, replicas: &[SiteId]) -> Option<RaisedElection> {
        let total = self.total_votes(replicas);
        let needed = self.commit.needed(Decision::Election, total);
        (self.commit.elects_by_vote() && needed > majority(total))
            .then_some(RaisedElection { needed, total })
    }

    pub fn total_votes(&self, replicas: &[SiteId]) -> usize {
        replicas.iter().map(|&site| self.votes_at(site)).sum()
    }

    /// Why these replicas could never commit, if that is so.
    pub fn why_no_commit(&self, replicas: &[SiteId]) -> Option<String> {
        let total = self.total_votes(replicas);
        let needed = self.commit.needed(Decision::Commit, total);
        (needed > total).then(|| {
            format!("a commit waits for {needed} votes, and the replicas have {total}; lower it")
        })
    }
}

/// An election that takes more than a majority of the votes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RaisedElection {
    pub needed: usize,
    pub total: usize,
}

impl FromStr for Commit {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let (word, number) = text.split_once(':').unwrap_or((text, text));
        let has_both = text.contains(':');
        match (name_key(word).as_str(), number.trim().parse()) {
            (mode @ ("sync" | "quorum"), Ok(count @ 1..MAX_REPLICAS)) => {
                Ok(Self::Standbys { count, named: mode == "sync" })
            }
            _ if has_both => Err(ModelError::Invalid(format!(
                "give sync:K or quorum:K, for 1 to {} standbys",
                MAX_REPLICAS - 1
            ))),
            ("async", _) => Ok(Self::ASYNCHRONOUS),
            ("majority", _) => Ok(Self::Majority),
            ("all", _) => Ok(Self::All),
            ("regions", _) => Ok(Self::Regions),
            (_, Ok(votes @ 1..=1_000_000)) => Ok(Self::Any(votes)),
            _ => Err(ModelError::Invalid(
                "give majority, all, regions, or how many acknowledgements a write waits for, \
                 from 1: the leader's own counts. For a primary with standbys, give async, \
                 sync:K or quorum:K"
                    .into(),
            )),
        }
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Majority => f.write_str("majority"),
            Self::All => f.write_str("all"),
            Self::Regions => f.write_str("regions"),
            Self::Any(votes) => write!(f, "{votes}"),
            Self::Standbys { count: 0, .. } => f.write_str("async"),
            Self::Standbys { count, named: true } => write!(f, "sync:{count}"),
            Self::Standbys { count, named: false } => write!(f, "quorum:{count}"),
        }
    }
}

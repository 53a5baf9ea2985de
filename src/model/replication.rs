//! How a group commits, and what its members' hosts add to the network's delays.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::error::ModelError;
use super::latency::Latency;
use super::member::{MAX_REPLICAS, Role};
use super::quorum::{Commit, Decision, VoteWeight, majority};
use super::site::{SiteId, name_key};

/// The most votes that one member may have.
pub(crate) const MAX_VOTES: usize = 1000;
/// The most quorum round trips in one write.
pub(crate) const MAX_ROUNDS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Replication {
    pub commit: Commit,
    /// Of each replica at a site. The rest have one.
    pub votes: BTreeMap<SiteId, usize>,
    /// Quorum round trips in a write.
    pub rounds: usize,
    /// Between two members at one site.
    pub local_rtt: Latency,
    /// How long a site's replicas take to sync a write, before they acknowledge it.
    pub disk: BTreeMap<SiteId, Latency>,
    /// The same at every other site.
    pub usual_disk: Latency,
    /// Whether a learner takes writes for the leader, as a follower does.
    pub learners_forward: bool,
    /// The failures to survive, for a protocol whose owner sets them. The default is any minority.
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

    /// Sets the disk time of the sites that were given none. If every member has one, another site is
    /// taken to be like the median member, or every move would look like a faster disk. Otherwise
    /// the times that were given single out slow disks, and the rest take none.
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

    /// Whether every replica has the same say, so that a quorum is any so many of them.
    pub fn counts_heads(&self) -> bool {
        self.commit != Commit::Regions && self.votes.keys().all(|&site| self.votes_at(site) == 1)
    }

    /// Whether a write takes one round to a majority of equals.
    pub fn is_plain_majority(&self) -> bool {
        self.commit == Commit::Majority && self.counts_heads() && self.rounds == 1
    }

    /// How many of `n` replicas commit, if each has one vote and regions do not count.
    pub fn heads(&self, n: usize) -> usize {
        self.commit.needed(Decision::Commit, n).min(n)
    }

    /// The says of some replicas, given each one's votes and the id of its region.
    pub fn says(&self, replicas: impl Iterator<Item = (usize, u64)>) -> Vec<VoteWeight> {
        let mut regions = Vec::new();
        let mut says = Vec::new();
        for (votes, region) in replicas {
            if self.commit == Commit::Regions && !regions.contains(&region) {
                regions.push(region);
            }
            let bloc = regions.iter().position(|&known| known == region).unwrap_or(0);
            says.push(VoteWeight { votes, bloc });
        }
        says
    }

    /// The votes that an election must wait for, if a majority would not do. A system that elects by
    /// a majority all the same can lose acknowledged writes.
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
    pub fn out_of_reach(&self, replicas: &[SiteId]) -> Option<String> {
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

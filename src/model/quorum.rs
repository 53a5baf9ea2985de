//! Which members are enough to commit.

use super::member::Member;

/// Says which sets of members are quorums. Nothing else counts votes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CommitRule {
    /// More than half of the members.
    #[default]
    Majority,
}

impl CommitRule {
    /// The fewest of `n` members that can commit.
    pub fn smallest_quorum(self, n: usize) -> usize {
        match self {
            Self::Majority => majority(n),
        }
    }

    /// Whether those of `members` that agree are enough to commit.
    pub fn is_met(
        self,
        members: impl ExactSizeIterator<Item = Member>,
        agrees: impl FnMut(&Member) -> bool,
    ) -> bool {
        match self {
            Self::Majority => majority(members.len()) <= members.filter(agrees).count(),
        }
    }
}

/// The smallest number of replicas that is more than half of `n`.
pub fn majority(n: usize) -> usize {
    n / 2 + 1
}

/// Any two of these and any majority share a replica.
pub(super) fn fast_paxos(n: usize) -> usize {
    (3 * n).div_ceil(4)
}

/// The optimized EPaxos quorum, which counts the command leader and is never below a majority.
pub(super) fn epaxos(n: usize) -> usize {
    let f = n.saturating_sub(1) / 2;
    (f + f.div_ceil(2)).max(majority(n))
}

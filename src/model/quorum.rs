//! Which members are enough to commit.

use std::fmt;

use super::member::{Member, MemberId};
use super::protocols::Protocol;
use super::site::SiteId;

/// The smallest number of replicas that is more than half of `n`.
pub fn majority(n: usize) -> usize {
    n / 2 + 1
}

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

    /// How many of `n` members may fail, whichever they are, and leave a quorum.
    pub fn tolerated_losses(self, n: usize) -> usize {
        match self {
            Self::Majority => n - majority(n),
        }
    }
}

/// A deployment's members and their rule: all that it takes to tell a quorum.
#[derive(Clone, Copy)]
pub(super) struct Roster<'a> {
    pub sites: &'a [SiteId],
    pub rule: CommitRule,
}

impl<'a> Roster<'a> {
    pub fn members(self) -> impl ExactSizeIterator<Item = Member> + Clone + use<'a> {
        let sites = self.sites.iter().enumerate();
        sites.map(|(index, &site)| Member { id: MemberId { index }, site })
    }

    /// Whether the members for which `agrees` holds are enough to commit.
    pub fn has_quorum(self, agrees: impl FnMut(&Member) -> bool) -> bool {
        match self.rule {
            CommitRule::Majority => {
                self.members().filter(agrees).count() >= majority(self.sites.len())
            }
        }
    }

    /// How many replies make a quorum, in whatever order they come.
    pub fn quorum_size(self) -> usize {
        match self.rule {
            CommitRule::Majority => majority(self.sites.len()),
        }
    }

    /// The member whose reply completes a quorum, when all of them reply in this order.
    pub fn completes_quorum(self, replies: &[Member]) -> Member {
        match self.rule {
            CommitRule::Majority => replies[majority(self.sites.len()) - 1],
        }
    }
}

/// How many members a protocol's first round waits for.
#[derive(Clone, Copy)]
pub(crate) enum FastQuorum {
    /// No more than the commit rule asks.
    Commit,
    Everyone,
    /// The `usual` size, unless the user says that their implementation differs.
    Adjustable {
        usual: usize,
        /// With fewer, recovery after a failure can undo a committed write.
        least_safe: usize,
    },
}

/// A fast quorum that is too small for the number of replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UnsafeQuorum {
    pub protocol: Protocol,
    pub replicas: usize,
    pub size: usize,
    pub least_safe: usize,
}

impl fmt::Display for UnsafeQuorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { protocol, replicas, size, least_safe } = self;
        write!(
            f,
            "a fast quorum of {size} is unsafe for {protocol} with {replicas} replicas, and can \
             lose committed writes; the least safe size is {least_safe}"
        )
    }
}

//! Which sets of members are quorums. Nothing else counts votes.

use super::member::MAX_REPLICAS;

/// One more than there may be replicas, since a new one joins before an old one leaves.
const MOST_BLOCS: usize = MAX_REPLICAS + 1;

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
    /// Any so many votes.
    Any(usize),
    /// The leader and so many standbys, which may be none. Something outside the group, such as a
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

    /// The votes that a decision takes, out of the `total` of one bloc.
    ///
    /// An election must meet every commit, or the new leader could miss a write. It must meet every
    /// other election too, or two could win, unless a lock sees to that. With no standby to wait for,
    /// the owner has accepted the loss, and any member will do.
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

    /// How many of one bloc's votes a decision can do without.
    pub fn spare(self, decision: Decision, total: usize) -> usize {
        total.saturating_sub(self.needed(decision, total))
    }
}

/// One member's say.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VoteWeight {
    pub votes: usize,
    /// Blocs are numbered from 0, with no gaps.
    pub bloc: usize,
}

/// A rule, applied to some voting members.
///
/// They vote in blocs, and a decision takes more than half of the blocs. Each region is a bloc under
/// [`Commit::Regions`]. Under every other rule there is only one.
#[derive(Clone, Debug)]
pub(crate) struct QuorumSystem {
    commit: Commit,
    says: Vec<VoteWeight>,
    /// By bloc: the votes that its thresholds are taken from.
    totals: Vec<usize>,
}

impl QuorumSystem {
    pub fn new(commit: Commit, says: Vec<VoteWeight>) -> Self {
        let totals = totals(&says);
        Self { commit, says, totals }
    }

    /// For members whose votes are known only to lie between `fewest` and `most`. Every set that
    /// could be a quorum is one here.
    pub fn at_best(commit: Commit, fewest: &[VoteWeight], most: Vec<VoteWeight>) -> Self {
        Self { commit, says: most, totals: totals(fewest) }
    }

    /// How many members commit, if any so many will do.
    pub fn size(&self) -> Option<usize> {
        let needed = self.needed(Decision::Commit, 0);
        let are_equal = self.says.iter().all(|say| say.votes == 1 && say.bloc == 0);
        (are_equal && needed <= self.says.len()).then_some(needed)
    }

    /// Whether the rule itself, and not the want of members, leaves no vote to spare.
    pub fn needs_all(&self, decision: Decision) -> bool {
        match self.commit {
            Commit::Majority | Commit::Regions => false,
            commit => commit.spare(decision, self.totals.iter().sum()) == 0,
        }
    }

    /// Whether the members for whose index `agrees` holds can make the decision.
    pub fn decides(&self, decision: Decision, mut agrees: impl FnMut(usize) -> bool) -> bool {
        self.completed_by(decision, (0..self.says.len()).filter(|&index| agrees(index))).is_some()
    }

    /// The index of the member whose reply completes a commit, if each replies at its time.
    pub fn last_awaited(&self, time: impl Fn(usize) -> f64) -> usize {
        let mut order: [usize; MAX_REPLICAS] = std::array::from_fn(|index| index);
        let order = &mut order[..self.says.len()];
        order.sort_by(|&a, &b| time(a).total_cmp(&time(b)));
        let last = order[order.len() - 1];
        self.completed_by(Decision::Commit, order.iter().copied()).unwrap_or(last)
    }

    /// The fewest units whose loss rules out the decision. `unit` says which one a member fails
    /// with, or `None` if it has failed already. No unit may span two blocs.
    pub fn fewest_fatal(&self, decision: Decision, unit: impl Fn(usize) -> Option<u64>) -> usize {
        struct Unit {
            id: u64,
            say: VoteWeight,
        }
        let mut units: Vec<Unit> = Vec::with_capacity(self.says.len());
        for (index, &say) in self.says.iter().enumerate() {
            let Some(id) = unit(index) else { continue };
            match units.iter_mut().find(|known| known.id == id) {
                Some(known) => known.say.votes += say.votes,
                None => units.push(Unit { id, say }),
            }
        }
        // A bloc falls soonest to the loss of its heaviest units, and the whole to the weakest blocs.
        units.sort_by_key(|unit| unit.say.votes);
        let mut kept = [0; MAX_REPLICAS];
        let mut costs = [0; MAX_REPLICAS];
        for Unit { say, .. } in units {
            kept[say.bloc] += say.votes;
            costs[say.bloc] += usize::from(kept[say.bloc] >= self.needed(decision, say.bloc));
        }
        let blocs = self.totals.len();
        costs[..blocs].sort_unstable();
        costs[..blocs + 1 - majority(blocs)].iter().sum()
    }

    fn needed(&self, decision: Decision, bloc: usize) -> usize {
        self.commit.needed(decision, self.totals.get(bloc).copied().unwrap_or(0)).max(1)
    }

    /// The member whose vote makes the decision, when they vote in this order.
    fn completed_by(
        &self,
        decision: Decision,
        order: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        let mut votes = [0; MOST_BLOCS];
        let mut blocs_won = 0;
        for index in order {
            let VoteWeight { votes: more, bloc } = self.says[index];
            let needed = self.needed(decision, bloc);
            blocs_won += usize::from(votes[bloc] < needed && votes[bloc] + more >= needed);
            votes[bloc] += more;
            if blocs_won >= majority(self.totals.len()) {
                return Some(index);
            }
        }
        None
    }
}

fn totals(says: &[VoteWeight]) -> Vec<usize> {
    let mut totals = vec![0; says.iter().map(|say| say.bloc + 1).max().unwrap_or(0)];
    for say in says {
        totals[say.bloc] += say.votes;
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

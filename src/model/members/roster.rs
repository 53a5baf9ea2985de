//! A deployment's members under their rule: who makes a quorum, and what they survive.

use serde::{Deserialize, Serialize};

use super::deployment::Deployment;
use super::member::Member;
use super::quorum::{Commit, Decision, QuorumSystem, Replication, faults};
use crate::model::network::{RttMatrix, SiteId};

pub(crate) struct Roster<'a> {
    matrix: &'a RttMatrix,
    /// The members that vote come first, in the order of `system`.
    pub(crate) members: Vec<Member>,
    pub(crate) system: QuorumSystem,
    /// Replaces `system` after a failure, for a protocol that may survive fewer failures than
    /// `system` would.
    recovery: Option<QuorumSystem>,
    elects_by_vote: bool,
    /// The leader and then the standbys that it waits for by name: those that hold every
    /// acknowledged write. Empty unless the rule names standbys and all of them are known.
    pub(crate) in_sync: Vec<Member>,
    /// Empty if any replicas will do for the fast path.
    pub(crate) fast_set: Vec<Member>,
}

/// How many members, sites or regions may fail together, whichever they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Tolerance {
    pub members: usize,
    pub sites: usize,
    pub regions: usize,
}

/// What a deployment survives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Survival {
    /// What may fail while the leader stays up and commits.
    pub commits: Tolerance,
    /// What may fail, with a new leader still elected.
    pub elections: Tolerance,
}

impl Tolerance {
    /// The smaller of each count.
    pub fn min(self, other: Self) -> Self {
        Self {
            members: self.members.min(other.members),
            sites: self.sites.min(other.sites),
            regions: self.regions.min(other.regions),
        }
    }
}

impl Survival {
    pub fn of_both(tolerance: Tolerance) -> Self {
        Self { commits: tolerance, elections: tolerance }
    }

    /// Builds a survival from the tolerance of each decision.
    pub fn by_decision(tolerance: impl Fn(Decision) -> Tolerance) -> Self {
        Self { commits: tolerance(Decision::Commit), elections: tolerance(Decision::Election) }
    }

    pub fn of(self, decision: Decision) -> Tolerance {
        match decision {
            Decision::Commit => self.commits,
            Decision::Election => self.elections,
        }
    }

    /// The smaller of each count.
    pub fn min(self, other: Self) -> Self {
        Self::by_decision(|decision| self.of(decision).min(other.of(decision)))
    }

    /// Whether every count is at least that of `other`.
    pub fn covers(self, other: Self) -> bool {
        self.min(other) == other
    }
}

impl<'a> Roster<'a> {
    pub fn new(deployment: &Deployment, rule: &Replication, matrix: &'a RttMatrix) -> Self {
        let mut members = deployment.members().into_owned();
        for member in &mut members {
            member.votes *= rule.votes_at(member.site);
        }
        let replicas = members.iter().filter(|member| member.role.votes());
        let weights =
            rule.vote_weights(replicas.map(|member| (member.votes, matrix.region_id(member.site))));
        let n = weights.len();
        let recovery = deployment
            .protocol
            .sets_faults()
            .then(|| QuorumSystem::new(Commit::Any(n - faults(n, rule.faults)), weights.clone()));
        Self {
            matrix,
            recovery,
            fast_set: members.iter().copied().filter(|member| member.in_fast_set).collect(),
            system: QuorumSystem::new(rule.commit, weights),
            elects_by_vote: rule.commit.elects_by_vote(),
            in_sync: in_sync(&members, deployment.leader, rule.commit).unwrap_or_default(),
            members,
        }
    }

    /// Whether the deployment names as many of its standbys as the rule waits for.
    pub fn names_standbys(&self) -> bool {
        !self.in_sync.is_empty()
    }

    /// Whether a member at this site could take over from a leader that has failed.
    pub fn may_succeed(&self, site: SiteId) -> bool {
        !self.names_standbys() || self.in_sync.iter().any(|member| member.site == site)
    }

    /// Whether the members for which `agrees` holds are enough to commit. One that is down never
    /// is.
    pub fn commits(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        self.decides(Decision::Commit, agrees)
    }

    /// Whether the members that agree can elect one of themselves.
    pub fn elects(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        self.candidates().any(&agrees)
            && (self.names_standbys() || self.decides(Decision::Election, agrees))
    }

    /// Whether the members that agree can commit and elect, as far as the rule allows either with a
    /// member missing.
    pub fn stays_available(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        // A primary that has lost its standbys can be told to go on without them.
        (!self.elects_by_vote || self.system.needs_all(Decision::Commit) || self.commits(&agrees))
            && (self.system.needs_all(Decision::Election) || self.elects(&agrees))
    }

    /// What is left to lose, beyond the members that are down already.
    pub fn survival(&self) -> Survival {
        Survival::by_decision(|decision| Tolerance {
            members: self.survived(decision, |member| member.id.index as u64),
            sites: self.survived(decision, |member| member.site as u64),
            regions: self.survived(decision, |member| self.matrix.region_id(member.site)),
        })
    }

    /// Whether every election quorum of either roster intersects every quorum of the other.
    /// `larger` has the same replicas and then one more. If not, two leaders could act while the
    /// members change.
    pub fn quorums_intersect(&self, larger: &Self) -> bool {
        let misses = |one: &Self, other: &Self, set: u32| {
            let rest_decides =
                |decision| other.system.decides(decision, |index| set >> index & 1 == 0);
            one.system.decides(Decision::Election, |index| set >> index & 1 == 1)
                && (rest_decides(Decision::Commit) || rest_decides(Decision::Election))
        };
        !(0..1 << larger.members.len())
            .any(|set| misses(self, larger, set) || misses(larger, self, set))
    }

    pub(crate) fn up_members(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().filter(|member| member.is_up())
    }

    /// The members that could be the next leader.
    fn candidates(&self) -> impl Iterator<Item = &Member> {
        let members = if self.names_standbys() { &self.in_sync } else { &self.members };
        members.iter().filter(|member| member.role.leads() && member.is_up())
    }

    fn decides(&self, decision: Decision, agrees: impl Fn(&Member) -> bool) -> bool {
        let members = &self.members;
        let (system, decision) = self.deciding(decision);
        system.decides(decision, |index| members[index].is_up() && agrees(&members[index]))
    }

    /// The quorum that a decision takes, once members have failed.
    fn deciding(&self, decision: Decision) -> (&QuorumSystem, Decision) {
        match &self.recovery {
            Some(recovery) => (recovery, Decision::Commit),
            None => (&self.system, decision),
        }
    }

    /// How many units may fail, if `unit` says which one a member fails with.
    fn survived(&self, decision: Decision, unit: impl Fn(&Member) -> u64) -> usize {
        let working = |index: usize| Some(&self.members[index]).filter(|member| member.is_up());
        let (system, needed) = self.deciding(decision);
        let mut fatal = system.fewest_fatal_losses(needed, |index| working(index).map(&unit));
        if decision == Decision::Election {
            let mut units: Vec<u64> = self.candidates().map(&unit).collect();
            units.sort_unstable();
            units.dedup();
            fatal = if self.names_standbys() { units.len() } else { fatal.min(units.len()) };
        }
        fatal.saturating_sub(1)
    }
}

/// The leader and its named standbys, if they are as many as the rule waits for.
fn in_sync(members: &[Member], leader: Option<SiteId>, commit: Commit) -> Option<Vec<Member>> {
    let standbys = members.iter().copied().filter(|member| member.is_synchronous);
    let count = standbys.clone().count();
    if count == 0 || count != commit.named_standbys() {
        return None;
    }
    let leads = |member: &&Member| {
        Some(member.site) == leader && member.role.serves() && !member.is_synchronous
    };
    Some([*members.iter().find(leads)?].into_iter().chain(standbys).collect())
}

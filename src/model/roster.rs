//! A deployment's members under their rule: who makes a quorum, and what they survive.

use serde::{Deserialize, Serialize};

use super::deployment::Deployment;
use super::matrix::RttMatrix;
use super::member::Member;
use super::quorum::{Decision, QuorumSystem};
use super::replication::Replication;

pub(crate) struct Roster<'a> {
    matrix: &'a RttMatrix,
    /// Those that vote come first, in the order of `system`.
    pub(super) members: Vec<Member>,
    pub(super) system: QuorumSystem,
}

/// How many of each may fail together, whichever they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Tolerance {
    pub members: usize,
    pub sites: usize,
    pub regions: usize,
}

/// What a deployment survives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Survival {
    /// While its leader stays up.
    pub commits: Tolerance,
    /// And still choose a new leader.
    pub elections: Tolerance,
}

impl Tolerance {
    /// The smaller of each.
    pub fn min(self, other: Self) -> Self {
        Self {
            members: self.members.min(other.members),
            sites: self.sites.min(other.sites),
            regions: self.regions.min(other.regions),
        }
    }

    /// Whether it is nowhere less than the other.
    pub fn covers(self, other: Self) -> bool {
        self.min(other) == other
    }
}

impl Survival {
    /// What it survives even if the leader is among the lost.
    pub fn overall(self) -> Tolerance {
        self.commits.min(self.elections)
    }
}

impl<'a> Roster<'a> {
    pub fn new(deployment: &Deployment, rule: &Replication, matrix: &'a RttMatrix) -> Self {
        let replicas = deployment.replicas.iter();
        let says = rule.says(replicas.map(|&site| (rule.votes_at(site), matrix.region_id(site))));
        Self { matrix, members: deployment.members(), system: QuorumSystem::new(rule.commit, says) }
    }

    /// Whether the members for which `agrees` holds are enough to commit. An absent one never is.
    pub fn commits(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        self.decides(Decision::Commit, agrees)
    }

    /// Whether they are enough to choose a leader from among themselves.
    pub fn elects(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        self.present().any(|member| member.role.leads() && agrees(member))
            && self.decides(Decision::Election, agrees)
    }

    /// Whether they can do both, and so carry on without the others.
    pub fn carry_on(&self, agrees: impl Fn(&Member) -> bool) -> bool {
        self.commits(&agrees) && self.elects(&agrees)
    }

    /// Members that are absent have used some of it up.
    pub fn survival(&self) -> Survival {
        let tolerance = |decision: Decision| Tolerance {
            members: self.survived(decision, |member| member.id.index as u64),
            sites: self.survived(decision, |member| member.site as u64),
            regions: self.survived(decision, |member| self.matrix.region_id(member.site)),
        };
        Survival { commits: tolerance(Decision::Commit), elections: tolerance(Decision::Election) }
    }

    pub(super) fn present(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().filter(|member| !member.absent)
    }

    fn decides(&self, decision: Decision, agrees: impl Fn(&Member) -> bool) -> bool {
        let members = &self.members;
        self.system.decides(decision, |index| !members[index].absent && agrees(&members[index]))
    }

    /// How many units may fail, if `unit` says which one a member fails with.
    fn survived(&self, decision: Decision, unit: impl Fn(&Member) -> u64) -> usize {
        let working = |index: usize| Some(&self.members[index]).filter(|member| !member.absent);
        let mut fatal = self.system.fewest_fatal(decision, |index| working(index).map(&unit));
        if decision == Decision::Election {
            let leading = self.present().filter(|member| member.role.leads());
            let mut units: Vec<u64> = leading.map(&unit).collect();
            units.sort_unstable();
            units.dedup();
            fatal = fatal.min(units.len());
        }
        fatal.saturating_sub(1)
    }
}

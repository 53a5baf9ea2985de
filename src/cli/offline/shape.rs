//! The members' roles, the commit rule and the disks.

use anyhow::Result;

use super::quorums::Quorums;
use super::{sites, values};
use crate::cluster::{DeploymentSpec, Field};
use crate::model::{
    Commit, Latency, MAX_ROUNDS, MAX_VOTES, Protocol, Replication, RttMatrix, SiteId,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Members and commit rule")]
pub struct Shape {
    /// Members besides the replicas, which serve reads and neither vote nor lead
    #[arg(long, value_name = "SITES")]
    learners: Vec<String>,
    /// Those of the replicas that vote, and neither lead nor serve clients
    #[arg(long, value_name = "SITES")]
    witnesses: Vec<String>,
    /// Whose acknowledgements a write waits for, the leader's own included: a majority, all, a
    /// majority in a majority of the regions, or any K. For a primary with standbys, async, sync:K
    /// or quorum:K
    #[arg(long, value_name = "majority|all|regions|K", default_value = "majority")]
    commit: Commit,
    /// The votes of each replica at a site, as in a=2 [default: 1 each]
    #[arg(long, value_name = "SITE=N")]
    votes: Vec<String>,
    /// Quorum round trips in a write
    #[arg(long, value_name = "N", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=MAX_ROUNDS as i64))]
    rounds: u8,
    /// How long a site's replicas take to sync a write before they acknowledge it, as in b=40. If every
    /// member has a time, other sites take their median, and otherwise 0
    #[arg(long, value_name = "SITE=MS")]
    disk_ms: Vec<String>,
    /// The round trip between two members at one site
    #[arg(long, value_name = "MS", default_value = "1", value_parser = values::milliseconds)]
    local_rtt_ms: Latency,
    /// Whether clients can enter at a learner, which forwards their writes. etcd's does not
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    learners_forward: bool,
    #[command(flatten)]
    pub quorums: Quorums,
}

impl Shape {
    pub fn replication(&self, matrix: &RttMatrix) -> Result<Replication> {
        let votes = sites::valued(matrix, "--votes", &self.votes, votes)?;
        let disk = sites::valued(matrix, "--disk-ms", &self.disk_ms, values::milliseconds)?;
        Ok(Replication {
            commit: self.commit,
            votes: votes.into_iter().collect(),
            rounds: self.rounds.into(),
            local_rtt: self.local_rtt_ms,
            disk: disk.into_iter().collect(),
            usual_disk: Latency::ZERO,
            learners_forward: self.learners_forward,
            faults: self.quorums.faults(),
        })
    }

    pub fn witnesses(&self, matrix: &RttMatrix) -> Result<Vec<SiteId>> {
        sites::members(matrix, "--witnesses", &self.witnesses)
    }

    pub fn learners(&self, matrix: &RttMatrix) -> Result<Vec<SiteId>> {
        sites::members(matrix, "--learners", &self.learners)
    }

    /// Replicas at these sites, with the flags' roles and fast set.
    pub fn spec(
        &self,
        matrix: &RttMatrix,
        protocol: Protocol,
        replicas: Vec<SiteId>,
    ) -> Result<DeploymentSpec> {
        Ok(DeploymentSpec {
            witnesses: self.witnesses(matrix)?,
            learners: self.learners(matrix)?,
            fast_set: self.quorums.fast_set(matrix, protocol)?,
            ..DeploymentSpec::new(protocol, replicas)
        })
    }
}

fn votes(text: &str) -> Result<usize, String> {
    let votes = text.trim().parse().ok().filter(|votes| (1..=MAX_VOTES).contains(votes));
    votes.ok_or_else(|| {
        format!("give from 1 to {MAX_VOTES} votes; a member with none belongs in --learners")
    })
}

/// The flag for a field of a [`DeploymentSpec`].
pub fn flag(field: Field) -> String {
    format!("--{}", field.replace('_', "-"))
}

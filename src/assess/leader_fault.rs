//! What is wrong with today's leader that another would put right, whatever the latency.

use serde::{Deserialize, Serialize};

use super::fitness::Unfit;
use super::situation::Situation;
use crate::cluster::ClientWeight;
use crate::model::{Deployment, Figures, Latency, SiteId};

/// Why a change is advised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Purpose {
    #[default]
    Speed,
    /// To get away from a sick leader. It may cost latency.
    Health,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LeaderFault {
    Unfit(Unfit),
    /// It has no link to these replicas or clients, which are up.
    CutFrom(Vec<SiteId>),
}

impl Situation<'_> {
    pub fn leader_fault(&self) -> Option<LeaderFault> {
        let leader = self.today.leader.filter(|_| self.leader_is_known())?;
        let mut cut: Vec<SiteId> = self.dependants(&self.today);
        cut.retain(|&site| self.is_cut(leader, site));
        if !cut.is_empty() {
            let mut sites: Vec<SiteId> = cut.into_iter().map(|site| self.original(site)).collect();
            sites.sort_unstable();
            sites.dedup();
            return Some(LeaderFault::CutFrom(sites));
        }
        self.why_unfit(leader)
            .iter()
            .copied()
            .find(|reason| reason.ails_a_leader())
            .map(LeaderFault::Unfit)
    }

    /// The working replicas, and the clients that reach any of today's.
    pub(super) fn dependants(&self, deployment: &Deployment) -> Vec<SiteId> {
        let clients = self.within_reach().map(|client| client.site);
        let replicas = deployment.replicas.iter().copied().filter(|&site| !self.is_out(site));
        clients.chain(replicas).collect()
    }

    fn within_reach(&self) -> impl Iterator<Item = ClientWeight> {
        let reaches_one =
            |site: SiteId| self.today.replicas.iter().any(|&replica| !self.is_cut(site, replica));
        self.everyone
            .iter()
            .copied()
            .filter(move |client| !self.unserved.contains(&client.site) || reaches_one(client.site))
    }

    /// The figures over the clients that are served today and those that a leader could win back.
    pub(super) fn figures_for_all(&self, deployment: &Deployment) -> Option<Figures> {
        let mut scenario = self.scenario_for(deployment).into_owned();
        ClientWeight::apply(&self.within_reach().collect::<Vec<_>>(), &mut scenario).ok()?;
        scenario.figures(deployment).ok()
    }

    /// Whether its leader would hear from a quorum before an election is called.
    pub(super) fn can_keep_the_lead(&self, deployment: &Deployment) -> bool {
        let timeout = Latency::from_seconds(self.group.election_timeout.as_secs_f64());
        let in_time = |leader, site| {
            self.scenario.matrix.trip(leader, site).is_some_and(|trip| trip < timeout)
        };
        deployment.leader.is_some_and(|leader| {
            self.scenario.roster(deployment).commits(|member| in_time(leader, member.site))
        })
    }
}

use serde::{Deserialize, Serialize};

use crate::model::{Deployment, Entry, Protocol, Role, RttMatrix, SiteId, without};

/// A deployment by the names of its sites, which outlast a change to the list of sites.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Layout {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    /// Those of the replicas that are witnesses.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub witnesses: Vec<String>,
    /// The members besides the replicas.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub learners: Vec<String>,
    pub leader: Option<String>,
    /// The standbys that the leader waits for by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub synchronous: Vec<String>,
    /// The replicas that its fast path waits for, if not any will do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    pub entry: Entry,
    /// Overrides `entry`: every client enters at this replica.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entry_site: Option<String>,
}

impl Layout {
    pub fn of(deployment: &Deployment, matrix: &RttMatrix) -> Self {
        let name = |&site: &SiteId| matrix.name(site).to_owned();
        Self {
            protocol: deployment.protocol,
            replicas: deployment.replicas.iter().map(name).collect(),
            witnesses: deployment.witnesses().iter().map(name).collect(),
            learners: deployment.learners().iter().map(name).collect(),
            leader: deployment.leader.as_ref().map(name),
            synchronous: deployment.synchronous().iter().map(name).collect(),
            fast_set: deployment.fast_set().iter().map(name).collect(),
            entry: deployment.entry,
            entry_site: deployment.entry_site().as_ref().map(name),
        }
    }

    /// `None` if one of its sites has gone.
    pub fn on(&self, matrix: &RttMatrix) -> Option<Deployment> {
        let sites = |names: &[String]| -> Option<Vec<SiteId>> {
            names.iter().map(|name| matrix.find(name)).collect()
        };
        let leader = self.leader.as_ref().and_then(|name| matrix.find(name));
        let deployment = Deployment::new(self.protocol, sites(&self.replicas)?, leader)
            .with_roles(&sites(&self.witnesses)?, &sites(&self.learners)?)
            .waiting_for(&sites(&self.synchronous)?)
            .with_fast_set(&sites(&self.fast_set)?);
        match &self.entry_site {
            Some(name) => Some(deployment.entering_at(matrix.find(name)?)),
            None => Some(deployment.with_entry(self.entry)),
        }
    }

    /// The site of each member that has this role.
    pub fn sites_with(&self, role: Role) -> Vec<String> {
        match role {
            Role::Witness => self.witnesses.clone(),
            Role::Voter => without(&self.replicas, &self.witnesses),
            Role::Learner => self.learners.clone(),
        }
    }

    pub fn has_routing_of(&self, other: &Self) -> bool {
        self.entry == other.entry && self.entry_site == other.entry_site
    }
}

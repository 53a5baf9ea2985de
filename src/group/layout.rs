use serde::{Deserialize, Serialize};

use crate::model::{Deployment, Entry, Protocol, RttMatrix, SiteId};

/// A deployment by the names of its sites, which outlast a change to the list of sites.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Layout {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    pub leader: Option<String>,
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
            leader: deployment.leader.as_ref().map(name),
            entry: deployment.entry,
            entry_site: deployment.entry_site().as_ref().map(name),
        }
    }

    /// `None` if one of its sites has gone.
    pub fn on(&self, matrix: &RttMatrix) -> Option<Deployment> {
        let replicas: Option<Vec<_>> = self.replicas.iter().map(|name| matrix.find(name)).collect();
        let leader = self.leader.as_ref().and_then(|name| matrix.find(name));
        let deployment = Deployment::new(self.protocol, replicas?, leader);
        match &self.entry_site {
            Some(name) => Some(deployment.entering_at(matrix.find(name)?)),
            None => Some(deployment.with_entry(self.entry)),
        }
    }

    pub fn has_routing_of(&self, other: &Self) -> bool {
        self.entry == other.entry && self.entry_site == other.entry_site
    }
}

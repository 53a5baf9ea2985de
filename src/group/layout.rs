use serde::{Deserialize, Serialize};

use crate::model::{Deployment, Entry, Protocol, RttMatrix, SiteId};

/// A deployment by the names of its sites, which outlast a change to the list of sites.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Layout {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    pub leader: Option<String>,
    pub entry: Entry,
}

impl Layout {
    pub fn of(deployment: &Deployment, matrix: &RttMatrix) -> Self {
        let name = |&site: &SiteId| matrix.name(site).to_owned();
        Self {
            protocol: deployment.protocol,
            replicas: deployment.replicas.iter().map(name).collect(),
            leader: deployment.leader.as_ref().map(name),
            entry: deployment.entry,
        }
    }

    /// `None` if one of its sites has gone.
    pub fn on(&self, matrix: &RttMatrix) -> Option<Deployment> {
        let replicas: Option<Vec<_>> = self.replicas.iter().map(|name| matrix.find(name)).collect();
        let leader = self.leader.as_ref().and_then(|name| matrix.find(name));
        Some(Deployment::new(self.protocol, replicas?, leader).with_entry(self.entry))
    }
}

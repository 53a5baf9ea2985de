//! What one agent reads for each group.

use crate::config::{Config, Replica};
use crate::model::Protocol;

/// One group, as far as it concerns this site.
pub struct Local {
    /// `None` for the group of `[cluster]`.
    pub name: Option<String>,
    pub protocol: Protocol,
    /// Whether it has a replica or a learner here. If not, only a client's log is read, since the
    /// host may run some other cluster's replica.
    pub is_member: bool,
    /// One for each member here, and never none.
    pub members: Vec<Replica>,
}

impl Local {
    pub fn all(config: &Config, site: &str) -> Vec<Self> {
        let Some(site) = config.site(site) else { return Vec::new() };
        let here = config.sections().filter(|&group| config.sites_read(group).contains(&site));
        here.map(|group| Self {
            name: group.name.map(String::from),
            protocol: group.cluster.protocol,
            is_member: group.members().any(|name| config.site(name) == Some(site)),
            members: config.replicas_at(group, site),
        })
        .collect()
    }

    /// The log and the cgroup are the site's, so any member's settings name them.
    pub fn replica(&self) -> &Replica {
        &self.members[0]
    }

    pub fn has_log(&self) -> bool {
        self.replica().log.is_some() || self.replica().journal_unit.is_some()
    }

    /// `what`, and whose it is if the group has a name.
    pub fn describe(&self, what: &str) -> String {
        self.name.as_ref().map_or(what.into(), |name| format!("{what}, for the group {name}"))
    }
}

//! What one agent reads for each group.

use crate::config::{Config, GroupSections, Replica};
use crate::model::{Protocol, SiteId};

/// The settings of one group that concern this site.
#[derive(Clone)]
pub struct Local {
    /// `None` for the group of `[cluster]`.
    pub name: Option<String>,
    pub site: SiteId,
    pub protocol: Protocol,
    /// Whether the group has a replica or a learner here. If not, the host may run some other
    /// cluster's replica, so little but a client's log is read.
    pub is_member: bool,
    /// Whether to check for a member that has joined here since the configuration was written.
    pub expects_guests: bool,
    /// The settings of each local member. Never empty.
    pub members: Vec<Replica>,
}

impl Local {
    pub fn all(config: &Config, site: &str) -> Vec<Self> {
        let Some(site) = config.site(site) else { return Vec::new() };
        config.sections().filter_map(|group| Self::of(config, group, site)).collect()
    }

    fn of(config: &Config, group: GroupSections, site: SiteId) -> Option<Self> {
        let mut members = config.replicas_at(group, site);
        let is_member = !group.cluster.has_stand_ins
            && group.members().any(|name| config.site(name) == Some(site));
        let expects_guests =
            !is_member && (members[0].lists_members() || members[0].lists_groups());
        if !config.sites_read(group).contains(&site) {
            if !expects_guests {
                return None;
            }
            (members[0].log, members[0].journal_unit) = (None, None);
        }
        let (name, protocol) = (group.name.map(String::from), group.cluster.protocol);
        Some(Self { name, site, protocol, is_member, expects_guests, members })
    }

    pub fn is_read(&self) -> bool {
        self.is_member || self.expects_guests
    }

    /// The settings that name the log and the cgroup, which all members at a site share.
    pub fn replica(&self) -> &Replica {
        &self.members[0]
    }

    pub fn has_log(&self) -> bool {
        self.replica().log.is_some() || self.replica().journal_unit.is_some()
    }

    /// `what`, followed by the group's name if it has one.
    pub fn describe(&self, what: &str) -> String {
        self.name.as_ref().map_or(what.into(), |name| format!("{what}, for the group {name}"))
    }
}

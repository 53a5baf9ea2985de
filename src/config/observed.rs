//! What it takes to observe a group's clients, and what is wrong with those settings.

use std::collections::HashMap;
use std::time::Duration;

use indexmap::IndexMap;

use super::clients::Clients;
use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use crate::model::SiteId;

/// The most ports of one replica.
const MAX_PORTS: usize = 16;

impl<'a> GroupSections<'a> {
    pub fn observes_clients(self) -> bool {
        self.workload.clients == Some(Clients::Observed)
    }

    /// The weights that the file gives, if it does.
    pub(super) fn weights(self) -> Option<&'a IndexMap<String, f64>> {
        match self.workload.clients.as_ref()? {
            Clients::Observed => None,
            Clients::Weights(weights) => Some(weights),
        }
    }
}

impl Config {
    /// The ports on which clients talk to a group's members at a site, in order.
    pub fn client_ports(&self, group: GroupSections, site: SiteId) -> Vec<u16> {
        let members = self.replicas_at(group, site).into_iter();
        let mut ports: Vec<u16> = members.filter_map(|one| one.client_ports).flatten().collect();
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    /// The sites where a group has a member that serves clients, each once.
    pub fn serving_sites(&self, group: GroupSections) -> Vec<SiteId> {
        let (members, witnesses) = (self.ids(group.members()), self.ids(&group.cluster.witnesses));
        let count = |sites: &[SiteId], site| sites.iter().filter(|&&other| other == site).count();
        let mut sites = members.clone();
        sites.sort_unstable();
        sites.dedup();
        sites.retain(|&site| count(&members, site) > count(&witnesses, site));
        sites
    }
}

/// What holds for all groups.
pub(super) fn check_shared(config: &Config, mistakes: &mut Mistakes) {
    let mut owners = HashMap::new();
    for (name, site) in &config.sites {
        for range in &site.networks {
            let first = *owners.entry(range).or_insert(name);
            if first != name {
                let why = format!("{} belongs to {first:?} too; remove it from one", range.net);
                mistakes.add(&format!("sites.{name}.networks"), why);
            }
        }
    }
    for table in config.replica_tables() {
        let Some(ports) = &table.replica.client_ports else { continue };
        if !(1..=MAX_PORTS).contains(&ports.len()) || ports.contains(&0) {
            let why = format!("list 1 to {MAX_PORTS} ports, each from 1 to 65535");
            mistakes.add(&format!("{}.client_ports", table.key), why);
        }
    }
}

pub(super) fn check_group(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let windows = Duration::from_secs(5)..=Duration::from_hours(720);
    if !windows.contains(&group.workload.clients_window) {
        mistakes.add("workload.clients_window", "give a duration from 5s to 30days");
    }
    if !group.observes_clients() {
        return;
    }
    let lacks_ports = |&site: &SiteId| config.client_ports(group, site).is_empty();
    let why = if config.prometheus.replaces_agents() {
        "only agents can observe clients, and Prometheus is the source here; give weights by \
         site, or use workload.clients_query"
            .into()
    } else if group.workload.clients_query.is_some() {
        "\"observed\" and clients_query both give the weights; remove one".into()
    } else if let Some(site) = config.serving_sites(group).into_iter().find(lacks_ports) {
        format!(
            "the ports on which clients reach the replica at {:?} are not known; set \
             replica.client_ports, or a preset that has them",
            config.name(site)
        )
    } else {
        return;
    };
    mistakes.add("workload.clients", why);
}

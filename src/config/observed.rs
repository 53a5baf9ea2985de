//! What it takes to observe a group's clients, and what is wrong with those settings.

use std::collections::HashMap;
use std::time::Duration;

use indexmap::IndexMap;

use super::clients::Clients;
use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::ranges::duration;
use crate::measure::readings::clients::ClientSources;
use crate::model::SiteId;
use crate::util::clock::millis;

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
    /// `None` unless the group's clients are observed.
    pub(super) fn client_sources(&self, group: GroupSections) -> Option<ClientSources> {
        let ports = |site: SiteId| (site, self.client_ports(group, site));
        group.observes_clients().then(|| ClientSources {
            window: millis(group.workload.clients_window),
            ports: self.sites_observed(group).into_iter().map(ports).collect(),
            measures_routing: group.cluster.protocol.forwards() && !group.cluster.entry_is_written,
        })
    }

    /// The sites whose agents look for a group's clients. Where the system says who its members
    /// are, one may turn up at any.
    pub fn sites_observed(&self, group: GroupSections) -> Vec<SiteId> {
        let usual = self.usual_replica(group);
        if usual.lists_members() || usual.lists_groups() {
            return (0..self.sites.len()).collect();
        }
        self.sites_read(group)
    }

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
        let mut sites = self.spec(group).build().sites_of(|member| member.role.serves());
        sites.sort_unstable();
        sites.dedup();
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
    duration("workload.clients_window", Some(group.workload.clients_window), windows, mistakes);
    if !group.observes_clients() {
        return;
    }
    let lacks_ports = |&site: &SiteId| config.client_ports(group, site).is_empty();
    let mut serving = config.serving_sites(group);
    if serving.is_empty() {
        serving = config.sites_observed(group);
    }
    let why = if config.prometheus.replaces_agents() {
        "only agents can observe clients, and Prometheus is the source here; give weights by \
         site, or use workload.clients_query"
            .into()
    } else if group.workload.clients_query.is_some() {
        "\"observed\" and clients_query both give the weights; remove one".into()
    } else if let Some(site) = serving.into_iter().find(lacks_ports) {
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

#[cfg(test)]
mod tests {
    use super::*;

    const CLUSTER: &str = "cluster.replicas = ['a', 'b', 'c']\ncluster.leader = 'a'
        sites.a.address = 'a'\nsites.b.address = 'b'\nsites.c.address = 'c'\n";
    const ETCD: &str = "workload.clients = 'observed'\nreplica.preset = 'etcd'\n";
    const PROMETHEUS: &str = "prometheus.url = 'http://127.0.0.1:9090'\n";

    fn parse(settings: &str) -> Result<Config, String> {
        Config::parse("test.toml".as_ref(), &format!("{CLUSTER}{settings}"))
            .map_err(|mistakes| Config::complaint("test.toml".as_ref(), &mistakes).to_string())
    }

    #[test]
    fn each_mistake_names_its_fix() {
        for (settings, fix) in [
            ("workload.clients = 'seen'", "\"observed\", or weights by site"),
            ("workload.clients = 'observed'", "set replica.client_ports"),
            ("workload.clients_window = '1s'", "from 5s to 30days"),
            ("replica.client_ports = [0]", "each from 1 to 65535"),
            ("sites.a.networks = ['10.0.0.0/33']", "such as \"10.1.0.0/16\""),
            ("sites.a.networks = ['::ffff:10.0.0.0/104']", "as IPv4"),
            (
                "sites.a.networks = ['10.0.0.1/8']\nsites.b.networks = ['10.0.0.0/8']",
                "belongs to \"a\"",
            ),
            (&format!("{ETCD}{PROMETHEUS}workload.clients_query = 'x'"), "remove one"),
            (&format!("{ETCD}{PROMETHEUS}prometheus.presets = ['quorumscope']"), "only agents can"),
        ] {
            let complaint = parse(settings).unwrap_err();
            assert!(complaint.contains(fix), "{settings}: {complaint}");
        }
    }

    #[test]
    fn a_witness_needs_no_ports() {
        let ports = "sites.a.replica.client_ports = [1]\nsites.b.replica.client_ports = [3, 2]";
        let settings = format!("workload.clients = 'observed'\n{ports}");
        assert!(parse(&settings).unwrap_err().contains("the replica at \"c\""));
        let config = parse(&format!("{settings}\ncluster.witnesses = ['c']")).unwrap();
        assert_eq!(config.settings().sources.clients.as_ref().unwrap().ports[&1], [2, 3]);
    }
}

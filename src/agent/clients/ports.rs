//! The client ports that an agent watches.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::model::SiteId;

/// A client port of a member at another site.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberPort {
    pub site: SiteId,
    pub port: u16,
}

#[derive(Default)]
pub struct Ports {
    /// Each local port, with the ports of the other members of its groups.
    pub local: BTreeMap<u16, BTreeSet<MemberPort>>,
    /// The local ports and the other members' ports.
    pub all: BTreeSet<u16>,
    /// Whether the configuration has a member here. A site without one may gain one, so its ports
    /// are watched too.
    pub expects_a_listener: bool,
}

impl Ports {
    /// Whether another site's port may belong to the same group as a `local` one. A member that the
    /// configuration does not list is assumed to use the same port.
    pub fn are_of_one_group(&self, local: u16, other: MemberPort) -> bool {
        other.port == local || self.local.get(&local).is_some_and(|known| known.contains(&other))
    }

    pub fn at(config: &Config, here: SiteId) -> Self {
        let mut ports = Self::default();
        for group in config.sections().filter(|group| group.observes_clients()) {
            if !config.sites_observed(group).contains(&here) {
                continue;
            }
            let mut others = Vec::new();
            for site in config.serving_sites(group) {
                if site == here {
                    ports.expects_a_listener |= !group.cluster.has_stand_ins;
                } else {
                    let theirs = config.client_ports(group, site).into_iter();
                    others.extend(theirs.map(|port| MemberPort { site, port }));
                }
            }
            for port in config.client_ports(group, here) {
                ports.local.entry(port).or_default().extend(&others);
                ports.all.extend(others.iter().map(|other| other.port).chain([port]));
            }
        }
        ports
    }
}

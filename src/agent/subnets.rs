//! Which site a client belongs to, by its address or by the name that a log gives it.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;

use crate::config::Config;
use crate::measure::record::ViewMember;
use crate::measure::slow_path::keys::WriteOrigin;
use crate::model::SiteId;
use crate::runtime::daemon::LoadedConfig;

/// The addresses that each host name last resolved to.
pub type ResolvedHosts = HashMap<String, Vec<IpAddr>>;

pub struct SubnetMap {
    pub here: SiteId,
    /// `None` for an address that several other sites share, which cannot locate a client.
    sites: HashMap<IpNet, Option<SiteId>>,
    prefix_lengths: BTreeSet<Reverse<u8>>,
}

impl SubnetMap {
    pub fn new(config: &Config, here: SiteId, resolved: &ResolvedHosts) -> Self {
        let mut sites = HashMap::new();
        for (id, site) in config.sites.values().enumerate() {
            let named = resolved.get(&site.address).into_iter().flatten().copied();
            for address in named.chain(site.address.parse().ok()) {
                let owner = sites.entry(address.to_canonical().into()).or_insert(Some(id));
                if *owner != Some(id) {
                    *owner = (id == here || *owner == Some(here)).then_some(here);
                }
            }
        }
        for (id, site) in config.sites.values().enumerate() {
            sites.extend(site.networks.iter().map(|range| (range.net, Some(id))));
        }
        let prefix_lengths = sites.keys().map(|net| Reverse(net.prefix_len())).collect();
        Self { here, sites, prefix_lengths }
    }

    /// The site of a `peer` that is connected to this host's address `local`.
    pub fn site(&self, peer: IpAddr, local: IpAddr) -> Option<SiteId> {
        // A wide range must not claim this host's own clients.
        if peer == local && !self.sites.contains_key(&peer.into()) {
            return Some(self.here);
        }
        let in_range = |&Reverse(length): &Reverse<u8>| {
            self.sites.get(&IpNet::new(peer, length).ok()?.trunc()).copied()
        };
        let longest = self.prefix_lengths.iter().find_map(in_range);
        longest.unwrap_or(peer.is_loopback().then_some(self.here))
    }
}

/// Returns a function that names the site of a logged write. A client may be a site's name, alias
/// or address, or an address in its `networks`, with or without a port.
pub fn write_locator(
    setup: Arc<LoadedConfig>,
    here: SiteId,
) -> impl Fn(WriteOrigin) -> Option<String> + Send {
    let subnets = SubnetMap::new(&setup.config, here, &Default::default());
    move |origin| {
        let config = &setup.config;
        let site = match origin {
            WriteOrigin::Unknown => return None,
            WriteOrigin::Here => here,
            WriteOrigin::Client(client) => {
                let host = without_port(client);
                let named = || {
                    let host = Some(host.clone());
                    config.directory().find(&ViewMember {
                        name: host.clone(),
                        address: host,
                        ..ViewMember::default()
                    })
                };
                let in_range = |address: IpAddr| {
                    subnets.site(address.to_canonical(), Ipv4Addr::UNSPECIFIED.into())
                };
                named().or_else(|| in_range(host.parse().ok()?))?
            }
        };
        Some(config.name(site).to_owned())
    }
}

fn without_port(client: &str) -> String {
    if let Ok(address) = client.parse::<SocketAddr>() {
        return address.ip().to_string();
    }
    match client.split_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => host.into(),
        _ => client.trim_matches(['[', ']']).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_prefix_wins_and_this_host_is_its_own_site() {
        let text = "cluster = { replicas = ['a', 'b', 'c'], leader = 'a' }
            sites.a = { address = '10.1.0.1', networks = ['10.1.0.0/16'] }
            sites.b = { address = 'b.example', networks = ['10.0.0.0/8', '2001:db8::/32'] }
            sites.c = { address = '10.1.0.3', networks = ['10.1.7.9/24', '2001:db8:c::/48'] }
            sites.d = { address = '192.0.2.4' }
            sites.e = { address = '192.0.2.4', port = 1 }";
        let config = Config::parse("test.toml".as_ref(), text).unwrap();
        let resolved = [("b.example".into(), vec!["192.0.2.2".parse().unwrap()])].into();
        let subnets = SubnetMap::new(&config, 0, &resolved);
        for (peer, site) in [
            ("10.1.2.3", Some("a")),
            ("10.2.0.1", Some("b")),
            ("192.0.2.2", Some("b")),
            ("2001:db8:1::1", Some("b")),
            ("10.1.0.3", Some("c")),
            ("10.1.7.200", Some("c")),
            ("2001:db8:c::1", Some("c")),
            ("10.9.9.9", Some("a")),
            ("::1", Some("a")),
            ("192.0.2.4", None),
            ("198.51.100.1", None),
        ] {
            let found = subnets.site(peer.parse().unwrap(), "10.9.9.9".parse().unwrap());
            assert_eq!(found.map(|id| config.name(id)), site, "{peer}");
        }
    }
}

//! Finds the site that a logged write came from.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use crate::agent::clients::Atlas;
use crate::measure::record::Peer;
use crate::measure::slow_path::keys::Origin;
use crate::model::SiteId;
use crate::runtime::daemon::Setup;

/// Returns a function that names the site of a logged write. A client may be a site's name, alias
/// or address, or an address in its `networks`, with or without a port.
pub fn locator(setup: Arc<Setup>, here: SiteId) -> impl Fn(Origin) -> Option<String> + Send {
    let atlas = Atlas::new(&setup.config, here, &Default::default());
    move |origin| {
        let config = &setup.config;
        let site = match origin {
            Origin::Unknown => return None,
            Origin::Here => here,
            Origin::Client(client) => {
                let host = without_port(client);
                let named = || {
                    let host = Some(host.clone());
                    config.directory().find(&Peer {
                        name: host.clone(),
                        address: host,
                        ..Peer::default()
                    })
                };
                let in_range = |address: IpAddr| {
                    atlas.site(address.to_canonical(), Ipv4Addr::UNSPECIFIED.into())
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

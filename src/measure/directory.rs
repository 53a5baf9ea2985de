//! Finds a member's site from the name or address that its system gives the member.

use std::collections::HashMap;
use std::net::IpAddr;

use super::record::ViewMember;
use crate::model::{SiteId, name_key};

#[derive(Debug, Default)]
pub struct Directory {
    /// Several sites may share an address.
    by_address: HashMap<String, Vec<SiteId>>,
    by_name: HashMap<String, Vec<SiteId>>,
}

impl Directory {
    /// An alias may be either a name or an address.
    pub fn add(&mut self, site: SiteId, name: &str, address: &str, aliases: &[String]) {
        let aliases = aliases.iter().map(String::as_str);
        for address in aliases.clone().chain([address]) {
            self.by_address.entry(address_key(address)).or_default().push(site);
        }
        for name in aliases.chain([name]) {
            self.by_name.entry(name_key(name)).or_default().push(site);
        }
    }

    /// Looks up the address first, and then the name. One that several sites share is ignored.
    pub fn find(&self, peer: &ViewMember) -> Option<SiteId> {
        let only = |sites: Option<&Vec<SiteId>>| {
            let (&first, rest) = sites?.split_first()?;
            rest.iter().all(|&site| site == first).then_some(first)
        };
        let by_address = |address: &String| only(self.by_address.get(&address_key(address)));
        let by_name = |name: &String| only(self.by_name.get(&name_key(name)));
        (peer.address.as_ref().and_then(by_address))
            .or_else(|| peer.name.as_ref().and_then(by_name))
    }
}

fn address_key(address: &str) -> String {
    let bare = address.trim_matches(['[', ']']).trim_end_matches('.');
    bare.parse::<IpAddr>().map_or_else(|_| bare.to_lowercase(), |ip| ip.to_canonical().to_string())
}

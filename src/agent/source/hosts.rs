//! The names and addresses that a replica may go by, for a system that does not say which it is.

use std::time::Duration;

use indexmap::IndexMap;
use tokio::net::lookup_host;
use tokio::time::timeout;

const LOOKUP_LIMIT: Duration = Duration::from_secs(1);

/// The names that a replica may go by, each with the addresses that it last resolved to. They
/// identify the replica in a system that does not say which member it is.
#[derive(Default)]
pub struct Hosts(IndexMap<String, Vec<String>>);

impl Hosts {
    /// A lookup that fails keeps the last addresses.
    pub async fn look_up(&mut self, hosts: [&str; 2]) {
        for host in hosts {
            let known = self.0.entry(host.into()).or_default();
            if let Ok(Ok(found)) = timeout(LOOKUP_LIMIT, lookup_host((host, 0))).await {
                *known = found.map(|socket| socket.ip().to_string()).collect();
                known.retain(|address| address != host);
            }
        }
    }

    pub fn all(&self) -> Vec<String> {
        let each = self.0.iter().flat_map(|(host, addresses)| [host].into_iter().chain(addresses));
        each.cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_is_followed_by_its_addresses() {
        let mut hosts = Hosts::default();
        hosts.look_up(["127.0.0.9", "localhost"]).await;
        let all = hosts.all();
        assert_eq!(all[..2], ["127.0.0.9", "localhost"]);
        assert!(all[2..].iter().any(|address| address == "127.0.0.1"), "{all:?}");
    }
}

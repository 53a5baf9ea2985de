use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::prometheus::Prometheus;
use super::replica::Replica;
use super::sections::*;
use super::values::url_host;
use crate::advisor::Settings;
use crate::model::{SiteId, name_key};

/// Checked as a whole by [`Config::load`], so every site name in it is known.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub cluster: Cluster,
    pub workload: Workload,
    pub model: Model,
    pub sites: IndexMap<String, SiteSection>,
    pub replica: Replica,
    pub agent: Agent,
    pub controller: Controller,
    pub storage: Storage,
    pub advice: Advice,
    pub alerts: Alerts,
    pub prometheus: Prometheus,
    pub security: Security,
    #[serde(skip)]
    pub path: PathBuf,
    #[serde(skip)]
    by_key: OnceLock<HashMap<String, SiteId>>,
    #[serde(skip)]
    pub(super) settings: OnceLock<Settings>,
}

impl Config {
    pub fn site(&self, name: &str) -> Option<SiteId> {
        let by_key = || {
            self.by_key
                .get_or_init(|| self.sites.keys().map(|site| name_key(site)).zip(0..).collect())
        };
        self.sites.get_index_of(name).or_else(|| by_key().get(&name_key(name)).copied())
    }

    pub fn name(&self, site: SiteId) -> &str {
        self.sites.get_index(site).map_or("", |(name, _)| name)
    }

    pub fn port(&self, site: SiteId) -> u16 {
        self.sites[site].port.unwrap_or(self.agent.port)
    }

    /// The root of a site's agent.
    pub fn agent_url(&self, site: SiteId) -> String {
        let (host, port) = (url_host(&self.sites[site].address), self.port(site));
        format!("{}://{host}:{port}", self.security.scheme())
    }

    /// Where a client on the controller's host finds it, unless the file names a URL.
    pub fn controller_url(&self) -> String {
        let mut address = self.controller.listen;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let local = || format!("{}://{address}", self.security.scheme());
        self.controller.url.as_ref().map_or_else(local, |url| url.join(""))
    }

    /// Whether replicas say who leads.
    pub fn discovers_leader(&self) -> bool {
        self.prometheus.queries.leader.is_some()
            || self.sites.values().any(|site| site.replica.leader_metric.is_some())
    }

    /// How often agents store a record, and the controller fetches it.
    pub fn flush_interval(&self) -> Duration {
        let usual =
            (self.controller.window / 20).clamp(Duration::from_millis(200), Duration::from_secs(2));
        self.agent.flush_interval.unwrap_or(usual)
    }

    /// How often agents read their replica's metrics.
    pub fn scrape_interval(&self) -> Duration {
        (self.controller.window / 20).clamp(Duration::from_millis(200), Duration::from_secs(5))
    }
}

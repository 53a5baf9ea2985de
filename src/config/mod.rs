//! The one file that describes a cluster. `docs/configuration.md` is its reference.

mod check;
mod load;
mod prometheus;
mod replica;
mod schedule;
mod sections;
#[cfg(test)]
mod tests;
mod values;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use crate::model::{Deployment, Latency, Protocol, RttMatrix, Scenario, Site, SiteId, name_key};
use crate::search::Constraints;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

pub use prometheus::{Prometheus, Queries};
pub use replica::Replica;
pub use schedule::Schedule;
pub use sections::*;
pub use values::{Counts, Endpoint, url_host};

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

    /// Whether a site holds a replica that says whether it leads.
    pub fn reports_role(&self, site: SiteId) -> bool {
        (self.prometheus.queries.leader.is_some()
            || self.sites[site].replica.leader_metric.is_some())
            && self.cluster.replicas.iter().any(|name| self.site(name) == Some(site))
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

    /// How old a link's newest sample may be, when samples come every `interval`.
    pub fn stale_after(&self, interval: Duration) -> Duration {
        let usual = (interval * 3 + self.flush_interval() * 2).max(Duration::from_secs(30));
        self.controller.stale_after.unwrap_or(usual).min(self.controller.window)
    }

    /// Every site, with all links unknown.
    pub fn matrix(&self) -> RttMatrix {
        let site = |(name, section): (&String, &SiteSection)| {
            let mut site = Site::new(name);
            site.region = section.region.clone();
            site.location = section.location.as_ref().map(|place| place.location);
            site
        };
        let mut matrix =
            RttMatrix::new(self.sites.iter().map(site)).expect("loading checks that names differ");
        crate::input::locations::fill_in(&mut matrix);
        matrix
    }

    /// The configured workload on this network.
    pub fn scenario(&self, matrix: RttMatrix) -> Scenario {
        let mut scenario = Scenario::new(matrix);
        let clients = self.workload.clients.iter().flatten();
        // Without clients this fails, which leaves every site as an equal client.
        scenario
            .set_clients(clients.filter_map(|(name, &weight)| Some((self.site(name)?, weight))))
            .ok();
        let settings = &mut scenario.settings;
        settings.set_p_slow(self.workload.p_slow);
        settings.write_ratio = self.workload.write_ratio;
        settings.reads = self.workload.reads;
        settings.response = self.workload.response;
        settings.model = self.model.set;
        settings.early_ack = self.model.early_ack;
        settings.overhead = Latency::from_ms(self.model.overhead_ms.unwrap_or(0.0));
        for (&protocol, &size) in &self.model.fast_quorum {
            settings.tuning_mut(protocol).fast_quorum = Some(size);
        }
        for (&protocol, &ms) in &self.model.execution_delay_ms {
            settings.tuning_mut(protocol).execution_delay = Latency::from_ms(ms);
        }
        scenario
    }

    /// The configured deployment. Without a leader, the first replica stands in.
    pub fn deployment(&self) -> Deployment {
        let replicas = self.ids(&self.cluster.replicas);
        let leader = self
            .cluster
            .leader
            .as_ref()
            .and_then(|name| self.site(name))
            .or(replicas.first().copied());
        Deployment::new(self.cluster.protocol, replicas, leader).with_entry(self.cluster.entry)
    }

    pub fn constraints(&self) -> Constraints {
        let (advice, today) = (&self.advice, self.cluster.replicas.len());
        let mut constraints = Constraints::default();
        constraints.replicas = advice.replicas.clone().map_or(today..=today, |counts| counts.0);
        constraints.min_distance_km = advice.min_distance_km;
        constraints.candidates = advice.candidates.as_ref().map(|names| self.ids(names));
        constraints.excluded = self.ids(&advice.exclude);
        constraints.required = self.ids(&advice.require);
        constraints.leaders = advice.leaders.as_ref().map(|names| self.ids(names));
        constraints.max_moves = advice.max_moves;
        constraints.survive_region_loss = advice.survive_region_loss;
        constraints.max_client_latency = advice.max_client_latency_ms.map(Latency::from_ms);
        constraints.max_failure_latency = advice.max_failure_latency_ms.map(Latency::from_ms);
        constraints
    }

    /// The running protocol, then the others to compare it with.
    pub fn protocols(&self) -> Vec<Protocol> {
        let all = [self.cluster.protocol].into_iter().chain(self.advice.protocols.iter().copied());
        all.collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }

    fn ids(&self, names: &[String]) -> Vec<SiteId> {
        names.iter().filter_map(|name| self.site(name)).collect()
    }
}

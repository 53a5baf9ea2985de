use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::prometheus::Prometheus;
use super::replica::Replica;
use super::sections::*;
use super::values::url_host;
use crate::advice::fleet::GroupSettings;
use crate::cluster::{DeploymentSpec, GroupId, MembersSource};
use crate::measure::directory::Directory;
use crate::model::{SiteId, name_key};

/// Checked as a whole by [`Config::load`], so every site name in it is known.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub cluster: Cluster,
    /// Read apart from the rest, since each inherits from it.
    #[serde(skip_serializing)]
    pub(super) groups: IndexMap<String, NamedGroup>,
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
    directory: OnceLock<Arc<Directory>>,
    #[serde(skip)]
    pub(super) settings: OnceLock<Vec<GroupSettings>>,
    /// Whether `[cluster]` describes no group, since the named ones are all.
    #[serde(skip)]
    pub(super) only_named: bool,
    /// Whether the replicas of `[cluster]` list groups, so that it only holds their place.
    #[serde(skip)]
    pub(super) lists_groups: bool,
    /// Every preset that the file names.
    #[serde(skip)]
    pub(super) presets: HashMap<String, Replica>,
}

/// The tables that describe one group, with what it inherits and what its preset implies.
#[derive(Clone, Copy)]
pub struct GroupSections<'a> {
    /// `None` for `[cluster]`.
    pub name: Option<&'a str>,
    pub cluster: &'a Cluster,
    pub workload: &'a Workload,
    pub advice: &'a Advice,
    /// `None` for `[cluster]`, and for a group that only replicas list, which takes its tables.
    pub(super) named: Option<&'a NamedGroup>,
    /// What discovery has laid over the tables.
    pub(super) discovered: Option<&'a Discovered>,
}

/// What a group's leader lists, in place of what the file says.
#[derive(Clone, Debug)]
pub(super) struct Discovered {
    pub spec: DeploymentSpec,
    pub commit: toml::Value,
    /// The size of placement to search for, where the file names none and today's is only a step.
    pub usual_size: Option<usize>,
    pub source: MembersSource,
}

impl<'a> GroupSections<'a> {
    pub(super) fn of(name: &'a str, group: &'a NamedGroup) -> Self {
        let NamedGroup { cluster, workload, advice, .. } = group;
        Self { name: Some(name), cluster, workload, advice, named: Some(group), discovered: None }
    }

    pub fn id(self) -> GroupId {
        GroupId::new(self.name.unwrap_or_default())
    }

    /// Whether replicas list the group, and the file does not.
    pub(super) fn is_listed_only(self) -> bool {
        self.name.is_some() && self.named.is_none()
    }

    pub(super) fn commit(self) -> &'a toml::Value {
        self.discovered.map_or(&self.cluster.commit, |discovered| &discovered.commit)
    }

    /// The site of each replica and learner, as written.
    pub fn members(self) -> impl Iterator<Item = &'a String> {
        self.cluster.replicas.iter().chain(&self.cluster.learners)
    }
}

impl Config {
    pub fn site(&self, name: &str) -> Option<SiteId> {
        let by_key = || {
            self.by_key
                .get_or_init(|| self.sites.keys().map(|site| name_key(site)).zip(0..).collect())
        };
        self.sites.get_index_of(name).or_else(|| by_key().get(&name_key(name)).copied())
    }

    pub fn directory(&self) -> &Arc<Directory> {
        self.directory.get_or_init(|| {
            let mut directory = Directory::default();
            for (id, (name, site)) in self.sites.iter().enumerate() {
                directory.add(id, name, &site.address, &site.aliases);
            }
            Arc::new(directory)
        })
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

    /// Every group's tables, in the order of [`Config::groups`].
    pub fn sections(&self) -> impl Iterator<Item = GroupSections<'_>> {
        let named = self.groups.iter().map(|(name, group)| GroupSections::of(name, group));
        (!self.only_named).then(|| self.unnamed()).into_iter().chain(named)
    }

    pub(super) fn unnamed(&self) -> GroupSections<'_> {
        let Self { cluster, workload, advice, .. } = self;
        GroupSections { name: None, cluster, workload, advice, named: None, discovered: None }
    }

    /// The sites of these names, in order. A name that is unknown is left out.
    pub(super) fn ids<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Vec<SiteId> {
        names.into_iter().filter_map(|name| self.site(name)).collect()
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

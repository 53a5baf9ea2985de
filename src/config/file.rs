//! The parsed file, and what it says of each site, group and member.

use crate::formats::names;
use std::borrow::Cow;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::sections::*;
use super::values::{ClientsSetting, EntrySetting, url_host};
use crate::advice::fleet::GroupSettings;
use crate::cluster::{DeploymentSpec, GroupId, MembersSource};
use crate::measure::directory::Directory;
use crate::model::{Commit, Entry, ModelError, SiteId, name_key};

/// Checked as a whole by [`Config::load`], so every site name in it is known.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub cluster: Cluster,
    /// Parsed after the other tables, since each group inherits from them.
    #[serde(skip_serializing)]
    pub(super) groups: IndexMap<String, NamedGroup>,
    pub workload: WorkloadSection,
    pub model: Model,
    pub sites: IndexMap<String, SiteSection>,
    pub replica: Replica,
    pub agent: Agent,
    pub controller: ControllerSection,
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
    /// Whether there are only named groups, and `[cluster]` describes none.
    #[serde(skip)]
    pub(super) only_named: bool,
    /// Whether the replicas of `[cluster]` list groups, so that it is only a placeholder.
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
    pub workload: &'a WorkloadSection,
    pub advice: &'a Advice,
    /// `None` for `[cluster]`, and for a discovered group, which takes the tables of `[cluster]`.
    pub(super) named: Option<&'a NamedGroup>,
    /// What discovery has laid over the tables.
    pub(super) discovered: Option<&'a Discovered>,
}

/// What a group's leader lists, in place of what the file says.
#[derive(Clone, Debug)]
pub(super) struct Discovered {
    pub spec: DeploymentSpec,
    pub commit: toml::Value,
    /// The size of placement to search for, if the file names none and a replacement is under way.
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

    pub(super) fn commit_rule(self) -> Result<Commit, ModelError> {
        let written = self.commit();
        written.as_str().map_or_else(|| written.to_string().parse(), str::parse)
    }

    pub fn observes_clients(self) -> bool {
        self.workload.clients == Some(ClientsSetting::Observed)
    }

    /// The weights that the file gives, if it does.
    pub(super) fn weights(self) -> Option<&'a IndexMap<String, f64>> {
        match self.workload.clients.as_ref()? {
            ClientsSetting::Observed => None,
            ClientsSetting::Weights(weights) => Some(weights),
        }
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

    /// To follow a name that is no site's: the one that may have been meant.
    pub fn site_hint(&self, name: &str) -> String {
        names::suggestion(name, self.sites.keys().map(String::as_str))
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

    /// The base URL of a site's agent.
    pub fn agent_url(&self, site: SiteId) -> String {
        let (host, port) = (url_host(&self.sites[site].address), self.port(site));
        format!("{}://{host}:{port}", self.security.scheme())
    }

    /// `controller.url`, or else the controller's URL for a client on the same host.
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

    /// The deployment that discovery has found, or else the one that the group's table asks for. A
    /// name that is unknown is left out.
    pub(super) fn spec(&self, group: GroupSections) -> DeploymentSpec {
        if let Some(discovered) = group.discovered {
            return discovered.spec.clone();
        }
        let cluster = group.cluster;
        let (entry, entry_site) = match &cluster.entry {
            EntrySetting::Mode(entry) => (*entry, None),
            EntrySetting::Site(name) => (Entry::Leader, self.site(name)),
        };
        DeploymentSpec {
            protocol: cluster.protocol,
            replicas: self.ids(&cluster.replicas),
            witnesses: self.ids(&cluster.witnesses),
            learners: self.ids(&cluster.learners),
            leader: cluster.leader.as_ref().and_then(|name| self.site(name)),
            entry,
            entry_site,
            synchronous: self.ids(&cluster.synchronous),
            fast_set: self.ids(&cluster.fast_set),
        }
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

/// How each member is read: the tables that apply to it, each over the more general ones, and all
/// over a preset. This is worked out on demand, since thousands of groups would each hold a copy.
impl Config {
    /// How a group's replicas are read, before any site's own settings.
    pub fn usual_replica(&self, group: GroupSections) -> Replica {
        self.layered(own_replica(group).as_deref(), [&self.replica])
    }

    /// How each member of a group at a site is read. A site has one member, unless the file lists
    /// more.
    pub fn replicas_at(&self, group: GroupSections, site: SiteId) -> Vec<Replica> {
        let section = &self.sites[site];
        let at_site = self.group_site(group, site);
        let of_group = own_replica(group);
        let members = match group.name {
            Some(_) => at_site.map_or(&[][..], |at_site| &at_site.members),
            None => &section.members,
        };
        let resolve = |member: Option<&Replica>| {
            let own = [member, at_site.map(|at| &at.replica), of_group.as_deref()];
            let replica =
                self.layered(own.into_iter().flatten(), [&section.replica, &self.replica]);
            let anchored = |path: &Option<PathBuf>| Some(self.folder().join(path.as_ref()?));
            Replica {
                log: anchored(&replica.log),
                token_file: anchored(&replica.token_file),
                tls_ca: anchored(&replica.tls_ca),
                tls_cert: anchored(&replica.tls_cert),
                tls_key: anchored(&replica.tls_key),
                address: replica.address.clone().map(|url| url.at(&section.address)),
                metrics_url: replica.metrics_url.clone().map(|url| url.at(&section.address)),
                ..replica
            }
        };
        if members.is_empty() {
            return vec![resolve(None)];
        }
        members.iter().map(Some).map(resolve).collect()
    }

    /// The sites whose agents read anything for a group. A client's log may be at any site, but a
    /// named group has to say so.
    pub fn sites_read(&self, group: GroupSections) -> Vec<SiteId> {
        if group.name.is_none() {
            return (0..self.sites.len()).collect();
        }
        let mut sites = self.spec(group).build().sites();
        sites.extend(self.ids(group.named.into_iter().flat_map(|named| named.sites.keys())));
        sites.sort_unstable();
        sites.dedup();
        sites
    }

    /// How every member of a group is read, at every site.
    pub(super) fn all_replicas(&self, group: GroupSections) -> impl Iterator<Item = Replica> {
        self.sites_read(group).into_iter().flat_map(move |site| self.replicas_at(group, site))
    }

    /// The sites whose agents look for a group's clients. If the system lists its members, that is
    /// every site, since a member may appear at any.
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

    /// Whether a group's replicas say who leads.
    pub fn discovers_leader(&self, group: GroupSections) -> bool {
        self.prometheus.queries.leader.is_some()
            || self.all_replicas(group).any(|replica| replica.reports_role())
    }

    /// The token file of `[replica]`.
    pub fn usual_token_file(&self) -> Option<PathBuf> {
        self.replica.token_file.as_ref().map(|path| self.folder().join(path))
    }

    /// Where relative paths start.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    fn group_site<'a>(&self, group: GroupSections<'a>, site: SiteId) -> Option<&'a GroupSite> {
        let mut sites = group.named?.sites.iter();
        sites.find(|(name, _)| self.site(name) == Some(site)).map(|(_, section)| section)
    }

    /// Both lists have the most particular table first. What is written for one preset says
    /// nothing of another, so a group with a preset of its own inherits nothing.
    fn layered<'a>(
        &self,
        own: impl IntoIterator<Item = &'a Replica>,
        inherited: impl IntoIterator<Item = &'a Replica>,
    ) -> Replica {
        let own = own.into_iter().cloned().fold(Replica::default(), Replica::over);
        let inherited = inherited.into_iter().cloned().fold(Replica::default(), Replica::over);
        let differs =
            own.preset.as_ref().zip(inherited.preset.as_ref()).is_some_and(|(a, b)| a != b);
        let written = if differs { own } else { own.over(inherited) };
        match written.preset.as_ref().and_then(|name| self.presets.get(name)) {
            Some(preset) => written.over(preset.clone()),
            None => written,
        }
    }

    /// Every table of the file that has the keys of `[replica]`.
    pub(super) fn replica_tables(&self) -> Vec<ReplicaTable<'_>> {
        let mut tables = vec![ReplicaTable { key: "replica".into(), replica: &self.replica }];
        for (name, site) in &self.sites {
            tables.extend(of_site(&format!("sites.{name}"), &site.replica, &site.members));
        }
        for (group, named) in &self.groups {
            let key = format!("groups.{group}.replica");
            tables.push(ReplicaTable { key, replica: &named.replica });
            for (name, site) in &named.sites {
                let key = format!("groups.{group}.sites.{name}");
                tables.extend(of_site(&key, &site.replica, &site.members));
            }
        }
        tables
    }
}

/// A group's own `replica` table. A discovered group has none, and reads the stream of its name.
fn own_replica(group: GroupSections<'_>) -> Option<Cow<'_, Replica>> {
    let stream =
        |name: &str| Cow::Owned(Replica { stream: Some(name.into()), ..Replica::default() });
    group.named.map(|named| Cow::Borrowed(&named.replica)).or_else(|| group.name.map(stream))
}

pub(super) struct ReplicaTable<'a> {
    pub key: String,
    pub replica: &'a Replica,
}

fn of_site<'a>(key: &str, replica: &'a Replica, members: &'a [Replica]) -> Vec<ReplicaTable<'a>> {
    let member = |(index, replica): (usize, _)| ReplicaTable {
        key: format!("{key}.members.{}", index + 1),
        replica,
    };
    let own = ReplicaTable { key: format!("{key}.replica"), replica };
    [own].into_iter().chain(members.iter().enumerate().map(member)).collect()
}

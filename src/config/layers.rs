//! How one member is read: the tables that bear on it, each over the more general ones, and all
//! over a preset. It is worked out when asked for, since thousands of groups would each hold a copy.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use super::file::{Config, GroupSections};
use super::replica::Replica;
use super::sections::GroupSite;
use crate::model::SiteId;

impl Config {
    /// How a group's replicas are read, before any site's own settings.
    pub fn usual_replica(&self, group: GroupSections) -> Replica {
        self.layered(own_replica(group).as_deref(), [&self.replica])
    }

    /// How each member of a group at a site is read. There is one, unless the file lists them.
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

    /// Whether a group's replicas say who leads.
    pub fn discovers_leader(&self, group: GroupSections) -> bool {
        self.prometheus.queries.leader.is_some()
            || self.all_replicas(group).any(|replica| replica.reports_role())
    }

    /// That of `[replica]`.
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
    /// nothing of another, so a group with a preset of its own does not inherit it.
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

/// A group's own `replica` table. One that replicas list is the stream of its name.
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

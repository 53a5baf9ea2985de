//! The state that the agent's tasks share, and the groups that it follows at its site.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::mem::take;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::metrics::{GroupMetrics, HostMetrics};
use super::replica::ScrapedMember;
use crate::cluster::GroupId;
use crate::config::{Config, GroupSections, Replica};
use crate::measure::record::{AgentIdentity, ClientTraffic, FORMAT, LinkRecord, Record};
use crate::model::{Protocol, SiteId};
use crate::runtime::daemon::{Lifecycle, LoadedConfig, current, lock};
use crate::runtime::store::Store;
use crate::util::clock;

/// One group at this site.
pub struct LocalGroup {
    pub local: LocalSettings,
    /// The state of each of `local.members`.
    pub members: Mutex<Vec<ScrapedMember>>,
    pub metrics: Arc<GroupMetrics>,
    /// The groups that the local members report hosting, by name.
    pub discovered: Mutex<BTreeMap<String, Arc<LocalGroup>>>,
}

/// The groups that one configuration has at this site.
pub struct SiteGroups {
    pub setup: Arc<LoadedConfig>,
    pub groups: Vec<Arc<LocalGroup>>,
}

impl SiteGroups {
    /// The configured groups, and then the discovered ones.
    pub fn all(&self) -> Vec<Arc<LocalGroup>> {
        let discovered =
            |group: &Arc<LocalGroup>| lock(&group.discovered).values().cloned().collect::<Vec<_>>();
        self.groups.iter().cloned().chain(self.groups.iter().flat_map(discovered)).collect()
    }
}

/// What the prober, the recorder and the HTTP server share.
pub struct Agent {
    pub site: String,
    pub run: i64,
    pub started: Instant,
    pub lifecycle: Lifecycle,
    pub store: Store,
    pub metrics: HostMetrics,
    /// The probes since the last flush, by peer.
    pub links: Mutex<indexmap::IndexMap<String, LinkRecord>>,
    /// What was seen of clients since the last flush.
    pub clients: Mutex<Option<ClientTraffic>>,
    /// Read through [`Agent::site_groups`], which updates it after a reload.
    pub site_groups: Mutex<Option<Arc<SiteGroups>>>,
    /// The newest records, and all that could not be stored yet. Oldest first.
    pub recent: Mutex<VecDeque<Record>>,
}

impl Agent {
    pub fn identity(&self) -> AgentIdentity {
        AgentIdentity {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            site: self.site.clone(),
            run: self.run,
            time_ms: clock::wall(),
            uptime_ms: clock::millis(self.started.elapsed()),
        }
    }

    /// The groups of the configuration in force. A group that survives a reload keeps its counters.
    pub fn site_groups(&self) -> Arc<SiteGroups> {
        let setup = current(&self.lifecycle.live);
        let mut site_groups = lock(&self.site_groups);
        let old = match site_groups.as_ref() {
            Some(known) if Arc::ptr_eq(&known.setup, &setup) => return known.clone(),
            old => old.map_or(&[][..], |old| &old.groups),
        };
        let old: HashMap<_, _> = old.iter().map(|group| (&group.local.id, &**group)).collect();
        let follow = |local: LocalSettings| {
            let old = old.get(&local.id).copied();
            Arc::new(LocalGroup::new(&self.site, local, old))
        };
        let groups =
            LocalSettings::all(&setup.config, &self.site).into_iter().map(follow).collect();
        site_groups.insert(Arc::new(SiteGroups { setup, groups })).clone()
    }
}

impl LocalGroup {
    pub fn new(site: &str, local: LocalSettings, old: Option<&Self>) -> Self {
        let mut known = old.map(|old| take(&mut *lock(&old.members))).unwrap_or_default();
        let member = |replica: &Replica| {
            let url = replica.url().filter(|_| local.is_scraped());
            let same = known.iter().position(|member| member.url == url);
            same.map_or_else(|| ScrapedMember::at(url), |index| known.remove(index))
        };
        let mut members: Vec<ScrapedMember> = local.members.iter().map(member).collect();
        if old.is_some_and(|old| old.local.members != local.members) {
            members.iter_mut().for_each(ScrapedMember::forget_counters);
        }
        let new_metrics = || Arc::new(GroupMetrics::new(site, local.id.name()));
        let metrics = old.map_or_else(new_metrics, |old| old.metrics.clone());
        if members.iter().all(|member| member.url.is_none() || !local.is_member) {
            metrics.stop_scraping();
        }
        Self { local, members: members.into(), metrics, discovered: Mutex::default() }
    }
}

/// The settings of one group that concern this site.
#[derive(Clone)]
pub struct LocalSettings {
    pub id: GroupId,
    pub site: SiteId,
    pub protocol: Protocol,
    /// Whether the group has a replica or a learner here. If not, the host may run some other
    /// cluster's replica, so little but a client's log is read.
    pub is_member: bool,
    /// Whether to check for a member that has joined here since the configuration was written.
    pub watches_for_new_members: bool,
    /// The settings of each local member. Never empty.
    pub members: Vec<Replica>,
}

impl LocalSettings {
    pub fn all(config: &Config, site: &str) -> Vec<Self> {
        let Some(site) = config.site(site) else { return Vec::new() };
        config.sections().filter_map(|group| Self::of(config, group, site)).collect()
    }

    fn of(config: &Config, group: GroupSections, site: SiteId) -> Option<Self> {
        let mut members = config.replicas_at(group, site);
        let is_member = group.members().any(|name| config.site(name) == Some(site));
        let watches_for_new_members =
            !is_member && (members[0].lists_members() || members[0].lists_groups());
        if !config.sites_read(group).contains(&site) {
            if !watches_for_new_members {
                return None;
            }
            (members[0].log, members[0].journal_unit) = (None, None);
        }
        let (id, protocol) = (group.id(), group.cluster.protocol);
        Some(Self { id, site, protocol, is_member, watches_for_new_members, members })
    }

    pub fn is_scraped(&self) -> bool {
        self.is_member || self.watches_for_new_members
    }

    /// The settings that name the log and the cgroup, which all members at a site share.
    pub fn replica(&self) -> &Replica {
        &self.members[0]
    }

    pub fn has_log(&self) -> bool {
        self.replica().log.is_some() || self.replica().journal_unit.is_some()
    }

    /// `what`, followed by the group's name if it has one.
    pub fn describe(&self, what: &str) -> String {
        self.id.name().map_or(what.into(), |name| format!("{what}, for the group {name}"))
    }
}

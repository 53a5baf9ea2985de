//! Recent measurements, and the groups that they are read for, kept up with the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::advice::fleet::{GroupSettings, Observations, Snapshot};
use crate::cluster::{GroupId, Layout};
use crate::measure::membership_cache::MembershipCache;
use crate::runtime::daemon::LoadedConfig;
use crate::util::clock::Millis;

pub struct Window {
    pub setup: Arc<LoadedConfig>,
    pub membership: MembershipCache,
    /// The file's groups, with what the leaders list laid over them.
    pub groups: Arc<[GroupSettings]>,
    pub observations: Observations,
}

impl Window {
    pub fn new(setup: Arc<LoadedConfig>, mut membership: MembershipCache) -> Self {
        let config = &setup.config;
        membership.lists.retain(|id, list| config.accepts(id, list));
        let groups: Arc<[_]> = config.groups_under(&config.overlay(&membership)).into();
        Self { observations: Observations::new(&groups), setup, membership, groups }
    }

    /// Takes on the file in force, if it has been reloaded.
    pub fn reload(&mut self, setup: Arc<LoadedConfig>) {
        if !Arc::ptr_eq(&self.setup, &setup) {
            self.membership.lists.retain(|id, list| setup.config.accepts(id, list));
            self.setup = setup;
            self.resolve();
        }
    }

    /// Takes on the members and groups that the snapshot shows, for the evaluations after it.
    /// Returns whether a group that stays has changed.
    pub fn follow(&mut self, snapshot: &Snapshot, now: Millis) -> bool {
        let (before, mut membership) = (self.groups.clone(), self.membership.clone());
        let config = &self.setup.config;
        for (GroupSettings { id, sites, .. }, readings) in before.iter().zip(&snapshot.readings) {
            if let Some(listed) = &readings.membership {
                membership.note(id, listed, sites, config.written_members(id));
            }
        }
        if config.awaits_groups() {
            membership.lists.remove(&GroupId::Unnamed);
            self.follow_groups(&mut membership, now);
        }
        if membership == self.membership {
            return false;
        }
        let old = std::mem::replace(&mut self.membership, membership);
        self.resolve();
        log_changes(&before, &self.groups);
        before.iter().any(|GroupSettings { id, .. }| {
            self.membership.lists.get(id).is_some_and(|new| old.lists.get(id) != Some(new))
        })
    }

    fn follow_groups(&mut self, membership: &mut MembershipCache, now: Millis) {
        let (config, ttl) = (&self.setup.config, self.observations.reading_ttl());
        let discovered = &mut self.observations.discovered_groups;
        // A group whose members are not known has nobody to hear from, so it is looked for like a new one.
        let with_members = self.groups.iter().filter(|group| !group.sources.replicas.is_empty());
        let followed: BTreeSet<&str> = with_members.map(|group| group.id.key()).collect();
        let is_new = |name: &str| !followed.contains(name) && config.may_name_a_group(name);
        for (name, listed) in discovered.with_steady_leader(config.directory(), now, ttl, is_new) {
            if membership.lists.len() < config.room_for_groups() {
                membership.note(&GroupId::new(&name), &listed, &config.settings().sites, None);
            }
        }
        membership.lists.retain(|id, list| {
            let sites = list.members.iter().filter_map(|member| config.site(member.site.as_ref()?));
            list.written.is_some()
                || !discovered.has_gone(id.key(), &sites.collect::<Vec<_>>(), ttl)
        });
        discovered.forget(now - ttl, |name| membership.lists.contains_key(&GroupId::new(name)));
    }

    fn resolve(&mut self) {
        let config = &self.setup.config;
        self.groups = config.groups_under(&config.overlay(&self.membership)).into();
        self.observations.follow(&self.groups);
    }
}

fn log_changes(before: &[GroupSettings], after: &[GroupSettings]) {
    let mut before: BTreeMap<_, _> = before.iter().map(|group| (&group.id, group)).collect();
    for GroupSettings { id, group, sites, .. } in after {
        let is_same =
            before.remove(id).is_some_and(|old| old.group.today.same_replicas(&group.today));
        if !is_same && group.unfollowed().is_none() {
            let layout = Layout { leader: None, ..Layout::of(&group.today, sites) };
            let whose = id.name().map_or("the cluster".into(), |name| format!("group {name}"));
            tracing::info!("{whose} is now {layout}");
        }
    }
    for name in before.keys().filter_map(|id| id.name()) {
        tracing::info!("group {name} has gone");
    }
}

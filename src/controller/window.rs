//! Recent measurements, and the configuration that they are read by, kept up with the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::advice::fleet::{GroupSettings, MembershipCache, Observations, Snapshot};
use crate::cluster::Layout;
use crate::runtime::daemon::LoadedConfig;
use crate::util::clock::Millis;

pub struct Window {
    /// As it is written.
    file: Arc<LoadedConfig>,
    /// With the members and the groups of the census.
    pub setup: Arc<LoadedConfig>,
    pub census: MembershipCache,
    pub observations: Observations,
}

fn key(group: &GroupSettings) -> &str {
    group.name.as_deref().unwrap_or_default()
}

fn following(file: &Arc<LoadedConfig>, census: &MembershipCache) -> Arc<LoadedConfig> {
    if census.lists.is_empty() && !file.config.awaits_groups() {
        return file.clone();
    }
    Arc::new(LoadedConfig { config: file.config.following(census), access: file.access.clone() })
}

impl Window {
    pub fn new(file: Arc<LoadedConfig>, mut census: MembershipCache) -> Self {
        census.lists.retain(|name, roll| file.config.accepts(name, roll));
        let setup = following(&file, &census);
        Self { observations: Observations::new(setup.config.groups()), file, setup, census }
    }

    /// Takes on the file in force, if it has been reloaded.
    pub fn reload(&mut self, file: Arc<LoadedConfig>) {
        if !Arc::ptr_eq(&self.file, &file) {
            self.census.lists.retain(|name, roll| file.config.accepts(name, roll));
            self.file = file;
            self.resolve();
        }
    }

    /// Takes on the members and groups that the snapshot shows, for the evaluations after it.
    /// Returns whether a group that stays has changed.
    pub fn follow(&mut self, snapshot: &Snapshot, now: Millis) -> bool {
        let (before, mut census) = (self.setup.clone(), self.census.clone());
        let (file, groups) = (&self.file.config, before.config.groups());
        for (group, readings) in groups.iter().zip(&snapshot.readings) {
            if let Some(listed) = &readings.membership {
                census.note(key(group), listed, &group.sites, file.written_members(key(group)));
            }
        }
        if file.awaits_groups() {
            census.lists.remove("");
            self.follow_groups(&mut census, now);
        }
        if census == self.census {
            return false;
        }
        let old = std::mem::replace(&mut self.census, census);
        self.resolve();
        log_changes(groups, self.setup.config.groups());
        let rolls = &self.census.lists;
        let is_new = |group: &GroupSettings| {
            rolls.get(key(group)).is_some_and(|new| old.lists.get(key(group)) != Some(new))
        };
        groups.iter().any(is_new)
    }

    fn follow_groups(&mut self, census: &mut MembershipCache, now: Millis) {
        let (file, life) = (&self.file.config, self.observations.reading_life());
        let discovered_groups = &mut self.observations.discovered_groups;
        // One with stand-ins has no members to hear from, so it is listened for as if it were new.
        let groups = self.setup.config.groups().iter();
        let followed: BTreeSet<&str> =
            groups.filter(|group| !group.sources.replicas.is_empty()).map(key).collect();
        let is_new = |name: &str| !followed.contains(name) && file.may_name_a_group(name);
        for (name, listed) in
            discovered_groups.with_steady_leader(file.directory(), now, life, is_new)
        {
            if census.lists.len() < file.room_for_groups() {
                census.note(&name, &listed, &file.settings().sites, None);
            }
        }
        census.lists.retain(|name, roll| {
            let sites = roll.members.iter().filter_map(|member| file.site(member.site.as_ref()?));
            roll.written.is_some()
                || !discovered_groups.has_gone(name, &sites.collect::<Vec<_>>(), life)
        });
        discovered_groups.forget(now - life, |name| census.lists.contains_key(name));
    }

    fn resolve(&mut self) {
        self.setup = following(&self.file, &self.census);
        self.observations.follow(self.setup.config.groups());
    }
}

fn log_changes(before: &[GroupSettings], after: &[GroupSettings]) {
    let mut before: BTreeMap<&str, _> = before.iter().map(|group| (key(group), group)).collect();
    for group in after {
        let today = &group.group.today;
        let is_same =
            before.remove(key(group)).is_some_and(|old| old.group.today.same_replicas(today));
        if !is_same && group.group.unfollowed().is_none() {
            let layout = Layout { leader: None, ..Layout::of(today, &group.sites) };
            let whose =
                group.name.as_ref().map_or("the cluster".into(), |name| format!("group {name}"));
            tracing::info!("{whose} is now {layout}");
        }
    }
    for name in before.keys().filter(|name| !name.is_empty()) {
        tracing::info!("group {name} has gone");
    }
}

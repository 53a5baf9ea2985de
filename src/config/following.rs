//! The configuration as it would be written today, now that the cluster has changed.

use super::check::is_name;
use super::file::{Config, GroupSections};
use super::group;
use super::mistakes::Mistakes;
use super::replica::Replica;
use super::sections::{Cluster, NamedGroup};
use super::values::Counts;
use crate::advisor::{Census, Roll};
use crate::group::{MembersSource, Unfollowed};
use crate::model::{Role, SiteId, without};
use crate::record::MAX_GROUPS;

/// The fewest replicas that a placement may have.
const FEWEST: usize = 3;

impl Config {
    /// Whether its groups are those that replicas list, beside any that it names.
    pub fn awaits_groups(&self) -> bool {
        self.cluster.members_source == MembersSource::Unknown(Unfollowed::NoGroups)
    }

    /// Makes `[cluster]` a placeholder, if its replicas list groups.
    pub(super) fn await_groups(&mut self) {
        if self.only_named || !self.all_replicas(self.unnamed()).any(|one| one.lists_groups()) {
            return;
        }
        self.cluster.members_source = MembersSource::Unknown(Unfollowed::NoGroups);
        if self.cluster.replicas.is_empty() {
            let stand_ins = self.sites.keys().cycle().take(FEWEST);
            self.cluster.replicas = stand_ins.cloned().collect();
            self.cluster.has_stand_ins = true;
        }
    }

    /// The site of each member that the file gives a group, in order. `None` if it has no such group.
    pub fn written_members(&self, name: &str) -> Option<Vec<String>> {
        let sites = self.ids(self.section(name)?.members()).into_iter();
        let mut names: Vec<String> = sites.map(|site| self.name(site).into()).collect();
        names.sort();
        Some(names)
    }

    /// Whether a roll is of one of its groups, and no older than what it says of that one.
    pub fn accepts(&self, name: &str, roll: &Roll) -> bool {
        let is_named = roll.written.is_some() && (!name.is_empty() || !self.awaits_groups());
        let is_held = roll.written.is_none() && self.awaits_groups() && self.may_name_a_group(name);
        let lists_members = |group| self.all_replicas(group).any(|one| one.lists_members());
        let is_read = is_held || (is_named && self.section(name).is_some_and(lists_members));
        is_read && !self.prometheus.replaces_agents() && roll.written == self.written_members(name)
    }

    /// The same, with the members and the groups of the census.
    pub fn following(&self, census: &Census) -> Self {
        let mut followed = self.clone();
        followed.settings.take();
        for (name, roll) in census.rolls.iter().filter(|(name, roll)| self.accepts(name, roll)) {
            if roll.written.is_none() {
                followed.groups.insert(name.clone(), self.held_group(name));
            }
            followed.follow(name, roll);
        }
        followed.only_named |= self.awaits_groups() && !followed.groups.is_empty();
        followed
    }

    fn held_group(&self, name: &str) -> NamedGroup {
        NamedGroup {
            cluster: Cluster { has_stand_ins: true, ..self.cluster.clone() },
            workload: self.workload.clone(),
            advice: self.advice.clone(),
            replica: Replica { stream: Some(name.into()), ..Replica::default() },
            sites: Default::default(),
            is_held: true,
        }
    }

    /// If the roll makes no group, the members stay as they were, and the group says why.
    fn follow(&mut self, name: &str, roll: &Roll) {
        let Some(written) = self.section(name).map(|group| group.cluster.clone()) else { return };
        let mut strangers = Vec::new();
        let mut placed = Vec::new();
        for member in &roll.members {
            let remembered = || self.site(member.site.as_ref()?);
            match self.directory().find(&member.peer).or_else(remembered) {
                Some(site) => placed.push((site, member.peer.role)),
                None => strangers.push(member.peer.label()),
            }
        }
        *self.cluster_mut(name) = self.with_members(&written, &placed, roll);
        let mistake = self.first_mistake(name);
        if mistake.is_some() {
            *self.cluster_mut(name) = written;
        } else {
            self.keep_size_usual(name, roll);
        }
        let why = match strangers[..] {
            [] => mistake.map(Unfollowed::Impossible),
            _ => Some(Unfollowed::Strangers(strangers)),
        };
        self.cluster_mut(name).members_source =
            why.map_or(MembersSource::Followed, MembersSource::Unknown);
    }

    fn with_members(&self, written: &Cluster, placed: &[(SiteId, Role)], roll: &Roll) -> Cluster {
        let listed = self.ids(written.replicas.iter().chain(&written.learners));
        // In the file's order, so that the same members make the same deployment.
        let with = |wanted: fn(Role) -> bool| {
            let of_role = placed.iter().filter(|(_, role)| wanted(*role));
            let sites: Vec<SiteId> = of_role.map(|&(site, _)| site).collect();
            let new = without(&sites, &listed);
            [without(&listed, &without(&listed, &sites)), new].concat()
        };
        let names = |sites: &[SiteId]| sites.iter().map(|&site| self.name(site).into()).collect();
        let mut cluster = Cluster { members_source: MembersSource::Followed, ..written.clone() };
        // If nothing has changed, a replica that is a learner is a mistake, and is reported as one.
        let is_as_written = roll.written.is_some() && with(|_| true) == listed;
        if is_as_written && !roll.has_changed && roll.commit.is_none() {
            return cluster;
        }
        let replicas = with(Role::votes);
        // Few systems can say that a member is a witness.
        let mut witnesses = with(|role| role == Role::Witness);
        if witnesses.is_empty() {
            witnesses = self.ids(&written.witnesses);
            witnesses.retain(|site| replicas.contains(site));
        }
        let may_lead = without(&replicas, &witnesses);
        cluster.leader.take_if(|name| self.site(name).is_none_or(|site| !may_lead.contains(&site)));
        if roll.commit.as_ref().is_some_and(|now| written.commit.as_str() != Some(now)) {
            cluster.synchronous.clear();
        }
        Cluster {
            replicas: names(&replicas),
            witnesses: names(&witnesses),
            learners: names(&with(|role| !role.votes())),
            commit: roll.commit.clone().map_or(cluster.commit.clone(), Into::into),
            has_stand_ins: false,
            ..cluster
        }
    }

    /// A placement is changed one member at a time, and an even number of voters is only a step
    /// on the way. So that is no size to search for, unless the file has it.
    fn keep_size_usual(&mut self, name: &str, roll: &Roll) {
        let cluster = self.cluster_mut(name);
        let voters = cluster.replicas.len();
        let members = voters + cluster.learners.len();
        let is_as_written = roll.written.as_ref().is_some_and(|all| all.len() == members);
        if !voters.is_multiple_of(2) || is_as_written || cluster.commit.as_str() != Some("majority")
        {
            return;
        }
        let advice = self.groups.get_mut(name).map_or(&mut self.advice, |named| &mut named.advice);
        advice.replicas.get_or_insert(Counts::exactly((voters - 1).max(FEWEST)));
    }

    fn first_mistake(&self, name: &str) -> Option<String> {
        let mut mistakes = Mistakes::default();
        group::check(self, self.section(name)?, &mut mistakes);
        mistakes.found.first().map(|first| format!("{}: {}", first.key, first.message))
    }

    /// The name is empty for `[cluster]`.
    fn section(&self, name: &str) -> Option<GroupSections<'_>> {
        let named = self.groups.get_key_value(name).map(|(name, own)| GroupSections::of(name, own));
        named.or_else(|| (name.is_empty() && !self.only_named).then(|| self.unnamed()))
    }

    fn cluster_mut(&mut self, name: &str) -> &mut Cluster {
        self.groups.get_mut(name).map_or(&mut self.cluster, |named| &mut named.cluster)
    }

    /// Whether a group that a replica lists can go by this name. One that the file has, by its name
    /// or as a `stream`, is already watched.
    pub fn may_name_a_group(&self, name: &str) -> bool {
        let picks_it = |group: &NamedGroup| group.replica.stream.as_deref() == Some(name);
        is_name(name) && !self.groups.contains_key(name) && !self.groups.values().any(picks_it)
    }

    /// How many groups there may be beside those of the file.
    pub fn room_for_groups(&self) -> usize {
        MAX_GROUPS.saturating_sub(self.groups.len())
    }
}

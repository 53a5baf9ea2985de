//! The configuration as it would be written today, now that the cluster has changed.

use super::check::is_name;
use super::file::{Config, GroupSections};
use super::group;
use super::mistakes::Mistakes;
use super::replica::Replica;
use super::sections::{Cluster, NamedGroup};
use super::values::Counts;
use crate::advice::fleet::{MemberList, MembershipCache};
use crate::cluster::{MembersSource, Unfollowed};
use crate::measure::record::MAX_GROUPS;
use crate::model::{Commit, Role, SiteId, Slot, without};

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
    pub fn accepts(&self, name: &str, roll: &MemberList) -> bool {
        let is_named = roll.written.is_some() && (!name.is_empty() || !self.awaits_groups());
        let is_discovered =
            roll.written.is_none() && self.awaits_groups() && self.may_name_a_group(name);
        let lists_members = |group| self.all_replicas(group).any(|one| one.lists_members());
        let is_read = is_discovered || (is_named && self.section(name).is_some_and(lists_members));
        is_read && !self.prometheus.replaces_agents() && roll.written == self.written_members(name)
    }

    /// The same, with the members and the groups of the census.
    pub fn following(&self, census: &MembershipCache) -> Self {
        let mut followed = self.clone();
        followed.settings.take();
        for (name, roll) in census.lists.iter().filter(|(name, roll)| self.accepts(name, roll)) {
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
            is_discovered: true,
        }
    }

    /// If the roll makes no group, the members stay as they were, and the group says why.
    fn follow(&mut self, name: &str, roll: &MemberList) {
        let Some(written) = self.section(name).map(|group| group.cluster.clone()) else { return };
        let mut strangers = Vec::new();
        let mut placed = Vec::new();
        for member in &roll.members {
            let found = member.site.as_ref().and_then(|site| self.site(site));
            match found.or_else(|| self.directory().find(&member.peer)) {
                Some(site) => placed.push(Slot { site, role: member.peer.role }),
                // No quorum waits for a learner, so one that is nowhere in the file changes nothing.
                None if !member.peer.role.votes() => {}
                None => strangers.push(member.peer.label()),
            }
        }
        let unlisted = self.unlisted(&written, &placed, roll);
        // Members that cannot be told apart, as behind NAT, are the file's until they change.
        let are_as_written = !roll.has_changed && strangers.len() == unlisted.len();
        if are_as_written && !strangers.is_empty() {
            return;
        }
        // A standby drops off the list while it is down, and is gone only once another replaces it.
        let rule = roll.commit.as_ref().and_then(|rule| rule.parse::<Commit>().ok());
        if strangers.is_empty() && rule.is_some_and(|rule| !rule.elects_by_vote()) {
            let vacancies = written.replicas.len().saturating_sub(placed.len());
            placed.extend(unlisted.into_iter().take(vacancies).map(Slot::voter));
        }
        *self.cluster_mut(name) = self.with_members(&written, &placed, roll);
        let mistake = self.first_mistake(name);
        if mistake.is_some() {
            *self.cluster_mut(name) = written.clone();
        } else {
            self.keep_size_usual(name, roll, written.replicas.len());
        }
        let why = match strangers[..] {
            [] => mistake.map(Unfollowed::Impossible),
            _ => Some(Unfollowed::UnknownMembers(strangers)),
        };
        self.cluster_mut(name).members_source =
            why.map_or(MembersSource::Followed, MembersSource::Unknown);
    }

    /// The file's replicas that no member was found at.
    fn unlisted(&self, written: &Cluster, placed: &[Slot], roll: &MemberList) -> Vec<SiteId> {
        if roll.written.is_none() {
            return Vec::new();
        }
        let sites: Vec<SiteId> = placed.iter().map(|slot| slot.site).collect();
        without(&self.ids(&written.replicas), &sites)
    }

    fn with_members(&self, written: &Cluster, placed: &[Slot], roll: &MemberList) -> Cluster {
        let listed = self.ids(written.replicas.iter().chain(&written.learners));
        // In the file's order, so that the same members make the same deployment.
        let with = |wanted: fn(Role) -> bool| {
            let of_role = placed.iter().filter(|slot| wanted(slot.role));
            let sites: Vec<SiteId> = of_role.map(|slot| slot.site).collect();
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
    fn keep_size_usual(&mut self, name: &str, roll: &MemberList, written_voters: usize) {
        let cluster = self.cluster_mut(name);
        let voters = cluster.replicas.len();
        let members = voters + cluster.learners.len();
        let is_as_written = roll.written.as_ref().is_some_and(|all| all.len() == members);
        if !voters.is_multiple_of(2) || is_as_written || cluster.commit.as_str() != Some("majority")
        {
            return;
        }
        let advice = self.groups.get_mut(name).map_or(&mut self.advice, |named| &mut named.advice);
        let usual = if written_voters == voters + 1 { written_voters } else { voters - 1 };
        advice.replicas.get_or_insert(Counts::exactly(usual.max(FEWEST)));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Group;
    use crate::measure::readings::Membership;
    use crate::measure::record::{MembershipView, ViewMember};

    /// The group of a file that has these replicas, once its leader has listed each of `views`. A name
    /// in capitals is a learner's.
    fn followed(replicas: &[&str], commit: Option<&str>, views: &[&[&str]]) -> Group {
        let sites: String =
            ('a'..='f').map(|site| format!("sites.{site}.address = 'host-{site}'\n")).collect();
        let text = format!("{sites}cluster.replicas = {replicas:?}\nreplica.preset = 'etcd'");
        let config = Config::parse("test.toml".as_ref(), &text).unwrap();
        let mut census = MembershipCache::default();
        for names in views {
            let peer = |name: &&str| {
                let role = if name.to_uppercase() == *name { Role::Learner } else { Role::Voter };
                ViewMember { name: Some(name.to_string()), role, ..ViewMember::default() }
            };
            let view = MembershipView {
                members: names.iter().map(peer).collect(),
                commit: commit.map(String::from),
            };
            let listed = Membership::of(view, config.directory(), &[]);
            census.note("", &listed, &config.matrix(), config.written_members(""));
        }
        config.following(&census).settings().group.clone()
    }

    const THREE: [&str; 3] = ["a", "b", "c"];

    #[test]
    fn members_that_cannot_be_told_apart_are_the_files_until_they_change() {
        let is_followed = |views: &[&[&str]]| followed(&THREE, None, views).unfollowed().is_none();
        assert!(is_followed(&[&["a", "x", "y"]]));
        assert!(is_followed(&[&["a", "b", "c", "X"]]), "a learner elsewhere changes no quorum");
        assert!(!is_followed(&[&["a", "b", "c", "x"]]));
        assert!(!is_followed(&[&THREE, &["a", "b", "x"]]));
    }

    #[test]
    fn a_standby_that_drops_off_the_list_is_a_member_until_it_is_replaced() {
        let replicas =
            |now: &[&str]| followed(&THREE, Some("async"), &[&THREE, now]).today.replicas;
        assert_eq!(replicas(&["a", "b"]), [0, 1, 2]);
        assert_eq!(replicas(&["a", "b", "d"]), [0, 1, 3]);
    }

    #[test]
    fn a_replacement_half_made_keeps_the_files_size() {
        let five = ["a", "b", "c", "d", "e"];
        assert_eq!(followed(&five, None, &[&five, &five[..4]]).constraints.replicas, 5..=5);
        assert_eq!(followed(&THREE, None, &[&THREE, &five[..4]]).constraints.replicas, 3..=3);
    }
}

//! What is learned at run time, laid over the parsed file. The file itself is never edited.

use std::collections::BTreeMap;
use std::time::Duration;

use super::check::is_name;
use super::check_group;
use super::file::{Config, Discovered, GroupSections};
use super::mistakes::Mistakes;
use super::sections::NamedGroup;
use crate::cluster::{DeploymentSpec, GroupId, MembersSource, UnknownMembersReason};
use crate::measure::membership_cache::{MemberList, MembershipCache};
use crate::measure::record::MAX_GROUPS;
use crate::model::{Commit, Role, SiteId, Slot, without};

/// The fewest replicas that a placement may have.
const FEWEST: usize = 3;

#[derive(Default)]
pub struct Overlay {
    groups: BTreeMap<GroupId, Discovered>,
    /// Overrides every group's election time-out.
    pub election_timeout: Option<Duration>,
}

impl Config {
    /// Whether groups are discovered from what replicas list, beside any that the file names.
    pub fn discovers_groups(&self) -> bool {
        self.lists_groups
    }

    /// The site of each member that the file gives a group, in order. `None` if it has no such
    /// group.
    pub fn written_members(&self, id: &GroupId) -> Option<Vec<String>> {
        let sites = self.ids(self.written(id)?.members()).into_iter();
        let mut names: Vec<String> = sites.map(|site| self.name(site).into()).collect();
        names.sort();
        Some(names)
    }

    /// Whether a leader's list applies: its group is in the file or may be discovered, and the
    /// file's members for that group have not been edited since the list was taken.
    pub fn accepts(&self, id: &GroupId, list: &MemberList) -> bool {
        let lists_members = |group| self.all_replicas(group).any(|one| one.lists_members());
        let is_read = match list.written {
            None => self.lists_groups && self.may_name_a_group(id.key()),
            Some(_) if id.is_unnamed() && self.lists_groups => false,
            Some(_) => self.written(id).is_some_and(lists_members),
        };
        is_read && !self.prometheus.replaces_agents() && list.written == self.written_members(id)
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

    /// The members and the groups that leaders have listed.
    pub fn overlay(&self, membership: &MembershipCache) -> Overlay {
        let accepted = membership.lists.iter().filter(|(id, list)| self.accepts(id, list));
        let groups =
            accepted.map(|(id, list)| (id.clone(), self.discover(self.tables_of(id), list)));
        Overlay { groups: groups.collect(), election_timeout: None }
    }

    /// The file's groups, and then those that only replicas list. `[cluster]` is their placeholder,
    /// and is dropped once there is another group.
    pub(super) fn sections_under<'a>(&'a self, overlay: &'a Overlay) -> Vec<GroupSections<'a>> {
        let listed = overlay.groups.keys().map(|id| self.tables_of(id));
        let mut all: Vec<GroupSections> =
            self.sections().chain(listed.filter(|group| group.is_listed_only())).collect();
        if self.lists_groups && all.len() > 1 {
            all.retain(|group| group.name.is_some());
        }
        for group in &mut all {
            group.discovered = overlay.groups.get(&group.id());
        }
        all
    }

    fn written(&self, id: &GroupId) -> Option<GroupSections<'_>> {
        match id.name() {
            Some(name) => {
                self.groups.get_key_value(name).map(|(name, own)| GroupSections::of(name, own))
            }
            None => (!self.only_named).then(|| self.unnamed()),
        }
    }

    fn tables_of<'a>(&'a self, id: &'a GroupId) -> GroupSections<'a> {
        self.written(id).unwrap_or(GroupSections { name: id.name(), ..self.unnamed() })
    }

    /// If the list is no valid deployment, the members stay as they are written, and the group says
    /// why.
    fn discover(&self, group: GroupSections, list: &MemberList) -> Discovered {
        let mut written = self.spec(group);
        if group.is_listed_only() {
            written = DeploymentSpec { replicas: Vec::new(), learners: Vec::new(), ..written };
        }
        let as_written = |source| Discovered {
            spec: written.clone(),
            commit: group.cluster.commit.clone(),
            usual_size: None,
            source,
        };
        let mut unknown = Vec::new();
        let mut placed = Vec::new();
        for member in &list.members {
            let found = member.site.as_ref().and_then(|site| self.site(site));
            match found.or_else(|| self.directory().find(&member.peer)) {
                Some(site) => placed.push(Slot { site, role: member.peer.role }),
                // No quorum waits for a learner, so one that is nowhere in the file changes
                // nothing.
                None if !member.peer.role.votes() => {}
                None => unknown.push(member.peer.label()),
            }
        }
        let sites: Vec<SiteId> = placed.iter().map(|slot| slot.site).collect();
        let unlisted = without(&written.replicas, &sites);
        // Members that cannot be told apart, as behind NAT, are the file's until they change.
        if !list.has_changed && !unknown.is_empty() && unknown.len() == unlisted.len() {
            return as_written(MembersSource::Written);
        }
        // A standby drops off the list while it is down, and is gone only once another replaces it.
        let rule = list.commit.as_ref().and_then(|rule| rule.parse::<Commit>().ok());
        if unknown.is_empty() && rule.is_some_and(|rule| !rule.elects_by_vote()) {
            let vacancies = written.replicas.len().saturating_sub(placed.len());
            placed.extend(unlisted.into_iter().take(vacancies).map(Slot::voter));
        }

        let found = self.with_members(group, &placed, list);
        let mut mistakes = Mistakes::default();
        check_group::members_and_rule(
            self,
            GroupSections { discovered: Some(&found), ..group },
            &mut mistakes,
        );
        let mistake =
            mistakes.found.first().map(|first| format!("{}: {}", first.key, first.message));
        match (mistake, unknown.is_empty()) {
            (None, true) => found,
            (Some(mistake), true) => {
                as_written(MembersSource::Unknown(UnknownMembersReason::Impossible(mistake)))
            }
            (mistake, false) => {
                let source = MembersSource::Unknown(UnknownMembersReason::UnknownMembers(unknown));
                if mistake.is_some() { as_written(source) } else { Discovered { source, ..found } }
            }
        }
    }

    fn with_members(&self, group: GroupSections, placed: &[Slot], list: &MemberList) -> Discovered {
        let mut spec = self.spec(group);
        let (written_voters, mut order) = (spec.replicas.len(), spec.build().sites_of(|_| true));
        if order.is_empty() {
            // Stored layouts list the members at the first three sites first.
            order.extend(0..FEWEST);
        }
        // In the file's order, so that the same members make the same deployment.
        let with = |wanted: fn(Role) -> bool| {
            let mut rest: Vec<SiteId> =
                placed.iter().filter(|slot| wanted(slot.role)).map(|slot| slot.site).collect();
            let known = without(&order, &without(&order, &rest));
            rest = without(&rest, &known);
            [known, rest].concat()
        };
        let commit = list.commit.clone().map_or(group.cluster.commit.clone(), Into::into);
        // If nothing has changed, a replica that is a learner is a mistake, and is reported as one.
        let is_as_written = list.written.is_some() && with(|_| true) == order;
        if !is_as_written || list.has_changed || list.commit.is_some() {
            spec.replicas = with(Role::votes);
            spec.learners = with(|role| !role.votes());
            // Few systems can say that a member is a witness.
            match with(|role| role == Role::Witness) {
                listed if listed.is_empty() => {
                    spec.witnesses.retain(|site| spec.replicas.contains(site))
                }
                listed => spec.witnesses = listed,
            }
            let may_lead = without(&spec.replicas, &spec.witnesses);
            spec.leader.take_if(|site| !may_lead.contains(site));
            if commit != group.cluster.commit {
                spec.synchronous.clear();
            }
        }
        // A placement is changed one member at a time, and an even number of voters is only a step
        // on the way. So that is no size to search for, unless the file has it.
        let voters = spec.replicas.len();
        let has_written_size =
            list.written.as_ref().is_some_and(|all| all.len() == voters + spec.learners.len());
        let is_mid_replacement =
            voters.is_multiple_of(2) && !has_written_size && commit.as_str() == Some("majority");
        let usual =
            if written_voters == voters + 1 { written_voters } else { voters.saturating_sub(1) };
        let usual_size = is_mid_replacement.then_some(usual.max(FEWEST));
        Discovered { spec, commit, usual_size, source: MembersSource::Followed }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Group;
    use crate::measure::readings::Membership;
    use crate::measure::record::{MembershipView, ViewMember};

    /// The group of a file that has these replicas, once its leader has listed each of `views`. A
    /// name in capitals is a learner's.
    fn followed(replicas: &[&str], commit: Option<&str>, views: &[&[&str]]) -> Group {
        let sites: String =
            ('a'..='f').map(|site| format!("sites.{site}.address = 'host-{site}'\n")).collect();
        let text = format!("{sites}cluster.replicas = {replicas:?}\nreplica.preset = 'etcd'");
        let config = Config::parse("test.toml".as_ref(), &text).unwrap();
        let mut membership = MembershipCache::default();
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
            membership.note(
                &GroupId::Unnamed,
                &listed,
                &config.matrix(),
                config.written_members(&GroupId::Unnamed),
            );
        }
        config.groups_under(&config.overlay(&membership)).remove(0).group
    }

    const THREE: [&str; 3] = ["a", "b", "c"];

    #[test]
    fn members_that_cannot_be_told_apart_are_the_files_until_they_change() {
        let is_followed =
            |views: &[&[&str]]| followed(&THREE, None, views).why_members_unknown().is_none();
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

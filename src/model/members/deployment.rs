//! A protocol and the members that run it.

use std::borrow::Cow;

use super::member::{Member, MemberId, MemberState, Role, Slot, without};
use crate::model::choices::Entry;
use crate::model::network::SiteId;
use crate::model::protocols::{EntryPoint, MAX_REPLICAS_FOR_FAST_SET, Protocol};

/// A protocol, running somewhere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deployment {
    /// The protocol.
    pub protocol: Protocol,
    /// The site of each replica that votes. Several may share one.
    pub replicas: Vec<SiteId>,
    /// One of the replicas, for a protocol that has a leader.
    pub leader: Option<SiteId>,
    /// Where requests enter. Only Raft's latency depends on it.
    pub entry: Entry,
    /// The replica at which every client enters. It overrides `entry`.
    entry_site: Option<SiteId>,
    /// The members that vote, and then the learners. `replicas` is the public view of the former,
    /// which this crate only reads.
    members: Vec<Member>,
}

/// Two deployments are equal whatever ids their members have.
impl PartialEq for Deployment {
    fn eq(&self, other: &Self) -> bool {
        let agree = |wanted: fn(&Member) -> bool| self.sites_of(wanted) == other.sites_of(wanted);
        (self.protocol, &self.replicas, self.leader, self.entry, self.entry_site)
            == (other.protocol, &other.replicas, other.leader, other.entry, other.entry_site)
            && agree(|member| member.role == Role::Witness)
            && agree(|member| member.role == Role::Learner)
            && self.down() == other.down()
            && self.synchronous() == other.synchronous()
            && self.fast_set() == other.fast_set()
    }
}

impl Eq for Deployment {}

/// Ways to make one deployment from another.
impl Deployment {
    /// A deployment whose clients enter at the leader. A leaderless protocol ignores `leader`.
    pub fn new(
        protocol: Protocol,
        replicas: impl IntoIterator<Item = SiteId>,
        leader: Option<SiteId>,
    ) -> Self {
        let leader = leader.filter(|_| protocol.has_leader());
        let replicas: Vec<SiteId> = replicas.into_iter().collect();
        let members = voters_at(&replicas);
        Self { protocol, replicas, leader, entry: Entry::Leader, entry_site: None, members }
    }

    /// The same deployment, entered elsewhere.
    pub fn with_entry(self, entry: Entry) -> Self {
        Self { entry, entry_site: None, ..self }
    }

    /// Has every client enter at the replica at this site, if the protocol forwards requests.
    pub(crate) fn entering_at(self, site: SiteId) -> Self {
        let entry_site = self.protocol.forwards().then_some(site);
        Self { entry_site, ..self.with_entry(Entry::Leader) }
    }

    /// Has clients enter as they do in `other`.
    pub(crate) fn routed_like(self, other: &Self) -> Self {
        match other.entry_site() {
            Some(site) => self.entering_at(site),
            None => self.with_entry(other.entry),
        }
    }

    /// The same deployment, under another leader.
    pub fn with_leader(self, leader: SiteId) -> Self {
        let leader = self.protocol.has_leader().then_some(leader);
        if leader == self.leader { self } else { Self { leader, ..self }.waiting_for(&[]) }
    }

    /// The same members, running another protocol. Standbys belong to one leader, and a fast set to
    /// one protocol.
    pub(crate) fn running(&self, protocol: Protocol, leader: Option<SiteId>) -> Self {
        let leader = leader.filter(|_| protocol.has_leader());
        Self { protocol, leader, ..self.clone() }.edit(|members| {
            for member in members {
                member.is_synchronous &= leader == self.leader;
                member.in_fast_set &= protocol == self.protocol;
            }
        })
    }

    /// Has the leader wait for a standby at each of these sites. If a site has none to spare, no
    /// standby is named.
    pub(crate) fn waiting_for(self, standbys: &[SiteId]) -> Self {
        let leader = self.leading_member().map(|leader| leader.id);
        self.edit(|members| {
            let is_standby = |member: &Member| member.role.serves() && Some(member.id) != leader;
            mark(members, standbys, is_standby, |member| &mut member.is_synchronous);
        })
    }

    /// Has the fast path wait for a replica at each of these sites. If a site has none to spare, or
    /// the protocol has no fast set, any replicas will do.
    pub(crate) fn with_fast_set(self, sites: &[SiteId]) -> Self {
        let sites = if self.protocol.fast_set_rule().is_some() { sites } else { &[] };
        self.edit(|members| {
            mark(members, sites, |member| member.role.votes(), |member| &mut member.in_fast_set);
        })
    }

    /// The deployment with no fast set, and then with each that it could have, largest first.
    pub(crate) fn with_each_fast_set(&self) -> Vec<Self> {
        let mut all = vec![self.clone().with_fast_set(&[])];
        let n = self.replicas.len();
        let Some(rule) = self.protocol.fast_set_rule().filter(|_| n <= MAX_REPLICAS_FOR_FAST_SET)
        else {
            return all;
        };
        let needed = self.leader.filter(|_| rule.includes_leader);
        for size in (rule.sizes)(n).rev().filter(|&size| size < n) {
            for chosen in (0u32..1 << n).filter(|chosen| chosen.count_ones() as usize == size) {
                let members = (0..n).filter(|index| chosen >> index & 1 == 1);
                let set: Vec<SiteId> = members.map(|index| self.replicas[index]).collect();
                if needed.is_none_or(|leader| set.contains(&leader)) {
                    all.push(self.clone().with_fast_set(&set));
                }
            }
        }
        all
    }

    /// Replaces the members by new ones, all up. The fast set stays if it still can.
    pub(crate) fn with_slots(self, slots: &[Slot]) -> Self {
        let fast_set = self.fast_set();
        let new = slots.iter().enumerate().map(|(index, &slot)| Member::new(index, slot));
        let placed = self.edit(|members| *members = new.collect());
        if placed.takes_fast_set_of(fast_set.len()) {
            placed.with_fast_set(&fast_set)
        } else {
            placed
        }
    }

    /// Adds a learner at each of `learners`, and makes a witness of the last voter at each of
    /// `witnesses`.
    pub(crate) fn with_roles(self, witnesses: &[SiteId], learners: &[SiteId]) -> Self {
        let mut slots = self.slots();
        for &site in witnesses {
            if let Some(slot) = slots.iter_mut().rfind(|slot| **slot == Slot::voter(site)) {
                slot.role = Role::Witness;
            }
        }
        slots.extend(learners.iter().map(|&site| Slot { site, role: Role::Learner }));
        self.with_slots(&slots)
    }

    /// Gives one member another role, in which it is no named standby. A fast set that no longer
    /// fits is dropped.
    pub(crate) fn with_role(self, id: MemberId, role: Role) -> Self {
        let size = self.fast_set().len();
        let changed = self.edit(|members| {
            for member in members.iter_mut().filter(|member| member.id == id) {
                let in_fast_set = member.in_fast_set && role.votes();
                let new = Member::new(id.index, Slot { role, ..member.slot() });
                *member = Member { state: member.state, in_fast_set, ..new };
            }
        });
        let fits = changed.fast_set().len() == size && changed.takes_fast_set_of(size);
        if fits { changed } else { changed.with_fast_set(&[]) }
    }

    /// Puts the members that are `wanted` in this state.
    pub(crate) fn with_state(self, state: MemberState, wanted: impl Fn(&Member) -> bool) -> Self {
        self.edit(|members| {
            for member in members.iter_mut().filter(|member| wanted(member)) {
                member.state = state;
            }
        })
    }

    /// Takes down one more member in each of these slots. Of several, the last goes first, since
    /// the first is the one that leads or is waited for.
    pub(crate) fn with_down(self, slots: &[Slot]) -> Self {
        self.edit(|members| {
            for &slot in slots {
                let fills = |member: &&mut Member| member.slot() == slot && member.is_up();
                if let Some(member) = members.iter_mut().rfind(fills) {
                    member.state = MemberState::Down;
                }
            }
        })
    }

    pub(crate) fn with_all_up(self) -> Self {
        self.with_state(MemberState::Up, |_| true)
    }

    pub(crate) fn sorted_by<K: Ord>(self, key: impl Fn(SiteId) -> K) -> Self {
        self.edit(|members| members.sort_by_key(|member| key(member.site)))
    }

    /// Every change to the members goes through here, which keeps `replicas` in step with them.
    fn edit(mut self, change: impl FnOnce(&mut Vec<Member>)) -> Self {
        if let Cow::Owned(members) = self.members() {
            self.members = members;
        }
        change(&mut self.members);
        self.members.sort_by_key(|member| !member.role.votes());
        self.replicas.clear();
        self.replicas.extend(voting_sites(&self.members));
        self
    }
}

/// Questions about a deployment.
impl Deployment {
    /// The members that vote, and then the learners.
    pub(crate) fn members(&self) -> Cow<'_, [Member]> {
        if voting_sites(&self.members).eq(self.replicas.iter().copied()) {
            Cow::Borrowed(&self.members)
        } else {
            // A program has edited `replicas`. The library's own deployments have only voters.
            Cow::Owned(voters_at(&self.replicas))
        }
    }

    /// The site of each member that is `wanted`.
    pub(crate) fn sites_of(&self, wanted: impl Fn(&Member) -> bool) -> Vec<SiteId> {
        self.members().iter().filter(|member| wanted(member)).map(|member| member.site).collect()
    }

    pub(crate) fn slots(&self) -> Vec<Slot> {
        self.members().iter().map(Member::slot).collect()
    }

    /// The slot of each member that is down.
    pub(crate) fn down(&self) -> Vec<Slot> {
        self.members().iter().filter(|member| !member.is_up()).map(Member::slot).collect()
    }

    pub(crate) fn witnesses(&self) -> Vec<SiteId> {
        self.sites_of(|member| member.role == Role::Witness)
    }

    pub(crate) fn learners(&self) -> Vec<SiteId> {
        self.sites_of(|member| member.role == Role::Learner)
    }

    /// The standbys that the leader waits for by name, in rising order. Empty if any will do, or if
    /// it is not known which.
    pub(crate) fn synchronous(&self) -> Vec<SiteId> {
        sorted(self.sites_of(|member| member.is_synchronous))
    }

    /// The replicas that the fast path waits for, in rising order. Empty if any will do.
    pub(crate) fn fast_set(&self) -> Vec<SiteId> {
        sorted(self.sites_of(|member| member.in_fast_set))
    }

    /// Whether the protocol can have a fast set of this size among these replicas.
    pub(crate) fn takes_fast_set_of(&self, size: usize) -> bool {
        let rule = self.protocol.fast_set_rule();
        size > 0 && rule.is_some_and(|rule| (rule.sizes)(self.replicas.len()).contains(&size))
    }

    /// The first voter at the leader's site.
    pub(crate) fn leading_member(&self) -> Option<Member> {
        let slot = Slot::voter(self.leader?);
        self.members().iter().copied().find(|member| member.slot() == slot)
    }

    /// The sites that hold a member of any role, once each.
    pub(crate) fn sites(&self) -> Vec<SiteId> {
        distinct(self.sites_of(|_| true))
    }

    /// The sites that hold a replica, once each.
    pub(crate) fn replica_sites(&self) -> Vec<SiteId> {
        distinct(self.replicas.clone())
    }

    /// The sites that hold a member whose role lets it lead, up or down, once each.
    pub(crate) fn voter_sites(&self) -> Vec<SiteId> {
        distinct(self.sites_of(|member| member.role.leads()))
    }

    /// The sites that hold a member which could lead now, once each.
    pub(crate) fn possible_leaders(&self) -> Vec<SiteId> {
        distinct(self.sites_of(|member| member.role.leads() && member.is_up()))
    }

    /// The most replicas that share a site.
    pub(crate) fn most_at_a_site(&self) -> usize {
        let at = |site: &SiteId| self.replicas.iter().filter(|&other| other == site).count();
        self.replicas.iter().map(at).max().unwrap_or(0)
    }

    /// Whether any member is a witness or a learner.
    pub(crate) fn has_roles(&self) -> bool {
        self.members().iter().any(|member| member.role != Role::Voter)
    }

    /// The replica at which every client enters, if one is named.
    pub(crate) fn entry_site(&self) -> Option<SiteId> {
        self.entry_site.filter(|_| self.protocol.forwards())
    }

    /// The replica that takes a client's request.
    pub(crate) fn entry_point(&self) -> EntryPoint {
        self.entry_site().map_or(self.protocol.entry_point(self.entry), EntryPoint::Site)
    }

    /// How many members must be moved, added or removed to get here from `today`. A change of role
    /// is no move.
    pub(crate) fn moves_from(&self, today: &Self) -> usize {
        changes(&today.sites_of(|_| true), &self.sites_of(|_| true))
    }

    /// Whether both have as many members at each site, whatever their roles.
    pub(crate) fn same_sites(&self, other: &Self) -> bool {
        self.moves_from(other) == 0
    }

    /// Whether both have the same roles at the same sites, in any order.
    pub(crate) fn same_replicas(&self, other: &Self) -> bool {
        changes(&self.slots(), &other.slots()) == 0
    }

    /// Whether both name their synchronous standbys, and name different ones.
    pub(crate) fn waits_for_others_than(&self, other: &Self) -> bool {
        let (own, others) = (self.synchronous(), other.synchronous());
        !own.is_empty() && !others.is_empty() && own != others
    }

    /// Whether both run one protocol, with different fast sets.
    pub(crate) fn has_other_fast_set_than(&self, other: &Self) -> bool {
        self.protocol == other.protocol && self.fast_set() != other.fast_set()
    }

    /// Whether the fast set should include the leader and does not, as after an election.
    pub(crate) fn leads_from_outside_fast_set(&self) -> bool {
        let fast_set = self.fast_set();
        self.protocol.fast_set_rule().is_some_and(|rule| rule.includes_leader)
            && !fast_set.is_empty()
            && self.leader.is_some_and(|leader| !fast_set.contains(&leader))
    }
}

fn voters_at(sites: &[SiteId]) -> Vec<Member> {
    sites.iter().enumerate().map(|(index, &site)| Member::new(index, Slot::voter(site))).collect()
}

fn voting_sites(members: &[Member]) -> impl Iterator<Item = SiteId> {
    members.iter().filter(|member| member.role.votes()).map(|member| member.site)
}

/// Sets `flag` on one eligible member for each of `sites`, and clears it on the rest. If some site
/// has too few eligible members, no member gets the flag.
fn mark(
    members: &mut [Member],
    sites: &[SiteId],
    is_eligible: impl Fn(&Member) -> bool,
    flag: fn(&mut Member) -> &mut bool,
) {
    let mut wanted = sites.to_vec();
    for member in members.iter_mut() {
        let found = wanted.iter().position(|&site| site == member.site && is_eligible(member));
        *flag(member) = found.map(|index| wanted.swap_remove(index)).is_some();
    }
    if !wanted.is_empty() {
        members.iter_mut().for_each(|member| *flag(member) = false);
    }
}

/// How many items must be replaced, added or removed to turn one list into the other.
fn changes<T: PartialEq + Clone>(from: &[T], to: &[T]) -> usize {
    without(from, to).len().max(without(to, from).len())
}

fn sorted(mut sites: Vec<SiteId>) -> Vec<SiteId> {
    sites.sort_unstable();
    sites
}

fn distinct(sites: Vec<SiteId>) -> Vec<SiteId> {
    let mut seen = Vec::new();
    for site in sites {
        if !seen.contains(&site) {
            seen.push(site);
        }
    }
    seen
}

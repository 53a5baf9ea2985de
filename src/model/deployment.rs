use super::choices::Entry;
use super::facts::EntryPoint;
use super::fast_set::{FastSetRule, MOST_TO_CHOOSE_FROM};
use super::member::{Member, MemberId, Role, Slot, without};
use super::protocols::Protocol;
use super::site::SiteId;

/// A protocol, running somewhere.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    pub(crate) entry_site: Option<SiteId>,
    /// Those of the replicas that are witnesses.
    pub(crate) witnesses: Vec<SiteId>,
    /// The members besides the replicas.
    pub(crate) learners: Vec<SiteId>,
    /// Members that are down, though their site is not.
    pub(crate) absent: Vec<Slot>,
    /// The standbys that its leader waits for by name, in rising order. Empty if any will do, or if
    /// it is not known which.
    pub(crate) synchronous: Vec<SiteId>,
    /// The replicas that its fast path waits for, in rising order. Empty if any will do.
    pub(crate) fast_set: Vec<SiteId>,
}

impl Deployment {
    /// A deployment whose clients enter at the leader. A leaderless protocol ignores `leader`.
    pub fn new(
        protocol: Protocol,
        replicas: impl IntoIterator<Item = SiteId>,
        leader: Option<SiteId>,
    ) -> Self {
        let leader = leader.filter(|_| protocol.has_leader());
        let replicas = replicas.into_iter().collect();
        Self {
            protocol,
            replicas,
            leader,
            entry: Entry::Leader,
            entry_site: None,
            witnesses: Vec::new(),
            learners: Vec::new(),
            absent: Vec::new(),
            synchronous: Vec::new(),
            fast_set: Vec::new(),
        }
    }

    /// The same, entered elsewhere.
    pub fn with_entry(self, entry: Entry) -> Self {
        Self { entry, entry_site: None, ..self }
    }

    /// The same, with every client entering at the replica at this site. A protocol that does not
    /// forward ignores it.
    pub(crate) fn entering_at(self, site: SiteId) -> Self {
        let entry_site = self.protocol.forwards().then_some(site);
        Self { entry_site, ..self.with_entry(Entry::Leader) }
    }

    /// The replica at which every client enters, if one is named.
    pub(crate) fn entry_site(&self) -> Option<SiteId> {
        self.entry_site.filter(|_| self.protocol.forwards())
    }

    /// The same, under another leader.
    pub fn with_leader(self, leader: SiteId) -> Self {
        let leader = self.protocol.has_leader().then_some(leader);
        let synchronous = if leader == self.leader { self.synchronous } else { Vec::new() };
        Self { leader, synchronous, ..self }
    }

    /// The same, with its leader waiting for these standbys.
    pub(crate) fn waiting_for(self, mut synchronous: Vec<SiteId>) -> Self {
        synchronous.sort_unstable();
        Self { synchronous, ..self }
    }

    /// The same, with this fast set. A protocol that has none ignores it.
    pub(crate) fn with_fast_set(self, mut fast_set: Vec<SiteId>) -> Self {
        fast_set.retain(|_| self.protocol.fast_set_rule().is_some());
        fast_set.sort_unstable();
        Self { fast_set, ..self }
    }

    /// The same with no fast set, and then with each that it could have, from the largest down.
    pub(crate) fn with_each_fast_set(&self) -> Vec<Self> {
        let mut all = vec![Self { fast_set: Vec::new(), ..self.clone() }];
        let n = self.replicas.len();
        let Some(rule) = self.protocol.fast_set_rule().filter(|_| n <= MOST_TO_CHOOSE_FROM) else {
            return all;
        };
        let needed = self.leader.filter(|_| rule.includes_leader);
        for size in (rule.sizes)(n).rev().filter(|&size| size < n) {
            for chosen in (0u32..1 << n).filter(|chosen| chosen.count_ones() as usize == size) {
                let members = (0..n).filter(|index| chosen >> index & 1 == 1);
                let set: Vec<SiteId> = members.map(|index| self.replicas[index]).collect();
                if needed.is_none_or(|leader| set.contains(&leader)) {
                    all.push(self.clone().with_fast_set(set));
                }
            }
        }
        all
    }

    /// Why its fast set is not one that its protocol can have, if it is not. It may lack the leader,
    /// as it does after an election.
    pub(crate) fn fast_set_mistake(&self) -> Option<String> {
        let Self { protocol, replicas, fast_set, .. } = self;
        let FastSetRule { name, sizes, .. } =
            protocol.fast_set_rule().filter(|_| !fast_set.is_empty())?;
        if !without(fast_set, replicas).is_empty() {
            return Some(format!("{protocol}'s {name} must be among its replicas"));
        }
        let n = replicas.len();
        let (fewest, most) = sizes(n).into_inner();
        let wanted =
            if fewest == most { fewest.to_string() } else { format!("{fewest} to {most}") };
        let size = fast_set.len();
        (!(fewest..=most).contains(&size)).then(|| {
            format!("{protocol}'s {name} must have {wanted} of the {n} replicas, not {size}")
        })
    }

    /// The same, with these members in place of its own. Its fast set stays if it still can.
    pub(crate) fn with_slots(self, slots: &[Slot]) -> Self {
        let sites = |wanted: fn(Role) -> bool| {
            slots.iter().filter(|slot| wanted(slot.role)).map(|slot| slot.site).collect()
        };
        let placed = Self {
            replicas: sites(Role::votes),
            witnesses: sites(|role| role == Role::Witness),
            learners: sites(|role| role == Role::Learner),
            absent: Vec::new(),
            synchronous: Vec::new(),
            ..self
        };
        if placed.fast_set_mistake().is_some() { placed.with_fast_set(Vec::new()) } else { placed }
    }

    /// The same members, running another protocol.
    pub(crate) fn running(&self, protocol: Protocol, leader: Option<SiteId>) -> Self {
        let leader = leader.filter(|_| protocol.has_leader());
        let synchronous = if leader == self.leader { self.synchronous.clone() } else { Vec::new() };
        let fast_set = if protocol == self.protocol { self.fast_set.clone() } else { Vec::new() };
        Self { protocol, leader, synchronous, fast_set, ..self.clone() }
    }

    /// The replicas in their order, and then the learners.
    pub(crate) fn slots(&self) -> Vec<Slot> {
        let learners = self.learners.iter().map(|&site| Slot { site, role: Role::Learner });
        let mut slots: Vec<Slot> =
            self.replicas.iter().copied().map(Slot::voter).chain(learners).collect();
        for &site in &self.witnesses {
            if let Some(slot) = slots.iter_mut().rfind(|slot| **slot == Slot::voter(site)) {
                slot.role = Role::Witness;
            }
        }
        slots
    }

    pub(super) fn members(&self) -> Vec<Member> {
        let member = |(index, Slot { site, role })| Member {
            id: MemberId { index },
            site,
            role,
            absent: false,
        };
        let mut members: Vec<Member> = self.slots().into_iter().enumerate().map(member).collect();
        for &Slot { site, role } in &self.absent {
            let holds = |each: &&mut Member| each.site == site && each.role == role && !each.absent;
            if let Some(member) = members.iter_mut().rfind(holds) {
                member.absent = true;
            }
        }
        members
    }

    /// The sites that hold a member of any role, once each.
    pub(crate) fn sites(&self) -> Vec<SiteId> {
        distinct(self.replicas.iter().chain(&self.learners).copied())
    }

    /// The sites that hold a replica, once each.
    pub(crate) fn replica_sites(&self) -> Vec<SiteId> {
        distinct(self.replicas.iter().copied())
    }

    /// The sites that hold a member which could lead, once each.
    pub(crate) fn possible_leaders(&self) -> Vec<SiteId> {
        let able = self.members().into_iter().filter(|each| each.role.leads() && !each.absent);
        distinct(able.map(|member| member.site))
    }

    /// The most replicas that share a site.
    pub(crate) fn most_at_a_site(&self) -> usize {
        let at = |site: &SiteId| self.replicas.iter().filter(|&other| other == site).count();
        self.replicas.iter().map(at).max().unwrap_or(0)
    }

    /// Whether any member is a witness or a learner.
    pub(crate) fn has_roles(&self) -> bool {
        !self.witnesses.is_empty() || !self.learners.is_empty()
    }

    /// The replica that takes a client's request.
    pub(crate) fn entry_point(&self) -> EntryPoint {
        self.entry_site().map_or(self.protocol.entry_point(self.entry), EntryPoint::Site)
    }

    /// How many members must be moved, added or removed to get here from `today`. A change of role
    /// is no move.
    pub(crate) fn moves_from(&self, today: &Self) -> usize {
        let sites = |each: &Self| [&each.replicas[..], &each.learners].concat();
        changes(&sites(today), &sites(self))
    }

    /// Whether both have the same roles at the same sites, in any order.
    pub(crate) fn same_replicas(&self, other: &Self) -> bool {
        changes(&self.slots(), &other.slots()) == 0
    }

    /// Whether both name their synchronous standbys, and not the same ones.
    pub(crate) fn waits_for_others_than(&self, other: &Self) -> bool {
        let both_name = !self.synchronous.is_empty() && !other.synchronous.is_empty();
        both_name && self.synchronous != other.synchronous
    }

    /// Whether both run one protocol, with different fast sets.
    pub(crate) fn has_other_fast_set_than(&self, other: &Self) -> bool {
        self.protocol == other.protocol && self.fast_set != other.fast_set
    }

    /// Whether it has a fast set that should include its leader, and does not.
    pub(crate) fn leads_from_outside_fast_set(&self) -> bool {
        let is_outside = |leader| !self.fast_set.is_empty() && !self.fast_set.contains(&leader);
        self.protocol.fast_set_rule().is_some_and(|rule| rule.includes_leader)
            && self.leader.is_some_and(is_outside)
    }

    /// Whether both have as many members at each site, whatever their roles.
    pub(crate) fn same_sites(&self, other: &Self) -> bool {
        self.moves_from(other) == 0
    }
}

/// How many items must be replaced, added or removed to turn one list into the other.
fn changes<T: PartialEq + Clone>(from: &[T], to: &[T]) -> usize {
    without(from, to).len().max(without(to, from).len())
}

fn distinct(sites: impl Iterator<Item = SiteId>) -> Vec<SiteId> {
    let mut seen = Vec::new();
    for site in sites {
        if !seen.contains(&site) {
            seen.push(site);
        }
    }
    seen
}

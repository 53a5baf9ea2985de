//! A node of the search tree: a set of placements, given as a number of members in each of some
//! clusters.

use super::clusters::{ClusterTree, Subclusters};
use super::constraints::Constraints;
use super::ranking::RankKey;
use super::rules::{ChangeSize, Rules};
use crate::model::bound::Allotment;
use crate::model::{MAX_REPLICAS, Role, SiteId, Slot, without};

/// A node's allotments are in order of role and then of position, and none is empty.
#[derive(Clone, Copy)]
pub(super) struct Node {
    allotments: [Allotment; MAX_REPLICAS],
    len: usize,
    /// No placement in the node is faster than this.
    pub bound: f64,
    /// The latency that the node seems to offer, which only steers the search. For the mean this is
    /// the bound.
    pub estimate: f64,
    /// One bit for each of the first sites: set if no placement in the node is of use with that
    /// site as the leader.
    ruled_out_leaders: [u64; 4],
}

impl Node {
    pub fn new(allotments: impl IntoIterator<Item = Allotment>) -> Self {
        let mut node = Self {
            allotments: Default::default(),
            len: 0,
            bound: 0.0,
            estimate: 0.0,
            ruled_out_leaders: [0; 4],
        };
        for allotment in allotments.into_iter().filter(|allotment| allotment.count > 0) {
            node.allotments[node.len] = allotment;
            node.len += 1;
        }
        node
    }

    /// Every placement of `n` replicas. `None` if they cannot fit.
    pub fn root(rules: &Rules, tree: &ClusterTree, n: usize) -> Option<Self> {
        let Constraints { witnesses, learners, .. } = &rules.search.constraints;
        let everywhere = tree.clusters.len() - 1;
        let open = |role, count| Allotment { cluster: everywhere, count, role };
        let mut allotments = vec![
            open(Role::Witness, witnesses.open()),
            open(Role::Voter, n - witnesses.count()),
            open(Role::Learner, learners.open()),
        ];
        let all = &tree.clusters[everywhere];
        if n > all.most || !allotments.iter().all(|each| all.can_hold(each.role, each.count)) {
            return None;
        }
        for (role, sites) in
            [(Role::Witness, witnesses.named()), (Role::Learner, &rules.working_learners)]
        {
            for &site in sites {
                allotments.push(Allotment { cluster: tree.cluster_of(site)?, count: 1, role });
            }
        }
        allotments.sort_by_key(|allotment| allotment.role);
        Some(Self::new(allotments))
    }

    /// One placement. Members at sites that the search has left out are omitted.
    pub fn of_slots(tree: &ClusterTree, slots: &[Slot]) -> Self {
        let allot = |&Slot { site, role }: &Slot| {
            Some(Allotment { cluster: tree.cluster_of(site)?, count: 1, role })
        };
        Self::of_members(slots.iter().filter_map(allot).collect())
    }

    /// One placement, from an allotment for each member, in any order.
    pub fn of_members(mut members: Vec<Allotment>) -> Self {
        members.sort_unstable_by_key(|member| (member.role, member.cluster));
        let alike = members.chunk_by(|a, b| a.role == b.role && a.cluster == b.cluster);
        Self::new(alike.map(|alike| Allotment { count: alike.len(), ..alike[0] }))
    }

    #[inline(always)]
    pub fn allotments(&self) -> &[Allotment] {
        &self.allotments[..self.len]
    }

    #[inline(always)]
    pub fn replicas(&self) -> usize {
        self.voting().iter().map(|allotment| allotment.count).sum()
    }

    #[inline(always)]
    fn voting(&self) -> &[Allotment] {
        let learners = self.allotments().iter().rev().take_while(|each| !each.role.votes());
        &self.allotments[..self.len - learners.count()]
    }

    /// Notes that no placement in the node is of use under this leader. Sites beyond the last bit
    /// are never ruled out.
    #[inline(always)]
    pub fn rule_out(&mut self, leader: usize) {
        if let Some(word) = self.ruled_out_leaders.get_mut(leader / 64) {
            *word |= 1 << (leader % 64);
        }
    }

    #[inline(always)]
    pub fn ruled_out(&self, leader: usize) -> bool {
        self.ruled_out_leaders.get(leader / 64).is_some_and(|word| word >> (leader % 64) & 1 == 1)
    }

    /// Every way to share one allotment's replicas between the halves of its cluster. The parts
    /// start from what is known of the whole.
    pub fn split(&self, tree: &ClusterTree, index: usize) -> impl Iterator<Item = Self> {
        let Allotment { cluster, count, role } = self.allotments[index];
        let before = &self.allotments()[..index];
        let after = &self.allotments()[index + 1..];
        tree.clusters[cluster].subclusters.into_iter().flat_map(
            move |Subclusters { left, right }| {
                let fits = move |&on_left: &usize| {
                    tree.clusters[left].can_hold(role, on_left)
                        && tree.clusters[right].can_hold(role, count - on_left)
                };
                (0..=count).filter(fits).map(move |on_left| {
                    let subclusters = [
                        Allotment { cluster: left, count: on_left, role },
                        Allotment { cluster: right, count: count - on_left, role },
                    ];
                    let part = Self::new(before.iter().chain(&subclusters).chain(after).copied());
                    Self { bound: self.bound, ruled_out_leaders: self.ruled_out_leaders, ..part }
                })
            },
        )
    }

    /// What is left when one of an allotment's replicas is lost.
    pub fn without_one_of(&self, lost: Allotment) -> Self {
        let left = |&allotment: &Allotment| Allotment {
            count: allotment.count - usize::from(allotment.cluster == lost.cluster),
            ..allotment
        };
        Self::new(self.allotments().iter().map(left))
    }

    /// False only if no placement in the node meets the constraints.
    pub fn plausible(&self, rules: &Rules, tree: &ClusterTree) -> bool {
        let allotments = self.voting();
        let region = |allotment: &Allotment| tree.clusters[allotment.cluster].region;
        let per_region = rules.per_region(self.replicas());
        let fits = |(i, a): (usize, &Allotment)| {
            let neighbours =
                allotments[..=i].iter().filter(|b| region(a).is_some() && region(b) == region(a));
            allotments[..i].iter().all(|b| tree.compatible[a.cluster][b.cluster])
                && neighbours.map(|b| b.count).sum::<usize>() <= per_region
        };
        rules
            .search
            .constraints
            .max_moves
            .is_none_or(|most| self.change_size(rules, tree).moves <= most)
            && allotments.iter().enumerate().all(fits)
            && rules.search.required().all(|site| self.may_have_a_replica_at(tree, site))
    }

    fn may_have_a_replica_at(&self, tree: &ClusterTree, site: SiteId) -> bool {
        let Some(x) = tree.cluster_of(site) else { return false };
        self.voting().iter().any(|each| tree.inputs.clusters[each.cluster].sites.contains(&x))
    }

    /// The placement in the node that would win a tie.
    pub fn preferred(&self, rules: &Rules, tree: &ClusterTree) -> impl Iterator<Item = Slot> {
        let first = |&Allotment { cluster, count, role }: &Allotment| {
            tree.clusters[cluster].preferred[..count].iter().map(move |&site| Slot { site, role })
        };
        let named = rules.search.constraints.learners.named();
        let lost = without(named, &rules.working_learners).into_iter();
        let lost = lost.map(|site| Slot { site, role: Role::Learner });
        self.allotments().iter().flat_map(first).chain(lost)
    }

    /// No placement in the node that has this latency ranks before the key.
    pub fn key(&self, latency: f64, rules: &Rules, tree: &ClusterTree) -> RankKey {
        RankKey::new(latency, self.change_size(rules, tree), self.preferred(rules, tree), rules)
    }

    /// No placement in the node is a smaller change from today's than this.
    fn change_size(&self, rules: &Rules, tree: &ClusterTree) -> ChangeSize {
        let learners = &rules.search.constraints.learners;
        let mut at_their_sites = learners.named().len() - rules.working_learners.len();
        let mut in_their_slots = at_their_sites;
        for &Allotment { cluster, count, role } in self.allotments() {
            let today = tree.clusters[cluster].today;
            at_their_sites += count.min(today.iter().sum());
            in_their_slots += count.min(today[role as usize]);
        }
        let at_their_sites = at_their_sites.min(rules.today.len());
        rules.change_size(self.replicas() + learners.count(), at_their_sites, in_their_slots)
    }
}

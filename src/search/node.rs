//! A set of placements: so many replicas somewhere in this cluster, so many in that one.

use super::clusters::Halves;
use super::ranking::Key;
use super::rules::Rules;
use super::tables::Tables;
use crate::model::bound::Allotment;
use crate::model::{MAX_REPLICAS, SiteId};

/// Its allotments are disjoint, none is empty, and they are in order of position.
#[derive(Clone, Copy)]
pub(super) struct Node {
    allotments: [Allotment; MAX_REPLICAS],
    len: usize,
    /// No placement in it is faster than this.
    pub bound: f64,
    /// How good it looks, which only steers the search. For the mean it is the bound.
    pub guess: f64,
    /// One bit for each of the first sites: set if nothing that it leads here is of use.
    poor_leaders: u128,
}

impl Node {
    pub fn new(allotments: impl IntoIterator<Item = Allotment>) -> Self {
        let mut node = Self {
            allotments: Default::default(),
            len: 0,
            bound: 0.0,
            guess: 0.0,
            poor_leaders: 0,
        };
        for allotment in allotments.into_iter().filter(|allotment| allotment.count > 0) {
            node.allotments[node.len] = allotment;
            node.len += 1;
        }
        node
    }

    #[inline(always)]
    pub fn allotments(&self) -> &[Allotment] {
        &self.allotments[..self.len]
    }

    #[inline(always)]
    pub fn replicas(&self) -> usize {
        self.allotments().iter().map(|allotment| allotment.count).sum()
    }

    /// Notes that no placement in it is of use under this leader.
    pub fn rule_out(&mut self, leader: usize) {
        self.poor_leaders |= bit(leader);
    }

    pub fn ruled_out(&self, leader: usize) -> bool {
        self.poor_leaders & bit(leader) != 0
    }

    /// Every way to share one allotment's replicas between the halves of its cluster. The parts
    /// start from what is known of the whole.
    pub fn split(&self, tables: &Tables, index: usize) -> impl Iterator<Item = Self> {
        let Allotment { cluster, count } = self.allotments[index];
        let before = &self.allotments()[..index];
        let after = &self.allotments()[index + 1..];
        tables.clusters[cluster].halves.into_iter().flat_map(move |Halves { left, right }| {
            let fits = move |&on_left: &usize| {
                tables.clusters[left].can_hold(on_left)
                    && tables.clusters[right].can_hold(count - on_left)
            };
            (0..=count).filter(fits).map(move |on_left| {
                let halves = [
                    Allotment { cluster: left, count: on_left },
                    Allotment { cluster: right, count: count - on_left },
                ];
                let part = Self::new(before.iter().chain(&halves).chain(after).copied());
                Self { bound: self.bound, poor_leaders: self.poor_leaders, ..part }
            })
        })
    }

    /// What is left when one of an allotment's replicas is lost.
    pub fn without_one_of(&self, lost: Allotment) -> Self {
        let left = |&allotment: &Allotment| Allotment {
            count: allotment.count - usize::from(allotment.cluster == lost.cluster),
            ..allotment
        };
        Self::new(self.allotments().iter().map(left))
    }

    /// False only if no placement in it meets the constraints.
    pub fn plausible(&self, rules: &Rules, tables: &Tables) -> bool {
        let allotments = self.allotments();
        let region = |allotment: &Allotment| tables.clusters[allotment.cluster].region;
        let per_region = rules.per_region(self.replicas());
        let fits = |(i, a): (usize, &Allotment)| {
            let neighbours =
                allotments[..=i].iter().filter(|b| region(a).is_some() && region(b) == region(a));
            allotments[..i].iter().all(|b| tables.compatible[a.cluster][b.cluster])
                && neighbours.map(|b| b.count).sum::<usize>() <= per_region
        };
        rules.search.constraints.max_moves.is_none_or(|most| self.moves(rules, tables) <= most)
            && allotments.iter().enumerate().all(fits)
    }

    /// The placement in it that would win a tie.
    pub fn preferred(&self, tables: &Tables) -> impl Iterator<Item = SiteId> {
        let first = |allotment: &Allotment| {
            &tables.clusters[allotment.cluster].preferred[..allotment.count]
        };
        self.allotments().iter().flat_map(first).copied()
    }

    /// No placement in it that has this cost ranks before this.
    pub fn key(&self, cost: f64, rules: &Rules, tables: &Tables) -> Key {
        let ranks = self.preferred(tables).map(|site| rules.rank[site]);
        Key::new(cost, self.moves(rules, tables), ranks)
    }

    fn moves(&self, rules: &Rules, tables: &Tables) -> usize {
        let kept =
            |allotment: &Allotment| tables.clusters[allotment.cluster].today.min(allotment.count);
        rules.moves(self.replicas(), self.allotments().iter().map(kept).sum())
    }
}

/// Sites beyond the last bit have none, and are never ruled out.
fn bit(site: usize) -> u128 {
    if site < u128::BITS as usize { 1 << site } else { 0 }
}

//! Sorts sites into a binary tree of ever more alike clusters.
//!
//! A bound credits every replica in a cluster with the shortest links of any site in it. So the
//! merge that comes first is the one that flatters its sites the least, and a site with unusually
//! short links stays apart until near the root. The tree only steers the search: any tree gives
//! the right answer, and no geometry is assumed.

use crate::model::bound::Lanes;

/// The two clusters that a larger one is made of.
#[derive(Clone, Copy)]
pub(super) struct Halves {
    pub left: usize,
    pub right: usize,
}

/// A merge of two earlier entries. Entries below the number of sites are the sites themselves.
pub(super) struct Merge {
    pub halves: Halves,
    /// How much it flatters its sites.
    pub spread: f64,
}

/// A cluster that has yet to be merged.
struct Open {
    /// The shortest round trip from any of its sites to each landmark.
    shortest: Vec<Lanes>,
    sites: f64,
    /// What a merge with each earlier entry would cost.
    costs: Vec<f64>,
    /// The earlier entry that is cheapest to merge with.
    partner: Option<usize>,
}

impl Open {
    /// How much shorter a merge makes the round trips look, squared, for each site that gains.
    fn cost_with(&self, other: &Self) -> f64 {
        let mut ours = Lanes::ZERO;
        let mut theirs = Lanes::ZERO;
        for (&a, &b) in self.shortest.iter().zip(&other.shortest) {
            let both = a.min(b);
            ours = ours + (a - both) * (a - both);
            theirs = theirs + (b - both) * (b - both);
        }
        // One more for each site keeps the tree balanced where all are alike.
        (ours.sum() + 1.0) * self.sites + (theirs.sum() + 1.0) * other.sites
    }
}

/// The clusters so far, by entry. `None` once merged.
#[derive(Default)]
struct Forest {
    entries: Vec<Option<Open>>,
}

impl Forest {
    fn add(&mut self, shortest: Vec<Lanes>, sites: f64) {
        let mut new = Open { shortest, sites, costs: Vec::new(), partner: None };
        let cost = |other: &Option<Open>| other.as_ref().map_or(0.0, |other| new.cost_with(other));
        new.costs = self.entries.iter().map(cost).collect();
        new.partner = cheapest(&new.costs, &self.entries);
        self.entries.push(Some(new));
    }

    /// Makes the cheapest merge, unless only the root is left.
    fn merge(&mut self) -> Option<Merge> {
        let offer = |(right, open): (usize, &Option<Open>)| {
            let open = open.as_ref()?;
            let left = open.partner?;
            Some(Merge { halves: Halves { left, right }, spread: open.costs[left] })
        };
        loop {
            let offers = self.entries.iter().enumerate().filter_map(offer);
            let merge = offers.min_by(|a, b| a.spread.total_cmp(&b.spread))?;
            let mut right = self.entries[merge.halves.right].take()?;
            if let Some(left) = self.entries[merge.halves.left].take() {
                let both = left.shortest.iter().zip(&right.shortest).map(|(&a, &b)| a.min(b));
                self.add(both.collect(), left.sites + right.sites);
                return Some(merge);
            }
            // Its partner went to another, and the next best can only cost more.
            right.partner = cheapest(&right.costs, &self.entries);
            self.entries[merge.halves.right] = Some(right);
        }
    }
}

/// The open entry with the least cost, and the latest of equals.
fn cheapest(costs: &[f64], entries: &[Option<Open>]) -> Option<usize> {
    let open = (0..costs.len()).rev().filter(|&entry| entries[entry].is_some());
    open.min_by(|&a, &b| costs[a].total_cmp(&costs[b]))
}

/// Clusters the sites by their round trips to some landmarks. The last merge is the root.
pub(super) fn agglomerate(profiles: Vec<Vec<Lanes>>) -> Vec<Merge> {
    let mut forest = Forest::default();
    for profile in profiles {
        forest.add(profile, 1.0);
    }
    std::iter::from_fn(|| forest.merge()).collect()
}

/// The sites in an order that keeps every cluster together.
pub(super) fn leaf_order(count: usize, merges: &[Merge]) -> Vec<usize> {
    let mut order = Vec::new();
    let mut stack = vec![count + merges.len() - 1];
    while let Some(entry) = stack.pop() {
        match entry.checked_sub(count) {
            Some(merge) => {
                let Halves { left, right } = merges[merge].halves;
                stack.extend([right, left]);
            }
            None => order.push(entry),
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(profiles: &[&[f64]]) -> Vec<Merge> {
        agglomerate(profiles.iter().map(|trips| Lanes::pack(trips.len(), |i| trips[i])).collect())
    }

    #[test]
    fn a_site_with_a_short_cut_stays_apart_longer_than_one_with_a_detour() {
        let usual: &[f64] = &[100.0; 8];
        let unusual = |trip: f64| [trip, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0];
        let merges = tree(&[&unusual(40.0), &unusual(170.0), usual, usual, usual, usual]);
        assert_eq!(merges.last().unwrap().halves.left, 0);
    }

    #[test]
    fn equal_sites_make_a_balanced_tree() {
        let mut depths = vec![0; 64];
        for Merge { halves, .. } in tree(&[&[1.0][..]; 64]) {
            depths.push(1 + depths[halves.left].max(depths[halves.right]));
        }
        assert_eq!(depths.last(), Some(&6));
    }
}

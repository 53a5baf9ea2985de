//! Sorts sites into a binary tree of ever more alike clusters.
//!
//! Two sites are alike if everyone else is about as far from one as from the other. The tree
//! only steers the search: any tree gives the right answer, and no geometry is assumed.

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
    /// How much its sites differ.
    pub spread: f64,
}

/// Complete-linkage clustering of each site's vector of round trips. The last merge is the root.
pub(super) fn agglomerate(profiles: &[Vec<Lanes>]) -> Vec<Merge> {
    let difference = |a: &[Lanes], b: &[Lanes]| {
        let gaps = a.iter().zip(b).map(|(&a, &b)| a - b);
        gaps.fold(Lanes::ZERO, |sum, gap| sum + gap * gap).sum().sqrt()
    };
    let count = profiles.len();
    let row = |a: &Vec<Lanes>| profiles.iter().map(|b| difference(a, b)).collect();
    let mut apart: Vec<Vec<f64>> = profiles.iter().map(row).collect();
    let mut entry: Vec<usize> = (0..count).collect();
    let mut open = entry.clone();
    let mut merges = Vec::new();

    // Follow nearest neighbours until two are each other's, and merge those.
    let mut chain = Vec::new();
    while open.len() > 1 {
        if chain.is_empty() {
            chain.push(open[0]);
        }
        let a = chain[chain.len() - 1];
        let previous = chain.len().checked_sub(2).map(|i| chain[i]);
        let others = previous.iter().chain(&open).copied().filter(|&b| b != a);
        let Some(b) = others.min_by(|&x, &y| apart[a][x].total_cmp(&apart[a][y])) else { break };
        if Some(b) != previous {
            chain.push(b);
            continue;
        }
        chain.truncate(chain.len() - 2);
        let halves = Halves { left: entry[a], right: entry[b] };
        merges.push(Merge { halves, spread: apart[a][b] });
        entry[a] = count + merges.len() - 1;
        open.retain(|&site| site != b);
        for &other in &open {
            let farthest = apart[a][other].max(apart[b][other]);
            apart[a][other] = farthest;
            apart[other][a] = farthest;
        }
    }
    merges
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

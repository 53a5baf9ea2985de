//! Depth-first branch and bound, in constant memory.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

use rayon::prelude::*;

use super::bound::{Bounds, Goal, Scratch};
use super::builder::StopCondition;
use super::local_search::{Effort, improve_best, improve_from_node, offer_compact};
use super::node::Node;
use super::ranking::Ranking;
use super::rules::Rules;
use crate::model::{SiteId, Slot};

/// Forks below this depth stay on their thread, which keeps the stacks small.
const PARALLEL_DEPTH: usize = 24;
/// Nodes for each replica in the first dive. With one more for each site, that is enough to reach
/// a placement in a tree of any depth.
const DIVE_NODES_PER_MEMBER: usize = 20;
/// Nodes for the first try at a proof.
const FIRST_PROOF_NODES: i64 = 10_000;
/// Local search starts from one node in this many, which adds about a quarter to a walk's time.
const LOCAL_SEARCH_EVERY: i64 = 4_096;
/// A hard search first proves that nothing is this much better, then this much, and so on, so
/// that it has a useful lower bound whenever time runs out.
const GAPS: [f64; 11] = [0.7, 0.5, 0.3, 0.2, 0.13, 0.08, 0.045, 0.03, 0.02, 0.01, 0.0];

/// A short walk of the tree, and then local search from the best that it found.
struct Attempt {
    /// In nodes.
    budget: i64,
    dive: bool,
    effort: Effort,
}

/// One way to branch from a node.
struct Split {
    /// An estimate of how much is left to explore below the children.
    work: f64,
    children: Vec<Node>,
}

/// Fills the ranking. Unless the search is complete, returns a bound on what it left open.
pub(super) fn solve(rules: &Rules, ranking: &Ranking, stop: &StopCondition) -> Option<f64> {
    let counts = rules.search.constraints.replicas.clone();
    let has_room = |site: SiteId| rules.room[site] > 0;
    if rules.room.iter().sum::<usize>() < *counts.start() || !rules.search.required().all(has_room)
    {
        return None;
    }
    ranking.offer(&rules.today);
    ranking.offer(&rules.slots_at(rules.search.hint));
    let bounds = Bounds::new(rules);
    let safe = counts.filter(|&n| rules.search.unsafe_fast_quorum(n).is_none());
    let mut roots: Vec<Node> = safe.filter_map(|n| Node::root(rules, &bounds.tree, n)).collect();
    for root in &mut roots {
        bounds.rate(root, Goal::up_to(f64::INFINITY), &mut bounds.scratch());
    }
    let members =
        rules.search.constraints.replicas.end() + rules.search.constraints.learners.open();
    let mut proven = roots.iter().map(|root| root.bound).fold(f64::INFINITY, f64::min);

    // Half the time goes to finding good placements, and the rest to the proof.
    let early = stop.halfway();
    if rules.search.constraints.max_failure_latency.is_some() {
        offer_compact(&bounds, ranking, &early);
    }
    let first_attempts = [
        Attempt {
            budget: (DIVE_NODES_PER_MEMBER * members + rules.sites.len()) as i64,
            dive: true,
            effort: Effort::LIGHT,
        },
        Attempt { budget: FIRST_PROOF_NODES, dive: false, effort: Effort::THOROUGH },
    ];
    for Attempt { budget, dive, effort } in first_attempts {
        let pass = Pass { dive, ..Pass::new(&bounds, ranking, &early, 0.0, budget) };
        if pass.run(&roots).is_some() {
            return None;
        }
        improve_best(&bounds, ranking, effort, &early);
    }
    for gap in GAPS {
        let pointless = ranking.threshold() * (1.0 - gap) <= proven;
        if gap > 0.0 && (pointless || !stop.has_deadline()) {
            continue;
        }
        let before = ranking.threshold();
        match Pass::new(&bounds, ranking, stop, gap, i64::MAX).run(&roots) {
            Some(f64::INFINITY) => return None,
            Some(bound) => proven = proven.max(bound),
            None => break,
        }
        if ranking.threshold() < before {
            improve_best(&bounds, ranking, Effort::LIGHT, stop);
        }
    }
    let unaided = roots.iter().map(|root| bounds.least_latency(root, ranking.threshold()));
    Some(proven.max(unaided.fold(f64::INFINITY, f64::min)))
}

/// One walk of the tree, which skips what cannot beat the ranking by more than `gap`.
struct Pass<'a> {
    bounds: &'a Bounds<'a>,
    ranking: &'a Ranking<'a>,
    stop: &'a StopCondition<'a>,
    gap: f64,
    /// Whether the walk outlasts the time limit until there is an answer.
    dive: bool,
    budget: AtomicI64,
    aborted: AtomicBool,
}

impl<'a> Pass<'a> {
    fn new(
        bounds: &'a Bounds,
        ranking: &'a Ranking,
        stop: &'a StopCondition,
        gap: f64,
        budget: i64,
    ) -> Self {
        Self {
            bounds,
            ranking,
            stop,
            gap,
            dive: false,
            budget: budget.into(),
            aborted: false.into(),
        }
    }

    /// Walks the tree, and returns a latency that no node skipped for the gap can beat. `None` if
    /// the walk was cut short.
    fn run(self, roots: &[Node]) -> Option<f64> {
        // With nothing to prune against yet, a second thread would only wander.
        let depth = if self.ranking.threshold().is_finite() { 0 } else { PARALLEL_DEPTH / 2 };
        roots.iter().for_each(|root| self.explore(root, depth, &mut self.bounds.scratch()));
        let skipped = if self.gap > 0.0 { self.cutoff().floor() } else { f64::INFINITY };
        (!self.aborted.into_inner()).then_some(skipped)
    }

    fn explore(&self, node: &Node, depth: usize, scratch: &mut Scratch) {
        if self.aborted.load(Relaxed) {
            return;
        }
        let mut rated_anew;
        let mut node = node;
        if self.bounds.depends_on_goal() && self.promising(node) {
            // The goal may have tightened since the node was rated.
            rated_anew = *node;
            self.bounds.rate(&mut rated_anew, self.goal(node), scratch);
            node = &rated_anew;
        }
        if !self.promising(node) {
            return;
        }
        let spared = || self.dive && !self.stop.cancelled() && self.ranking.best().is_none();
        let budget = self.budget.fetch_sub(1, Relaxed);
        if budget <= 0 || (self.stop.due() && !spared()) {
            self.aborted.store(true, Relaxed);
            return;
        }
        if budget % LOCAL_SEARCH_EVERY == 0 {
            improve_from_node(self.bounds, self.ranking, node, self.stop);
        }
        let Some(children) = self.best_split(node, scratch) else {
            let slots: Vec<Slot> = node.preferred(self.ranking.rules, &self.bounds.tree).collect();
            return self.ranking.offer(&slots);
        };
        if children.len() > 1 && depth < PARALLEL_DEPTH && self.ranking.threshold().is_finite() {
            let explore =
                |scratch: &mut Scratch, child: &Node| self.explore(child, depth + 1, scratch);
            children.par_iter().for_each_init(|| self.bounds.scratch(), explore);
        } else {
            children.iter().for_each(|child| self.explore(child, depth, scratch));
        }
    }

    fn cutoff(&self) -> f64 {
        self.ranking.threshold() * (1.0 - self.gap)
    }

    fn promising(&self, node: &Node) -> bool {
        let threshold = self.ranking.threshold();
        if self.gap > 0.0 && threshold.is_finite() {
            return node.bound <= self.cutoff().floor();
        }
        node.bound < threshold || (node.bound == threshold && self.wins_tie(node, threshold))
    }

    fn wins_tie(&self, node: &Node, latency: f64) -> bool {
        let key = || node.key(latency, self.ranking.rules, &self.bounds.tree);
        latency.is_finite() && self.ranking.would_take(&key())
    }

    fn goal(&self, node: &Node) -> Goal {
        let threshold = self.ranking.threshold();
        if self.gap > 0.0 {
            Goal::up_to(self.cutoff().floor())
        } else if !self.bounds.depends_on_goal() || self.wins_tie(node, threshold) {
            Goal::up_to(threshold)
        } else {
            Goal::up_to(threshold - 1.0)
        }
    }

    /// Tries splitting each allotment, and keeps the split that leaves the least to do: best child
    /// first. `None` if the node is a single placement.
    fn best_split(&self, node: &Node, scratch: &mut Scratch) -> Option<Vec<Node>> {
        let tree = &self.bounds.tree;
        let cluster = |i: usize| &tree.clusters[node.allotments()[i].cluster];
        let mut open: Vec<usize> =
            (0..node.allotments().len()).filter(|&i| cluster(i).subclusters.is_some()).collect();
        open.sort_by(|&a, &b| cluster(b).spread.total_cmp(&cluster(a).spread));
        let cutoff = self.cutoff();
        let mut best: Option<Split> = None;
        for index in open {
            let mut work = 0.0;
            let mut children = Vec::new();
            for mut child in node.split(tree, index) {
                if !child.plausible(self.ranking.rules, tree) {
                    continue;
                }
                let goal = self.goal(&child);
                self.bounds.rate(&mut child, goal, scratch);
                if self.promising(&child) && self.bounds.may_survive(&child, scratch) {
                    // A subtree's size falls steeply with the room left under the cutoff.
                    let room = (cutoff - child.estimate + 1.0) / (cutoff - node.estimate + 1.0);
                    work += 0.1 + room.min(1.0).powi(4);
                    children.push(child);
                }
                if children.len() > 1 && best.as_ref().is_some_and(|best| work >= best.work) {
                    break;
                }
            }
            let forced = children.len() <= 1;
            if forced || best.as_ref().is_none_or(|best| work < best.work) {
                best = Some(Split { work, children });
            }
            if forced || !cutoff.is_finite() || self.stop.due() {
                break;
            }
        }
        let mut children = best?.children;
        let key = |child: &Node| child.key(child.estimate, self.ranking.rules, tree);
        let tie = |a: &Node, b: &Node| key(a).partial_cmp(&key(b)).unwrap_or(Ordering::Equal);
        children.sort_by(|a, b| a.estimate.total_cmp(&b.estimate).then_with(|| tie(a, b)));
        Some(children)
    }
}

/// Each gap, and the lower bound that a walk with that gap proves from one known placement.
#[cfg(test)]
pub(super) fn proofs_from(search: &super::builder::Search, known: &[usize]) -> Vec<(f64, f64)> {
    let rules = Rules::new(search).unwrap();
    let bounds = Bounds::new(&rules);
    let root = Node::root(&rules, &bounds.tree, known.len()).unwrap();
    let prove = |gap: f64| {
        let ranking = Ranking::new(&rules, 1);
        ranking.offer(&rules.slots_at(known));
        let skipped = Pass::new(&bounds, &ranking, &search.stop(), gap, i64::MAX).run(&[root]);
        (gap, skipped.unwrap().min(ranking.threshold()))
    };
    GAPS.map(prove).into()
}

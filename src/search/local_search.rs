//! Local search. It proves nothing, but a good placement found early lets the bounds prune.

use std::iter::repeat_n;

use rayon::prelude::*;

use super::bound::{Bounds, Goal, Scratch};
use super::builder::StopCondition;
use super::clusters::ClusterTree;
use super::node::Node;
use super::ranking::Ranking;
use crate::model::bound::Allotment;
use crate::model::{Role, Slot};

/// How hard to look.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// Descents from other parts of the map. Single swaps never move a whole quorum to another
    /// continent.
    fresh_starts: usize,
    /// Descents from the best placement, after a few random changes.
    kicks: usize,
}

impl Effort {
    pub const LIGHT: Self = Self { fresh_starts: 0, kicks: 2 };
    pub const THOROUGH: Self = Self { fresh_starts: 8, kicks: 8 };
}

/// Improves the best placement by single swaps, and looks for better ones on all threads.
pub(super) fn improve_best(
    bounds: &Bounds,
    ranking: &Ranking,
    effort: Effort,
    stop: &StopCondition,
) {
    let sites = bounds.tree.sites.len();
    let from_the_best = |kick: usize| {
        if let Some(placement) = kicked(bounds, ranking, kick) {
            improve(bounds, ranking, placement, stop);
        }
    };
    from_the_best(0);
    // Sites are in the tree's order, so even steps reach each of its large clusters.
    let starts = effort.fresh_starts.min(sites);
    (0..starts).into_par_iter().for_each(|start| {
        if let Some(placement) = compact(bounds, ranking, (2 * start + 1) * sites / (2 * starts)) {
            improve(bounds, ranking, placement, stop);
        }
    });
    (1..=effort.kicks).into_par_iter().for_each(from_the_best);
}

/// Descends from one of a node's placements. The walk meets combinations of sites that only pay
/// off together, which swaps from elsewhere never reach.
pub(super) fn improve_from_node(
    bounds: &Bounds,
    ranking: &Ranking,
    node: &Node,
    stop: &StopCondition,
) {
    let slots: Vec<Slot> = node.preferred(ranking.rules, &bounds.tree).collect();
    improve(bounds, ranking, members(bounds, &slots), stop);
}

/// An allotment for each member.
fn members(bounds: &Bounds, slots: &[Slot]) -> Vec<Allotment> {
    let each =
        |&allotment: &Allotment| repeat_n(Allotment { count: 1, ..allotment }, allotment.count);
    Node::of_slots(&bounds.tree, slots).allotments().iter().flat_map(each).collect()
}

/// The best placement, with a few members moved at random. Kick 0 moves none.
fn kicked(bounds: &Bounds, ranking: &Ranking, kick: usize) -> Option<Vec<Allotment>> {
    let mut random = fastrand::Rng::with_seed(kick as u64);
    let mut placement = members(bounds, &ranking.best()?.deployment.slots());
    for _ in 0..kick.min(2 + kick % 3) {
        let slot = random.usize(..placement.len());
        let x = random.usize(..bounds.tree.sites.len());
        if may_move(ranking, placement[slot]) && placement.iter().all(|other| other.cluster != x) {
            placement[slot].cluster = x;
        }
    }
    Some(placement)
}

/// Descends from a placement, and offers what it reaches.
fn improve(
    bounds: &Bounds,
    ranking: &Ranking,
    mut placement: Vec<Allotment>,
    stop: &StopCondition,
) {
    let mut scratch = bounds.scratch();
    // A percentile is judged against the best so far, so each gain calls for a new descent.
    while !stop.due() {
        let before = ranking.threshold();
        let estimate = descend(bounds, ranking, &mut placement, &mut scratch, stop);
        if estimate < ranking.threshold() {
            offer(bounds, ranking, &placement);
        }
        if !bounds.depends_on_goal() || ranking.threshold() == before {
            break;
        }
    }
}

/// Swaps one site at a time for as long as the placement looks better. Returns the last estimate.
fn descend(
    bounds: &Bounds,
    ranking: &Ranking,
    placement: &mut [Allotment],
    scratch: &mut Scratch,
    stop: &StopCondition,
) -> f64 {
    let mut goal = Goal { limit: ranking.threshold() - 1.0, give_up: f64::INFINITY };
    goal.give_up = estimate(bounds, ranking, placement, goal, scratch);
    let mut slot = 0;
    let mut unchanged = 0;
    while unchanged < placement.len() && !stop.due() {
        let mut trial = placement.to_vec();
        unchanged += 1;
        let choices = if may_move(ranking, placement[slot]) { bounds.tree.sites.len() } else { 0 };
        for x in (0..choices).take_while(|_| !stop.due()) {
            trial[slot].cluster = x;
            let new = estimate(bounds, ranking, &trial, goal, scratch);
            if new < goal.give_up {
                goal.give_up = new;
                placement[slot].cluster = x;
                unchanged = 1;
            }
        }
        slot = (slot + 1) % placement.len();
    }
    goal.give_up
}

/// Tries each site with its nearest neighbours. Such placements lose the least in a failure, so
/// they are the likeliest to meet a cap on it.
pub(super) fn offer_compact(bounds: &Bounds, ranking: &Ranking, stop: &StopCondition) {
    let mut scratch = bounds.scratch();
    for centre in (0..bounds.tree.sites.len()).take_while(|_| !stop.due()) {
        let goal = Goal::up_to(ranking.threshold() - 1.0);
        if let Some(placement) = compact(bounds, ranking, centre)
            && estimate(bounds, ranking, &placement, goal, &mut scratch) < ranking.threshold()
        {
            offer(bounds, ranking, &placement);
        }
    }
}

/// Voters at the required sites, and at those nearest `centre`. `None` if they do not fit, or if
/// there are other roles to fill.
fn compact(bounds: &Bounds, ranking: &Ranking, centre: usize) -> Option<Vec<Allotment>> {
    let constraints = &ranking.rules.search.constraints;
    if constraints.has_roles() {
        return None;
    }
    let n = *constraints.replicas.start();
    let ClusterTree { sites, clusters, compatible, inputs, .. } = &bounds.tree;
    let trip = |x: usize| inputs.clusters[centre].peer_trip.at(0, x);
    let optional = |x: usize| clusters[x].fewest == 0;
    let mut nearest: Vec<usize> = (0..sites.len()).collect();
    nearest.sort_by(|&a, &b| optional(a).cmp(&optional(b)).then(trip(a).total_cmp(&trip(b))));
    let mut placement: Vec<Allotment> = Vec::new();
    for x in nearest {
        if placement.len() < n && placement.iter().all(|other| compatible[x][other.cluster]) {
            placement.push(Allotment { cluster: x, count: 1, role: Role::Voter });
        }
    }
    (placement.len() == n).then_some(placement)
}

/// Witnesses and learners that were named stay where they are.
fn may_move(ranking: &Ranking, member: Allotment) -> bool {
    let constraints = &ranking.rules.search.constraints;
    match member.role {
        Role::Witness => constraints.witnesses.open() > 0,
        Role::Voter => true,
        Role::Learner => constraints.learners.open() > 0,
    }
}

fn offer(bounds: &Bounds, ranking: &Ranking, placement: &[Allotment]) {
    let node = Node::of_members(placement.to_vec());
    ranking.offer(&node.preferred(ranking.rules, &bounds.tree).collect::<Vec<Slot>>());
}

/// Estimates one placement's latency from the bounds. Only the ranking asks the models.
fn estimate(
    bounds: &Bounds,
    ranking: &Ranking,
    placement: &[Allotment],
    goal: Goal,
    scratch: &mut Scratch,
) -> f64 {
    let mut node = Node::of_members(placement.to_vec());
    let fits = |each: &Allotment| {
        !may_move(ranking, *each)
            || bounds.tree.clusters[each.cluster].can_hold(each.role, each.count)
    };
    if node.allotments().iter().all(fits)
        && node.plausible(ranking.rules, &bounds.tree)
        && bounds.may_survive(&node, scratch)
    {
        bounds.rate(&mut node, goal, scratch);
        node.estimate
    } else {
        f64::INFINITY
    }
}

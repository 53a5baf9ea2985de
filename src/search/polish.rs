//! Local search. It proves nothing, but a good placement found early lets the bounds prune.

use std::iter::repeat_n;

use super::bound::{Bounds, Goal, Scratch};
use super::node::Node;
use super::ranking::Ranking;
use super::stop::Stop;
use super::tables::Tables;
use crate::model::bound::Allotment;
use crate::model::{Post, Role};

/// Improves the best placement by single swaps, then again after each of `kicks` random changes.
pub(super) fn polish(bounds: &Bounds, ranking: &Ranking, kicks: usize, stop: &Stop) {
    let sites = &bounds.tables.sites;
    let mut random = fastrand::Rng::with_seed(0);
    let mut scratch = bounds.scratch();
    for kick in (0..=kicks).take_while(|_| !stop.due()) {
        let Some(best) = ranking.best() else { return };
        let best = Node::of_posts(&bounds.tables, &best.deployment.posts());
        let each =
            |&allotment: &Allotment| repeat_n(Allotment { count: 1, ..allotment }, allotment.count);
        let mut placement: Vec<Allotment> = best.allotments().iter().flat_map(each).collect();
        for _ in 0..kick.min(2 + kick % 3) {
            let slot = random.usize(..placement.len());
            let x = random.usize(..sites.len());
            if may_move(ranking, placement[slot])
                && placement.iter().all(|other| other.cluster != x)
            {
                placement[slot].cluster = x;
            }
        }
        // A percentile is judged against the best so far, so each gain calls for a new descent.
        loop {
            let before = ranking.threshold();
            let guess = descend(bounds, ranking, &mut placement, &mut scratch, stop);
            if guess < ranking.threshold() {
                offer(bounds, ranking, &placement);
            }
            if !bounds.depends_on_goal() || ranking.threshold() == before || stop.due() {
                break;
            }
        }
    }
}

/// Swaps one site at a time for as long as the placement looks better. Returns its last guess.
fn descend(
    bounds: &Bounds,
    ranking: &Ranking,
    placement: &mut [Allotment],
    scratch: &mut Scratch,
    stop: &Stop,
) -> f64 {
    let mut goal = Goal { limit: ranking.threshold() - 1.0, give_up: f64::INFINITY };
    goal.give_up = guess(bounds, ranking, placement, goal, scratch);
    let mut slot = 0;
    let mut unchanged = 0;
    while unchanged < placement.len() && !stop.due() {
        let mut trial = placement.to_vec();
        unchanged += 1;
        let choices =
            if may_move(ranking, placement[slot]) { bounds.tables.sites.len() } else { 0 };
        for x in (0..choices).take_while(|_| !stop.due()) {
            trial[slot].cluster = x;
            let new = guess(bounds, ranking, &trial, goal, scratch);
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
pub(super) fn offer_compact(bounds: &Bounds, ranking: &Ranking, stop: &Stop) {
    if ranking.rules.search.constraints.has_roles() {
        return;
    }
    let Tables { sites, clusters, compatible, inputs, .. } = &bounds.tables;
    let mut scratch = bounds.scratch();
    for centre in inputs.clusters[..sites.len()].iter().take_while(|_| !stop.due()) {
        let trip = |x: usize| centre.peer_trip.at(0, x);
        let optional = |x: usize| clusters[x].fewest == 0;
        let mut nearest: Vec<usize> = (0..sites.len()).collect();
        nearest.sort_by(|&a, &b| optional(a).cmp(&optional(b)).then(trip(a).total_cmp(&trip(b))));
        let mut placement: Vec<usize> = Vec::new();
        for x in nearest {
            let short = placement.len() < *ranking.rules.search.constraints.replicas.start();
            if short && placement.iter().all(|&y| compatible[x][y]) {
                placement.push(x);
            }
        }
        let voter = |cluster| Allotment { cluster, count: 1, role: Role::Voter };
        let placement: Vec<Allotment> = placement.into_iter().map(voter).collect();
        let whole = placement.len() == *ranking.rules.search.constraints.replicas.start();
        let goal = Goal::up_to(ranking.threshold() - 1.0);
        if whole && guess(bounds, ranking, &placement, goal, &mut scratch) < ranking.threshold() {
            offer(bounds, ranking, &placement);
        }
    }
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
    ranking.offer(&node.preferred(ranking.rules, &bounds.tables).collect::<Vec<Post>>());
}

/// How good one placement looks. Only the ranking finds out what it costs.
fn guess(
    bounds: &Bounds,
    ranking: &Ranking,
    placement: &[Allotment],
    goal: Goal,
    scratch: &mut Scratch,
) -> f64 {
    let mut node = Node::of_members(placement.to_vec());
    let fits = |each: &Allotment| {
        !may_move(ranking, *each)
            || bounds.tables.clusters[each.cluster].can_hold(each.role, each.count)
    };
    if node.allotments().iter().all(fits)
        && node.plausible(ranking.rules, &bounds.tables)
        && bounds.may_survive(&node, scratch)
    {
        bounds.rate(&mut node, goal, scratch);
        node.guess
    } else {
        f64::INFINITY
    }
}

//! Local search. It proves nothing, but a good placement found early lets the bounds prune.

use super::bound::{Bounds, Goal, Scratch};
use super::node::Node;
use super::ranking::Ranking;
use super::stop::Stop;
use super::tables::Tables;
use crate::model::bound::Allotment;

/// Improves the best placement by single swaps, then again after each of `kicks` random changes.
pub(super) fn polish(bounds: &Bounds, ranking: &Ranking, kicks: usize, stop: &Stop) {
    let sites = &bounds.tables.sites;
    let mut random = fastrand::Rng::with_seed(0);
    let mut scratch = bounds.scratch();
    for kick in (0..=kicks).take_while(|_| !stop.due()) {
        let Some(best) = ranking.best() else { return };
        let held = |&x: &usize| best.deployment.replicas.contains(&sites[x]);
        let mut placement: Vec<usize> = (0..sites.len()).filter(held).collect();
        for _ in 0..kick.min(2 + kick % 3) {
            let slot = random.usize(..placement.len());
            let x = random.usize(..sites.len());
            if !placement.contains(&x) {
                placement[slot] = x;
            }
        }
        // A percentile is judged against the best so far, so each gain calls for a new descent.
        loop {
            let before = ranking.threshold();
            let guess = descend(bounds, ranking, &mut placement, &mut scratch, stop);
            if guess < ranking.threshold() {
                ranking.offer(&placement.iter().map(|&x| sites[x]).collect::<Vec<_>>());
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
    placement: &mut [usize],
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
        for x in (0..bounds.tables.sites.len()).take_while(|_| !stop.due()) {
            trial[slot] = x;
            let new = guess(bounds, ranking, &trial, goal, scratch);
            if new < goal.give_up {
                goal.give_up = new;
                placement[slot] = x;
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
        let whole = placement.len() == *ranking.rules.search.constraints.replicas.start();
        let goal = Goal::up_to(ranking.threshold() - 1.0);
        if whole && guess(bounds, ranking, &placement, goal, &mut scratch) < ranking.threshold() {
            ranking.offer(&placement.iter().map(|&x| sites[x]).collect::<Vec<_>>());
        }
    }
}

/// How good one placement looks. Only the ranking finds out what it costs.
fn guess(
    bounds: &Bounds,
    ranking: &Ranking,
    placement: &[usize],
    goal: Goal,
    scratch: &mut Scratch,
) -> f64 {
    let mut placement = placement.to_vec();
    placement.sort_unstable();
    let mut node = Node::new(placement.iter().map(|&cluster| Allotment { cluster, count: 1 }));
    let mut required = ranking.rules.search.required();
    let complete = required.all(|site| node.preferred(&bounds.tables).any(|s| s == site));
    if complete
        && node.plausible(ranking.rules, &bounds.tables)
        && bounds.may_survive(&node, scratch)
    {
        bounds.rate(&mut node, goal, scratch);
        node.guess
    } else {
        f64::INFINITY
    }
}

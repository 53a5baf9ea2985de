//! Which standbys a leader should wait for, where it waits for named ones.

use crate::advice::state::ClusterState;
use crate::cluster::is_standby_change;
use crate::model::{Deployment, Latency, SiteId, name_key, without};

/// Today's deployment with better standbys, if there are any.
pub fn better_standbys(state: &ClusterState) -> Option<Deployment> {
    let best = state.today.clone().waiting_for(&best_standbys(state, &state.today));
    is_standby_change(&state.today, &best).then_some(best)
}

/// An option with the standbys that go with it. A new leader or new members need them chosen.
pub(super) fn with_standbys(state: &ClusterState, option: Deployment) -> Deployment {
    let today = &state.today;
    if state.rule().commit.named_standbys() == 0 {
        return option.waiting_for(&[]);
    } else if state.scenario.roster(&option).names_standbys() {
        return option;
    }
    let is_as_today = option.leader == today.leader && option.same_replicas(today);
    let standbys = if is_as_today { today.synchronous() } else { best_standbys(state, &option) };
    option.waiting_for(&standbys)
}

/// Whether a deployment's leader and the standbys that it waits for outlive as large a failure as
/// today's do. The nearest standby is often the one that fails with the leader.
pub fn keeps_writes_as_safe(state: &ClusterState, to: &Deployment) -> bool {
    let standbys = to.synchronous();
    let Some(leader) = to.leader.filter(|_| !standbys.is_empty()) else { return true };
    let needed = separation_to_keep(state);
    standbys.iter().any(|&site| separation(state, leader, site) >= needed)
}

/// The fit standbys that answer soonest, with one far enough away to keep writes as safe as today.
fn best_standbys(state: &ClusterState, deployment: &Deployment) -> Vec<SiteId> {
    let rule = state.rule();
    let count = rule.commit.named_standbys();
    let Some(leader) = deployment.leader.filter(|_| count > 0) else { return Vec::new() };
    let wait = |site: SiteId| {
        let are_up = !state.is_down(site) && !state.is_down(leader);
        let trip =
            state.trusted.mean_trip(leader, site).filter(|_| are_up).unwrap_or(Latency::NEVER);
        rule.disk_at(site) + if site == leader { rule.local_rtt } else { trip }
    };
    let is_unfit = |site: SiteId| state.is_down(site) || !state.why_unfit(site).is_empty();
    let mut ranked = without(&deployment.sites_of(|member| member.role.leads()), &[leader]);
    let todays = state.today.synchronous();
    ranked.sort_by_key(|&site| (!todays.contains(&site), name_key(&state.name(site))));
    ranked.sort_by(|&a, &b| is_unfit(a).cmp(&is_unfit(b)).then(wait(a).total_cmp(&wait(b))));
    let needed = separation_to_keep(state);
    if let Some(apart) = ranked.iter().position(|&site| separation(state, leader, site) >= needed) {
        ranked[..=apart].rotate_right(1);
    }
    ranked.truncate(count);
    ranked
}

/// How much must fail for two members to fail together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Separation {
    OneSite,
    OneRegion,
    TwoRegions,
}

/// While today's standbys are not known, they are taken to be the farthest.
fn separation_to_keep(state: &ClusterState) -> Separation {
    let today = &state.today;
    let named = today.synchronous();
    let standbys = if named.is_empty() { &today.replicas } else { &named };
    let leader = today.leader.filter(|_| !state.group.allows_less_tolerance);
    let each = standbys.iter().filter_map(|&site| Some(separation(state, leader?, site)));
    each.max().unwrap_or(Separation::OneSite)
}

fn separation(state: &ClusterState, a: SiteId, b: SiteId) -> Separation {
    let matrix = &state.network.matrix;
    if a == b {
        Separation::OneSite
    } else if matrix.region_id(a) == matrix.region_id(b) {
        Separation::OneRegion
    } else {
        Separation::TwoRegions
    }
}

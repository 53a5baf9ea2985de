//! Shares out the room that `advice.max_leaders_per_site` leaves at each site.
//!
//! Today's leaders come first, and then the advice that fires. What is left goes to the other advice,
//! the most urgent first. Advice frees no room until it is followed, so the cap holds whichever part
//! of it is.

use crate::advice::alerting::AlertState;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::model::{Latency, RttMatrix, SiteId};
use crate::search::{Candidate, fastest_first, under_each_leader};

/// Advice that is serving its hold keeps its place against any gain up to this many times its own.
const INCUMBENCY: f64 = 1.5;

/// What one group has, and would like.
#[derive(Default)]
pub struct LeaderRequest {
    leader: Option<SiteId>,
    /// Where the advice that fires would have it led from.
    firing: Vec<SiteId>,
    is_holding: bool,
    is_unhealthy: bool,
    /// What the advice under way gained when it was last predicted.
    advised_gain: Latency,
    moves: Vec<LeaderMove>,
}

/// Another of today's replicas as the leader.
struct LeaderMove {
    to: SiteId,
    gain: Latency,
}

impl LeaderRequest {
    pub fn of(evaluator: &Evaluator, alert_state: &AlertState, advised_gain: Latency) -> Self {
        let state = &evaluator.state;
        let ClusterState { today, group, readings, .. } = state;
        let is_real = state.leader_is_known()
            || readings.last_leader.is_some()
            || group.today.leader.is_some();
        let scenario = evaluator.scenario_for(today);
        let now = scenario.objective_latency(today).ok();
        let ranked = fastest_first(under_each_leader(&scenario.matrix, today), |led| {
            scenario.objective_latency(led).ok()
        });
        let as_move = |Candidate { deployment, latency }| {
            Some(LeaderMove { to: deployment.leader?, gain: now? - latency })
        };
        Self {
            leader: today.leader.filter(|_| is_real),
            firing: advised_leaders(&state.network.matrix, alert_state, true),
            is_holding: alert_state.alerts.values().flat_map(|each| each.machine.holds()).count()
                > 0,
            is_unhealthy: state.leader_fault().is_some(),
            advised_gain,
            moves: ranked.into_iter().filter_map(as_move).collect(),
        }
    }
}

/// The leaders of the advice that fires, and of that which is about to unless `firing_only`.
pub fn advised_leaders(
    sites: &RttMatrix,
    alert_state: &AlertState,
    firing_only: bool,
) -> Vec<SiteId> {
    let machines = alert_state.alerts.values().map(|alert| &alert.machine);
    machines
        .filter(|machine| machine.is_firing() || (!firing_only && machine.holds().next().is_some()))
        .flat_map(|machine| machine.followed())
        .filter_map(|layout| sites.find(layout.leader.as_ref()?))
        .collect()
}

pub struct LeaderQuota {
    cap: usize,
    /// By site.
    taken: Vec<usize>,
    /// By group.
    held: Vec<Vec<SiteId>>,
}

impl LeaderQuota {
    pub fn new(cap: usize, sites: usize, requests: &[LeaderRequest]) -> Self {
        let mut quota = Self { cap, taken: vec![0; sites], held: vec![Vec::new(); requests.len()] };
        for (group, request) in requests.iter().enumerate() {
            quota.take(group, request.leader.as_slice());
        }
        let mut by_gain: Vec<usize> = (0..requests.len()).collect();
        by_gain.sort_by(|&a, &b| requests[b].advised_gain.total_cmp(&requests[a].advised_gain));
        for group in by_gain {
            let full = quota.full_for(group);
            let mut sites = requests[group].firing.clone();
            sites.retain(|site| !full.contains(site));
            quota.take(group, &sites);
        }
        quota
    }

    /// The groups, in the order in which they choose. Equals keep their order.
    pub fn queue(&self, requests: &[LeaderRequest]) -> Vec<usize> {
        let urgency = |(group, request): (usize, &LeaderRequest)| {
            let full = self.full_for(group);
            let possible = request.moves.iter().filter(|each| !full.contains(&each.to));
            let gain = possible.map(|each| each.gain).fold(request.advised_gain, Latency::max).ms();
            if request.is_holding { gain * INCUMBENCY } else { gain }
        };
        let urgencies: Vec<f64> = requests.iter().enumerate().map(urgency).collect();
        let mut queue: Vec<usize> = (0..requests.len()).collect();
        queue.sort_by(|&a, &b| {
            let by_health = requests[b].is_unhealthy.cmp(&requests[a].is_unhealthy);
            by_health.then(urgencies[b].total_cmp(&urgencies[a]))
        });
        queue
    }

    /// The sites that have no room for this group.
    pub fn full_for(&self, group: usize) -> Vec<SiteId> {
        let is_full =
            |site: &SiteId| self.taken[*site] >= self.cap && !self.held[group].contains(site);
        (0..self.taken.len()).filter(is_full).collect()
    }

    /// A group takes one place at a site, however much of its advice names it.
    pub fn take(&mut self, group: usize, sites: &[SiteId]) {
        for &site in sites {
            if !self.held[group].contains(&site) {
                self.held[group].push(site);
                self.taken[site] += 1;
            }
        }
    }
}

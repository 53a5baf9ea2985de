//! What lies behind a deployment's latency. These are dear, so they are worked out on demand.

use serde::{Deserialize, Serialize};

use super::price::Choice;
use super::situation::Situation;
use crate::cluster::Layout;
use crate::model::{Checked, ClientShare, Deployment, Latency, Protocol};
use crate::search;
use crate::util::stats::bisect;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Client {
    pub site: String,
    pub share: f64,
    /// The mean.
    pub latency_ms: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    /// Whether its site is down, so that it counts with its last known links.
    #[serde(default)]
    pub last_known: bool,
    /// Against today, in the objective.
    pub gain_ms: f64,
}

/// What is left after one member, site or region fails.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Failure {
    pub lost: String,
    #[serde(default)]
    pub scope: search::Scope,
    /// `None` without a quorum.
    pub latency_ms: Option<f64>,
    /// The first of `successors`.
    pub next_leader: Option<String>,
    /// If the leader is lost: who should lead next, best first.
    pub successors: Vec<Successor>,
    /// Whether every client is lost. The figures are then for stand-ins at the surviving replicas,
    /// and text leaves them out.
    #[serde(default)]
    pub no_clients: bool,
    /// Whether a quorum is left, but none of it may lead. The figure is then under the slowest.
    #[serde(default)]
    pub no_allowed_successor: bool,
    /// Whether the survivors could commit, but cannot elect the leader that they need.
    #[serde(default)]
    pub no_election: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Successor {
    pub leader: String,
    pub latency_ms: f64,
}

/// The slow-path ratio at which two deployments are equally fast.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct BreakEven {
    /// The protocol whose p_slow it is.
    pub protocol: Protocol,
    pub p_slow: f64,
}

impl Situation<'_> {
    pub fn clients(&self, deployment: &Deployment) -> Vec<Client> {
        let before = self.scenario_for(&self.today);
        let after = self.scenario_for(deployment);
        let client = |ClientShare { site, share }| {
            let figures = after.figures_at(deployment, site).ok()?;
            let today = if *deployment == self.today {
                figures
            } else {
                before.figures_at(&self.today, site).ok()?
            };
            let objective = after.settings.objective;
            Some(Client {
                site: self.name(site).into(),
                share,
                latency_ms: figures.mean.ms(),
                p50_ms: Some(figures.p50.ms()),
                p99_ms: Some(figures.p99.ms()),
                last_known: self.unseen.contains(&self.original(site)),
                gain_ms: (today.of(objective) - figures.of(objective)).ms(),
            })
        };
        after.client_shares().filter_map(client).collect()
    }

    pub fn failures(&self, deployment: &Deployment) -> Vec<Failure> {
        let mut failures = Vec::new();
        let scenario = self.scenario_for(deployment);
        for failure in search::failures_within(&scenario, deployment, &self.constraints()) {
            let successors = failure.successors.into_iter().map(|(site, latency)| Successor {
                leader: self.name(site).into(),
                latency_ms: latency.ms(),
            });
            let successors: Vec<Successor> = successors.collect();
            failures.push(Failure {
                lost: failure.name,
                scope: failure.scope,
                no_election: failure.no_election,
                latency_ms: failure.latency.map(Latency::ms),
                next_leader: successors.first().map(|next| next.leader.clone()),
                successors,
                no_clients: failure.no_clients,
                no_allowed_successor: failure.no_allowed_successor,
            });
        }
        failures
    }

    /// What the formula for a deployment has been checked against.
    pub fn checked(&self, deployment: &Deployment) -> Checked {
        self.scenario_for(deployment).checked(deployment)
    }

    /// What an earlier deployment would cost now. `None` if it could not run.
    pub fn cost_without_overhead(&self, layout: &Layout) -> Option<Latency> {
        let deployment = layout.on(&self.scenario.matrix)?;
        let cost = self.scenario_for(&deployment).cost(&deployment).ok()?;
        Some(cost - self.scenario.settings.overhead)
    }

    /// Whether today's deployment is over one of the caps on latency.
    pub fn exceeds_a_cap(&self) -> bool {
        !self.group.constraints.caps_allow(&self.scenario_for(&self.today), &self.today)
    }

    /// A deployment's latency at p_slow = 0, 0.1, … 1.
    pub fn latency_by_p_slow(&self, deployment: &Deployment) -> Vec<Option<Latency>> {
        if !deployment.protocol.has_slow_path() {
            return vec![self.scenario.latency(deployment).ok(); 11];
        }
        let mut scenario = self.scenario.clone();
        let at = |tenths: u8| {
            scenario.settings.set_p_slow(f64::from(tenths) / 10.0);
            scenario.latency(deployment).ok()
        };
        (0..=10).map(at).collect()
    }

    /// The p_slow at which `varied` is as fast as `fixed`, if there is one.
    pub fn break_even(&self, varied: &Choice, fixed: &Choice) -> Option<BreakEven> {
        let goal = *fixed.latency.as_ref().ok()?;
        let mut scenario = self.scenario.clone();
        let mut wins = |p_slow: f64| {
            scenario.settings.set_p_slow(p_slow);
            scenario.cost(&varied.deployment).is_ok_and(|latency| latency < goal)
        };
        if !wins(0.0) || wins(1.0) {
            return None;
        }
        let p_slow = (bisect(14, wins).high * 1e3).round() / 1e3;
        Some(BreakEven { protocol: varied.deployment.protocol, p_slow })
    }
}

//! From a deployment to its latency, given the facts.

use std::borrow::Cow;

use super::standbys::with_standbys;
use crate::advice::state::{ClientLinks, ClusterState, PSlowBound, PSlowEstimator, Ratios};
use crate::cluster::ClientWeight;
use crate::measure::network::FlappingLink;
use crate::model::{
    CheckedAgainst, Deployment, Figures, Halves, Latency, MemberState, ModelError, Objective, Pair,
    Protocol, Scenario, SiteId, Survival,
};
use crate::report::{Objection, Uncertainty, Unfit};
use crate::search;

pub struct Evaluator<'a> {
    pub state: ClusterState<'a>,
    /// The state's scenario, with what the evaluation assumes on top.
    pub scenario: Scenario,
    pub worst_cases: Vec<WorstCase>,
}

/// How things are if they are other than they look. No advice may make them worse then.
pub struct WorstCase {
    /// What is said against an option that is slower in this case.
    pub objection: Objection,
    scenario: Scenario,
    /// The sites whose members are then in another state.
    sites: Vec<SiteId>,
    state: MemberState,
}

/// What one deployment is predicted to take.
#[derive(Clone, Debug)]
pub struct Prediction {
    pub deployment: Deployment,
    /// The objective's figure, at the slow-path ratios that the deployment is expected to have.
    pub latency: Result<Latency, ModelError>,
    pub figures: Option<Figures>,
    /// The objective's figure in each half of the window and in resamples, if any link varies.
    pub halves: Option<Halves>,
    pub resampled: Vec<Latency>,
    /// The objective's figure in each of the evaluator's worst cases.
    pub worst_cases: Vec<Latency>,
    /// Whether its p_slow is the default prior.
    pub is_a_guess: bool,
    pub checked: CheckedAgainst,
    pooled: Latency,
    low: Latency,
    high: Latency,
    least: Latency,
    most: Latency,
}

impl Prediction {
    /// A deployment that has no latency never answers.
    pub fn at(&self, bound: PSlowBound) -> Latency {
        match bound {
            PSlowBound::Expected => self.expected(),
            PSlowBound::Pooled => self.pooled,
            PSlowBound::Low => self.low,
            PSlowBound::High => self.high,
            PSlowBound::Least => self.least,
            PSlowBound::Most => self.most,
        }
    }

    pub fn expected(&self) -> Latency {
        *self.latency.as_ref().unwrap_or(&Latency::NEVER)
    }

    /// The fastest, and of equals the first.
    pub fn fastest<'a>(predictions: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        predictions.into_iter().min_by(|a, b| a.expected().total_cmp(&b.expected()))
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(state: ClusterState<'a>) -> Self {
        let worst_cases = if state.missing.is_empty() { worst_cases(&state) } else { Vec::new() };
        Self { scenario: state.scenario.clone(), state, worst_cases }
    }

    /// Adds this much to every request, in place of the configured overhead.
    pub fn with_overhead(mut self, overhead: Latency) -> Self {
        self.scenario.settings.overhead = overhead;
        for case in &mut self.worst_cases {
            case.scenario.settings.overhead = overhead;
        }
        self
    }

    /// A controller carries on without the clients that a cut link strands. The answer to a question
    /// must count every client that was asked about.
    pub fn with_every_client(mut self) -> Self {
        if !self.state.unserved_clients().is_empty() {
            ClientWeight::apply(&self.state.group.workload.clients, &mut self.scenario).ok();
        }
        self
    }

    pub fn objective(&self) -> Objective {
        self.scenario.settings.objective
    }

    pub fn p_slow(&self) -> PSlowEstimator<'_> {
        self.state.p_slow(&self.scenario)
    }

    /// The scenario, with the slow-path ratios that this deployment is expected to have.
    pub fn scenario_for(&self, deployment: &Deployment) -> Cow<'_, Scenario> {
        self.p_slow().scenario_for(deployment)
    }

    /// A deployment's figure in the objective.
    pub fn latency(&self, deployment: &Deployment) -> Result<Latency, ModelError> {
        self.scenario_for(deployment).objective_latency(deployment)
    }

    pub fn figures(&self, deployment: &Deployment) -> Result<Figures, ModelError> {
        self.scenario_for(deployment).figures(deployment)
    }

    /// What the formula for a deployment has been checked against.
    pub fn checked(&self, deployment: &Deployment) -> CheckedAgainst {
        self.scenario_for(deployment).checked(deployment)
    }

    /// What a deployment survives, beyond those of its members that are down already.
    pub fn survival(&self, deployment: &Deployment) -> Survival {
        self.scenario.roster(&self.state.with_member_states(deployment.clone())).survival()
    }

    /// What a deployment survives with all its members up. A passing outage is no reason to settle
    /// for less.
    pub fn survival_when_whole(&self, deployment: &Deployment) -> Survival {
        self.scenario.roster(&deployment.clone().with_all_up()).survival()
    }

    /// Whether a deployment survives less than today's, with all members of both up.
    pub fn survives_less(&self, to: &Deployment) -> bool {
        !self.survival_when_whole(to).covers(self.survival_when_whole(&self.state.today))
    }

    /// Gives the deployment its members' states and its standbys, and predicts it.
    pub fn predict(&self, deployment: Deployment) -> Prediction {
        let deployment = with_standbys(&self.state, self.state.with_member_states(deployment));
        let protocol = deployment.protocol;
        let ratios = protocol.has_slow_path().then(|| self.p_slow().ratios(&deployment));
        let tuned = |scenario, bound| with_ratios(scenario, ratios.as_ref(), bound, protocol);
        let latency_in = |scenario, bound, deployment: &Deployment| {
            tuned(scenario, bound).objective_latency(deployment).unwrap_or(Latency::NEVER)
        };

        let scenario = tuned(&self.scenario, PSlowBound::Expected);
        let objective = self.objective();
        let distribution = scenario.distribution(&deployment);
        let figures = distribution.as_ref().map(|spread| spread.figures()).map_err(Clone::clone);
        let latency = figures.clone().map(|figures| figures.of(objective));
        let distribution = distribution.ok();
        let expected = *latency.as_ref().unwrap_or(&Latency::NEVER);
        let at = |bound: PSlowBound| match ratios {
            Some(_) => latency_in(&self.scenario, bound, &deployment),
            None => expected,
        };
        let worst_cases = self.worst_cases.iter().map(|case| {
            let then = deployment
                .clone()
                .with_state(case.state, |member| case.sites.contains(&member.site));
            latency_in(&case.scenario, PSlowBound::Expected, &then)
        });
        let is_a_guess = ratios.as_ref().is_some_and(|ratios| ratios.is_a_guess);
        let (low, high) = (at(PSlowBound::Low), at(PSlowBound::High));
        Prediction {
            latency,
            figures: figures.ok(),
            halves: distribution.as_ref().and_then(|spread| spread.halves(objective)),
            resampled: distribution.map(|spread| spread.resampled(objective)).unwrap_or_default(),
            worst_cases: worst_cases.collect(),
            is_a_guess,
            checked: scenario.checked(&deployment),
            pooled: at(PSlowBound::Pooled),
            low,
            high,
            least: if is_a_guess { at(PSlowBound::Least) } else { low },
            most: if is_a_guess { at(PSlowBound::Most) } else { high },
            deployment,
        }
    }

    /// Where the leader only stands in for the real one, each worst case has its own best leader,
    /// since any of them may have won the election.
    pub fn predict_today(&self) -> Prediction {
        let mut today = self.predict(self.state.today.clone());
        if !self.state.leader_is_known() && !self.worst_cases.is_empty() {
            for other in self.under_each_leader(&self.state.today) {
                for (latency, other) in today.worst_cases.iter_mut().zip(other.worst_cases) {
                    *latency = latency.min(other);
                }
            }
        }
        today
    }

    /// A deployment under each of its voters as leader: its own first, then in order of name.
    pub fn under_each_leader(&self, deployment: &Deployment) -> Vec<Prediction> {
        let each = search::under_each_leader(&self.scenario.matrix, deployment);
        each.into_iter().map(|led| self.predict(led)).collect()
    }
}

fn with_ratios<'a>(
    scenario: &'a Scenario,
    ratios: Option<&Ratios>,
    bound: PSlowBound,
    protocol: Protocol,
) -> Cow<'a, Scenario> {
    let mut scenario = Cow::Borrowed(scenario);
    if let Some(ratios) = ratios {
        ratios.apply(bound, scenario.to_mut().settings.tuning_mut(protocol));
    }
    scenario
}

fn worst_cases(state: &ClusterState) -> Vec<WorstCase> {
    let mut cases = Vec::new();
    let mut add = |objection, scenario, sites, state| {
        cases.push(WorstCase { objection, scenario, sites, state });
    };
    let unseen = state.clients_with(ClientLinks::LastKnown);
    let mut seen = state.scenario.clients().to_vec();
    seen.retain(|(site, _)| !unseen.contains(site));
    if seen.len() < state.scenario.clients().len() {
        let mut scenario = state.scenario.clone();
        if scenario.set_clients(seen).is_ok() {
            let objection = Objection::SlowerIf(Uncertainty::ClientsGone(state.names(&unseen)));
            add(objection, scenario, Vec::new(), MemberState::Up);
        }
    }

    let stopped = state.stopped();
    let lags =
        |reason: &Unfit| matches!(reason, Unfit::Lags(_) | Unfit::Starved(_) | Unfit::Reported);
    let mut laggards = state.today.replica_sites();
    laggards.retain(|&site| !state.is_down(site) && state.why_unfit(site).iter().any(lags));
    let mut unreadable = state.unreadable();
    // If no replica can be read, the fault is in the settings.
    if unreadable.len() == state.today.sites().len() {
        unreadable.clear();
    }
    for (uncertainty, sites, then) in [
        (Uncertainty::ReplicasWork(state.names(&stopped)), stopped, MemberState::Up),
        (Uncertainty::LaggardsDown, laggards, MemberState::Down),
        (Uncertainty::UnreadableDown(state.names(&unreadable)), unreadable, MemberState::Down),
    ] {
        if !sites.is_empty() {
            add(Objection::SlowerIf(uncertainty), state.scenario.clone(), sites, then);
        }
    }
    if let Some(scenario) = with_flapping_links(state) {
        add(Objection::FlappingLink, scenario, Vec::new(), MemberState::Up);
    }
    cases
}

/// The scenario with each flapping link as bad as it is in the long run. `None` if none of them
/// looks better than that now.
fn with_flapping_links(ClusterState { network, scenario, .. }: &ClusterState) -> Option<Scenario> {
    let mut flapped: Option<Scenario> = None;
    for &FlappingLink { link: Pair { a, b }, usual, worst } in &network.flapping {
        let trip = if scenario.settings.objective == Objective::P99 { worst } else { usual };
        if scenario.matrix.mean_trip(a, b).is_some_and(|now| now < trip) {
            let matrix = &mut flapped.get_or_insert_with(|| scenario.clone()).matrix;
            matrix.set_rtt(a, b, trip);
            matrix.set_rtt(b, a, trip);
        }
    }
    flapped
}

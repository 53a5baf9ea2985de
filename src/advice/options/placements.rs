//! The searches behind an assessment.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::question::{Question, SearchInputs};
use crate::advice::policy::Policy;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::is_fast_set_change;
use crate::model::{Deployment, Latency, Protocol, SiteId};
use crate::report::Proof;
use crate::search::{Candidate, Constraints, Search, SearchError, under_each_leader};

/// A forecast depends on the placement and the placement on the forecast, so they take turns.
const FORECAST_ROUNDS: u32 = 3;
/// Advice may need more searches: under today's routing or eased caps, and for the best single move.
const SEARCHES_FOR_ADVICE: u32 = 2;

/// The fastest placements of one protocol.
#[derive(Clone, Debug)]
pub struct BestPlacements {
    /// Fastest first, and never empty.
    pub ranked: Vec<Candidate>,
    /// False if the search ran out of time.
    pub optimal: bool,
    /// No allowed placement is faster than this.
    pub lower_bound: Latency,
    /// How long the search took. `None` if an earlier answer was only predicted anew.
    pub took: Option<Duration>,
}

impl BestPlacements {
    pub fn best(&self) -> &Candidate {
        &self.ranked[0]
    }

    pub fn proof(&self) -> Proof {
        let lower_bound_ms = (!self.optimal).then(|| self.lower_bound.ms());
        Proof { optimal: self.optimal, lower_bound_ms }
    }

    /// The best of a few placements is proven no further than the search that found them.
    fn resting_on(mut self, proof: Proof) -> Self {
        self.optimal &= proof.optimal;
        if let Some(ms) = proof.lower_bound_ms {
            self.lower_bound = self.lower_bound.min(Latency::from_ms(ms));
        }
        self
    }
}

pub type SearchResult = Result<BestPlacements, SearchError>;

/// Runs the searches for one question.
pub(super) struct Searcher<'a> {
    policy: &'a Policy<'a>,
    question: &'a Question<'a>,
    /// The number of the trusted links among the shared searches.
    network: OnceCell<usize>,
}

impl<'a> Searcher<'a> {
    pub fn new(policy: &'a Policy<'a>, question: &'a Question<'a>) -> Self {
        Self { policy, question, network: OnceCell::new() }
    }

    /// The quickest go first, and time that one leaves unused goes to the rest.
    pub fn each_protocol(&self) -> BTreeMap<Protocol, SearchResult> {
        let started = Instant::now();
        let mut protocols = self.question.search.to_vec();
        protocols.sort_by_key(|protocol| protocol.search_effort());
        let reserved = if self.question.advice.is_some() { SEARCHES_FOR_ADVICE } else { 0 };
        let time = self.question.time_limit.saturating_sub(self.even_share() * reserved);
        // A plan starts afresh, so only advice is held to what today's deployment has.
        let constraints = match self.question.advice {
            Some(_) => self.policy.constraints(),
            None => self.policy.own_constraints(),
        };
        let mut searched = BTreeMap::new();
        for (done, &protocol) in protocols.iter().enumerate() {
            let share = time.saturating_sub(started.elapsed()) / (protocols.len() - done) as u32;
            let found = match self.predicted_anew(protocol, &constraints, share) {
                Some(found) => Ok(found),
                None if self.question.postponed.is_some() => {
                    let keep_routing = self.question.keep_routing;
                    self.among_known(protocol, keep_routing, constraints.clone(), share)
                        .map(|found| found.resting_on(Proof::NONE))
                }
                None => self.timed(protocol, constraints.clone(), share),
            };
            searched.insert(protocol, found);
        }
        searched
    }

    /// A protocol's last placement, under its best leader now. `None` if the protocol's search is not
    /// cooling down, or that placement is no longer allowed.
    fn predicted_anew(
        &self,
        protocol: Protocol,
        constraints: &Constraints,
        time: Duration,
    ) -> Option<BestPlacements> {
        let proof = self.question.cooling_down?.get(&protocol)?;
        let last = self.question.hints?.get(&protocol)?;
        let mut constraints = constraints.clone();
        let known = [&last[..], &self.policy.state.today.learners()].concat();
        constraints
            .excluded
            .extend(self.policy.state.trusted.ids().filter(|site| !known.contains(site)));
        let found = self.run(protocol, self.question.keep_routing, constraints, time).ok()?;
        Some(found.resting_on(*proof))
    }

    /// The best placement on the sites of today's, of the last answer and of the advice so far.
    fn among_known(
        &self,
        protocol: Protocol,
        keep_routing: bool,
        mut constraints: Constraints,
        time: Duration,
    ) -> SearchResult {
        let (state, question) = (self.policy.state, self.question);
        let mut known = [&state.today.sites()[..], &constraints.required].concat();
        known.extend(question.hints.and_then(|hints| hints.get(&protocol)).into_iter().flatten());
        known.extend(question.postponed.iter().flat_map(|last| &last.sites));
        let targets = question.advice.iter().flat_map(|advice| advice.targets);
        let named = targets.filter_map(|target| target.layout.on(&state.trusted));
        known.extend(named.filter(|to| to.protocol == protocol).flat_map(|to| to.sites()));
        constraints.excluded.extend(state.trusted.ids().filter(|site| !known.contains(site)));
        // That none of these will do says nothing of the rest.
        let last_error = question.postponed.and_then(|last| last.errors.get(&protocol));
        self.run(protocol, keep_routing, constraints, time)
            .map_err(|_| last_error.cloned().unwrap_or(SearchError::Stopped))
    }

    fn timed(&self, protocol: Protocol, constraints: Constraints, time: Duration) -> SearchResult {
        let started = Instant::now();
        let found = self.run(protocol, self.question.keep_routing, constraints, time)?;
        Ok(BestPlacements { took: Some(started.elapsed()), ..found })
    }

    /// The running protocol, with clients entering as they do now.
    pub fn as_routed_today(&self, constraints: Constraints) -> SearchResult {
        let protocol = self.policy.state.today.protocol;
        if let Some(last) = self.question.postponed {
            let found = self.among_known(protocol, true, constraints, self.even_share())?;
            return Ok(found.resting_on(last.proof.unwrap_or(Proof::NONE)));
        }
        self.run(protocol, true, constraints, self.even_share())
    }

    /// The running protocol, routed as now, with one move at most. That is quick enough never to be postponed.
    pub fn single_move(&self, mut constraints: Constraints) -> SearchResult {
        constraints.max_moves = Some(constraints.max_moves.map_or(1, |most| most.min(1)));
        self.run(self.policy.state.today.protocol, true, constraints, self.even_share())
    }

    fn even_share(&self) -> Duration {
        self.question.time_limit / (self.question.search.len() as u32 + SEARCHES_FOR_ADVICE)
    }

    fn run(
        &self,
        protocol: Protocol,
        keep_routing: bool,
        constraints: Constraints,
        time: Duration,
    ) -> SearchResult {
        let constraints = self.policy.within_leader_cap(constraints);
        let is_forecast = self.policy.state.readings.writes.is_some() && protocol.has_slow_path();
        let rounds = if is_forecast { FORECAST_ROUNDS } else { 1 };
        let hint = self.hint(protocol, &constraints);
        let mut guess = Deployment::new(protocol, hint.iter().copied(), hint.first().copied());
        let mut fastest: Option<BestPlacements> = None;
        for _ in 0..rounds {
            let found = self.run_once(&guess, keep_routing, constraints.clone(), time / rounds)?;
            let settled = guess.same_replicas(&found.best().deployment);
            guess = found.best().deployment.clone();
            if fastest.as_ref().is_none_or(|known| found.best().latency < known.best().latency) {
                fastest = Some(found);
            }
            if settled {
                break;
            }
        }
        fastest.ok_or(SearchError::Stopped)
    }

    fn hint(&self, protocol: Protocol, constraints: &Constraints) -> &[SiteId] {
        let is_usable = |site: &SiteId| {
            self.policy.state.trusted.ids().contains(site) && !constraints.excluded.contains(site)
        };
        let hint = self.question.hints.and_then(|hints| hints.get(&protocol));
        hint.filter(|hint| hint.iter().all(is_usable)).unwrap_or(&self.policy.state.today.replicas)
    }

    /// Searches the trusted links at the slow-path ratios of `guess`, and predicts what it finds at
    /// the ratios of its own.
    fn run_once(
        &self,
        guess: &Deployment,
        keep_routing: bool,
        constraints: Constraints,
        time: Duration,
    ) -> SearchResult {
        let (state, question) = (self.policy.state, self.question);
        let mut scenario = self.policy.evaluator.scenario_for(guess).into_owned();
        scenario.matrix = state.trusted.clone();
        let mut search = Search::new(&scenario, guess.protocol)
            .constraints(constraints.clone())
            .top(question.top)
            .start_from(&guess.replicas)
            .time_limit(time);
        // A leader that only stands in for an unknown one wins no tie.
        let is_stand_in = state.leader_is_unclear();
        let today = if is_stand_in { &state.group.today } else { &state.today };
        if !today.replicas.is_empty() {
            search = search.today(today);
        }
        if keep_routing {
            search = search.routed_like(&state.today);
        }
        if let Some(cancel) = question.cancel {
            search = search.cancel_on(cancel);
        }
        let found = match question.shared {
            Some(shared) => {
                let asked = SearchInputs {
                    scenario: &scenario,
                    network: *self.network.get_or_init(|| shared.number(&state.trusted)),
                    protocol: guess.protocol,
                    constraints: &constraints,
                    today,
                    keep_routing,
                    top: question.top,
                };
                shared.answer(asked, || search.run())
            }
            None => search.run(),
        }?;
        let mut ranked = found.ranked().to_vec();
        let best = &mut ranked[0];
        best.latency = self.policy.evaluator.latency(&best.deployment).unwrap_or(Latency::NEVER);
        let lower_bound = found.lower_bound.min(best.latency);
        Ok(BestPlacements { ranked, optimal: found.optimal, lower_bound, took: None })
    }
}

/// The fastest way to give today's members other roles, so that no new host is needed. There is none
/// while it is unclear which member of a site is down.
pub(super) fn best_roles(policy: &Policy) -> Option<Deployment> {
    let ClusterState { today, trusted, .. } = policy.state;
    if !today.has_roles() || !policy.state.down_beside_working().is_empty() {
        return None;
    }
    let mut scenario = policy.evaluator.scenario_for(today).into_owned();
    scenario.matrix = trusted.clone();
    let constraints = policy.within_leader_cap(policy.constraints_on_roles(today));
    let search = Search::new(&scenario, today.protocol).constraints(constraints).today(today);
    Some(search.routed_like(today).best_roles()?.deployment)
}

/// Today's members under each leader, where another fast set is needed, or faster than today's.
pub(super) fn other_fast_sets(evaluator: &Evaluator) -> Vec<Deployment> {
    let ClusterState { today, trusted, .. } = &evaluator.state;
    if today.protocol.fast_set_rule().is_none() {
        return Vec::new();
    }
    let mut scenario = evaluator.scenario_for(today).into_owned();
    // There can be thousands of sets, so they are ranked on typical round trips.
    scenario.matrix = trusted.without_samples();
    let latency = |each: &Deployment| scenario.objective_latency(each).unwrap_or(Latency::NEVER);
    let better = |kept: Deployment| {
        let best = scenario.with_best_fast_set(&kept);
        (kept.leads_from_outside_fast_set() || latency(&best) < latency(&kept)).then_some(best)
    };
    let led = under_each_leader(trusted, today).into_iter();
    led.filter_map(better).filter(|best| is_fast_set_change(today, best)).collect()
}

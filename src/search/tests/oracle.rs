//! The search against the documented meaning of the public constraints.
//!
//! `Search::exhaustive` shares `Rules` and `Ranking` with the search, so it checks only the bounds.
//! This oracle uses nothing of `search` but the fields of [`Constraints`].

use std::collections::BTreeMap;

use super::*;

/// The sites of a placement, in rising order.
type SortedSites = Vec<SiteId>;

struct Oracle<'a> {
    scenario: &'a Scenario,
    constraints: &'a Constraints,
    today: &'a Deployment,
}

impl Oracle<'_> {
    /// Each allowed placement's latency under its best allowed leader. `alone` counts, for each
    /// constraint, the deployments that only that constraint rules out.
    fn solve(&self, alone: &mut BTreeMap<&str, usize>) -> BTreeMap<SortedSites, Latency> {
        let sites = self.scenario.matrix.ids();
        let mut allowed = BTreeMap::new();
        for set in 0u32..1 << sites.len() {
            let placement: SortedSites =
                sites.clone().filter(|site| set >> site & 1 == 1).collect();
            if !self.constraints.replicas.contains(&placement.len()) {
                continue;
            }
            let leaders = if self.today.protocol.has_leader() { placement.len() } else { 1 };
            for &leader in &placement[..leaders] {
                let deployment = self.deployment(&placement, leader);
                match self.broken(&deployment)[..] {
                    [] => {
                        let latency = self.scenario.latency(&deployment).unwrap();
                        let best = allowed.entry(placement.clone()).or_insert(latency);
                        *best = latency.min(*best);
                    }
                    [only] => *alone.entry(only).or_default() += 1,
                    _ => {}
                }
            }
        }
        allowed
    }

    fn deployment(&self, placement: &[SiteId], leader: SiteId) -> Deployment {
        Deployment::new(self.today.protocol, placement.to_vec(), Some(leader))
            .with_entry(self.today.entry)
    }

    /// The constraints that a deployment breaks. The caps are tried only if it meets all others.
    fn broken(&self, deployment: &Deployment) -> Vec<&'static str> {
        let Self { scenario, constraints: c, today } = *self;
        let replicas = &deployment.replicas;
        let is_candidate = |site: &SiteId| {
            c.required.contains(site) || c.candidates.as_ref().is_none_or(|all| all.contains(site))
        };
        let location = |site: SiteId| scenario.matrix.sites()[site].location.unwrap();
        let is_apart = |&a: &SiteId| {
            let is_far = |b: SiteId| location(a).distance_km(location(b)) >= c.min_distance_km;
            replicas.iter().all(|&b| a == b || is_far(b))
        };
        let added = replicas.iter().filter(|site| !today.replicas.contains(site)).count();
        let removed = today.replicas.iter().filter(|site| !replicas.contains(site)).count();
        let outlives_region = |&site: &SiteId| keeps_quorum(replicas, &self.region_of(site));
        let mut met = vec![
            ("candidates", replicas.iter().all(is_candidate)),
            ("excluded", c.excluded.iter().all(|site| !replicas.contains(site))),
            ("required", c.required.iter().all(|site| replicas.contains(site))),
            ("leaders", deployment.leader.is_none_or(|leader| self.may_lead(leader))),
            ("distance", replicas.iter().all(is_apart)),
            ("moves", c.max_moves.is_none_or(|most| added.max(removed) <= most)),
            ("region loss", !c.survive_region_loss || replicas.iter().all(outlives_region)),
        ];
        if met.iter().all(|&(_, is_met)| is_met) {
            let clients_within = |cap: Latency| {
                let latency = |site| scenario.latency_at(deployment, site).unwrap();
                scenario.clients().iter().all(|&(site, _)| latency(site) <= cap)
            };
            let failures_within = |cap: Latency| {
                let mut losses = replicas.iter().flat_map(|&s| [vec![s], self.region_of(s)]);
                losses.all(|lost| self.after_losing(deployment, &lost) <= cap)
            };
            met.push(("client cap", c.max_client_latency.is_none_or(clients_within)));
            met.push(("failure cap", c.max_failure_latency.is_none_or(failures_within)));
        }
        met.into_iter().filter(|&(_, is_met)| !is_met).map(|(name, _)| name).collect()
    }

    /// The mean over the clients that are left: zero if none is, and never without a quorum.
    fn after_losing(&self, deployment: &Deployment, lost: &[SiteId]) -> Latency {
        let replicas = &deployment.replicas;
        if !keeps_quorum(replicas, lost) {
            return Latency::NEVER;
        }
        let Some(after) = self.scenario.after_losing(lost) else { return Latency::ZERO };
        if deployment.leader.is_none_or(|leader| !lost.contains(&leader)) {
            return after.latency(deployment).unwrap();
        }
        let under = |leader| after.latency(&self.deployment(replicas, leader)).unwrap();
        let survivors = replicas.iter().copied().filter(|site| !lost.contains(site));
        let allowed = survivors.clone().filter(|&site| self.may_lead(site));
        // If no survivor may lead, any of them could be elected, so the slowest counts.
        let slowest = || survivors.map(under).fold(Latency::ZERO, Latency::max);
        allowed.map(under).reduce(Latency::min).unwrap_or_else(slowest)
    }

    fn may_lead(&self, site: SiteId) -> bool {
        self.constraints.leaders.as_ref().is_none_or(|leaders| leaders.contains(&site))
    }

    fn region_of(&self, site: SiteId) -> Vec<SiteId> {
        let matrix = &self.scenario.matrix;
        let region = |site: SiteId| matrix.sites()[site].region_name();
        matrix.ids().filter(|&other| region(other) == region(site)).collect()
    }
}

fn keeps_quorum(replicas: &[SiteId], lost: &[SiteId]) -> bool {
    2 * replicas.iter().filter(|site| !lost.contains(site)).count() > replicas.len()
}

/// Each constraint is set in about a third of the cases.
fn public_constraints(rng: &mut Rng, sites: usize) -> Constraints {
    let mut list = |count| (rng.u8(..3) == 0).then(|| some_sites(rng, sites, count));
    let (candidates, leaders, excluded, required) = (list(sites - 2), list(2), list(1), list(2));
    let mut number = |least: f64| (rng.u8(..3) == 0).then(|| least * (1.0 + rng.f64()));
    let (km, client_ms, failure_ms) = (number(1000.0), number(200.0), number(180.0));
    let fewest = rng.usize(3..=4);
    Constraints {
        replicas: fewest..=rng.usize(fewest..=5),
        min_distance_km: km.unwrap_or(0.0),
        candidates,
        excluded: excluded.unwrap_or_default(),
        required: required.unwrap_or_default(),
        leaders,
        max_moves: (rng.u8(..3) == 0).then(|| rng.usize(..=2)),
        survive_region_loss: rng.bool(),
        max_client_latency: client_ms.map(Latency::from_ms),
        max_failure_latency: failure_ms.map(Latency::from_ms),
        ..Constraints::default()
    }
}

#[test]
fn the_search_allows_just_what_the_public_constraints_say() {
    let (mut feasible, mut infeasible) = (0, 0);
    let mut alone = BTreeMap::new();
    for_each_case(300, |rng| {
        let sites = rng.usize(5..=7);
        let step = pick(rng, &[0.001, 20.0]);
        let scenario = &mut Scenario::new(network(rng, sites, step, 0.0));
        let [clients, replicas] = [rng.usize(1..=3), rng.usize(3..=4)];
        scenario.set_clients(some_sites(rng, sites, clients).iter().map(|&c| (c, 1.0))).unwrap();
        let replicas = some_sites(rng, sites, replicas);
        let today = &Deployment::new(pick(rng, Protocol::ALL), replicas.clone(), Some(replicas[0]))
            .with_entry(pick(rng, Entry::ALL));
        let constraints = &public_constraints(rng, sites);

        let oracle = Oracle { scenario, constraints, today };
        let expected = oracle.solve(&mut alone);
        let search = Search::new(scenario, today.protocol)
            .constraints(constraints.clone())
            .entry(today.entry)
            .today(today);
        let Some(optimum) = expected.values().copied().reduce(Latency::min) else {
            let refused = search.run();
            assert!(matches!(refused, Err(SearchError::Impossible(_))), "{refused:?}");
            infeasible += 1;
            return;
        };
        feasible += 1;
        assert_eq!(search.run().unwrap().best().latency, optimum, "{constraints:?}");

        // A ranking with room for every placement lists all that the search allows.
        let mut found = BTreeMap::new();
        for Candidate { deployment, latency } in search.top(1 << sites).run().unwrap().ranked() {
            assert_eq!(oracle.broken(deployment), [""; 0], "{deployment:?} {constraints:?}");
            let mut placement = deployment.replicas.clone();
            placement.sort_unstable();
            found.insert(placement, *latency);
        }
        assert_eq!(found, expected, "{constraints:?}");
    });
    if runs_default_cases() {
        assert!(feasible >= 100 && infeasible >= 60, "{feasible} feasible, {infeasible} not");
        assert!(alone.len() == 9 && alone.values().all(|&count| count >= 50), "{alone:?}");
    }
}

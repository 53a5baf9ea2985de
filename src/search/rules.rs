//! The constraints, resolved against one scenario: the one judge of what is allowed.

use std::collections::HashMap;

use super::error::SearchError;
use super::found::Candidate;
use super::question::Search;
use crate::model::{Deployment, Latency, MAX_REPLICAS, ModelError, SiteId, name_key};

pub(super) struct Rules<'a> {
    pub search: &'a Search<'a>,
    /// The sites that may hold a replica, in order of name.
    pub sites: Vec<SiteId>,
    /// Each site's place in the tie-break: today's replicas first, then the nearest to the clients,
    /// then by name. A replica outside every quorum ties anywhere, and should still be of use.
    pub rank: Vec<usize>,
    /// Each site's place in order of name.
    by_name: Vec<usize>,
    /// Each site's region, as a number.
    pub region: Vec<usize>,
    pub today: &'a [SiteId],
}

impl<'a> Rules<'a> {
    pub fn new(search: &'a Search<'a>) -> Result<Self, SearchError> {
        let Search { scenario, constraints, .. } = search;
        let matrix = &scenario.matrix;
        check(search)?;
        let today = search.today.map_or(&[][..], |today| &today.replicas);

        let mut sites: Vec<SiteId> = matrix.ids().collect();
        sites.sort_by_cached_key(|&site| name_key(matrix.name(site)));
        let mut by_name = vec![0; sites.len()];
        let mut region = vec![0; sites.len()];
        let mut regions = HashMap::new();
        for (place, &site) in sites.iter().enumerate() {
            by_name[site] = place;
            let key = name_key(matrix.sites()[site].region_name());
            region[site] = *regions.entry(key).or_insert(place);
        }
        let remoteness = |site: SiteId| {
            let trip = |client| matrix.trip(client, site).unwrap_or(Latency::NEVER);
            let parts = scenario.client_shares().map(|client| trip(client.site) * client.share);
            parts.fold(Latency::ZERO, |mean, part| mean + part).settled().ns() as u64
        };
        let mut preferred = sites.clone();
        preferred.sort_by_cached_key(|&site| (!today.contains(&site)).then(|| remoteness(site)));
        let mut rank = vec![0; sites.len()];
        for (place, &site) in preferred.iter().enumerate() {
            rank[site] = place;
        }

        let listed =
            |site: &SiteId| constraints.candidates.as_ref().is_none_or(|c| c.contains(site));
        sites.retain(|site| {
            (listed(site) || search.required().any(|required| required == *site))
                && !constraints.excluded.contains(site)
                && scenario.client_shares().all(|client| matrix.connected(client.site, *site))
        });
        let unplaced = sites.iter().filter(|&&site| matrix.sites()[site].location.is_none());
        let unplaced: Vec<&str> = unplaced.map(|&site| matrix.name(site)).take(10).collect();
        if constraints.min_distance_km > 0.0 && !unplaced.is_empty() {
            let names = unplaced.join(", ");
            return Err(invalid(format!("a minimum distance needs the location of {names}")));
        }
        Ok(Self { search, sites, rank, by_name, region, today })
    }

    /// The most of `n` replicas that one region may hold.
    pub fn per_region(&self, n: usize) -> usize {
        match self.region_losses(n) {
            0 => n,
            // Each other region that fails with it takes at least one replica.
            losses => self.search.rule.tolerated_losses(n) + 1 - losses,
        }
    }

    /// How many regions a placement of `n` replicas must be able to lose together.
    fn region_losses(&self, n: usize) -> usize {
        let constraints = &self.search.constraints;
        let losses = constraints.region_losses.min(self.search.rule.tolerated_losses(n));
        if constraints.survive_region_loss { losses } else { 0 }
    }

    fn survives_region_losses(&self, replicas: &[SiteId]) -> bool {
        let n = replicas.len();
        let mut sizes = [0; MAX_REPLICAS];
        for &site in replicas {
            let first = replicas.iter().position(|&other| self.region[other] == self.region[site]);
            sizes[first.unwrap_or_default()] += 1;
        }
        sizes.sort_unstable();
        let lost: usize = sizes.iter().rev().take(self.region_losses(n)).sum();
        lost <= self.search.rule.tolerated_losses(n)
    }

    /// Whether two sites may both hold a replica.
    pub fn compatible(&self, a: SiteId, b: SiteId) -> bool {
        let Search { scenario, constraints, .. } = self.search;
        let limit = constraints.min_distance_km;
        let location = |site: SiteId| scenario.matrix.sites()[site].location;
        let too_near =
            || location(a).zip(location(b)).is_some_and(|(a, b)| a.distance_km(b) < limit);
        let crowded =
            self.region[a] == self.region[b] && self.per_region(*constraints.replicas.end()) < 2;
        scenario.matrix.connected(a, b) && !crowded && !(limit > 0.0 && too_near())
    }

    pub fn may_lead(&self, site: SiteId) -> bool {
        self.search.constraints.may_lead(site)
    }

    /// The changes that lead to `n` replicas, `kept` of them today's.
    pub fn moves(&self, n: usize, kept: usize) -> usize {
        let today = self.search.today.filter(|today| !today.replicas.is_empty());
        today.map_or(0, |today| today.moves_to_reach(n, kept))
    }

    pub fn moves_to(&self, replicas: &[SiteId]) -> usize {
        self.moves(replicas.len(), replicas.iter().filter(|site| self.today.contains(site)).count())
    }

    /// Every constraint that depends on the placement alone.
    pub fn admits(&self, replicas: &[SiteId]) -> bool {
        let constraints = &self.search.constraints;
        let apart = |i: usize| {
            replicas[..i].iter().all(|&b| b != replicas[i] && self.compatible(replicas[i], b))
        };
        constraints.replicas.contains(&replicas.len())
            && self.search.unsafe_fast_quorum(replicas.len()).is_none()
            && replicas.iter().all(|site| self.sites.contains(site))
            && self.search.required().all(|site| replicas.contains(&site))
            && constraints.max_moves.is_none_or(|most| self.moves_to(replicas) <= most)
            && self.survives_region_losses(replicas)
            && (0..replicas.len()).all(apart)
    }

    pub fn within_caps(&self, deployment: &Deployment) -> bool {
        self.search.constraints.caps_allow(self.search.scenario, deployment)
    }

    /// The placement under its best allowed leader, if it is allowed and no slower than `slowest`.
    pub fn judge(&self, replicas: &[SiteId], slowest: f64) -> Option<Candidate> {
        let Search { scenario, protocol, today, .. } = self.search;
        if !self.admits(replicas) {
            return None;
        }
        let mut replicas = replicas.to_vec();
        replicas.sort_by_key(|&site| self.by_name[site]);
        let leaders: Vec<Option<SiteId>> = if protocol.has_leader() {
            replicas.iter().copied().filter(|&site| self.may_lead(site)).map(Some).collect()
        } else {
            vec![None]
        };
        let price = |leader: Option<SiteId>| {
            let deployment = self.search.deployment(replicas.clone(), leader);
            let latency = scenario.cost_within(&deployment, Latency::from_ns(slowest))?;
            Some(Candidate { latency, deployment })
        };
        let mut options: Vec<Candidate> = leaders.into_iter().filter_map(price).collect();
        let moved = |option: &Candidate| option.deployment.leader != today.and_then(|t| t.leader);
        options.sort_by(|a, b| a.latency.total_cmp(&b.latency).then(moved(a).cmp(&moved(b))));
        options.into_iter().find(|option| self.within_caps(&option.deployment))
    }
}

fn check(search: &Search) -> Result<(), SearchError> {
    let Search { scenario, constraints, today, .. } = search;
    scenario.settings.check(search.protocol)?;
    scenario.check_clients()?;
    let fewest = *constraints.replicas.start();
    let most = *constraints.replicas.end();
    if fewest < 3 || most > MAX_REPLICAS || fewest > most {
        return Err(invalid(format!("ask for 3 to {MAX_REPLICAS} replicas")));
    }
    if !(0.0..).contains(&constraints.min_distance_km) {
        return Err(invalid("the minimum distance must be 0 km or more".into()));
    }
    if constraints.max_moves.is_some() && today.is_none() {
        return Err(invalid("a limit on moves needs today's replicas".into()));
    }
    match search.required().find(|site| !scenario.matrix.ids().contains(site)) {
        Some(site) => Err(invalid(format!("required site {site} is not in the matrix"))),
        None => Ok(()),
    }
}

fn invalid(message: String) -> SearchError {
    ModelError::Invalid(message).into()
}

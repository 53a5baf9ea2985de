//! The constraints, resolved against one scenario: the one judge of what is allowed.

use super::builder::Search;
use super::constraints::{Constraints, RolePlacement};
use super::leaders::fastest_first;
use super::outcome::{Candidate, SearchError};
use crate::model::{
    Commit, Decision, Deployment, Latency, MAX_REPLICAS, MemberState, ModelError, SiteId, Slot,
    Survival, Tolerance, majority, name_key, without,
};

/// How far a placement is from today's. Moving data counts before any change of role.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct ChangeSize {
    pub moves: usize,
    /// The members that move or change their role.
    pub new_slots: usize,
}

pub(super) struct Rules<'a> {
    pub search: &'a Search<'a>,
    /// The sites that may hold a member, in order of name.
    pub sites: Vec<SiteId>,
    /// How many replicas each site may hold. One that only keeps a named learner has no room.
    pub room: Vec<usize>,
    /// Each site's rank in the tie-break: today's replicas first, then the nearest to the clients,
    /// then by name. A replica outside every quorum ties anywhere, and should still be of use.
    pub rank: Vec<usize>,
    /// Each site's rank in order of name.
    by_name: Vec<usize>,
    pub today: Vec<Slot>,
    /// The named learners that every client can reach.
    pub working_learners: Vec<SiteId>,
}

impl<'a> Rules<'a> {
    pub fn new(search: &'a Search<'a>) -> Result<Self, SearchError> {
        let Search { scenario, constraints, .. } = search;
        let matrix = &scenario.matrix;
        check(search)?;
        let today = search.today.map(Deployment::slots).unwrap_or_default();

        let mut sites: Vec<SiteId> = matrix.ids().collect();
        sites.sort_by_cached_key(|&site| name_key(matrix.name(site)));
        let mut by_name = vec![0; sites.len()];
        for (place, &site) in sites.iter().enumerate() {
            by_name[site] = place;
        }
        let remoteness = |site: SiteId| {
            let trip = |client| matrix.trip(client, site).unwrap_or(Latency::NEVER);
            let parts = scenario.client_shares().map(|client| trip(client.site) * client.share);
            parts.fold(Latency::ZERO, |mean, part| mean + part).rounded().ns() as u64
        };
        let mut preferred = sites.clone();
        let is_new = |site: SiteId| today.iter().all(|slot| slot.site != site);
        preferred.sort_by_cached_key(|&site| is_new(site).then(|| remoteness(site)));
        let mut rank = vec![0; sites.len()];
        for (place, &site) in preferred.iter().enumerate() {
            rank[site] = place;
        }

        let listed =
            |site: &SiteId| constraints.candidates.as_ref().is_none_or(|c| c.contains(site));
        let is_linked = |site: &SiteId| {
            !constraints.down.contains(site)
                && scenario.client_shares().all(|client| matrix.connected(client.site, *site))
        };
        sites.retain(|site| {
            let is_named = search.required().any(|named| named == *site);
            (listed(site) || is_named) && !constraints.excluded.contains(site) && is_linked(site)
        });
        let unplaced = sites.iter().filter(|&&site| matrix.sites()[site].location.is_none());
        let unplaced: Vec<&str> = unplaced.map(|&site| matrix.name(site)).take(10).collect();
        if constraints.min_distance_km > 0.0 && !unplaced.is_empty() {
            let names = unplaced.join(", ");
            return Err(invalid(format!("a minimum distance needs the location of {names}")));
        }
        let mut room = vec![0; rank.len()];
        for &site in &sites {
            let most = if constraints.min_distance_km > 0.0 { 1 } else { constraints.per_site };
            room[site] = constraints.room.get(&site).map_or(most, |&room| room.min(most));
        }
        let mut working_learners = constraints.learners.named().to_vec();
        working_learners.retain(is_linked);
        sites.extend(&working_learners);
        sites.sort_by_key(|&site| by_name[site]);
        sites.dedup();
        Ok(Self { search, sites, room, rank, by_name, today, working_learners })
    }

    /// What a placement of `n` replicas must be able to lose.
    fn tolerance(&self, n: usize) -> Survival {
        let Search { scenario, constraints, .. } = self.search;
        let rule = &scenario.settings.replication;
        // Only where a commit takes a fixed number of votes can weights leave more to spare.
        let heaviest = match rule.commit {
            Commit::Any(_) => rule.votes.values().copied().fold(1, usize::max),
            Commit::Majority | Commit::All | Commit::Regions | Commit::Standbys { .. } => 1,
        };
        // An operator who sets the failures to survive has accepted that many.
        let faults_allowed =
            rule.faults.filter(|_| self.search.protocol.sets_faults()).unwrap_or(n);
        let possible = Survival::by_decision(|decision| {
            let needed_whatever_the_votes = match decision {
                Decision::Commit => 1,
                Decision::Election => majority(n).max(constraints.witnesses.count() + 1),
            };
            let most = rule
                .commit
                .spare(decision, n * heaviest)
                .min(n.saturating_sub(needed_whatever_the_votes))
                .min(faults_allowed);
            Tolerance {
                members: most,
                sites: most,
                regions: if constraints.survive_region_loss { most } else { 0 },
            }
        });
        constraints.tolerance.min(possible)
    }

    /// No more than this many of `n` replicas can be in one region.
    pub fn per_region(&self, n: usize) -> usize {
        self.most_together(n, |tolerance| tolerance.regions)
    }

    /// No more than this many of `n` replicas can be at one site, whatever its room.
    pub fn per_site(&self, n: usize) -> usize {
        match self.search.scenario.settings.replication.commit {
            Commit::Regions => self.per_region(n),
            _ => self.most_together(n, |tolerance| tolerance.sites).min(self.per_region(n)),
        }
    }

    /// The most replicas that may fail as one unit, given how many such `units` may be lost.
    fn most_together(&self, n: usize, units: fn(Tolerance) -> usize) -> usize {
        let rule = &self.search.scenario.settings.replication;
        let extra = |&site: &SiteId| (rule.votes_at(site) - 1) * self.search.constraints.per_site;
        let total = n + rule.votes.keys().map(extra).sum::<usize>();
        let tolerance = self.tolerance(n);
        let most = |decision: Decision| match (rule.commit, units(tolerance.of(decision))) {
            (_, 0) => n,
            // It takes two more regions for each that may be lost.
            (Commit::Regions, losses) => n - 2 * losses,
            // Each other unit that fails with it takes at least one vote.
            (commit, losses) => n.min((commit.spare(decision, total) + 1).saturating_sub(losses)),
        };
        most(Decision::Commit).min(most(Decision::Election))
    }

    /// Whether two sites may both hold a replica, or one may hold two.
    pub fn compatible(&self, a: SiteId, b: SiteId) -> bool {
        let Search { scenario, constraints, .. } = self.search;
        let matrix = &scenario.matrix;
        let n = *constraints.replicas.end();
        if a == b {
            return self.room[a] > 1 && self.per_site(n) > 1;
        }
        let limit = constraints.min_distance_km;
        let location = |site: SiteId| matrix.sites()[site].location;
        let too_near =
            || location(a).zip(location(b)).is_some_and(|(a, b)| a.distance_km(b) < limit);
        let crowded = matrix.region_id(a) == matrix.region_id(b) && self.per_region(n) < 2;
        matrix.connected(a, b) && !crowded && !(limit > 0.0 && too_near())
    }

    pub fn may_lead(&self, site: SiteId) -> bool {
        self.search.constraints.may_lead(site)
    }

    /// The change to a placement of this many `members`, given how many stay at today's sites, and
    /// how many of those keep their roles.
    pub fn change_size(
        &self,
        members: usize,
        at_their_sites: usize,
        in_their_slots: usize,
    ) -> ChangeSize {
        let all = if self.today.is_empty() { 0 } else { members.max(self.today.len()) };
        ChangeSize {
            moves: all.saturating_sub(at_their_sites),
            new_slots: all.saturating_sub(in_their_slots),
        }
    }

    pub fn change_size_of(&self, slots: &[Slot]) -> ChangeSize {
        let sites =
            |slots: &[Slot]| -> Vec<SiteId> { slots.iter().map(|slot| slot.site).collect() };
        let moved = without(&sites(slots), &sites(&self.today)).len();
        let members = slots.len();
        self.change_size(members, members - moved, members - without(slots, &self.today).len())
    }

    /// Voters at these sites, but for the named witnesses, and the named learners.
    pub fn slots_at(&self, replicas: &[SiteId]) -> Vec<Slot> {
        let constraints = &self.search.constraints;
        Deployment::new(self.search.protocol, replicas.iter().copied(), None)
            .with_roles(constraints.witnesses.named(), constraints.learners.named())
            .slots()
    }

    /// The members in order of name, with no leader yet.
    pub fn deployment(&self, slots: &[Slot]) -> Deployment {
        let mut slots = slots.to_vec();
        slots.sort_by_key(|slot| self.by_name.get(slot.site));
        let constraints = &self.search.constraints;
        let unreachable = without(constraints.learners.named(), &self.working_learners);
        self.search.deployment(&slots).with_state(MemberState::Down, |member| {
            constraints.down.contains(&member.site)
                || (!member.role.votes() && unreachable.contains(&member.site))
        })
    }

    /// Whether the deployment meets every constraint that depends on the placement alone.
    pub fn admits(&self, deployment: &Deployment) -> bool {
        let Constraints { witnesses, learners, .. } = &self.search.constraints;
        let is_filled = |role_placement: &RolePlacement, sites: &[SiteId]| {
            sites.len() == role_placement.count()
                && without(role_placement.named(), sites).is_empty()
        };
        let placed = &deployment.learners();
        let has_a_place =
            |i: usize| self.has_room(placed[i], 1) && !placed[..i].contains(&placed[i]);
        is_filled(witnesses, &deployment.witnesses())
            && is_filled(learners, placed)
            && (learners.open() == 0 || (0..placed.len()).all(has_a_place))
            && self.admits_replicas(deployment)
    }

    /// [`Self::admits`], without the constraints on where witnesses and learners are.
    pub fn admits_replicas(&self, deployment: &Deployment) -> bool {
        let Search { scenario, constraints, .. } = self.search;
        let replicas = &deployment.replicas;
        let n = replicas.len();
        let fits =
            |site: &SiteId| self.has_room(*site, replicas.iter().filter(|&r| r == site).count());
        let apart = |i: usize| replicas[..i].iter().all(|&b| self.compatible(replicas[i], b));
        constraints.replicas.contains(&n)
            && self.search.unsafe_fast_quorum(n).is_none()
            && replicas.iter().all(fits)
            && scenario.settings.replication.why_no_commit(replicas).is_none()
            && self.search.required().all(|site| replicas.contains(&site))
            && constraints
                .max_moves
                .is_none_or(|most| self.change_size_of(&deployment.slots()).moves <= most)
            && (0..n).all(apart)
            && scenario.roster(deployment).survival().covers(self.tolerance(n))
    }

    fn has_room(&self, site: SiteId, replicas: usize) -> bool {
        self.room.get(site).is_some_and(|&room| room >= replicas)
    }

    pub fn within_caps(&self, deployment: &Deployment) -> bool {
        self.search.constraints.caps_allow(self.search.scenario, deployment)
    }

    /// The placement under its best allowed leader, if that is no slower than `slowest`.
    pub fn with_best_leader(&self, placed: &Deployment, slowest: f64) -> Option<Candidate> {
        let Search { scenario, protocol, today, .. } = self.search;
        let mut leaders = vec![None];
        if protocol.has_leader() {
            let possible = placed.possible_leaders().into_iter();
            leaders = possible.filter(|&site| self.may_lead(site)).map(Some).collect();
            // Today's leader wins a tie.
            leaders.sort_by_key(|&leader| leader != today.and_then(|today| today.leader));
        }
        let mut deployments = Vec::new();
        for leader in leaders {
            let led = placed.running(*protocol, leader);
            match self.search.chooses_fast_set() {
                true => deployments.extend(led.with_each_fast_set()),
                false => deployments.push(led),
            }
        }
        let limit = Latency::from_ns(slowest);
        let options =
            fastest_first(deployments, |option| scenario.objective_latency_within(option, limit));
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
    if most + constraints.learners.count() > MAX_REPLICAS {
        return Err(invalid(format!(
            "ask for at most {MAX_REPLICAS} replicas and learners in all"
        )));
    }
    if constraints.witnesses.count() >= fewest {
        return Err(invalid("ask for fewer witnesses than replicas, so that one can lead".into()));
    }
    if let Some(why) = scenario.settings.why_unsupported(search.protocol) {
        return Err(SearchError::Impossible(why.into()));
    }
    if !(0.0..).contains(&constraints.min_distance_km) {
        return Err(invalid("the minimum distance must be 0 km or more".into()));
    }
    if constraints.max_moves.is_some() && today.is_none() {
        return Err(invalid("a limit on moves needs today's replicas".into()));
    }
    let named = constraints.learners.named().iter().copied().chain(search.entry_site);
    match search.required().chain(named).find(|site| !scenario.matrix.ids().contains(site)) {
        Some(site) => Err(invalid(format!("required site {site} is not in the matrix"))),
        None => Ok(()),
    }
}

fn invalid(message: String) -> SearchError {
    ModelError::Invalid(message).into()
}

//! The ways to answer a [`Search`]: by branch and bound, by enumeration, or by naming the
//! constraint that makes it impossible.

use std::cmp::Reverse;
use std::iter::repeat_n;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::branch;
use super::builder::{Search, StopCondition};
use super::constraints::Constraints;
use super::outcome::{Candidate, Found, SearchError};
use super::ranking::Ranking;
use super::rules::Rules;
use crate::model::{Deployment, Latency, Role, SiteId, Slot};

impl Search<'_> {
    /// Searches, on the threads of the current rayon pool.
    pub fn run(&self) -> Result<Found, SearchError> {
        let stop = self.stop();
        let rules = Rules::new(self)?;
        let ranking = Ranking::new(&rules, self.top);
        let open_bound = branch::solve(&rules, &ranking, &stop);
        self.conclude(ranking, open_bound)
    }

    /// Evaluates every placement on one thread. This is the reference that `run` is tested against.
    pub fn exhaustive(&self) -> Result<Found, SearchError> {
        let stop = self.stop();
        let rules = Rules::new(self)?;
        let ranking = Ranking::new(&rules, self.top);
        offer_all(&ranking, &stop);
        self.conclude(ranking, stop.due().then_some(0.0))
    }

    /// The fastest way to give today's members other roles, where they are.
    pub(crate) fn best_roles(&self) -> Option<Candidate> {
        let rules = Rules::new(self).ok()?;
        let ranking = Ranking::new(&rules, 1);
        offer_other_roles(&ranking, &self.stop());
        ranking.best()
    }

    /// Whether a deployment of this protocol meets the constraints, with a safe fast quorum.
    pub fn allows(&self, deployment: &Deployment) -> bool {
        Rules::new(self).is_ok_and(|rules| {
            rules.admits(deployment)
                && deployment.leader.is_none_or(|leader| rules.may_lead(leader))
                && rules.within_caps(deployment)
        })
    }

    /// `open_bound` bounds the placements that were not ruled out, if there are any.
    fn conclude(&self, ranking: Ranking, open_bound: Option<f64>) -> Result<Found, SearchError> {
        let ranked = ranking.into_candidates();
        match (ranked.first().map(|best| best.latency), open_bound) {
            (None, None) => Err(SearchError::Impossible(why_infeasible(self))),
            (None, Some(_)) => Err(SearchError::Stopped),
            (Some(best), _) => {
                let lower_bound =
                    open_bound.map_or(best, |bound| best.min(Latency::from_ns(bound)));
                Ok(Found { ranked, optimal: open_bound.is_none(), lower_bound })
            }
        }
    }
}

/// The most members whose role one change may alter. That is two swaps.
const MAX_ROLE_CHANGES: usize = 4;

fn offer_all(ranking: &Ranking, stop: &StopCondition) {
    let rules = ranking.rules;
    let constraints = &rules.search.constraints;
    let choose = |role: Role, counts: RangeInclusive<usize>| RoleEnumerator {
        role,
        counts,
        per_site: if role.votes() { constraints.per_site } else { 1 },
        stop,
    };
    let exactly = |role: Role, count: usize| choose(role, count..=count);
    let [fewest, most] = [constraints.replicas.start(), constraints.replicas.end()]
        .map(|replicas| replicas - constraints.witnesses.count());
    let voters = choose(Role::Voter, fewest..=most);
    let witnesses = exactly(Role::Witness, constraints.witnesses.open());
    let learners = exactly(Role::Learner, constraints.learners.open());

    let sites = &rules.sites;
    let mut named = rules.slots_at(constraints.witnesses.named());
    voters.each(&mut named, 0, sites, &mut |slots| {
        witnesses.each(slots, 0, sites, &mut |slots| {
            learners.each(slots, 0, sites, &mut |slots| ranking.offer(slots));
        });
    });
}

/// The ways to place the members of one role.
struct RoleEnumerator<'a> {
    role: Role,
    counts: RangeInclusive<usize>,
    per_site: usize,
    stop: &'a StopCondition<'a>,
}

impl RoleEnumerator<'_> {
    /// Visits `slots`, which end with `chosen` of this role, and each way to add more from `rest`.
    fn each(
        &self,
        slots: &mut Vec<Slot>,
        chosen: usize,
        rest: &[SiteId],
        visit: &mut dyn FnMut(&mut Vec<Slot>),
    ) {
        if self.counts.contains(&chosen) {
            visit(slots);
        }
        let before = slots.len();
        for (i, &site) in rest.iter().enumerate() {
            for here in 1..=self.per_site.min(self.counts.end() - chosen) {
                if !self.stop.due() {
                    slots.push(Slot { site, role: self.role });
                    self.each(slots, chosen + here, &rest[i + 1..], visit);
                }
            }
            slots.truncate(before);
        }
    }
}

/// Keeps today's number of witnesses. Learners may be promoted, as far as the size may grow.
fn offer_other_roles(ranking: &Ranking, stop: &StopCondition) {
    change_roles(ranking, &mut ranking.rules.today.clone(), 0, 0, stop);
}

/// `changed` of the `slots` before `first` have another role already.
fn change_roles(
    ranking: &Ranking,
    slots: &mut [Slot],
    first: usize,
    changed: usize,
    stop: &StopCondition,
) {
    let rules = ranking.rules;
    let placed = rules.deployment(slots);
    let has_as_many_witnesses =
        placed.witnesses().len() == rules.search.constraints.witnesses.count();
    if has_as_many_witnesses
        && rules.change_size_of(slots).new_slots > 0
        && rules.admits_replicas(&placed)
    {
        ranking.rank(&placed);
    }
    if changed == MAX_ROLE_CHANGES || stop.due() {
        return;
    }
    for index in first..slots.len() {
        let old = slots[index].role;
        for role in Role::ALL.into_iter().filter(|&role| role != old) {
            slots[index].role = role;
            change_roles(ranking, slots, index + 1, changed + 1, stop);
        }
        slots[index].role = old;
    }
}

/// A constraint that may be to blame, and how to relax it.
struct Relaxation {
    name: String,
    relax: fn(&mut Constraints),
}

impl Relaxation {
    fn new(name: impl Into<String>, relax: fn(&mut Constraints)) -> Self {
        Self { name: name.into(), relax }
    }
}

fn why_infeasible(search: &Search) -> String {
    let mut counts = search.constraints.replicas.clone();
    let Some(too_small) = counts.clone().find_map(|n| search.unsafe_fast_quorum(n)) else {
        return among_constraints(search);
    };
    if counts.all(|n| search.unsafe_fast_quorum(n).is_some()) {
        too_small.to_string()
    } else {
        format!("{}; also, {too_small}", among_constraints(search))
    }
}

fn among_constraints(search: &Search) -> String {
    if let Some(reason) = by_counting(search) {
        return reason;
    }
    let c = &search.constraints;
    let relaxations = [
        Relaxation::new(format!("the minimum distance of {} km", c.min_distance_km), |c| {
            c.min_distance_km = 0.0
        }),
        Relaxation::new("surviving the loss of a region", |c| c.survive_region_loss = false),
        Relaxation::new("keeping today's fault tolerance", |c| {
            c.tolerance = Constraints::default().tolerance
        }),
        Relaxation::new("the list of allowed leaders", |c| c.leaders = None),
        Relaxation::new("the limit on moves", |c| c.max_moves = None),
        Relaxation::new("the cap on the worst client's latency", |c| c.max_client_latency = None),
        Relaxation::new("the cap on latency after a failure", |c| c.max_failure_latency = None),
        Relaxation::new("the list of required sites", |c| c.required.clear()),
        Relaxation::new("the list of candidates", |c| c.candidates = None),
        Relaxation::new("the list of excluded sites", |c| c.excluded.clear()),
    ];
    let mut active = Vec::new();
    let mut decisive = Vec::new();
    for Relaxation { name, relax } in relaxations {
        let mut relaxed = search.clone().top(1).time_limit(Duration::from_millis(200));
        relax(&mut relaxed.constraints);
        if relaxed.constraints == *c {
            continue;
        }
        if is_feasible(&relaxed) {
            decisive.push(name);
        } else {
            active.push(name);
        }
    }
    match decisive.as_slice() {
        [] if active.is_empty() => "too few sites have measured links to one another".into(),
        [] => format!("the measured links cannot meet all of: {}", active.join("; ")),
        [one] => format!("{one} rules it out"),
        _ => format!("relax one of: {}", decisive.join("; ")),
    }
}

fn by_counting(search: &Search) -> Option<String> {
    let rules = Rules::new(search).ok()?;
    let c = &search.constraints;
    if let Some(site) = search.required().find(|&site| rules.room[site] == 0) {
        let why =
            if c.excluded.contains(&site) { "is excluded" } else { "lacks a link to a client" };
        return Some(format!("{} is required, but {why}", search.scenario.matrix.name(site)));
    }
    for &site in c.witnesses.named() {
        let witnesses = c.witnesses.named().iter().filter(|&&other| other == site).count();
        let is_entry = search.entry_site == Some(site) && !c.learners.named().contains(&site);
        if witnesses + usize::from(is_entry) > rules.room[site] {
            let name = search.scenario.matrix.name(site);
            let entry = if is_entry { " and a voter for clients to enter at" } else { "" };
            return Some(format!(
                "{name} would hold its witnesses{entry}; allow more replicas at a site"
            ));
        }
    }
    let sites = rules.room.iter().filter(|&&room| room > 0).count();
    let n = *c.replicas.start();
    if rules.room.iter().sum::<usize>() < n || sites < c.learners.open() {
        let need = n.div_ceil(c.per_site).max(c.learners.open());
        let learners = if c.learners.open() > 0 { " and the learners" } else { "" };
        return Some(format!(
            "{n} replicas{learners} need {need} sites, and {sites} are candidates, not excluded, \
             and linked to every client"
        ));
    }
    let rule = &search.scenario.settings.replication;
    let mut heaviest: Vec<SiteId> =
        rules.sites.iter().flat_map(|&site| repeat_n(site, rules.room[site])).collect();
    heaviest.sort_by_key(|&site| Reverse(rule.votes_at(site)));
    heaviest.truncate(*c.replicas.end());
    rule.why_no_commit(&heaviest)
}

fn is_feasible(search: &Search) -> bool {
    Rules::new(search).is_ok_and(|rules| {
        let ranking = Ranking::new(&rules, 1);
        branch::solve(&rules, &ranking, &search.stop());
        ranking.best().is_some()
    })
}

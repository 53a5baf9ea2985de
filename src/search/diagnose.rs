//! Names the constraint that makes a request impossible.

use std::cmp::Reverse;
use std::iter::repeat_n;
use std::time::Duration;

use super::branch;
use super::constraints::Constraints;
use super::question::Search;
use super::ranking::Ranking;
use super::rules::Rules;
use crate::model::SiteId;

/// A constraint that may be to blame, and how to do without it.
struct Suspect {
    name: String,
    relax: fn(&mut Constraints),
}

impl Suspect {
    fn new(name: impl Into<String>, relax: fn(&mut Constraints)) -> Self {
        Self { name: name.into(), relax }
    }
}

pub(super) fn culprit(search: &Search) -> String {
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
    let suspects = [
        Suspect::new(format!("the minimum distance of {} km", c.min_distance_km), |c| {
            c.min_distance_km = 0.0
        }),
        Suspect::new("surviving the loss of a region", |c| c.survive_region_loss = false),
        Suspect::new("keeping today's fault tolerance", |c| {
            c.tolerance = Constraints::default().tolerance
        }),
        Suspect::new("the list of allowed leaders", |c| c.leaders = None),
        Suspect::new("the limit on moves", |c| c.max_moves = None),
        Suspect::new("the cap on the worst client's latency", |c| c.max_client_latency = None),
        Suspect::new("the cap on latency after a failure", |c| c.max_failure_latency = None),
        Suspect::new("the list of required sites", |c| c.required.clear()),
        Suspect::new("the list of candidates", |c| c.candidates = None),
        Suspect::new("the list of excluded sites", |c| c.excluded.clear()),
    ];
    let mut active = Vec::new();
    let mut decisive = Vec::new();
    for Suspect { name, relax } in suspects {
        let mut relaxed = search.clone().top(1).time_limit(Duration::from_millis(200));
        relax(&mut relaxed.constraints);
        if relaxed.constraints == *c {
            continue;
        }
        if possible(&relaxed) {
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
    rule.out_of_reach(&heaviest)
}

fn possible(search: &Search) -> bool {
    Rules::new(search).is_ok_and(|rules| {
        let ranking = Ranking::new(&rules, 1);
        branch::solve(&rules, &ranking, &search.stop());
        ranking.best().is_some()
    })
}

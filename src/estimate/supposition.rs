//! Lays a what-if over today's deployment.

use anyhow::{Result, bail};

use super::leaders;
use super::query::{BEST, Query};
use crate::assess::Situation;
use crate::formats::names;
use crate::model::{Deployment, Entry, MAX_REPLICAS, Protocol, RttMatrix, SiteId, without};
use crate::search::Scope;
use crate::util::error::bad;

/// The deployment that the query asks about, with no leader if the best is wanted. The situation
/// takes on its failure and its `faults`. A mistake in the query is a `BadInput`.
pub fn suppose(situation: &mut Situation, query: &Query) -> Result<Deployment> {
    let matrix = &situation.network.matrix;
    let today = &situation.today;
    let protocol = query.protocol.as_deref().map_or(Ok(today.protocol), protocol)?;
    let mut asked = today.running(protocol, today.leader);
    if !query.replicas.is_empty() {
        asked = with_replicas(asked, sites(matrix, "replicas", &query.replicas)?)?;
    }
    asked = with_leader(matrix, asked, query.leader.as_deref())?;
    asked = with_entry(matrix, asked, query.entry.as_deref())?;
    if let Some(text) = &query.faults {
        situation.scenario.settings.replication.faults = Some(faults(&asked, text)?);
    }
    if !query.fast_set.is_empty() {
        asked = with_fast_set(situation, asked, &query.fast_set)?;
    }
    match &query.fail {
        Some(name) => after_losing(situation, &asked, site(matrix, "fail", name)?),
        None => Ok(asked),
    }
}

fn site(matrix: &RttMatrix, parameter: &str, name: &str) -> Result<SiteId> {
    names::typed(matrix, name).map_err(|why| bad!("{parameter}: {why}"))
}

fn sites(matrix: &RttMatrix, parameter: &str, names: &[String]) -> Result<Vec<SiteId>> {
    names.iter().map(|name| site(matrix, parameter, name)).collect()
}

fn listed(matrix: &RttMatrix, sites: &[SiteId]) -> String {
    names::list(sites.iter().map(|&site| matrix.name(site)))
}

fn means_best(matrix: &RttMatrix, name: &str) -> bool {
    name == BEST && matrix.find(name).is_none()
}

fn protocol(name: &str) -> Result<Protocol> {
    let known = Protocol::ALL.iter().map(|protocol| protocol.name());
    name.parse()
        .map_err(|_| bad!("protocol: {name:?} is unknown{}", names::suggestion(name, known)))
}

/// A member that stays keeps its role and its state. A learner whose site gains a replica is promoted.
fn with_replicas(today: Deployment, replicas: Vec<SiteId>) -> Result<Deployment> {
    let added = without(&replicas, &today.replicas);
    let removed = without(&today.replicas, &replicas);
    if added.is_empty() && removed.is_empty() {
        return Ok(today);
    }
    let mut asked = Deployment {
        witnesses: without(&today.witnesses, &removed),
        learners: without(&today.learners, &added),
        synchronous: Vec::new(),
        replicas,
        ..today
    };
    asked.absent.retain(|slot| !removed.contains(&slot.site));
    if asked.fast_set_mistake().is_some() {
        asked.fast_set.clear();
    }
    if asked.replicas.len() + asked.learners.len() > MAX_REPLICAS {
        return Err(bad!(
            "replicas: the models take up to {MAX_REPLICAS} members, learners included; remove some"
        ));
    }
    if asked.possible_leaders().is_empty() {
        return Err(bad!("replicas: none of these can lead; add one that is no witness"));
    }
    Ok(asked)
}

/// Today's leader stays for as long as it is a replica.
fn with_leader(matrix: &RttMatrix, asked: Deployment, name: Option<&str>) -> Result<Deployment> {
    let possible = asked.possible_leaders();
    let leader = match name {
        None => asked.leader.filter(|leader| possible.contains(leader)),
        Some(name) if means_best(matrix, name) => None,
        Some(name) => Some(site(matrix, "leader", name)?),
    };
    match leader.filter(|leader| asked.protocol.has_leader() && !possible.contains(leader)) {
        Some(stray) => Err(bad!(
            "leader: {} has no replica that can lead; add it to replicas, or choose among {}",
            matrix.name(stray),
            listed(matrix, &possible)
        )),
        None => Ok(asked.running(asked.protocol, leader)),
    }
}

fn with_entry(matrix: &RttMatrix, asked: Deployment, entry: Option<&str>) -> Result<Deployment> {
    let ways = Entry::ALL.iter().map(|entry| entry.name()).collect::<Vec<_>>().join(", ");
    let asked = match entry.map(|text| text.parse().map_err(|_| text)) {
        None => asked,
        Some(Ok(way)) => asked.with_entry(way),
        Some(Err(name)) => asked.entering_at(
            names::typed(matrix, name)
                .map_err(|why| bad!("entry: give {ways} or a member's site: {why}"))?,
        ),
    };
    let members = asked.sites();
    match asked.entry_site().filter(|site| !members.contains(site)) {
        Some(stray) => Err(bad!(
            "entry: clients would enter at {}, which has no member; give {ways} or one of {}",
            matrix.name(stray),
            listed(matrix, &members)
        )),
        None => Ok(asked),
    }
}

fn faults(asked: &Deployment, text: &str) -> Result<usize> {
    if !asked.protocol.sets_faults() {
        return Err(bad!("faults: {} has no such setting; leave it out", asked.protocol));
    }
    let n = asked.replicas.len();
    let most = (n.saturating_sub(1) / 2).max(1);
    let faults = text.parse().ok().filter(|faults| (1..=most).contains(faults));
    faults.ok_or_else(|| bad!("faults: give a whole number from 1 to {most}, for {n} replicas"))
}

fn with_fast_set(situation: &Situation, asked: Deployment, names: &[String]) -> Result<Deployment> {
    let matrix = &situation.network.matrix;
    let Some(rule) = asked.protocol.fast_set_rule() else {
        return Err(bad!("fast_set: {} has none; leave it out", asked.protocol));
    };
    let fast_set = match names {
        [only] if means_best(matrix, only) => leaders::best_fast_set(situation, &asked),
        _ => sites(matrix, "fast_set", names)?,
    };
    let asked = asked.with_fast_set(fast_set);
    if let Some(why) = asked.fast_set_mistake() {
        return Err(bad!("fast_set: {why}"));
    }
    match asked.leader.filter(|_| asked.leads_from_outside_fast_set()) {
        Some(leader) => Err(bad!(
            "fast_set: the {} must include the leader, {}",
            rule.name,
            matrix.name(leader)
        )),
        None => Ok(asked),
    }
}

/// It follows the table of failures, so that the two agree on who leads next.
fn after_losing(situation: &mut Situation, asked: &Deployment, lost: SiteId) -> Result<Deployment> {
    let matrix = &situation.network.matrix;
    let name = matrix.name(lost);
    let mut after = leaders::as_asked(situation, asked)?;
    if after.entry_site() == Some(lost) {
        bail!("without {name}, clients have nowhere to enter; choose another entry");
    }
    let mut failures = situation.failures(&after).into_iter();
    if let Some(failure) = failures.find(|each| each.scope == Scope::Site && each.lost == name) {
        if failure.no_election {
            bail!("without {name}, no leader can be elected");
        } else if failure.latency_ms.is_none() {
            bail!("without {name}, no quorum is left");
        } else if after.leader == Some(lost) {
            let next = failure.next_leader.and_then(|next| matrix.find(&next));
            after = after.running(after.protocol, next);
        }
    }
    if situation.lose(lost, &after).is_none() {
        bail!("without {name}, a quorum is left but no client is, so there is no latency");
    }
    Ok(after)
}

//! A what-if as a URL holds it, laid over today's deployment.

use anyhow::{Result, bail};

use super::estimate::{best_fast_set, with_leader};
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::{DeploymentSpec, faults_mistake};
use crate::formats::names;
use crate::model::{Deployment, MAX_REPLICAS, Protocol, RttMatrix, SiteId, without};
use crate::search::{FailureScope, failures_led_by};
use crate::util::error::bad;

/// In place of a leader or a fast set, it asks for the fastest. A site of this name comes first.
pub const BEST: &str = "best";
const MOST_BYTES: usize = 4096;
const GROUP: &str = "group";
const CHOICES: [&str; 7] =
    ["protocol", "replicas", "leader", "entry", "fail", "fast_set", "faults"];

/// What is empty is left out, since a form sends every control.
#[derive(Clone, Default)]
pub struct WhatIfQuery {
    pub group: Option<String>,
    pub protocol: Option<String>,
    pub replicas: Vec<String>,
    pub leader: Option<String>,
    pub entry: Option<String>,
    pub fail: Option<String>,
    pub fast_set: Vec<String>,
    pub faults: Option<String>,
}

impl WhatIfQuery {
    /// Whether a query string has any part of a what-if, even an empty one.
    pub fn is_in(text: &str) -> bool {
        url::form_urlencoded::parse(text.as_bytes()).any(|(name, _)| CHOICES.contains(&&*name))
    }

    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MOST_BYTES {
            return Err(bad!("the query has {} bytes; keep it within {MOST_BYTES}", text.len()));
        }
        let mut query = Self::default();
        for (name, value) in url::form_urlencoded::parse(text.as_bytes()) {
            // A group's name is matched to the letter.
            let value = if name == GROUP { &*value } else { value.trim() };
            match &*name {
                GROUP => set(&mut query.group, &name, value)?,
                "protocol" => set(&mut query.protocol, &name, value)?,
                "replicas" => extend(&mut query.replicas, &name, value)?,
                "leader" => set(&mut query.leader, &name, value)?,
                "entry" => set(&mut query.entry, &name, value)?,
                "fail" => set(&mut query.fail, &name, value)?,
                "fast_set" => extend(&mut query.fast_set, &name, value)?,
                "faults" => set(&mut query.faults, &name, value)?,
                _ => {
                    let hint = names::suggestion(&name, CHOICES.into_iter().chain([GROUP]));
                    return Err(bad!("unknown parameter {name:?}{hint}"));
                }
            }
        }
        Ok(query)
    }
}

fn set(slot: &mut Option<String>, name: &str, value: &str) -> Result<()> {
    if !value.is_empty() && slot.replace(value.into()).is_some() {
        return Err(bad!("{name}: it is given twice; keep one"));
    }
    Ok(())
}

/// No configured site has a comma in its name.
fn extend(sites: &mut Vec<String>, name: &str, value: &str) -> Result<()> {
    sites.extend(value.split(',').map(str::trim).filter(|site| !site.is_empty()).map(String::from));
    if sites.len() > MAX_REPLICAS {
        return Err(bad!("{name}: the models take up to {MAX_REPLICAS} members; remove some"));
    }
    Ok(())
}

/// Answers a query with `answer`, which is given the world that the query supposes and the deployment
/// that it asks about. That has no leader if the best is wanted. A mistake in the query is a `BadInput`.
pub fn suppose<T>(
    today: Evaluator,
    query: &WhatIfQuery,
    answer: impl FnOnce(&Evaluator, &Deployment) -> Result<T>,
) -> Result<T> {
    let ClusterState { network, group, readings, .. } = today.state;
    let overhead = today.scenario.settings.overhead;
    let spec = laid_over_today(&today.state, query)?;
    let mut group = group.clone();
    if let Some(text) = &query.faults {
        group.workload.replication.faults = Some(faults(&spec, text)?);
    }
    let evaluator =
        Evaluator::new(ClusterState::new(network, &group, readings)).with_overhead(overhead);
    let asked = resolve(&evaluator, spec, &query.fast_set)?;
    let Some(name) = &query.fail else { return answer(&evaluator, &asked) };

    let lost = site(&network.matrix, "fail", name)?;
    let after = after_losing(&evaluator, &asked, lost)?;
    let Some(state) = evaluator.state.after_losing(lost) else {
        let name = network.matrix.name(lost);
        bail!("without {name}, a quorum is left but no client is, so there is no latency");
    };
    answer(&Evaluator::new(state).with_overhead(overhead), &after)
}

/// All but the fast set. A member that stays keeps its role, and a learner whose site gains a replica
/// is promoted. Today's leader stays for as long as it can lead.
fn laid_over_today(state: &ClusterState, query: &WhatIfQuery) -> Result<DeploymentSpec> {
    let (matrix, today) = (&state.network.matrix, &state.today);
    let protocol = query.protocol.as_deref().map_or(Ok(today.protocol), protocol)?;
    let mut spec = DeploymentSpec::of(&today.running(protocol, today.leader));
    let replicas = sites(matrix, "replicas", &query.replicas)?;
    let (added, removed) = (without(&replicas, &spec.replicas), without(&spec.replicas, &replicas));
    if !replicas.is_empty() && added.len() + removed.len() > 0 {
        spec.witnesses = without(&spec.witnesses, &removed);
        spec.learners = without(&spec.learners, &added);
        spec.synchronous.clear();
        spec.replicas = replicas;
    }
    let leader = match query.leader.as_deref() {
        None => spec.leader.filter(|leader| spec.build().voter_sites().contains(leader)),
        Some(name) if means_best(matrix, name) => None,
        Some(name) => Some(site(matrix, "leader", name)?).filter(|_| protocol.has_leader()),
    };
    if std::mem::replace(&mut spec.leader, leader) != leader {
        spec.synchronous.clear();
    }
    match query.entry.as_deref().map(|text| text.parse().map_err(|_| text)) {
        None => {}
        Some(Ok(way)) => (spec.entry, spec.entry_site) = (way, None),
        Some(Err(name)) => {
            let site = names::typed(matrix, name).map_err(|why| {
                bad!("entry: give leader, nearest, any or a member's site: {why}")
            })?;
            spec.entry_site = protocol.forwards().then_some(site);
        }
    }
    Ok(spec)
}

/// Checks the deployment, with the fast set that is named or else with today's, if that still fits.
fn resolve(
    evaluator: &Evaluator,
    mut spec: DeploymentSpec,
    fast_set: &[String],
) -> Result<Deployment> {
    let state = &evaluator.state;
    let matrix = &state.network.matrix;
    let resolve = |spec: &DeploymentSpec| {
        spec.resolve(matrix, state.rule(), &str::to_owned).map_err(|why| bad!("{why}"))
    };
    // Today's set may lack the leader, as after an election, and that is no mistake of the query's.
    let todays = std::mem::take(&mut spec.fast_set);
    let plain = resolve(&spec)?;
    let asked = match fast_set {
        [] if plain.takes_fast_set_of(todays.len()) => plain.with_fast_set(&todays),
        [] => plain,
        [only] if means_best(matrix, only) && spec.protocol.fast_set_rule().is_some() => {
            let best = best_fast_set(evaluator, &plain);
            plain.with_fast_set(&best)
        }
        [only] if means_best(matrix, only) => {
            resolve(&DeploymentSpec { fast_set: plain.replicas, ..spec })?
        }
        names => resolve(&DeploymentSpec { fast_set: sites(matrix, "fast_set", names)?, ..spec })?,
    };
    // Where a site loses a member, the one that is down goes first.
    let removed = without(&state.today.slots(), &asked.slots());
    Ok(state.with_member_states(asked.with_down(&without(&state.down_beside_working(), &removed))))
}

fn site(matrix: &RttMatrix, parameter: &str, name: &str) -> Result<SiteId> {
    names::typed(matrix, name).map_err(|why| bad!("{parameter}: {why}"))
}

fn sites(matrix: &RttMatrix, parameter: &str, names: &[String]) -> Result<Vec<SiteId>> {
    names.iter().map(|name| site(matrix, parameter, name)).collect()
}

fn means_best(matrix: &RttMatrix, name: &str) -> bool {
    name == BEST && matrix.find(name).is_none()
}

fn protocol(name: &str) -> Result<Protocol> {
    let known = Protocol::ALL.iter().map(|protocol| protocol.name());
    name.parse()
        .map_err(|_| bad!("protocol: {name:?} is unknown{}", names::suggestion(name, known)))
}

fn faults(spec: &DeploymentSpec, text: &str) -> Result<usize> {
    if !spec.protocol.sets_faults() {
        return Err(bad!("faults: {} has no such setting; leave it out", spec.protocol));
    }
    let wanted = text.parse().unwrap_or(0);
    faults_mistake(wanted, spec.replicas.len()).map_or(Ok(wanted), |why| Err(bad!("faults: {why}")))
}

/// The deployment once a site has failed. It follows the table of failures, so that the two agree on
/// who leads next.
fn after_losing(evaluator: &Evaluator, asked: &Deployment, lost: SiteId) -> Result<Deployment> {
    let state = &evaluator.state;
    let name = state.name(lost);
    let before = with_leader(evaluator, asked)?;
    if before.entry_site() == Some(lost) {
        bail!("without {name}, clients have nowhere to enter; choose another entry");
    }
    let table =
        failures_led_by(&evaluator.scenario_for(&before), &before, &|site| state.may_lead(site));
    match table.iter().find(|failure| failure.scope == FailureScope::Site && failure.lost == [lost])
    {
        Some(failure) if failure.no_election => bail!("without {name}, no leader can be elected"),
        Some(failure) if failure.latency.is_none() => bail!("without {name}, no quorum is left"),
        Some(failure) => Ok(before.running(before.protocol, failure.next_leader.or(before.leader))),
        None => Ok(before),
    }
}

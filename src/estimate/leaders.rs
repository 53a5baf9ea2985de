//! Chooses what a question leaves open: the leader, and the fast set.

use anyhow::Result;

use crate::assess::{Choice, Situation};
use crate::model::{Deployment, ModelError, Protocol, SiteId};
use crate::search::Candidate;
use crate::util::error::bad;

/// Under the leader that it names, or else under the best.
pub fn as_asked(situation: &Situation, asked: &Deployment) -> Result<Deployment> {
    let choices = situation.under_each_leader(asked);
    if let Some(named) = choices.iter().find(|choice| choice.deployment.leader == asked.leader) {
        return Ok(candidate(named)?.deployment);
    }
    let eligible = eligible(situation, asked, asked.protocol)?;
    let best = fastest(&eligible).ok_or_else(|| bad!("no replica can lead; name at least one"))?;
    Ok(best.deployment.clone())
}

/// The first of equals.
pub fn fastest(candidates: &[Candidate]) -> Option<&Candidate> {
    candidates.iter().min_by(|a, b| a.latency.total_cmp(&b.latency))
}

/// Under the leader that is named, or else under the best.
pub fn best_fast_set(situation: &Situation, asked: &Deployment) -> Vec<SiteId> {
    let scenario = situation.scenario_for(asked);
    let leaders = asked.leader.map_or_else(|| asked.possible_leaders(), |leader| vec![leader]);
    let priced = leaders.into_iter().filter_map(|leader| {
        let deployment = scenario.with_best_fast_set(&asked.clone().with_leader(leader));
        Some(Candidate { latency: scenario.cost(&deployment).ok()?, deployment })
    });
    let best = priced.min_by(|a, b| a.latency.total_cmp(&b.latency));
    best.map(|best| best.deployment.fast_set).unwrap_or_default()
}

/// A protocol on the members of `asked`, under each leader that serves every client and is fit, or
/// under all that serve if none is fit.
/// Fails if any leader's latency is unknown, since that one may be the best.
pub fn eligible(
    situation: &Situation,
    asked: &Deployment,
    protocol: Protocol,
) -> Result<Vec<Candidate>> {
    let choices = situation.under_each_leader(&asked.running(protocol, asked.leader));
    let serves = |choice: &&Choice| !matches!(choice.latency, Err(ModelError::NoQuorum(_)));
    let mut serving: Vec<&Choice> = choices.iter().filter(serves).collect();
    serving.retain(|Choice { deployment, .. }| {
        let is_bound = deployment.protocol == asked.protocol && !asked.fast_set.is_empty();
        !is_bound || deployment.leader.is_none_or(|leader| asked.fast_set.contains(&leader))
    });
    if serving.is_empty() {
        // The first one's error says whom it fails.
        serving.extend(choices.first());
    }
    let mut candidates: Vec<Candidate> =
        serving.into_iter().map(candidate).collect::<Result<_>>()?;
    let is_fit = |candidate: &Candidate| {
        candidate.deployment.leader.is_none_or(|leader| situation.why_unfit(leader).is_empty())
    };
    if candidates.iter().any(is_fit) {
        candidates.retain(is_fit);
    }
    Ok(candidates)
}

fn candidate(choice: &Choice) -> Result<Candidate> {
    Ok(Candidate { deployment: choice.deployment.clone(), latency: choice.latency.clone()? })
}

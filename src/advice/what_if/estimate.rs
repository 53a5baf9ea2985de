//! One deployment, predicted, explained and compared.

use anyhow::Result;

use super::guidelines::bearing_on;
use super::winners::winners;
use crate::advice::policy::Policy;
use crate::advice::predict::details::{self, Failures};
use crate::advice::predict::timeouts::timeout_notes;
use crate::advice::predict::{Evaluator, Prediction};
use crate::advice::state::{ClientLinks, ClusterState};
use crate::model::{
    CheckedAgainst, ClientLatency, Deployment, Latency, Objective, Protocol, RttMatrix, Scenario,
    SiteId,
};
use crate::report::{
    Alternative, ClientPath, EstimateReport, Explanation, FailureRow, Latencies, Note, PSlowRange,
    PathHop, Predicted, WhatIf, WorstClient,
};
use crate::search::{Candidate, fastest_first};
use crate::util::error::bad;

/// Which leaders are predicted at every step of p_slow.
#[derive(Clone, Copy, PartialEq)]
pub enum LeaderSweep {
    /// All that could win. A percentile is no straight line in p_slow, so any of them may.
    Exact,
    /// Those that are best where the winner changes. For the mean that is exact too.
    Quick,
}

/// With no leader, `asked` gets its best. Each of `protocols` is predicted on the same replicas.
pub fn estimate(
    evaluator: &Evaluator,
    asked: &Deployment,
    protocols: &[Protocol],
    sweep: LeaderSweep,
) -> Result<EstimateReport> {
    let state = &evaluator.state;
    let chosen = with_leader(evaluator, asked)?;
    let mut protocols = protocols.to_vec();
    protocols.sort_unstable();
    let policy = Policy::new(evaluator);
    let leaders =
        |&protocol: &Protocol| policy.best_leaders(&asked.running(protocol, asked.leader)).ok();
    let contenders: Vec<Vec<Candidate>> = protocols.iter().filter_map(leaders).collect();
    let mut ranked: Vec<Candidate> =
        contenders.iter().filter_map(|each| each.first()).cloned().collect();
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));

    let alternative = |Candidate { deployment, .. }: &Candidate| {
        let resilience = details::failures(evaluator, deployment).resilience;
        anyhow::Ok(Alternative { predicted: predicted(evaluator, deployment)?, resilience })
    };
    let spacing_km = spacing_km(&evaluator.scenario.matrix, &asked.replicas);
    let Failures { rows, resilience } = details::failures(evaluator, &chosen);
    Ok(EstimateReport {
        predicted: predicted(evaluator, &chosen)?,
        one_down_ms: resilience.one_down_ms,
        objective: evaluator.objective(),
        replicas: state.names(&asked.replicas),
        witnesses: state.names(&asked.witnesses()),
        learners: state.names(&asked.learners()),
        entry_site: asked.entry_site().map(|site| state.name(site)),
        tail: details::tail(evaluator, &chosen),
        explanation: explanation(evaluator, &chosen, rows)?,
        alternatives: ranked.iter().map(alternative).collect::<Result<_>>()?,
        winners_by_p_slow: winners_on_these_replicas(&evaluator.scenario, &contenders, sweep)?,
        guidelines: bearing_on(&evaluator.scenario_for(&chosen), &ranked, spacing_km, true),
        left_out: state.names(&state.clients_with(ClientLinks::NeverMeasured)),
        deployment: chosen,
    })
}

/// The few figures that the page sets beside today's.
pub fn what_if(evaluator: &Evaluator, asked: &Deployment) -> Result<WhatIf> {
    let state = &evaluator.state;
    let chosen = &with_leader(evaluator, asked)?;
    let Predicted { protocol, latencies, checked, .. } = predicted(evaluator, chosen)?;
    let mut warnings = timeout_notes(state, chosen);
    let unfit = chosen.sites().into_iter().filter(|site| state.unfit.contains_key(site));
    warnings.extend(unfit.map(|site| Note::UnfitMember(state.name(site))));
    warnings.extend(
        (checked < CheckedAgainst::Implementation)
            .then_some(Note::CheckedAgainst { protocol, against: checked }),
    );
    let ratios = protocol.has_slow_path().then(|| evaluator.p_slow().ratios(chosen));
    let guess = ratios.filter(|ratios| ratios.is_a_guess);
    warnings.extend(guess.map(|guess| Note::PSlowGuessed(guess.all.p_slow)));
    Ok(WhatIf {
        layout: state.layout(chosen),
        latencies,
        survives: evaluator.survival(chosen),
        tail: details::tail(evaluator, chosen),
        warnings: warnings.into(),
    })
}

/// The deployment under the leader that it names, or else under the best.
pub fn with_leader(evaluator: &Evaluator, asked: &Deployment) -> Result<Deployment> {
    if asked.leader.is_some() || !asked.protocol.has_leader() {
        let Prediction { deployment, latency, .. } = evaluator.predict(asked.clone());
        return Ok(latency.map(|_| deployment)?);
    }
    let best = Policy::new(evaluator).best_leaders(asked)?.into_iter().next();
    Ok(best.ok_or_else(|| bad!("no replica can lead; name at least one"))?.deployment)
}

/// The best fast set under the leader that is named, or else under the best leader.
pub fn best_fast_set(evaluator: &Evaluator, asked: &Deployment) -> Vec<SiteId> {
    let (scenario, policy) = (evaluator.scenario_for(asked), Policy::new(evaluator));
    let asked = evaluator.state.with_member_states(asked.clone().with_fast_set(&[]));
    let led = match asked.leader {
        Some(_) => vec![asked],
        None => {
            policy.best_leaders(&asked).into_iter().flatten().map(|each| each.deployment).collect()
        }
    };
    let options = led.iter().map(|each| scenario.with_best_fast_set(each));
    let ranked = fastest_first(options, |option| scenario.objective_latency(option).ok());
    ranked.first().map(|best| best.deployment.fast_set()).unwrap_or_default()
}

fn predicted(evaluator: &Evaluator, deployment: &Deployment) -> Result<Predicted> {
    Ok(Predicted {
        protocol: deployment.protocol,
        leader: deployment.leader.map(|leader| evaluator.state.name(leader)),
        fast_set: evaluator.state.names(&deployment.fast_set()),
        checked: evaluator.checked(deployment),
        latencies: evaluator.figures(deployment)?.into(),
    })
}

/// Why a deployment has its latency. `failures` are the deployment's own.
pub fn explanation(
    evaluator: &Evaluator,
    deployment: &Deployment,
    failures: Vec<FailureRow>,
) -> Result<Explanation> {
    let scenario = &evaluator.scenario_for(deployment);
    let mut clients = Vec::new();
    for client in scenario.explain(deployment)? {
        let latencies = scenario.figures_at(deployment, client.site)?.into();
        clients.push(client_path(&evaluator.state, &client, latencies));
    }
    let mean = |client: &ClientPath| client.latencies.latency_ms;
    let worst = clients.iter().rev().max_by(|a, b| mean(a).total_cmp(&mean(b)));
    let worst_client = worst.map(|c| WorstClient { site: c.site.clone(), latency_ms: mean(c) });
    Ok(Explanation {
        clients,
        worst_client,
        failures,
        survives: evaluator.survival(deployment),
        timeout_warnings: timeout_notes(&evaluator.state, deployment).into(),
    })
}

fn client_path(state: &ClusterState, client: &ClientLatency, latencies: Latencies) -> ClientPath {
    let other = client.hops.iter().fold(client.latency, |rest, hop| rest - hop.delay * hop.times);
    let links = client.hops.iter().map(|hop| PathHop {
        from: state.name(hop.from),
        to: state.name(hop.to),
        one_way_ms: hop.delay,
        times: (hop.times * 1e9).round() / 1e9,
    });
    ClientPath {
        site: state.name(client.site),
        latencies,
        share: client.share,
        links: links.collect(),
        waits_for_disks: state.rule().has_disk_time(),
        // The latency is rounded to a nanosecond, and the hops are not.
        other_ms: if other.ms() < 1e-5 { Latency::ZERO } else { other },
    }
}

/// `contenders` has each protocol under every leader that may be proposed.
fn winners_on_these_replicas(
    scenario: &Scenario,
    contenders: &[Vec<Candidate>],
    sweep: LeaderSweep,
) -> Result<Vec<PSlowRange>> {
    let tries_all = sweep == LeaderSweep::Exact && scenario.settings.objective != Objective::Mean;
    let mut varied = scenario.clone();
    winners(scenario, |p_slow| {
        varied.settings.set_p_slow(p_slow);
        let mut offered = Vec::new();
        for candidates in contenders {
            let deployments = candidates.iter().map(|each| each.deployment.clone());
            if tries_all {
                offered.extend(deployments);
                continue;
            }
            let ranked = fastest_first(deployments, |option| varied.objective_latency(option).ok());
            offered.extend(ranked.into_iter().next().map(|best| best.deployment));
        }
        Ok(offered)
    })
}

/// The distance between the two nearest replicas, if every location is known.
fn spacing_km(matrix: &RttMatrix, replicas: &[SiteId]) -> Option<f64> {
    let places: Vec<_> =
        replicas.iter().map(|&site| matrix.sites()[site].location).collect::<Option<_>>()?;
    let pairs =
        places.iter().enumerate().flat_map(|(i, a)| places[..i].iter().map(move |b| (a, b)));
    pairs.map(|(a, b)| a.distance_km(*b)).reduce(f64::min)
}

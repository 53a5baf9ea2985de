//! What the figure for another protocol takes for granted, and what it is if that is wrong.

use std::borrow::Cow;

use strum::VariantArray;

use super::details::NOTICEABLE_MS;
use super::evaluator::Evaluator;
use crate::advice::state::PSlowBound;
use crate::model::{Deployment, Entry, Latency, Response, Scenario};
use crate::report::{Assumption, Loser, Premise};

/// A deployment, and the scenario that it is predicted in.
struct Supposed<'a> {
    scenario: Cow<'a, Scenario>,
    deployment: Deployment,
}

impl Supposed<'_> {
    fn latency_ms(&self) -> Option<f64> {
        self.scenario.objective_latency(&self.deployment).ok().map(Latency::ms)
    }
}

/// The assumptions that the gain of a switch to `to` depends on.
pub fn assumptions(evaluator: &Evaluator, to: &Deployment) -> Vec<Assumption> {
    Premise::VARIANTS.iter().filter_map(|&premise| assumption(evaluator, premise, to)).collect()
}

fn assumption(evaluator: &Evaluator, premise: Premise, to: &Deployment) -> Option<Assumption> {
    let supposed = |deployment: &Deployment| Supposed {
        scenario: evaluator.scenario_for(deployment),
        deployment: deployment.clone(),
    };
    let mut today = supposed(&evaluator.state.today);
    let mut then = supposed(to);
    let gain_ms = today.latency_ms()? - then.latency_ms()?;
    let settings = &mut then.scenario.to_mut().settings;
    match premise {
        Premise::EarlyAck => settings.early_ack = false,
        Premise::Thrifty if to.protocol.has_slow_path() => {
            let ratios = evaluator.p_slow().ratios_if(to, false);
            ratios.apply(PSlowBound::Expected, settings.tuning_mut(to.protocol));
        }
        Premise::SmallFastQuorum => {
            let size = settings.fast_quorum(to.protocol, to.replicas.len());
            settings.tuning_mut(to.protocol).fast_quorum = Some(size.max(to.replicas.len() - 1));
        }
        Premise::StatusResponse => {
            settings.response = Response::Full;
            today.scenario.to_mut().settings.response = Response::Full;
        }
        Premise::EntryAtLeader if to.protocol.forwards() => then.deployment.entry = Entry::Any,
        Premise::Thrifty | Premise::EntryAtLeader => return None,
    }
    let otherwise_ms = then.latency_ms()?;
    let gain_otherwise_ms = today.latency_ms()? - otherwise_ms;
    let assumption = || Assumption {
        premise,
        otherwise_ms,
        gain_otherwise_ms,
        worst_client: worst_client(evaluator, &today, &then),
    };
    (gain_ms - gain_otherwise_ms >= NOTICEABLE_MS).then(assumption)
}

fn worst_client(evaluator: &Evaluator, today: &Supposed, then: &Supposed) -> Option<Loser> {
    let objective = evaluator.scenario.settings.objective;
    let clients = evaluator.scenario.client_shares().filter_map(|client| {
        let ms = |Supposed { scenario, deployment }: &Supposed| {
            Some(scenario.figures_at(deployment, client.site).ok()?.of(objective).ms())
        };
        let site = evaluator.state.name(client.site);
        Some(Loser { site, today_ms: ms(today)?, otherwise_ms: ms(then)? })
    });
    let loss = |client: &Loser| client.otherwise_ms - client.today_ms;
    let losers = clients.filter(|client| loss(client) >= NOTICEABLE_MS);
    losers.max_by(|a, b| loss(a).total_cmp(&loss(b)))
}

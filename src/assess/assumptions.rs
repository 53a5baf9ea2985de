//! What the figure for another protocol takes for granted, and what it is if that is wrong.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::ratios::PSlowBound;
use super::situation::Situation;
use crate::model::{Deployment, Entry, Latency, Response, Scenario};

/// An assumption that is worth less than this is not worth a mention.
const NOTICEABLE_MS: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Premise {
    /// A replica answers after a majority, without waiting for the rest.
    EarlyAck,
    /// A replica sends a proposal only to its fast quorum.
    Thrifty,
    /// The fast quorum is the usual one, and not all but one replica.
    SmallFastQuorum,
    /// Clients wait for the commit, and not for the result.
    StatusResponse,
    /// Clients go straight to the leader.
    EntryAtLeader,
}

impl Premise {
    const ALL: [Self; 5] = [
        Self::EarlyAck,
        Self::Thrifty,
        Self::SmallFastQuorum,
        Self::StatusResponse,
        Self::EntryAtLeader,
    ];
}

/// How a switch comes out if one premise does not hold.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Assumption {
    pub premise: Premise,
    /// In the objective.
    pub otherwise_ms: f64,
    pub gain_otherwise_ms: f64,
    /// The client that would then lose the most against today, if any would lose.
    pub worst_client: Option<Loser>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Loser {
    pub site: String,
    pub today_ms: f64,
    pub otherwise_ms: f64,
}

/// A deployment, and all that it is priced with.
struct Priced<'a> {
    scenario: Cow<'a, Scenario>,
    deployment: Deployment,
}

impl Priced<'_> {
    fn cost_ms(&self) -> Option<f64> {
        self.scenario.cost(&self.deployment).ok().map(Latency::ms)
    }
}

impl Situation<'_> {
    /// Those that the gain of a switch to `to` depends on.
    pub fn assumptions(&self, to: &Deployment) -> Vec<Assumption> {
        Premise::ALL.into_iter().filter_map(|premise| self.assumption(premise, to)).collect()
    }

    fn assumption(&self, premise: Premise, to: &Deployment) -> Option<Assumption> {
        let priced = |deployment: &Deployment| Priced {
            scenario: self.scenario_for(deployment),
            deployment: deployment.clone(),
        };
        let mut today = priced(&self.today);
        let mut then = priced(to);
        let gain_ms = today.cost_ms()? - then.cost_ms()?;
        let settings = &mut then.scenario.to_mut().settings;
        match premise {
            Premise::EarlyAck => settings.early_ack = false,
            Premise::Thrifty if to.protocol.has_slow_path() => {
                self.ratios_if(to, false)
                    .apply(PSlowBound::Expected, settings.tuning_mut(to.protocol));
            }
            Premise::SmallFastQuorum => {
                let size = settings.fast_quorum(to.protocol, to.replicas.len());
                settings.tuning_mut(to.protocol).fast_quorum =
                    Some(size.max(to.replicas.len() - 1));
            }
            Premise::StatusResponse => {
                settings.response = Response::Full;
                today.scenario.to_mut().settings.response = Response::Full;
            }
            Premise::EntryAtLeader if to.protocol.forwards() => then.deployment.entry = Entry::Any,
            Premise::Thrifty | Premise::EntryAtLeader => return None,
        }
        let otherwise_ms = then.cost_ms()?;
        let gain_otherwise_ms = today.cost_ms()? - otherwise_ms;
        let assumption = || Assumption {
            premise,
            otherwise_ms,
            gain_otherwise_ms,
            worst_client: self.worst_client(&today, &then),
        };
        (gain_ms - gain_otherwise_ms >= NOTICEABLE_MS).then(assumption)
    }

    fn worst_client(&self, today: &Priced, then: &Priced) -> Option<Loser> {
        let objective = self.scenario.settings.objective;
        let clients = self.scenario.client_shares().filter_map(|client| {
            let ms = |priced: &Priced| {
                Some(
                    priced
                        .scenario
                        .figures_at(&priced.deployment, client.site)
                        .ok()?
                        .of(objective)
                        .ms(),
                )
            };
            let site = self.name(client.site).into();
            Some(Loser { site, today_ms: ms(today)?, otherwise_ms: ms(then)? })
        });
        let loss = |client: &Loser| client.otherwise_ms - client.today_ms;
        clients
            .filter(|client| loss(client) >= NOTICEABLE_MS)
            .max_by(|a, b| loss(a).total_cmp(&loss(b)))
    }
}

//! What `estimate` and `/api/v1/estimate` answer.

use anyhow::Result;
use serde::Serialize;

use super::explain::Explanation;
use super::latencies::Latencies;
use super::leaders;
use super::resilience::Resilience;
use crate::assess::{Situation, Tail};
use crate::break_even::{self, Span};
use crate::guidelines::{self, Guideline};
use crate::model::{
    Checked, Deployment, Latency, Objective, Protocol, RttMatrix, Scenario, SiteId,
};
use crate::search::Candidate;

#[derive(Serialize)]
pub struct Estimate {
    #[serde(flatten)]
    pub priced: Priced,
    pub one_down_ms: Option<f64>,
    pub objective: Objective,
    pub replicas: Vec<String>,
    pub witnesses: Vec<String>,
    pub learners: Vec<String>,
    /// The replica at which every client enters, if one was named.
    pub entry_site: Option<String>,
    pub tail: Tail,
    #[serde(flatten)]
    pub explanation: Explanation,
    /// Each protocol on the same replicas, under its best leader.
    pub alternatives: Vec<Alternative>,
    pub winners_by_p_slow: Vec<Span>,
    pub guidelines: Vec<Guideline>,
    pub left_out: Vec<String>,
    /// The one that was asked about, under the leader that it was priced with.
    #[serde(skip)]
    pub deployment: Deployment,
}

#[derive(Serialize)]
pub struct Priced {
    pub protocol: Protocol,
    pub leader: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    /// What its formula has been checked against.
    pub checked: Checked,
    #[serde(flatten)]
    pub latencies: Latencies,
}

#[derive(Serialize)]
pub struct Alternative {
    #[serde(flatten)]
    pub priced: Priced,
    #[serde(flatten)]
    pub resilience: Resilience,
}

/// Which leaders are priced at every step of p_slow.
#[derive(Clone, Copy, PartialEq)]
pub enum Sweep {
    /// All that could win. A percentile is no straight line in p_slow, so any of them may.
    Exact,
    /// Those that are best where the winner changes. For the mean that is exact too.
    Quick,
}

impl Estimate {
    /// With no leader, `asked` gets its best. Each of `protocols` is priced on the same replicas.
    pub fn new(
        situation: &Situation,
        asked: &Deployment,
        protocols: &[Protocol],
        sweep: Sweep,
    ) -> Result<Self> {
        let chosen = leaders::as_asked(situation, asked)?;
        let mut protocols = protocols.to_vec();
        protocols.sort_unstable();
        let eligible = |&protocol: &Protocol| leaders::eligible(situation, asked, protocol).ok();
        let contenders: Vec<Vec<Candidate>> = protocols.iter().filter_map(eligible).collect();
        let mut ranked: Vec<Candidate> =
            contenders.iter().filter_map(|each| leaders::fastest(each)).cloned().collect();
        ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
        let alternative = |Candidate { deployment, .. }: &Candidate| {
            let resilience = Resilience::of(situation, deployment);
            anyhow::Ok(Alternative { priced: Priced::new(situation, deployment)?, resilience })
        };
        let scenario = &situation.scenario;
        let spacing_km = spacing_km(&scenario.matrix, &asked.replicas);
        Ok(Self {
            priced: Priced::new(situation, &chosen)?,
            one_down_ms: Resilience::of(situation, &chosen).one_down_ms,
            objective: scenario.settings.objective,
            replicas: named(situation, &asked.replicas),
            witnesses: named(situation, &asked.witnesses),
            learners: named(situation, &asked.learners),
            entry_site: asked.entry_site().map(|site| situation.name(site).to_owned()),
            tail: situation.tail(&chosen),
            explanation: Explanation::new(situation, &chosen)?,
            alternatives: ranked.iter().map(alternative).collect::<Result<_>>()?,
            winners_by_p_slow: winners(scenario, &contenders, sweep)?,
            guidelines: guidelines::bearing_on(
                &situation.scenario_for(&chosen),
                &ranked,
                spacing_km,
            ),
            left_out: named(situation, &situation.never_seen),
            deployment: chosen,
        })
    }
}

impl Priced {
    pub fn new(situation: &Situation, deployment: &Deployment) -> Result<Self> {
        Ok(Self {
            protocol: deployment.protocol,
            leader: deployment.leader.map(|leader| situation.name(leader).to_owned()),
            fast_set: named(situation, &deployment.fast_set),
            checked: situation.checked(deployment),
            latencies: situation.scenario_for(deployment).figures(deployment)?.into(),
        })
    }
}

fn named(situation: &Situation, sites: &[SiteId]) -> Vec<String> {
    sites.iter().map(|&site| situation.name(site).to_owned()).collect()
}

/// `contenders` has each protocol under every leader that may be proposed.
fn winners(scenario: &Scenario, contenders: &[Vec<Candidate>], sweep: Sweep) -> Result<Vec<Span>> {
    let tries_all = sweep == Sweep::Exact && scenario.settings.objective != Objective::Mean;
    let mut varied = scenario.clone();
    break_even::winners(scenario, |p_slow| {
        varied.settings.set_p_slow(p_slow);
        let mut offered = Vec::new();
        for candidates in contenders {
            let deployments = candidates.iter().map(|each| each.deployment.clone());
            if tries_all {
                offered.extend(deployments);
                continue;
            }
            let price = |deployment| Candidate {
                latency: varied.cost(&deployment).unwrap_or(Latency::NEVER),
                deployment,
            };
            let priced: Vec<Candidate> = deployments.map(price).collect();
            offered.extend(leaders::fastest(&priced).map(|best| best.deployment.clone()));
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

//! The five selection guidelines of Shiozaki and Nakamura, held against the computed ranking.
//!
//! The paper says "more replicas", "frequent" and "dispersed" without figures. The thresholds
//! here are ours, read off the settings that it simulates.

use crate::model::Protocol::{Domino, EPaxos, FastPaxos, Mencius, MultiPaxos, Raft};
use crate::model::{Protocol, Response, Scenario};
use crate::search::Candidate;
use serde::Serialize;

const NEAR_KM: f64 = 1000.0;
const MANY_REPLICAS: usize = 5;
const FREQUENT_SLOW_PATH: f64 = 0.5;
/// Above the round trips between the paper's US clients, and below those of its global ones.
const DISPERSED_MS: f64 = 100.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Guideline {
    /// As numbered in the paper.
    pub number: u8,
    pub advice: &'static str,
    pub favours: &'static [Protocol],
    /// Whether a protocol that it favours is the fastest. `None` if none was compared.
    pub agrees: Option<bool>,
    pub finding: String,
}

type Advice = (&'static str, &'static [Protocol]);

/// The guidelines that bear on `ranked`, which is fastest first. `spacing_km` is how far apart
/// the replicas must be, if that is known.
pub fn bearing_on(
    scenario: &Scenario,
    ranked: &[Candidate],
    spacing_km: Option<f64>,
) -> Vec<Guideline> {
    let settings = &scenario.settings;
    // All five compare protocols by their writes.
    let compared =
        ranked.iter().any(|other| other.deployment.protocol != ranked[0].deployment.protocol);
    if !compared || settings.write_ratio == 0.0 {
        return Vec::new();
    }
    let full = settings.response == Response::Full;
    let contended = ranked.iter().any(|candidate| {
        let protocol = candidate.deployment.protocol;
        protocol.has_slow_path() && settings.tuning(protocol).p_slow >= FREQUENT_SLOW_PATH
    });
    let advice = [
        full.then_some(EXECUTION),
        by_distance(full, spacing_km),
        (ranked[0].deployment.replicas.len() >= MANY_REPLICAS).then(|| by_replica_count(full)),
        contended.then_some(CONTENTION),
        Some(by_clients(full, scenario)),
    ];
    (1..).zip(advice).filter_map(|(number, advice)| Some(judge(number, advice?, ranked))).collect()
}

const EXECUTION: Advice = (
    "When replies wait for execution, avoid a log that is shared out in advance.",
    &[MultiPaxos, FastPaxos, EPaxos],
);
const CONTENTION: Advice =
    ("When writes often collide, pick a protocol with no slow path.", &[MultiPaxos, Mencius]);

fn by_distance(full: bool, spacing_km: Option<f64>) -> Option<Advice> {
    Some(match (full, spacing_km) {
        (false, _) => ("For status replies, Domino suits any replica spacing.", &[Domino]),
        (true, Some(..=NEAR_KM)) => {
            ("For full replies and replicas that may be close, pick MultiPaxos.", &[MultiPaxos])
        }
        (true, Some(_)) => ("For full replies and replicas far apart, pick EPaxos.", &[EPaxos]),
        (true, None) => return None,
    })
}

fn by_replica_count(full: bool) -> Advice {
    if full {
        ("With many replicas and full replies, EPaxos loses the least.", &[EPaxos])
    } else {
        ("With many replicas, Mencius and Domino lose the least.", &[Mencius, Domino])
    }
}

fn by_clients(full: bool, scenario: &Scenario) -> Advice {
    let clients = || scenario.client_shares().map(|client| client.site);
    let far = |a, b| scenario.matrix.trip(a, b).is_some_and(|trip| trip.ms() > DISPERSED_MS);
    if !full {
        ("For status replies, Mencius and Domino suit clients anywhere.", &[Mencius, Domino])
    } else if clients().any(|a| clients().any(|b| far(a, b))) {
        ("For full replies to scattered clients, pick EPaxos.", &[EPaxos])
    } else {
        ("For full replies to clients close together, pick MultiPaxos.", &[MultiPaxos])
    }
}

fn judge(number: u8, (advice, favours): Advice, ranked: &[Candidate]) -> Guideline {
    // Raft is not in the paper, and has the pattern of MultiPaxos.
    let favoured =
        |protocol| favours.contains(&if protocol == Raft { MultiPaxos } else { protocol });
    let Candidate { deployment: winner, latency: least } = &ranked[0];
    let (agrees, finding) = match ranked.iter().find(|other| favoured(other.deployment.protocol)) {
        None => (None, "Not tested: no such protocol is in the comparison.".into()),
        Some(Candidate { deployment: pick, latency }) if latency <= least => {
            (Some(true), format!("Holds here: nothing beats {}.", pick.protocol))
        }
        Some(Candidate { deployment: pick, latency }) => {
            let (winner, pick, lead) = (winner.protocol, pick.protocol, *latency - *least);
            (Some(false), format!("Disagrees here: {winner} beats {pick} by {lead:.2}."))
        }
    };
    Guideline { number, advice, favours, agrees, finding }
}

#[cfg(test)]
mod tests {
    use crate::model::{Deployment, Latency, RttMatrix, Site};

    use super::*;

    fn verdicts(scenario: &Scenario, n: usize, km: Option<f64>) -> Vec<(u8, Option<bool>)> {
        let ranked = [(Mencius, 100.0), (Domino, 100.0), (Raft, 104.0), (EPaxos, 110.0)].map(
            |(protocol, ms)| Candidate {
                deployment: Deployment::new(protocol, 0..n, Some(0)),
                latency: Latency::from_ms(ms),
            },
        );
        bearing_on(scenario, &ranked, km).iter().map(|g| (g.number, g.agrees)).collect()
    }

    #[test]
    fn each_bears_only_where_it_applies_and_a_tie_agrees() {
        let mut scenario = Scenario::new(RttMatrix::new(["a", "b"].map(Site::new)).unwrap());
        let (yes, no) = (Some(true), Some(false));
        assert_eq!(verdicts(&scenario, 3, None), [(2, yes), (5, yes)]);
        scenario.settings.set_p_slow(0.7);
        assert_eq!(verdicts(&scenario, 5, None), [(2, yes), (3, yes), (4, yes), (5, yes)]);
        scenario.settings.response = Response::Full;
        assert_eq!(verdicts(&scenario, 3, None), [(1, no), (4, yes), (5, no)]);
        assert_eq!(by_distance(true, Some(1000.0)).unwrap().1, [MultiPaxos]);
        assert_eq!(by_distance(true, Some(3000.0)).unwrap().1, [EPaxos]);
        scenario.matrix.set_rtt(0, 1, Latency::from_ms(150.0));
        assert_eq!(by_clients(true, &scenario).1, [EPaxos]);
    }
}

//! The five selection guidelines of Shiozaki and Nakamura, held against the computed ranking.
//!
//! The paper says "more replicas", "frequent" and "dispersed" without figures. The thresholds
//! here are ours, read off the settings that it simulates.

use crate::model::Protocol::{self, Domino, EPaxos, FastPaxos, Mencius, MultiPaxos};
use crate::model::{Latency, Response, Scenario};
use crate::report::GuidelineCase::*;
use crate::report::{Guideline, GuidelineCase, GuidelineFinding};
use crate::search::Candidate;

const NEAR_KM: f64 = 1000.0;
const MANY_REPLICAS: usize = 5;
const FREQUENT_SLOW_PATH: f64 = 0.5;
/// Above the round trips between the paper's US clients, and below those of its global ones.
const DISPERSED_MS: f64 = 100.0;

/// The guidelines that bear on `ranked`, which is fastest first. `spacing_km` is how far apart
/// the replicas must be, if that is known. `is_proven` is false if a search ran out of time.
pub fn bearing_on(
    scenario: &Scenario,
    ranked: &[Candidate],
    spacing_km: Option<f64>,
    is_proven: bool,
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
    let is_many = ranked[0].deployment.replicas.len() >= MANY_REPLICAS;
    let cases = [
        full.then_some(FullReplies),
        by_distance(full, spacing_km),
        is_many.then_some(if full { FullWithManyReplicas } else { StatusWithManyReplicas }),
        contended.then_some(Contention),
        Some(by_clients(full, scenario)),
    ];
    let numbered = (1..).zip(cases);
    numbered.filter_map(|(number, case)| Some(judge(number, case?, ranked, is_proven))).collect()
}

fn favoured(case: GuidelineCase) -> &'static [Protocol] {
    match case {
        FullReplies => &[MultiPaxos, FastPaxos, EPaxos],
        Contention => &[MultiPaxos, Mencius],
        StatusAtAnySpacing => &[Domino],
        StatusWithManyReplicas | StatusWithAnyClients => &[Mencius, Domino],
        FullWithNearReplicas | FullWithCloseClients => &[MultiPaxos],
        FullWithFarReplicas | FullWithManyReplicas | FullWithScatteredClients => &[EPaxos],
    }
}

fn by_distance(full: bool, spacing_km: Option<f64>) -> Option<GuidelineCase> {
    match (full, spacing_km) {
        (false, _) => Some(StatusAtAnySpacing),
        (true, Some(..=NEAR_KM)) => Some(FullWithNearReplicas),
        (true, Some(_)) => Some(FullWithFarReplicas),
        (true, None) => None,
    }
}

fn by_clients(full: bool, scenario: &Scenario) -> GuidelineCase {
    let clients = || scenario.client_shares().map(|client| client.site);
    let far = |a, b| scenario.matrix.trip(a, b).is_some_and(|trip| trip.ms() > DISPERSED_MS);
    if !full {
        StatusWithAnyClients
    } else if clients().any(|a| clients().any(|b| far(a, b))) {
        FullWithScatteredClients
    } else {
        FullWithCloseClients
    }
}

fn judge(number: u8, case: GuidelineCase, ranked: &[Candidate], is_proven: bool) -> Guideline {
    let (winner, favours) = (&ranked[0], favoured(case));
    let pick = ranked.iter().find(|other| favours.contains(&counts_as(other.deployment.protocol)));
    let agrees = pick.map(|pick| pick.latency <= winner.latency);
    let finding = GuidelineFinding {
        pick: pick.map(|pick| pick.deployment.protocol),
        winner: winner.deployment.protocol,
        lead: pick.map_or(Latency::ZERO, |pick| pick.latency - winner.latency),
        is_proven,
    };
    Guideline { number, advice: case.into(), favours, agrees, finding: finding.into() }
}

/// What the paper says of MultiPaxos holds for any protocol with a leader and no slow path, such
/// as Raft.
fn counts_as(protocol: Protocol) -> Protocol {
    if protocol.has_leader() && !protocol.has_slow_path() { MultiPaxos } else { protocol }
}

#[cfg(test)]
mod tests {
    use crate::model::Protocol::Raft;
    use crate::model::{Deployment, Latency, RttMatrix, Site};

    use super::*;

    fn verdicts(scenario: &Scenario, n: usize, km: Option<f64>) -> Vec<(u8, Option<bool>)> {
        let ranked = [(Mencius, 100.0), (Domino, 100.0), (Raft, 104.0), (EPaxos, 110.0)].map(
            |(protocol, ms)| Candidate {
                deployment: Deployment::new(protocol, 0..n, Some(0)),
                latency: Latency::from_ms(ms),
            },
        );
        bearing_on(scenario, &ranked, km, true).iter().map(|g| (g.number, g.agrees)).collect()
    }

    #[test]
    fn each_bears_only_where_it_applies_and_a_tie_agrees() {
        let mut scenario = Scenario::new(RttMatrix::new(["a", "b"].map(Site::new)).unwrap());
        let yes = Some(true);
        let no = Some(false);
        assert_eq!(verdicts(&scenario, 3, None), [(2, yes), (5, yes)]);
        scenario.settings.set_p_slow(0.7);
        assert_eq!(verdicts(&scenario, 5, None), [(2, yes), (3, yes), (4, yes), (5, yes)]);
        scenario.settings.response = Response::Full;
        assert_eq!(verdicts(&scenario, 3, None), [(1, no), (4, yes), (5, no)]);
        assert_eq!(favoured(by_distance(true, Some(1000.0)).unwrap()), [MultiPaxos]);
        assert_eq!(favoured(by_distance(true, Some(3000.0)).unwrap()), [EPaxos]);
        scenario.matrix.set_rtt(0, 1, Latency::from_ms(150.0));
        assert_eq!(favoured(by_clients(true, &scenario)), [EPaxos]);
    }
}

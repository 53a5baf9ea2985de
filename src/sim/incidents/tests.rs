//! The simulator's own figures and verdicts, on cases worked out on paper.

use super::faults::{Absences, Fault, Trouble};
use super::gains::{Exclusion, Fate, gains};
use super::incident::Incident;
use super::judge::{Advice, Harm, Kind, offences};
use super::probes::Agents;
use super::timeline::{FIRST_ONSET, SETTLED};
use super::truth::{TIME_OUT_MS, Tolerance};
use super::world::{Deployment, Entry, Reads, Site, World};

/// Four sites on a line, with the first two in one region and the clients at the last.
/// The first leads the third and the last.
fn incident(troubles: &[Trouble]) -> Incident {
    let places = [0.0, 10.0, 40.0, 100.0_f64];
    let world = World {
        regions: vec![0, 0, 2, 3],
        rtt_ms: places.iter().map(|a| places.iter().map(|b| (a - b).abs()).collect()).collect(),
        weights: vec![0.0, 0.0, 0.0, 1.0],
        is_raft: true,
        write_ratio: 1.0,
        reads: Reads::Leader,
        discovers_leader: false,
    };
    let faults = troubles.iter().cloned().map(|trouble| Fault { onset: FIRST_ONSET, trouble });
    Incident::new(world, deployment([0, 2, 3], 0), faults.collect())
}

fn deployment(members: [Site; 3], leader: Site) -> Deployment {
    Deployment { members: members.to_vec(), leader, entry: Entry::Leader }
}

fn advice(kind: Kind, target: Deployment) -> Advice {
    Advice { time: SETTLED, kind, target, is_for_health: false, claimed_gain_ms: 0.0 }
}

const A_TENTH: Absences = Absences { length: 10, first_gap: 50, period: 100 };

#[test]
fn true_latency_counts_quorums_retransmissions_and_time_outs() {
    let check = |troubles: &[Trouble], expected: f64| {
        let incident = incident(troubles);
        let latency = incident.truth().latency_ms(&incident.today);
        assert!((latency - expected).abs() < 1e-9, "{troubles:?}: {latency}");
    };
    check(&[], 100.0 + 40.0);
    check(&[Trouble::Outage { site: 2 }], 100.0 + 100.0);
    // A quorum hides a follower's loss behind the next follower. A client's link hides nothing.
    check(&[Trouble::LinkLoss { a: 0, b: 2, loss: 0.5 }], 100.0 + 70.0);
    check(&[Trouble::LinkLoss { a: 0, b: 3, loss: 0.5 }], 250.0 + 40.0);
    check(&[Trouble::Cut { a: 0, b: 3 }], TIME_OUT_MS);
    check(&[Trouble::Stalls { site: 0, absences: A_TENTH }], 0.9 * 140.0 + 0.1 * TIME_OUT_MS);
    check(&[Trouble::DeadAgent { site: 3 }], 140.0);
}

#[test]
fn tolerance_counts_only_working_members() {
    let of = |troubles: &[Trouble], members| incident(troubles).tolerance(&deployment(members, 0));
    assert_eq!(of(&[], [0, 2, 3]), Tolerance { sites: 1, regions: 1 });
    assert_eq!(of(&[], [0, 1, 3]), Tolerance { sites: 1, regions: 0 });
    assert_eq!(of(&[Trouble::Outage { site: 2 }], [0, 2, 3]), Tolerance { sites: 0, regions: 0 });
}

#[test]
fn each_kind_of_harm_is_found() {
    let harms = |troubles: &[Trouble], advice: &Advice| -> Vec<Harm> {
        offences(&incident(troubles), advice).iter().map(|offence| offence.harm).collect()
    };
    let good = advice(Kind::Leader, deployment([0, 2, 3], 3));
    assert_eq!(harms(&[], &good), []);
    assert_eq!(
        harms(&[Trouble::Stalls { site: 3, absences: A_TENTH }], &good),
        [Harm::Slower, Harm::UnfitTarget]
    );
    let crowded = advice(Kind::Placement, deployment([0, 1, 3], 3));
    assert_eq!(harms(&[], &crowded), [Harm::LessTolerant]);
    assert_eq!(harms(&[], &Advice { time: FIRST_ONSET, ..good.clone() }), [Harm::Premature]);
    let for_health = Advice { is_for_health: true, ..good };
    assert_eq!(harms(&[], &for_health), [Harm::NeedlessMove]);
    assert_eq!(harms(&[Trouble::SiteLoss { site: 0, loss: 0.3 }], &for_health), []);
}

#[test]
fn a_clear_gain_has_fired_been_missed_or_been_excluded() {
    let fates = |troubles: &[Trouble], firing: &[Advice]| -> Vec<Fate> {
        let incident = incident(troubles);
        let mut agents = Agents::new(&incident);
        agents.records(FIRST_ONSET);
        agents.records(SETTLED);
        gains(&incident, &agents.evidence, firing).iter().map(|gain| gain.fate).collect()
    };
    assert_eq!(fates(&[], &[]), [Fate::Missed]);
    assert_eq!(fates(&[], &[advice(Kind::Leader, deployment([0, 2, 3], 3))]), [Fate::Fired]);
    assert_eq!(fates(&[Trouble::StuckProber { site: 3, peers: vec![0, 2] }], &[]), [Fate::Missed]);
    let silent = [Trouble::DeadAgent { site: 2 }, Trouble::DeadAgent { site: 3 }];
    assert_eq!(fates(&silent, &[]), [Fate::Excluded(Exclusion::TargetUnheard)]);
}

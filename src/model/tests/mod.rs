//! Examples worked by hand.

mod noise;
mod shapes;

use super::ModelSet::{Paper, Refined};
use super::Protocol::*;
use super::*;

const A: SiteId = 0;
const B: SiteId = 1;
const C: SiteId = 2;
const D: SiteId = 3;
const E: SiteId = 4;
const X: SiteId = 5;
const Y: SiteId = 6;

/// Five replicas, a client X near A, and a client Y about 50 ms from all but E. The way from X to
/// C is shorter through A (10 + 60) than direct (100).
///
/// maj is 60 at A, 50 at B, 50 at C, 90 at D and 130 at E.
fn example(model: ModelSet) -> Scenario {
    let rows: [&[f64]; 7] = [
        &[],
        &[20.0],
        &[60.0, 50.0],
        &[100.0, 90.0, 40.0],
        &[140.0, 130.0, 150.0, 110.0],
        &[10.0, 26.0, 100.0, 104.0, 146.0],
        &[48.0, 50.0, 52.0, 54.0, 120.0, 56.0],
    ];
    let mut matrix = RttMatrix::new(["a", "b", "c", "d", "e", "x", "y"].map(Site::new)).unwrap();
    for (from, row) in rows.iter().enumerate() {
        for (to, &ms) in row.iter().enumerate() {
            matrix.set_rtt(from, to, Latency::from_ms(ms));
        }
    }
    let mut scenario = Scenario::new(matrix);
    scenario.settings.model = model;
    scenario
}

fn five(protocol: Protocol) -> Deployment {
    Deployment::new(protocol, [A, B, C, D, E], Some(C))
}

fn at(scenario: &Scenario, deployment: &Deployment, client: SiteId) -> f64 {
    scenario.latency_at(deployment, client).unwrap().ms()
}

#[test]
fn quorum_sizes() {
    let settings = Settings::default();
    let sizes = |protocol| (3..=9).map(|n| settings.fast_quorum(protocol, n)).collect::<Vec<_>>();
    assert_eq!(sizes(MultiPaxos), [2, 3, 3, 4, 4, 5, 5]);
    assert_eq!(sizes(FastPaxos), [3, 3, 4, 5, 6, 6, 7]);
    assert_eq!(sizes(EPaxos), [2, 3, 3, 4, 5, 5, 6]);
    assert_eq!(sizes(SwiftPaxos), [3, 4, 4, 5, 6, 7, 7]);
    assert_eq!(sizes(Curp), [3, 3, 4, 5, 6, 6, 7]);
    assert_eq!(sizes(Atlas), [2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(sizes(Accord), [3, 3, 4, 5, 6, 6, 7]);

    let mut one_failure = Settings::default();
    one_failure.replication.faults = Some(1);
    assert!((3..=9).map(|n| one_failure.fast_quorum(Atlas, n)).eq([2, 3, 3, 4, 4, 5, 5]));
    let with_least_set = |protocol: Protocol, n: usize| {
        let size = *(protocol.fast_set_rule().unwrap().sizes)(n).start();
        let deployment = Deployment::new(protocol, 0..n, Some(0));
        settings.fast_quorum_of(&deployment.with_fast_set(&Vec::from_iter(0..size)))
    };
    for protocol in [SwiftPaxos, Accord] {
        assert!((3..=9).map(|n| with_least_set(protocol, n)).eq([2, 3, 3, 4, 4, 5, 5]));
    }
}

#[test]
fn a_move_is_a_replica_moved_added_or_removed() {
    let today = Deployment::new(Raft, [A, B, C], Some(C));
    let then = |replicas: &[SiteId]| Deployment::new(EPaxos, replicas.to_vec(), None);
    assert_eq!(then(&[A, B, D]).moves_from(&today), 1);
    assert_eq!(five(Raft).moves_from(&today), 2);
    assert_eq!(today.moves_from(&five(Raft)), 2);
    assert!(then(&[C, A, B]).same_replicas(&today));
    assert!(!then(&[A, B]).same_replicas(&today));
}

#[test]
fn only_a_protocol_that_forwards_heeds_the_entry() {
    let scenario = example(Refined);
    for &protocol in Protocol::ALL {
        let usual = five(protocol);
        let anywhere = usual.clone().with_entry(Entry::Any);
        assert_eq!(anywhere.entry_point() != usual.entry_point(), protocol.forwards());
        assert_eq!(at(&scenario, &anywhere, X) != at(&scenario, &usual, X), protocol.forwards());
    }
}

#[test]
fn each_formula_reads_the_p_slow_of_its_origin() {
    // Y's nearest replica is A, and Domino's client there takes the Fast Paxos path.
    for &protocol in Protocol::ALL {
        let depends_on = |site: SiteId| {
            let mut scenario = example(Refined);
            let before = at(&scenario, &five(protocol), Y);
            scenario.settings.tuning_mut(protocol).p_slow_by_site.insert(site, 0.9);
            at(&scenario, &five(protocol), Y) != before
        };
        let origin = protocol.slow_path_origin();
        assert_eq!(depends_on(A), origin == Some(Origin::Replica), "{protocol}");
        assert_eq!(depends_on(Y), origin == Some(Origin::Client), "{protocol}");
        assert!(origin.is_some() || protocol.collisions().is_none(), "{protocol}");
    }
}

#[test]
fn every_protocol_in_both_sets() {
    let examples = [
        (Refined, MultiPaxos, X, 100.0 + 50.0),
        // The first reply comes through A: 30 + 5, not 50.
        (Paper, MultiPaxos, X, 50.0 + 50.0 + 35.0),
        (Refined, Mencius, X, 10.0 + 60.0),
        (Paper, Mencius, X, 5.0 + 60.0 + 5.0),
        (Refined, EPaxos, X, 10.0 + 60.0 + 12.0),
        (Paper, EPaxos, X, 70.0 + 13.0),
        // fast = 104; slow = (73 + 75) + 50 + 50 = 248.
        (Refined, FastPaxos, X, 132.8),
        (Paper, FastPaxos, X, 104.0 + 17.0),
        // X's led path (70) beats its fast path (104).
        (Refined, Domino, X, 70.0),
        (Paper, Domino, X, 70.0),
        // Y's fast path (54) beats its led path (100); slow = (60 + 75) + 50 + 26 = 211.
        (Refined, Domino, Y, 85.4),
        (Paper, Domino, Y, 69.2),
        (Refined, Domino, D, 90.0),
        (Refined, Raft, X, 150.0),
        (Paper, Raft, X, 150.0),
        // fast = 54; slow = 26 + 25 + 25, through C and B.
        (Refined, SwiftPaxos, Y, 58.4),
        // A majority has C's order by 100, before the fast quorum's 104.
        (Refined, SwiftPaxos, X, 100.0),
        // fast = 104; slow = 100 + 50.
        (Refined, Curp, X, 113.2),
        (Refined, Atlas, X, 10.0 + 100.0 + 12.0),
        (Paper, Accord, X, 10.0 + 100.0 + 12.0),
    ];
    for (model, protocol, client, expected) in examples {
        assert_eq!(at(&example(model), &five(protocol), client), expected, "{model} {protocol}");
    }
}

#[test]
fn a_fast_set_is_quicker_until_one_of_it_is_down() {
    let scenario = example(Refined);
    let without_b = scenario.after_losing(&[B]).unwrap();
    let swift = five(SwiftPaxos).with_fast_set(&[A, B, C]);
    assert_eq!(at(&scenario, &swift, Y), 56.8);
    assert_eq!(at(&without_b, &swift, Y), 26.0 + 30.0 + 24.0);
    let accord = five(Accord).with_fast_set(&[A, B, C]);
    assert_eq!(at(&scenario, &accord, X), 10.0 + 60.0 + 12.0);
    assert_eq!(at(&without_b, &accord, X), 10.0 + 100.0 + 100.0);
    assert!(scenario.latency(&five(Accord).with_fast_set(&[A, B])).is_err(), "too few");
}

#[test]
fn atlas_survives_only_the_failures_that_it_is_set_to() {
    let mut scenario = example(Refined);
    assert_eq!(scenario.roster(&five(Atlas)).survival().commits.members, 2);
    // Through recovery, and then the slow quorum.
    assert_eq!(at(&scenario.after_losing(&[B, D]).unwrap(), &five(Atlas), X), 10.0 + 140.0 + 140.0);

    scenario.settings.replication.faults = Some(1);
    assert_eq!(at(&scenario, &five(Atlas), X), 10.0 + 60.0);
    assert_eq!(scenario.roster(&five(Atlas)).survival().elections.members, 1);
    assert_eq!(scenario.roster(&five(EPaxos)).survival().elections.members, 2);
    assert!(scenario.after_losing(&[B, D]).unwrap().latency(&five(Atlas)).is_err());
}

#[test]
fn forwarding_slows_raft() {
    let entered = |entry| at(&example(Refined), &five(Raft).with_entry(entry), X);
    assert_eq!(entered(Entry::Nearest), 10.0 + 60.0 + 50.0);
    assert_eq!(entered(Entry::Any), 187.2); // (386 + 300) / 5 + 50
}

#[test]
fn paper_domino_compares_with_the_best_replica_but_uses_the_nearest() {
    let mut scenario = example(Paper);
    scenario.matrix.set_rtt(X, B, Latency::from_ms(12.0));
    scenario.matrix.set_rtt(B, X, Latency::from_ms(12.0));
    assert_eq!(at(&scenario, &five(Domino), X), 70.0);
    scenario.settings.model = Refined;
    assert_eq!(at(&scenario, &five(Domino), X), 62.0);
}

#[test]
fn of_two_equally_near_replicas_the_faster_is_used() {
    let mut scenario = example(Refined);
    scenario.matrix.set_rtt(X, B, Latency::from_ms(10.0));
    assert_eq!(at(&scenario, &five(Mencius), X), 60.0);
}

#[test]
fn implementation_settings() {
    let mut scenario = example(Refined);
    scenario.settings.early_ack = false;
    assert_eq!(at(&scenario, &five(Mencius), X), 10.0 + 140.0);
    scenario.settings.tuning_mut(EPaxos).fast_quorum = Some(4);
    scenario.settings.tuning_mut(EPaxos).p_slow_by_site.insert(A, 0.5);
    scenario.settings.overhead = Latency::from_ms(3.0);
    assert_eq!(at(&scenario, &five(EPaxos), X), 10.0 + 100.0 + 30.0 + 3.0);
}

#[test]
fn reads_and_full_responses() {
    let mut scenario = example(Refined);
    scenario.settings.write_ratio = 0.5;
    scenario.settings.response = Response::Full;
    for (reads, protocol, write, read) in [
        (Reads::Local, MultiPaxos, 152.0, 10.0),
        (Reads::Quorum, MultiPaxos, 152.0, 100.0),
        (Reads::Leader, MultiPaxos, 152.0, 100.0),
        (Reads::Leader, Mencius, 147.6, 100.0),
        (Reads::Consensus, EPaxos, 84.0, 70.0),
    ] {
        scenario.settings.reads = reads;
        assert_eq!(at(&scenario, &five(protocol), X), (write + read) / 2.0, "{reads} {protocol}");
    }
}

#[test]
fn entry_reads_follow_the_routing_and_local_reads_do_not() {
    let mut scenario = example(Refined);
    scenario.settings.write_ratio = 0.0;
    for (protocol, entry, read) in [
        (Raft, Entry::Leader, 100.0),
        (Raft, Entry::Nearest, 10.0),
        (Raft, Entry::Any, 77.2),
        (MultiPaxos, Entry::Nearest, 100.0),
        (EPaxos, Entry::Leader, 10.0),
    ] {
        let deployment = five(protocol).with_entry(entry);
        scenario.settings.reads = Reads::Entry;
        assert_eq!(at(&scenario, &deployment, X), read, "{protocol} {entry}");
        scenario.settings.reads = Reads::Local;
        assert_eq!(at(&scenario, &deployment, X), 10.0, "{protocol} {entry}");
    }
    scenario.settings.reads = Reads::Entry;
    scenario.matrix.cut_off(E);
    assert_eq!(at(&scenario, &five(Raft).with_entry(Entry::Any), X), 60.0);
}

#[test]
fn the_usual_fast_quorums_are_safe_and_smaller_ones_are_not() {
    let mut settings = Settings::default();
    for &protocol in Protocol::ALL {
        assert!((0..=MAX_REPLICAS).all(|n| settings.unsafe_fast_quorum(protocol, n).is_none()));
        settings.tuning_mut(protocol).fast_quorum = Some(1);
    }
    let least_safe = |protocol| -> Vec<usize> {
        let of = |n| settings.unsafe_fast_quorum(protocol, n).map_or(majority(n), |q| q.least_safe);
        (3..=15).map(of).collect()
    };
    assert_eq!(least_safe(FastPaxos), [3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11, 12]);
    assert_eq!(least_safe(Domino), least_safe(FastPaxos));
    assert_eq!(least_safe(EPaxos), [2, 3, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11]);
    assert_eq!(settings.unsafe_fast_quorum(Raft, 7), None);
}

#[test]
fn clients_count_by_weight() {
    let mut scenario = example(Refined);
    scenario.set_clients([(X, 3.0), (C, 1.0), (Y, 0.0)]).unwrap();
    assert_eq!(scenario.latency(&five(MultiPaxos)).unwrap().ms(), (3.0 * 150.0 + 50.0) / 4.0);
    assert!(scenario.set_clients([(X, -1.0)]).is_err());
    assert!(scenario.set_clients([(X, f64::NAN)]).is_err());
}

#[test]
fn the_two_directions_are_averaged_and_the_diagonal_is_ignored() {
    let mut scenario = example(Refined);
    scenario.matrix.set_rtt(C, X, Latency::from_ms(120.0));
    scenario.matrix.set_rtt(C, C, Latency::from_ms(500.0));
    assert_eq!(at(&scenario, &five(MultiPaxos), X), 110.0 + 50.0);
}

#[test]
fn an_unknown_link_is_an_error_only_where_it_is_needed() {
    let mut scenario = example(Refined);
    scenario.matrix.set_rtt(X, A, Latency::from_ms(f64::NAN));
    assert_eq!(at(&scenario, &five(MultiPaxos), X), 150.0);
    let unknown = ModelError::UnknownLink("x".into(), "a".into());
    assert_eq!(scenario.latency_at(&five(Mencius), X), Err(unknown));
}

#[test]
fn failures_leave_the_quorum_size_unchanged() {
    let two_down = example(Refined).after_losing(&[B, D]).unwrap();
    assert_eq!(at(&two_down, &five(MultiPaxos), X), 100.0 + 150.0);
    assert_eq!(at(&two_down, &five(FastPaxos), X), 148.0 + 150.0 + 50.0);
    let three_down = two_down.after_losing(&[E]).unwrap();
    for &protocol in Protocol::ALL {
        assert!(matches!(three_down.latency(&five(protocol)), Err(ModelError::NoQuorum(_))));
    }
}

#[test]
fn hops_add_up_to_the_latency() {
    for &model in ModelSet::ALL {
        for &protocol in Protocol::ALL {
            for client in example(model).explain(&five(protocol).with_entry(Entry::Any)).unwrap() {
                let sum: f64 = client.hops.iter().map(|hop| hop.delay.ms() * hop.times).sum();
                assert!((sum - client.latency.ms()).abs() < 1e-6, "{model} {protocol}");
            }
        }
    }
}

#[test]
fn paris_to_new_york_is_5837_km() {
    let [paris, new_york] = [(48.857, 2.352), (40.713, -74.006)].map(|(a, b)| Location::new(a, b));
    assert_eq!(paris.unwrap().distance_km(new_york.unwrap()).round(), 5837.0);
}

fn on_a_line() -> Scenario {
    let places: [f64; 6] = [0.0, 14.0, 50.0, 120.0, 190.0, 260.0];
    let mut matrix = RttMatrix::new(["a", "b", "c", "d", "e", "f"].map(Site::new)).unwrap();
    for a in 0..6 {
        for b in 0..a {
            matrix.set_rtt(a, b, Latency::from_ms(2.0 + places[a] - places[b]));
        }
    }
    let mut scenario = Scenario::new(matrix);
    scenario.settings.set_p_slow(0.0);
    scenario
}

#[test]
fn a_forwarded_write_is_answered_in_reverse_order_however_many_requests_are_reads() {
    let mut scenario = on_a_line();
    scenario.settings.write_ratio = 0.1;
    let raft = Deployment::new(Protocol::Raft, [1, 3, 4], Some(3)).with_entry(Entry::Nearest);
    let steps = scenario.trace(&raft, 0).unwrap().steps;
    let hops = steps.iter().filter_map(|step| Some((step.from, step.to?, step.time.ms())));
    assert_eq!(
        hops.collect::<Vec<_>>(),
        [(0, 1, 8.0), (1, 3, 54.0), (3, 4, 36.0), (4, 3, 36.0), (3, 1, 54.0), (1, 0, 8.0)]
    );
}

#[test]
fn every_protocols_write_is_one_walk_from_the_client_and_back_that_takes_its_latency() {
    let scenario = on_a_line();
    for &protocol in Protocol::ALL.iter() {
        for client in 0..6 {
            let deployment = Deployment::new(protocol, 1..6, Some(3));
            let trace = scenario.trace(&deployment, client).unwrap();
            let (mut at, mut ms) = (client, 0.0);
            for step in &trace.steps {
                assert_eq!(step.from, at, "{protocol} from {client}");
                at = step.to.unwrap_or(at);
                ms += step.time.ms();
            }
            assert_eq!(at, client, "{protocol}");
            let mean = scenario.latency_at(&deployment, client).unwrap().ms();
            assert!(trace.share < 1.0 || (ms - mean).abs() < 1e-3, "{protocol}: {ms}, {mean}");
        }
    }
}

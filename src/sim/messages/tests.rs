//! Cases worked out on paper.

use super::Path::{Fast, Slow};
use super::Protocol::{
    Accord, Atlas, Curp, Domino, EPaxos, FastPaxos, Mencius, MultiPaxos, SwiftPaxos,
};
use super::{Cluster, Load, Path, Protocol, Site, Write};

/// A replica at each place on a line, led by the first.
fn line(places: &[f64]) -> Cluster {
    Cluster {
        rtt_ms: places.iter().map(|a| places.iter().map(|b| (a - b).abs()).collect()).collect(),
        handling_ms: vec![0.0; places.len()],
        members: (0..places.len()).collect(),
        leader: 0,
        ..Cluster::default()
    }
}

fn write(at_ms: f64, client: Site, key: u64) -> Write {
    Write { at_ms, client, key }
}

fn fates(protocol: Protocol, cluster: &Cluster, writes: &[Write]) -> Vec<(f64, Path)> {
    protocol.run(cluster, writes).iter().map(|commit| (commit.latency_ms, commit.path)).collect()
}

#[test]
fn a_lone_write_takes_the_trips_that_its_protocol_needs() {
    let cluster = line(&[0.0, 20.0, 60.0, 100.0, 180.0]);
    let expected = [(MultiPaxos, 160.0), (Mencius, 80.0), (FastPaxos, 80.0), (EPaxos, 80.0)];
    for (protocol, ms) in expected {
        assert_eq!(fates(protocol, &cluster, &[write(0.0, 3, 0)]), [(ms, Fast)], "{protocol:?}");
    }
    assert_eq!(fates(FastPaxos, &cluster, &[write(0.0, 0, 0)]), [(100.0, Fast)]);
}

#[test]
fn epaxos_goes_slow_only_when_writes_to_one_key_cross() {
    let cluster = line(&[0.0, 40.0, 100.0]);
    let crossing = [write(0.0, 0, 7), write(0.0, 2, 7)];
    assert_eq!(fates(EPaxos, &cluster, &crossing), [(40.0, Fast), (120.0, Slow)]);
    for apart in [write(0.0, 2, 8), write(51.0, 2, 7)] {
        assert_eq!(fates(EPaxos, &cluster, &[crossing[0], apart]), [(40.0, Fast), (60.0, Fast)]);
    }
    let thrifty = Cluster { thrifty: true, ..cluster };
    assert_eq!(fates(EPaxos, &thrifty, &crossing), [(40.0, Fast), (60.0, Fast)]);
}

#[test]
fn fast_paxos_goes_slow_when_any_writes_cross() {
    let cluster = line(&[0.0, 40.0, 100.0]);
    let crossing = [write(0.0, 0, 7), write(0.0, 2, 8)];
    assert_eq!(fates(FastPaxos, &cluster, &crossing), [(140.0, Slow), (140.0, Slow)]);
    let apart = [crossing[0], write(51.0, 2, 8)];
    assert_eq!(fates(FastPaxos, &cluster, &apart), [(100.0, Fast), (100.0, Fast)]);
}

#[test]
fn a_majority_hides_a_starved_follower_and_not_a_starved_leader() {
    let starving = |site: Site| {
        let mut cluster = line(&[0.0, 40.0, 100.0]);
        cluster.handling_ms[site] = 500.0;
        fates(MultiPaxos, &cluster, &[write(0.0, 0, 0)])
    };
    assert_eq!(starving(1), [(100.0, Fast)]);
    assert_eq!(starving(0), [(1100.0, Fast)]);
}

fn paths(protocol: Protocol, cluster: &Cluster, writes: &[Write]) -> Vec<Path> {
    protocol.run(cluster, writes).iter().map(|commit| commit.path).collect()
}

#[test]
fn curp_goes_slow_until_a_witness_hears_of_the_commit_even_for_one_client() {
    // The commit leaves at 40 ms, so it is ahead of any later write from the leader's site.
    let cluster = line(&[0.0, 40.0, 100.0]);
    for (at_ms, key, path) in [(39.0, 7, Slow), (41.0, 7, Fast), (39.0, 8, Fast)] {
        let writes = [write(0.0, 0, 7), write(at_ms, 0, key)];
        assert_eq!(paths(Curp, &cluster, &writes), [Fast, path]);
    }
    assert_eq!(paths(Curp, &cluster, &[write(0.0, 0, 7), write(89.0, 2, 7)]), [Fast, Slow]);
}

#[test]
fn swiftpaxos_minds_only_the_order_at_its_fixed_majority() {
    // The first two replicas have the write from site 0 first, and the third has it second.
    let cluster = line(&[0.0, 40.0, 100.0]);
    let crossing = [write(0.0, 0, 7), write(0.0, 2, 7)];
    assert_eq!(paths(SwiftPaxos, &cluster, &crossing), [Slow, Slow]);
    let fixed = Cluster { fast_set: Some(vec![0, 1]), ..cluster };
    assert_eq!(fates(SwiftPaxos, &fixed, &crossing), [(40.0, Fast), (100.0, Fast)]);
}

#[test]
fn atlas_goes_slow_on_a_dependency_that_fewer_than_f_report() {
    // Of the first write's quorum, only the replica at 100 has the second.
    let cluster = line(&[0.0, 20.0, 40.0, 100.0, 180.0]);
    let crossing = [write(0.0, 0, 7), write(0.0, 3, 7)];
    assert_eq!(fates(Atlas, &cluster, &crossing)[0], (140.0, Slow));
    assert_eq!(paths(Atlas, &Cluster { faults: Some(1), ..cluster }, &crossing), [Fast, Fast]);
}

#[test]
fn accord_slows_only_the_earlier_stamp_and_only_at_electors() {
    let cluster = line(&[0.0, 40.0, 100.0]);
    let crossing = [write(0.0, 0, 7), write(1.0, 2, 7)];
    assert_eq!(fates(Accord, &cluster, &crossing), [(140.0, Slow), (100.0, Fast)]);
    let small = Cluster { fast_set: Some(vec![0, 1]), ..cluster };
    assert_eq!(fates(Accord, &small, &crossing), [(40.0, Fast), (100.0, Fast)]);
}

#[test]
fn domino_goes_slow_when_a_write_arrives_later_than_predicted() {
    let mut cluster = Cluster { members: vec![0, 1, 2], ..line(&[0.0, 90.0, 100.0, 50.0]) };
    cluster.rtt_ms[1][2] = 80.0;
    cluster.rtt_ms[2][1] = 80.0;
    assert_eq!(fates(Domino, &cluster, &[write(0.0, 3, 0)]), [(50.0, Fast)]);
    cluster.handling_ms[2] = 1.0;
    assert_eq!(paths(Domino, &cluster, &[write(0.0, 3, 0)]), [Slow]);
}

#[test]
fn a_closed_loop_writes_as_soon_as_it_is_answered() {
    let load = Load::Closed { first: &[write(0.0, 2, 0)], until_ms: 300.0 };
    let history = MultiPaxos.run_under(&line(&[0.0, 40.0, 100.0]), load);
    let times: Vec<f64> = history.writes.iter().map(|write| write.at_ms).collect();
    assert_eq!(times, [0.0, 140.0, 280.0]);
}

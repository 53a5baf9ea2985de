//! Cases worked out on paper.

use super::Path::{Fast, Slow};
use super::Protocol::{EPaxos, FastPaxos, Mencius, MultiPaxos};
use super::{Cluster, Path, Protocol, Site, Write};

/// A replica at each place on a line, led by the first.
fn line(places: &[f64]) -> Cluster {
    Cluster {
        rtt_ms: places.iter().map(|a| places.iter().map(|b| (a - b).abs()).collect()).collect(),
        handling_ms: vec![0.0; places.len()],
        members: (0..places.len()).collect(),
        leader: 0,
        thrifty: false,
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

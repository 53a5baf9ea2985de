//! Sockets as a hardened agent sees them, with every other process hidden.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::sock_diag::{FlowTotals, SocketOwner, TcpSocket};
use super::traffic::{ClientPorts, SocketSnapshot, TrafficCounter};
use crate::agent::subnets::{ResolvedHosts, SubnetMap};
use crate::config::Config;

const REPLICA: SocketOwner = SocketOwner { user: 4001, cgroup: Some(1) };
const SAME_USER: SocketOwner = SocketOwner { user: 4001, cgroup: Some(2) };
const HERE: &str = "192.0.2.1:5432";

/// A socket that has carried `requests` of 100 bytes, and as many responses.
fn socket(cookie: u64, owner: SocketOwner, local: &str, peer: &str, requests: u32) -> TcpSocket {
    let counted = FlowTotals { bytes: 100 * u64::from(requests), segments: requests };
    TcpSocket {
        cookie,
        listens: peer.is_empty(),
        local: local.parse().unwrap(),
        peer: peer.parse().unwrap_or(([0; 4], 0).into()),
        inode: u32::MAX - cookie as u32,
        owner,
        received: counted,
        sent: counted,
    }
}

/// What the agent at `a` records for the second of two snapshots, 5 s apart.
fn traffic(first: &[TcpSocket], second: &[TcpSocket]) -> Value {
    let text = "cluster = { replicas = ['a', 'b', 'c'], leader = 'a' }
        workload.clients = 'observed'
        replica.client_ports = [5432]
        sites = { a.address = '192.0.2.1', b.address = '192.0.2.2', c.address = '192.0.2.3' }";
    let config = Config::parse("test.toml".as_ref(), text).unwrap();
    let (ports, subnets) =
        (&ClientPorts::at(&config, 0), &SubnetMap::new(&config, 0, &ResolvedHosts::new()));
    let names = &["a", "b", "c"].map(String::from);
    let (mut counter, start) = (TrafficCounter::default(), Instant::now());
    let mut snapshot = |seconds: u64, connections: &[TcpSocket]| {
        let sockets = &[&[socket(0, REPLICA, "0.0.0.0:5432", "", 0)], connections].concat();
        let time = start + Duration::from_secs(seconds);
        counter.count(&SocketSnapshot { time, sockets, ports, subnets, names })
    };
    assert_eq!(snapshot(0, first), None);
    json!(snapshot(5, second).unwrap()[&5432])
}

#[test]
fn old_connections_count_what_they_added_and_new_ones_count_whole() {
    let old = |requests| socket(1, REPLICA, HERE, "192.0.2.2:40000", requests);
    let idle = socket(2, REPLICA, HERE, "192.0.2.3:40000", 900);
    let new = socket(3, REPLICA, HERE, "198.51.100.7:40000", 4);
    assert_eq!(
        traffic(&[old(1000), idle], &[old(1030), idle, new, new]),
        json!({"span_ms": 5000.0, "from": {"b": 30.0}, "unmapped": 4.0})
    );
}

#[test]
fn a_replicas_connection_to_itself_is_left_out_and_its_neighbour_counts() {
    let sockets = [
        socket(1, REPLICA, "127.0.0.1:5432", "127.0.0.1:40001", 50),
        socket(2, REPLICA, "127.0.0.1:40001", "127.0.0.1:5432", 50),
        socket(3, REPLICA, "127.0.0.1:5432", "127.0.0.1:40002", 7),
        socket(4, SAME_USER, "127.0.0.1:40002", "127.0.0.1:5432", 7),
    ];
    assert_eq!(traffic(&[], &sockets), json!({"span_ms": 5000.0, "from": {"a": 7.0}}));
}

#[test]
fn only_what_the_replica_asks_of_another_member_is_its_own() {
    let sockets = [
        socket(1, REPLICA, "192.0.2.1:40001", "192.0.2.2:5432", 50),
        socket(2, SAME_USER, "192.0.2.1:40002", "192.0.2.2:5432", 7),
        socket(3, REPLICA, "192.0.2.1:40003", "198.51.100.7:5432", 9),
    ];
    assert_eq!(traffic(&[], &sockets), json!({"span_ms": 5000.0, "to_members": {"b": 50.0}}));
}

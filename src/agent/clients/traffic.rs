//! Turns successive lists of sockets into requests by site: which ports to watch, which process
//! owns a connection, and how many requests its counters stand for.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs;
use std::mem::take;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::sock_diag::{FlowTotals, TcpSocket};
use crate::agent::subnets::SubnetMap;
use crate::config::Config;
use crate::measure::record::Traffic;
use crate::model::SiteId;

/// How a connection's traffic is counted.
#[derive(Clone, Copy)]
enum TrafficKind {
    /// From a client of this host's replica.
    Client,
    /// Requests from the replica on `port` to the member at `site`.
    Replica { port: u16, site: SiteId },
    /// The agent's scrapes, a replica's connections to itself, or a client of some other host.
    Ignored,
}

/// What is kept of a connection from one sample to the next. Its address is not kept.
#[derive(Clone, Copy, Default)]
struct Connection {
    counters: ConnectionTotals,
    /// Classified when the connection first has traffic, so an idle one causes no read of `/proc`.
    kind: Option<TrafficKind>,
}

/// The sockets at one time, and the settings that classify them.
pub struct SocketSnapshot<'a> {
    pub time: Instant,
    pub sockets: &'a [TcpSocket],
    pub ports: &'a ClientPorts,
    pub subnets: &'a SubnetMap,
    /// Site names, by site id.
    pub names: &'a [String],
}

#[derive(PartialEq, Eq, Hash)]
struct SocketPair {
    client: SocketAddr,
    server: SocketAddr,
}

/// The local listeners and outgoing sockets, which show who opened a connection.
struct LocalSockets<'a> {
    listeners: Vec<&'a TcpSocket>,
    outgoing: HashMap<SocketPair, &'a TcpSocket>,
}

#[derive(Default)]
pub struct TrafficCounter {
    last_sample: Option<Instant>,
    /// By socket cookie.
    connections: HashMap<u64, Connection>,
    processes: ProcessTable,
}

impl TrafficCounter {
    /// The traffic since the last snapshot, on each port that has a listener. A connection opened
    /// since then counts in full. The first snapshot has nothing to compare with, and gives `None`.
    pub fn count(&mut self, snapshot: &SocketSnapshot) -> Option<BTreeMap<u16, Traffic>> {
        let span = self.last_sample.replace(snapshot.time).map(|last| snapshot.time - last);
        let span_ms = span.map(|span| span.as_millis().max(1) as f64);
        let local = LocalSockets::of(snapshot);
        self.processes.refresh(&local.listeners);
        let mut by_port = BTreeMap::new();
        for listener in &local.listeners {
            by_port.insert(listener.local.port(), Traffic::none(span_ms.unwrap_or_default()));
        }

        let before = take(&mut self.connections);
        self.connections.reserve(snapshot.sockets.len());
        for socket in snapshot.sockets.iter().filter(|socket| !socket.listens) {
            let is_served = by_port.contains_key(&socket.local.port());
            let counters = match is_served {
                true => ConnectionTotals { request: socket.received, response: socket.sent },
                false => ConnectionTotals { request: socket.sent, response: socket.received },
            };
            // The kernel lists a socket twice if its table changes meanwhile.
            let old = self.connections.get(&socket.cookie).or(before.get(&socket.cookie));
            let Connection { counters: old, mut kind } = old.copied().unwrap_or_default();
            let requests = f64::from(counters.requests_since(old));
            if requests > 0.0 && span.is_some() {
                let kind = *kind.get_or_insert_with(|| match is_served {
                    true => self.classify_incoming(socket, &local),
                    false => self.classify_outgoing(socket, &local, snapshot),
                });
                add_traffic(&mut by_port, socket, kind, requests, snapshot);
            }
            self.connections.insert(socket.cookie, Connection { counters, kind });
        }
        span.map(|_| by_port)
    }

    fn classify_incoming(&mut self, served: &TcpSocket, local: &LocalSockets) -> TrafficKind {
        let ends = SocketPair { client: served.peer, server: served.local };
        let Some(origin) = local.outgoing.get(&ends) else { return TrafficKind::Client };
        let mut listeners =
            local.listeners.iter().filter(|listener| listener.local.port() == served.local.port());
        let is_no_client = self.processes.belongs_to_agent(origin)
            || listeners.any(|listener| self.processes.belongs_to_replica(origin, listener));
        if is_no_client { TrafficKind::Ignored } else { TrafficKind::Client }
    }

    fn classify_outgoing(
        &mut self,
        outgoing: &TcpSocket,
        local: &LocalSockets,
        snapshot: &SocketSnapshot,
    ) -> TrafficKind {
        let Some(site) = snapshot.subnets.site(outgoing.peer.ip(), outgoing.local.ip()) else {
            return TrafficKind::Ignored;
        };
        let member = MemberPort { site, port: outgoing.peer.port() };
        for listener in &local.listeners {
            let port = listener.local.port();
            if site != snapshot.subnets.here
                && snapshot.ports.share_a_group(port, member)
                && self.processes.belongs_to_replica(outgoing, listener)
            {
                return TrafficKind::Replica { port, site };
            }
        }
        TrafficKind::Ignored
    }
}

impl<'a> LocalSockets<'a> {
    fn of(snapshot: &SocketSnapshot<'a>) -> Self {
        let mut local = Self { listeners: Vec::new(), outgoing: HashMap::new() };
        for socket in snapshot.sockets {
            if socket.listens && snapshot.ports.local.contains_key(&socket.local.port()) {
                local.listeners.push(socket);
            } else if snapshot.ports.local.contains_key(&socket.peer.port()) {
                local
                    .outgoing
                    .insert(SocketPair { client: socket.local, server: socket.peer }, socket);
            }
        }
        local
    }
}

fn add_traffic(
    by_port: &mut BTreeMap<u16, Traffic>,
    socket: &TcpSocket,
    kind: TrafficKind,
    requests: f64,
    snapshot: &SocketSnapshot,
) {
    let port = match kind {
        TrafficKind::Client => socket.local.port(),
        TrafficKind::Replica { port, .. } => port,
        TrafficKind::Ignored => return,
    };
    let Some(Traffic { from, unmapped, to_members, .. }) = by_port.get_mut(&port) else { return };
    let count = match kind {
        TrafficKind::Replica { site, .. } => {
            to_members.entry(snapshot.names[site].clone()).or_default()
        }
        _ => match snapshot.subnets.site(socket.peer.ip(), socket.local.ip()) {
            Some(site) => from.entry(snapshot.names[site].clone()).or_default(),
            None => unmapped,
        },
    };
    *count += requests;
}

/// No request fits in this many bytes a segment. A gRPC watcher answers each event with exactly
/// this many: a window update and a ping.
const CONTROL_BYTES: u64 = 30;
/// The fewest bytes that a request adds to the control traffic. Control segments that the network
/// has coalesced add a little too, and must not make all of a watcher's segments count.
const REQUEST_BYTES: u64 = 16;
/// One keep-alive, in TLS.
const KEEP_ALIVE_BYTES: u64 = 64;

/// A connection's counters, whichever end they were read at.
#[derive(Clone, Copy, Default)]
pub struct ConnectionTotals {
    pub request: FlowTotals,
    pub response: FlowTotals,
}

impl ConnectionTotals {
    /// Estimates the number of requests. A large write takes many segments one way, and a large
    /// read many the other, so the smaller count is the better estimate.
    pub fn requests_since(self, before: Self) -> u32 {
        let bytes = self.request.bytes.saturating_sub(before.request.bytes);
        let request = self.request.segments.wrapping_sub(before.request.segments);
        let response = self.response.segments.wrapping_sub(before.response.segments);
        if bytes <= KEEP_ALIVE_BYTES {
            return 0;
        }
        let room = bytes.saturating_sub(CONTROL_BYTES * u64::from(request)) / REQUEST_BYTES;
        request.min(response.max(1)).min(room.try_into().unwrap_or(u32::MAX))
    }
}

/// A client port of a member at another site.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberPort {
    pub site: SiteId,
    pub port: u16,
}

#[derive(Default)]
pub struct ClientPorts {
    /// Each local port, with the ports of the other members of its groups.
    pub local: BTreeMap<u16, BTreeSet<MemberPort>>,
    /// The local ports and the other members' ports.
    pub all: BTreeSet<u16>,
    /// Whether the configuration has a member here. A site without one may gain one, so its ports
    /// are watched too.
    pub expects_a_listener: bool,
}

impl ClientPorts {
    /// Whether another site's port may belong to the same group as a `local` one. A member that the
    /// configuration does not list is assumed to use the same port.
    pub fn share_a_group(&self, local: u16, other: MemberPort) -> bool {
        other.port == local || self.local.get(&local).is_some_and(|others| others.contains(&other))
    }

    pub fn at(config: &Config, here: SiteId) -> Self {
        let mut ports = Self::default();
        for group in config.sections().filter(|group| group.observes_clients()) {
            if !config.sites_observed(group).contains(&here) {
                continue;
            }
            let mut others = Vec::new();
            for site in config.serving_sites(group) {
                if site == here {
                    ports.expects_a_listener = true;
                } else {
                    let theirs = config.client_ports(group, site).into_iter();
                    others.extend(theirs.map(|port| MemberPort { site, port }));
                }
            }
            for port in config.client_ports(group, here) {
                ports.local.entry(port).or_default().extend(&others);
                ports.all.extend(others.iter().map(|other| other.port).chain([port]));
            }
        }
        ports
    }
}

/// Sockets, by their inodes.
type Inodes = HashSet<u32>;

/// Finds which process owns a socket. Reads `/proc` on demand, and at most once for each process in
/// a snapshot.
#[derive(Default)]
pub struct ProcessTable {
    /// The `/proc` folder of each listener's process, by the listener's cookie. `None` if the
    /// process is hidden.
    owners: HashMap<u64, Option<PathBuf>>,
    /// The sockets of each listener's process and of its forks, in the current snapshot.
    replicas: HashMap<u64, Option<Inodes>>,
    agent: Option<Inodes>,
}

impl ProcessTable {
    /// Starts a new snapshot, which has these listeners.
    pub fn refresh(&mut self, listeners: &[&TcpSocket]) {
        self.owners.retain(|cookie, _| listeners.iter().any(|one| one.cookie == *cookie));
        self.replicas.clear();
        self.agent = None;
    }

    pub fn belongs_to_agent(&mut self, socket: &TcpSocket) -> bool {
        socket.owner.user == rustix::process::geteuid().as_raw()
            && self
                .agent
                .get_or_insert_with(|| inodes("/proc/self".as_ref()))
                .contains(&socket.inode)
    }

    /// Whether a socket belongs to the replica that has this listener. Another user's processes
    /// are hidden from an agent, and then whatever shares the replica's user and cgroup is taken
    /// for the replica.
    pub fn belongs_to_replica(&mut self, socket: &TcpSocket, listener: &TcpSocket) -> bool {
        if socket.owner != listener.owner {
            return false;
        }
        let owning_process =
            self.owners.entry(listener.cookie).or_insert_with(|| owning_process(listener.inode));
        let held = self.replicas.entry(listener.cookie);
        let held = held.or_insert_with(|| owning_process.as_deref().map(inodes_with_forks));
        held.as_ref().is_none_or(|inodes| inodes.contains(&socket.inode))
    }
}

/// The first process that has a socket open.
fn owning_process(inode: u32) -> Option<PathBuf> {
    let is_process =
        |entry: &fs::DirEntry| entry.file_name().to_string_lossy().parse::<u32>().is_ok();
    let processes = fs::read_dir("/proc").ok()?.flatten().filter(is_process);
    processes.map(|entry| entry.path()).find(|process| inodes(process).contains(&inode))
}

/// A fork is a child that runs the same program, as PostgreSQL's replication does.
fn inodes_with_forks(process: &Path) -> Inodes {
    let program = |process: &Path| fs::read_link(process.join("exe")).ok();
    let main_thread = process.join("task").join(process.file_name().unwrap_or_default());
    let children = fs::read_to_string(main_thread.join("children")).unwrap_or_default();
    let mut all = inodes(process);
    for child in children.split_whitespace().map(|id| process.with_file_name(id)) {
        if program(&child) == program(process) {
            all.extend(inodes(&child));
        }
    }
    all
}

fn inodes(process: &Path) -> Inodes {
    let inode = |descriptor: fs::DirEntry| {
        let target = fs::read_link(descriptor.path()).ok()?;
        target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok()
    };
    fs::read_dir(process.join("fd")).into_iter().flatten().flatten().filter_map(inode).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counters(bytes: u64, request: u32, response: u32) -> ConnectionTotals {
        let response = FlowTotals { bytes: 0, segments: response };
        ConnectionTotals { request: FlowTotals { bytes, segments: request }, response }
    }

    #[test]
    fn requests_count_once_whatever_their_size_and_control_traffic_does_not() {
        for (what, now, expected) in [
            ("small writes", counters(1000, 10, 10), 10),
            ("large writes", counters(10 << 20, 7000, 10), 10),
            ("large reads", counters(1000, 10, 7000), 10),
            ("a request that waits for its answer", counters(100, 1, 0), 1),
            ("a keep-alive in TLS", counters(46, 1, 1), 0),
            ("a watcher of busy keys", counters(3000, 100, 200), 0),
            ("the same, with two segments run together", counters(3000, 99, 200), 1),
        ] {
            assert_eq!(now.requests_since(ConnectionTotals::default()), expected, "{what}");
        }
        let about_to_wrap = counters(5000, u32::MAX - 1, u32::MAX);
        assert_eq!(counters(5500, 3, 4).requests_since(about_to_wrap), 5);
    }
}

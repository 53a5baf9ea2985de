//! Turns one list of sockets after another into traffic by site.

use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::net::SocketAddr;
use std::time::Instant;

use super::atlas::Atlas;
use super::diag::Socket;
use super::exchanges::Counters;
use super::ports::{MemberPort, Ports};
use super::processes::Processes;
use crate::measure::record::Traffic;
use crate::model::SiteId;

/// How a connection's traffic is counted.
#[derive(Clone, Copy)]
enum Party {
    /// From a client of this host's replica.
    Client,
    /// Requests from the replica on `port` to the member at `site`.
    Replica { port: u16, site: SiteId },
    /// The agent's scrapes, a replica's connections to itself, or a client of some other host.
    Nobody,
}

/// What is kept of a connection from one sample to the next. Its address is not kept.
#[derive(Clone, Copy, Default)]
struct Known {
    counters: Counters,
    /// Classified when the connection first has traffic, so an idle one causes no read of `/proc`.
    party: Option<Party>,
}

/// The sockets at one time, and the settings that classify them.
pub struct Look<'a> {
    pub time: Instant,
    pub sockets: &'a [Socket],
    pub ports: &'a Ports,
    pub atlas: &'a Atlas,
    /// Site names, by site id.
    pub names: &'a [String],
}

#[derive(PartialEq, Eq, Hash)]
struct Ends {
    client: SocketAddr,
    server: SocketAddr,
}

/// The local listeners and outgoing sockets, which show who opened a connection.
struct Origins<'a> {
    listeners: Vec<&'a Socket>,
    outgoing: HashMap<Ends, &'a Socket>,
}

#[derive(Default)]
pub struct Counter {
    last_look: Option<Instant>,
    /// By socket cookie.
    known: HashMap<u64, Known>,
    processes: Processes,
}

impl Counter {
    /// The traffic since the last snapshot, on each port that has a listener. A connection opened
    /// since then counts in full. The first snapshot has nothing to compare with, and gives `None`.
    pub fn count(&mut self, look: &Look) -> Option<BTreeMap<u16, Traffic>> {
        let span = self.last_look.replace(look.time).map(|last| look.time - last);
        let span_ms = span.map(|span| span.as_millis().max(1) as f64);
        let origins = Origins::of(look);
        self.processes.refresh(&origins.listeners);
        let mut by_port = BTreeMap::new();
        for listener in &origins.listeners {
            by_port.insert(listener.local.port(), Traffic::none(span_ms.unwrap_or_default()));
        }

        let before = take(&mut self.known);
        self.known.reserve(look.sockets.len());
        for socket in look.sockets.iter().filter(|socket| !socket.listens) {
            let is_served = by_port.contains_key(&socket.local.port());
            let counters = match is_served {
                true => Counters { asked: socket.received, answered: socket.sent },
                false => Counters { asked: socket.sent, answered: socket.received },
            };
            // The kernel lists a socket twice if its table changes meanwhile.
            let old = self.known.get(&socket.cookie).or(before.get(&socket.cookie));
            let Known { counters: old, mut party } = old.copied().unwrap_or_default();
            let exchanges = f64::from(counters.exchanges_since(old));
            if exchanges > 0.0 && span.is_some() {
                let party = *party.get_or_insert_with(|| match is_served {
                    true => self.who_asks(socket, &origins),
                    false => self.who_is_asked(socket, &origins, look),
                });
                add(&mut by_port, socket, party, exchanges, look);
            }
            self.known.insert(socket.cookie, Known { counters, party });
        }
        span.map(|_| by_port)
    }

    fn who_asks(&mut self, served: &Socket, origins: &Origins) -> Party {
        let ends = Ends { client: served.peer, server: served.local };
        let Some(origin) = origins.outgoing.get(&ends) else { return Party::Client };
        let mut listeners = origins
            .listeners
            .iter()
            .filter(|listener| listener.local.port() == served.local.port());
        let is_no_client = self.processes.is_the_agents(origin)
            || listeners.any(|listener| self.processes.is_the_replicas(origin, listener));
        if is_no_client { Party::Nobody } else { Party::Client }
    }

    fn who_is_asked(&mut self, outgoing: &Socket, origins: &Origins, look: &Look) -> Party {
        let Some(site) = look.atlas.site(outgoing.peer.ip(), outgoing.local.ip()) else {
            return Party::Nobody;
        };
        let member = MemberPort { site, port: outgoing.peer.port() };
        for listener in &origins.listeners {
            let port = listener.local.port();
            if site != look.atlas.here
                && look.ports.are_of_one_group(port, member)
                && self.processes.is_the_replicas(outgoing, listener)
            {
                return Party::Replica { port, site };
            }
        }
        Party::Nobody
    }
}

impl<'a> Origins<'a> {
    fn of(look: &Look<'a>) -> Self {
        let mut origins = Self { listeners: Vec::new(), outgoing: HashMap::new() };
        for socket in look.sockets {
            if socket.listens && look.ports.local.contains_key(&socket.local.port()) {
                origins.listeners.push(socket);
            } else if look.ports.local.contains_key(&socket.peer.port()) {
                origins.outgoing.insert(Ends { client: socket.local, server: socket.peer }, socket);
            }
        }
        origins
    }
}

fn add(
    by_port: &mut BTreeMap<u16, Traffic>,
    socket: &Socket,
    party: Party,
    exchanges: f64,
    look: &Look,
) {
    let port = match party {
        Party::Client => socket.local.port(),
        Party::Replica { port, .. } => port,
        Party::Nobody => return,
    };
    let Some(Traffic { from, unmapped, to_members, .. }) = by_port.get_mut(&port) else { return };
    let count = match party {
        Party::Replica { site, .. } => to_members.entry(look.names[site].clone()).or_default(),
        _ => match look.atlas.site(socket.peer.ip(), socket.local.ip()) {
            Some(site) => from.entry(look.names[site].clone()).or_default(),
            None => unmapped,
        },
    };
    *count += exchanges;
}

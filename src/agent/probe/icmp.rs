//! Echo requests, over sockets that are replaced when replies stop.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use surge_ping::{Client, Config, ICMP, IcmpPacket, PingIdentifier, PingSequence};

pub const PERMISSION_FIX: &str =
    "add this user's group to the sysctl net.ipv4.ping_group_range, or grant CAP_NET_RAW";
/// Just short of the wrap-around, so that every run wraps early and not once in 18 hours.
const FIRST_SEQUENCE: u16 = u16::MAX - 8;
const ECHO_REPLY_V4: u8 = 0;
const ECHO_REPLY_V6: u8 = 129;
const RENEWAL: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Icmp {
    v4: RefCell<Option<Socket>>,
    v6: RefCell<Option<Socket>>,
    /// Replies match on host and sequence alone, so a host's numbers never restart.
    sequences: RefCell<HashMap<IpAddr, u16>>,
    refused: Cell<bool>,
}

struct Socket {
    client: io::Result<Client>,
    identifier: u16,
    opened: Instant,
}

impl Icmp {
    /// Whether the system refused the last socket.
    pub fn refused(&self) -> bool {
        self.refused.get()
    }

    /// Lets the next probe use a new socket and identifier, as a firewall may be stuck on the old.
    pub fn renew(&self, host: IpAddr) {
        self.slot(host).borrow_mut().take_if(|socket| socket.opened.elapsed() > RENEWAL);
    }

    /// The round trip, or `None` if no echo came back. Fails if no socket can be had.
    pub async fn ping(&self, host: IpAddr, timeout: Duration) -> io::Result<Option<Duration>> {
        let (client, identifier) = self.socket(host)?;
        let sequence = {
            let mut sequences = self.sequences.borrow_mut();
            let sequence = sequences.entry(host).or_insert(FIRST_SEQUENCE);
            *sequence = sequence.wrapping_add(1);
            *sequence
        };
        let mut pinger = client.pinger(host, PingIdentifier(identifier)).await;
        // The library stamps the time after sending, which a preemption can turn into 0.
        let sent = Instant::now();
        let reply = pinger.timeout(timeout).ping(PingSequence(sequence), &[0; 16]).await;
        let rtt = sent.elapsed();
        // "Unreachable" and "time exceeded" arrive as replies too.
        Ok(match reply {
            Ok((IcmpPacket::V4(packet), _)) if packet.get_icmp_type().0 == ECHO_REPLY_V4 => {
                Some(rtt)
            }
            Ok((IcmpPacket::V6(packet), _)) if packet.get_icmpv6_type().0 == ECHO_REPLY_V6 => {
                Some(rtt)
            }
            _ => None,
        })
    }

    fn slot(&self, host: IpAddr) -> &RefCell<Option<Socket>> {
        if host.is_ipv6() { &self.v6 } else { &self.v4 }
    }

    fn socket(&self, host: IpAddr) -> io::Result<(Client, u16)> {
        let open = || {
            let client = Client::new(
                &Config::builder().kind(if host.is_ipv6() { ICMP::V6 } else { ICMP::V4 }).build(),
            );
            self.refused.set(client.is_err());
            Socket { client, identifier: fastrand::u16(..), opened: Instant::now() }
        };
        let mut slot = self.slot(host).borrow_mut();
        let socket = slot.get_or_insert_with(open);
        socket
            .client
            .as_ref()
            .map(|client| (client.clone(), socket.identifier))
            .map_err(|error| error.kind().into())
    }
}

//! Asks the kernel for the TCP sockets on some ports, through sock_diag(7).
//!
//! The netlink crates cannot send a filter, so they would walk the kernel's table of sockets once
//! for each port, and would still miss the sockets that connect to one. The layouts here are those
//! of `linux/inet_diag.h` and `linux/tcp.h`, which only ever grow at the end.

use std::collections::BTreeSet;
use std::io::{Error, ErrorKind, Result};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::io::retry_on_intr;
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{
    AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netlink, recv, send, socket_with,
};

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const IPPROTO_TCP: u8 = 6;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const NLM_F_REQUEST_AND_DUMP: u16 = 0x301;
const INET_DIAG_REQ_BYTECODE: u16 = 1;
const INET_DIAG_INFO: u16 = 2;
const INET_DIAG_CGROUP_ID: u16 = 21;
const BC_JMP: u8 = 1;
const BC_SOURCE_PORT_IS: u8 = 11;
const BC_DESTINATION_PORT_IS: u8 = 12;
const TCP_LISTEN: u8 = 10;
/// Listening, established and closing. A socket in TIME_WAIT has no counters left.
const TCP_STATES: u32 = 1 << TCP_LISTEN | 1 << 1 | 1 << 4 | 1 << 5 | 1 << 8 | 1 << 9 | 1 << 11;

const HEADER_BYTES: usize = 16;
const SOCKET_ID_BYTES: usize = 48;
const MESSAGE_BYTES: usize = 72;
/// The kernel fills at most half of this buffer at once.
const BUFFER_BYTES: usize = 64 << 10;
/// A filter on more ports than this takes the kernel more time than it saves.
const MAX_FILTERED_PORTS: usize = 256;

/// One end of a connection, or a listener.
#[derive(Clone, Copy, Debug)]
pub struct TcpSocket {
    /// Unique until the host restarts.
    pub cookie: u64,
    pub listens: bool,
    /// Here and in `peer`, an IPv4 address that is mapped into IPv6 is IPv4.
    pub local: SocketAddr,
    pub peer: SocketAddr,
    pub inode: u32,
    pub owner: SocketOwner,
    pub received: FlowTotals,
    pub sent: FlowTotals,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SocketOwner {
    pub user: u32,
    /// Known from Linux 5.9 on.
    pub cgroup: Option<u64>,
}

/// The totals for one direction of a connection, since it opened.
#[derive(Clone, Copy, Debug, Default)]
pub struct FlowTotals {
    pub bytes: u64,
    /// Segments that carry data. The count wraps.
    pub segments: u32,
}

/// The sockets in this network namespace that have one of `ports` at either end.
pub fn sockets(ports: &BTreeSet<u16>) -> Result<Vec<TcpSocket>> {
    let (kind, protocol) = (SocketType::DGRAM, Some(netlink::SOCK_DIAG));
    let kernel = socket_with(AddressFamily::NETLINK, kind, SocketFlags::CLOEXEC, protocol)?;
    set_socket_timeout(&kernel, Timeout::Recv, Some(Duration::from_secs(2)))?;
    let mut found = Vec::new();
    for family in [AF_INET, AF_INET6] {
        send(&kernel, &request(family, ports), SendFlags::empty())?;
        receive(&kernel, &mut found)?;
    }
    found.retain(|one| ports.contains(&one.local.port()) || ports.contains(&one.peer.port()));
    Ok(found)
}

fn request(family: u8, ports: &BTreeSet<u16>) -> Vec<u8> {
    let mut body = vec![family, IPPROTO_TCP, 1 << (INET_DIAG_INFO - 1), 0];
    body.extend(TCP_STATES.to_ne_bytes());
    body.extend([0; SOCKET_ID_BYTES]);
    if ports.len() <= MAX_FILTERED_PORTS {
        let filter = filter(ports);
        body.extend((4 + filter.len() as u16).to_ne_bytes());
        body.extend(INET_DIAG_REQ_BYTECODE.to_ne_bytes());
        body.extend(filter);
    }
    let mut message = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes().to_vec();
    message.extend(SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    message.extend(NLM_F_REQUEST_AND_DUMP.to_ne_bytes());
    message.resize(HEADER_BYTES, 0);
    message.extend(body);
    message
}

/// The bytecode that selects `ports`. Each instruction gives the bytes to skip if its test is true,
/// and if it is false. A jump's test is always false. A socket passes if the program lands exactly
/// on its end.
fn filter(ports: &BTreeSet<u16>) -> Vec<u8> {
    let length = 24 * ports.len() + 4;
    let mut program = Vec::with_capacity(length);
    let instruction = |code: u8, yes: u8, no: u16| [code, yes].into_iter().chain(no.to_ne_bytes());
    for &port in ports {
        for comparison in [BC_SOURCE_PORT_IS, BC_DESTINATION_PORT_IS] {
            program.extend(instruction(comparison, 8, 12));
            program.extend(instruction(0, 0, port));
            program.extend(instruction(BC_JMP, 4, (length - program.len()) as u16));
        }
    }
    program.extend(instruction(BC_JMP, 4, 8));
    program
}

fn receive(kernel: &OwnedFd, found: &mut Vec<TcpSocket>) -> Result<()> {
    let malformed = || Error::new(ErrorKind::InvalidData, "the kernel's answer cannot be read");
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let (filled, _) = retry_on_intr(|| recv(kernel, &mut buffer[..], RecvFlags::empty()))?;
        let mut rest = &buffer[..filled];
        while !rest.is_empty() {
            let length = field(rest, 0).map(u32::from_ne_bytes).ok_or_else(malformed)? as usize;
            let body = rest.get(HEADER_BYTES..length).ok_or_else(malformed)?;
            if let Some(NLMSG_DONE | NLMSG_ERROR) = field(rest, 4).map(u16::from_ne_bytes) {
                return match field(body, 0).map_or(0, i32::from_ne_bytes) {
                    0 => Ok(()),
                    negated => Err(Error::from_raw_os_error(negated.saturating_neg())),
                };
            }
            found.push(socket(body).ok_or_else(malformed)?);
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// Reads an `inet_diag_msg` and its attributes.
fn socket(message: &[u8]) -> Option<TcpSocket> {
    let [family, state] = field(message, 0)?;
    let end = |port_at: usize, address_at: usize| {
        let address = match family {
            AF_INET => IpAddr::from(field::<4>(message, address_at)?),
            _ => IpAddr::from(field::<16>(message, address_at)?).to_canonical(),
        };
        Some(SocketAddr::new(address, u16::from_be_bytes(field(message, port_at)?)))
    };
    let attributes = message.get(MESSAGE_BYTES..)?;
    // A connection that is almost closed has no `tcp_info`, and so adds no traffic.
    let tcp_info = attribute(attributes, INET_DIAG_INFO).unwrap_or_default();
    let counted = |bytes_at: usize, segments_at: usize| FlowTotals {
        bytes: field(tcp_info, bytes_at).map_or(0, u64::from_ne_bytes),
        segments: field(tcp_info, segments_at).map_or(0, u32::from_ne_bytes),
    };
    let cgroup = attribute(attributes, INET_DIAG_CGROUP_ID).and_then(|id| field(id, 0));
    Some(TcpSocket {
        cookie: u64::from_ne_bytes(field(message, 44)?),
        listens: state == TCP_LISTEN,
        local: end(4, 8)?,
        peer: end(6, 24)?,
        inode: u32::from_ne_bytes(field(message, 68)?),
        owner: SocketOwner {
            user: u32::from_ne_bytes(field(message, 64)?),
            cgroup: cgroup.map(u64::from_ne_bytes),
        },
        received: counted(128, 152),
        sent: counted(120, 156),
    })
}

fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let length = usize::from(u16::from_ne_bytes(field(attributes, 0)?));
        let value = attributes.get(4..length)?;
        if u16::from_ne_bytes(field(attributes, 2)?) == wanted {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn both_ends_are_found_with_their_counters_in_each_family() {
        for (listen, connect) in
            [("127.0.0.1", "127.0.0.1"), ("::1", "::1"), ("::ffff:127.0.0.1", "127.0.0.1")]
        {
            let listener = TcpListener::bind((listen, 0)).unwrap();
            let port = listener.local_addr().unwrap().port();
            let mut client = TcpStream::connect((connect, port)).unwrap();
            let (mut server, _) = listener.accept().unwrap();
            for _ in 0..3 {
                client.write_all(&[0; 100]).unwrap();
                server.read_exact(&mut [0; 100]).unwrap();
                server.write_all(&[0; 7]).unwrap();
                client.read_exact(&mut [0; 7]).unwrap();
            }
            let address = client.local_addr().unwrap();
            let too_many_to_filter = (1..=MAX_FILTERED_PORTS as u16).chain([port]).collect();
            for ports in [BTreeSet::from([1, port]), too_many_to_filter] {
                let found = sockets(&ports).unwrap();
                assert!(found.iter().any(|one| one.listens && one.local.port() == port));
                let served = found.iter().find(|one| one.peer == address).unwrap();
                assert_eq!((served.received.bytes, served.received.segments), (300, 3));
                assert_eq!(served.sent.segments, 3);
                let asking = found.iter().find(|one| one.local == address).unwrap();
                assert_eq!((asking.received.bytes, asking.peer), (21, served.local));
                assert_eq!(asking.owner.user, rustix::process::geteuid().as_raw());
            }
        }
    }

    #[test]
    fn a_message_that_is_cut_short_is_no_socket() {
        assert!((0..MESSAGE_BYTES).all(|length| socket(&vec![AF_INET; length]).is_none()));
        assert_eq!(attribute(&[0; 8], INET_DIAG_INFO), None);
    }
}

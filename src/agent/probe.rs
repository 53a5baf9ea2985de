//! Probes every peer by ICMP or TCP, on a thread of its own so that no other work can inflate a
//! round trip.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use surge_ping::{Client, Config, ICMP, IcmpPacket, PingIdentifier, PingSequence};
use tokio::net::{TcpStream, lookup_host};
use tokio::task::{JoinHandle, LocalSet, spawn_local};
use tokio::time::{MissedTickBehavior, interval_at, sleep, timeout};

use super::state::Agent;
use crate::config::{self, ProbeMethod};
use crate::measure::record::{LinkRecord, RttMethod};
use crate::runtime::daemon::{FaultLog, lock};

pub(super) fn start(agent: Arc<Agent>, delay: Option<AddedDelay>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(16)
        .build()?;
    std::thread::Builder::new().name("probe".into()).spawn(move || {
        let prober = Rc::new(Prober { agent, icmp: Icmp::default(), delay });
        LocalSet::new().block_on(&runtime, follow_configuration(prober));
        runtime.shutdown_background();
    })?;
    Ok(())
}

/// Keeps one task for each peer. A reload leaves unchanged peers' tasks alone.
async fn follow_configuration(prober: Rc<Prober>) {
    const HEARTBEAT: Duration = Duration::from_secs(5);
    let Agent { lifecycle, site, metrics, .. } = &*prober.agent;
    let mut live = lifecycle.live.clone();
    let mut tasks: HashMap<String, (ProbeTarget, JoinHandle<()>)> = HashMap::new();
    while !lifecycle.stop.is_cancelled() {
        let config = &live.borrow_and_update().clone().config;
        let peers = (0..config.sites.len())
            .filter(|&id| Some(id) != config.site(site) && !config.sites[id].address.is_empty());
        let target = |id: usize| ProbeTarget {
            name: config.name(id).into(),
            host: config.sites[id].address.clone(),
            port: config.port(id),
            settings: config.agent.clone(),
        };
        let targets: Vec<ProbeTarget> = peers.map(target).collect();
        for (name, (_, task)) in tasks.extract_if(|_, (old, _)| !targets.contains(old)) {
            task.abort();
            if targets.iter().all(|target| target.name != name) {
                metrics.forget_peer(&name);
            }
        }
        for (index, target) in targets.iter().enumerate() {
            let offset = config.agent.probe_interval.mul_f64(index as f64 / targets.len() as f64);
            let start = || spawn_local(PeerProber::run(prober.clone(), target.clone(), offset));
            tasks.entry(target.name.clone()).or_insert_with(|| (target.clone(), start()));
        }
        loop {
            lifecycle.probe_loop.set_deadline(HEARTBEAT);
            metrics.samplers.set_status(
                "icmp",
                (config.agent.probe_method != ProbeMethod::Tcp).then(|| !prober.icmp.refused()),
            );
            tokio::select! {
                Ok(()) = live.changed() => break,
                running = lifecycle.pause(HEARTBEAT) => if !running { break },
            }
        }
    }
}

/// The demo's wide-area delay to a peer, which is added to each real round trip.
pub type AddedDelay = Box<dyn Fn(&str) -> Duration + Send>;

/// What the tasks of all peers share.
struct Prober {
    pub agent: Arc<Agent>,
    pub icmp: Icmp,
    pub delay: Option<AddedDelay>,
}

/// After this many unanswered echoes in a row, TCP is tried beside ICMP.
const ECHOES_BEFORE_TCP: u32 = 3;
/// The kernel resends a SYN after a second, which would pass a loss off as latency.
const TCP_TIMEOUT: Duration = Duration::from_millis(950);
/// How much later than the handshake an echo may come and still be preferred.
const ECHO_GRACE: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq)]
struct ProbeTarget {
    pub name: String,
    pub host: String,
    pub port: u16,
    pub settings: config::Agent,
}

enum ProbeOutcome {
    Reply(RttMethod, Duration),
    /// The host is up, and its agent is not. A firewall on the way could have sent the refusal, so
    /// the refusal is not timed.
    Refused,
    Lost,
}

/// Probes one peer: resolves its address, and chooses between ICMP and TCP.
struct PeerProber {
    prober: Rc<Prober>,
    target: ProbeTarget,
    address: Cell<Option<IpAddr>>,
    /// Unanswered echoes in a row.
    unanswered: Cell<u32>,
    /// Probes in a row that only TCP answered.
    tcp_only: Cell<u32>,
}

impl PeerProber {
    pub async fn run(prober: Rc<Prober>, target: ProbeTarget, offset: Duration) {
        let address = Cell::new(target.host.parse().ok());
        let unanswered = ECHOES_BEFORE_TCP.into();
        let peer = Self { prober, target, address, unanswered, tcp_only: 0.into() };
        tokio::join!(peer.keep_resolving(), peer.keep_probing(offset));
    }

    /// Probes overlap, so a lost one delays no other.
    async fn keep_probing(&self, offset: Duration) {
        let metrics = &self.prober.agent.metrics;
        let sent = metrics.sent.with_label_values(&[&self.target.name]);
        // Asking for the series exports it, at zero.
        metrics.lost.with_label_values(&[&self.target.name]);
        let mut ticks =
            interval_at((Instant::now() + offset).into(), self.target.settings.probe_interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut in_flight = FuturesUnordered::new();
        loop {
            tokio::select! {
                biased;
                Some(outcome) = in_flight.next() => self.record(outcome),
                _ = ticks.tick() => if let Some(address) = self.address.get() {
                    sent.inc();
                    in_flight.push(self.probe(address));
                },
            }
        }
    }

    /// A name that stops resolving keeps its last address.
    async fn keep_resolving(&self) {
        let ProbeTarget { name, host, settings, .. } = &self.target;
        let resolved = self.prober.agent.metrics.resolved.with_label_values(&[name]);
        let mut fault_log = FaultLog::default();
        while host.parse::<IpAddr>().is_err() {
            // The address in use is kept while it is listed. After that, IPv4 comes first.
            let rank = |&ip: &IpAddr| (Some(ip) != self.address.get(), ip.is_ipv6(), ip);
            let answer = lookup_host((host.as_str(), 0)).await.map_err(anyhow::Error::from);
            let best = answer.and_then(|found| {
                found.map(|socket| socket.ip()).min_by_key(rank).context("no address")
            });
            let address = fault_log.note(&format!("resolving {host}"), best);
            self.address.set(address.or(self.address.get()));
            resolved.set(self.address.get().is_some().into());
            let wait = match address {
                Some(_) => settings.resolve_interval,
                None => settings.resolve_interval.min(Duration::from_secs(5)),
            };
            sleep(wait).await;
        }
        resolved.set(1.0);
    }

    async fn probe(&self, address: IpAddr) -> ProbeOutcome {
        let method = self.target.settings.probe_method;
        if method == ProbeMethod::Tcp {
            return self.connect(address).await;
        }
        if method == ProbeMethod::Icmp || self.unanswered.get() < ECHOES_BEFORE_TCP {
            return self.echo(address).await.unwrap_or(ProbeOutcome::Lost);
        }
        let mut echo = Box::pin(self.echo(address));
        let mut connect = Box::pin(self.connect(address));
        tokio::select! {
            biased;
            reply = &mut echo => match reply {
                Some(reply) => reply,
                None => connect.await,
            },
            outcome = &mut connect => {
                let grace = if matches!(outcome, ProbeOutcome::Reply(..)) { ECHO_GRACE } else { self.target.settings.probe_timeout };
                timeout(grace, echo).await.ok().flatten().unwrap_or(outcome)
            }
        }
    }

    async fn echo(&self, address: IpAddr) -> Option<ProbeOutcome> {
        static WARNED: Once = Once::new();
        let icmp = &self.prober.icmp;
        if self.unanswered.get() >= ECHOES_BEFORE_TCP {
            icmp.renew(address);
        }
        let rtt =
            icmp.ping(address, self.target.settings.probe_timeout).await.unwrap_or_else(|error| {
                let instead = if self.target.settings.probe_method == ProbeMethod::Auto {
                    ", so TCP connections are timed instead"
                } else {
                    ""
                };
                WARNED.call_once(|| {
                    tracing::warn!(
                        "cannot open an ICMP socket ({error}){instead}; {PERMISSION_FIX}"
                    )
                });
                None
            });
        self.unanswered.update(|before| if rtt.is_some() { 0 } else { before.saturating_add(1) });
        rtt.map(|rtt| ProbeOutcome::Reply(RttMethod::Icmp, rtt))
    }

    async fn connect(&self, address: IpAddr) -> ProbeOutcome {
        let started = Instant::now();
        let limit = self.target.settings.probe_timeout.min(TCP_TIMEOUT);
        match timeout(limit, TcpStream::connect((address, self.target.port))).await {
            Ok(Ok(stream)) => {
                let rtt = started.elapsed();
                // Close with a reset, which leaves no socket in TIME_WAIT.
                socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).ok();
                ProbeOutcome::Reply(RttMethod::Tcp, rtt)
            }
            Ok(Err(error)) if error.kind() == ErrorKind::ConnectionRefused => ProbeOutcome::Refused,
            _ => ProbeOutcome::Lost,
        }
    }

    fn record(&self, outcome: ProbeOutcome) {
        let Prober { agent, delay, .. } = &*self.prober;
        let name = &self.target.name;
        let mut links = lock(&agent.links);
        let link = links
            .entry(name.clone())
            .or_insert_with(|| LinkRecord { peer: name.clone(), ..LinkRecord::default() });
        match outcome {
            ProbeOutcome::Reply(method, rtt) => {
                let rtt = rtt + delay.as_ref().map_or(Duration::ZERO, |delay| delay(name));
                let histogram = agent.metrics.rtt.with_label_values(&[name, method.name()]);
                histogram.observe(rtt.as_secs_f64());
                link.rtts_us.push(rtt.as_micros() as u32);
                link.method = method;
                link.replies += 1;
                self.warn_if_icmp_is_filtered(method);
            }
            ProbeOutcome::Refused => link.refused += 1,
            ProbeOutcome::Lost => {
                agent.metrics.lost.with_label_values(&[name]).inc();
                link.lost += 1;
            }
        }
    }

    fn warn_if_icmp_is_filtered(&self, method: RttMethod) {
        self.tcp_only
            .update(|run| if method == RttMethod::Tcp { run.saturating_add(1) } else { 0 });
        if self.tcp_only.get() == 5
            && self.target.settings.probe_method == ProbeMethod::Auto
            && !self.prober.icmp.refused()
        {
            tracing::warn!(
                "{} answers TCP but not ICMP, so connections are timed instead; allow ICMP echo between the sites",
                self.target.name
            );
        }
    }
}

pub const PERMISSION_FIX: &str =
    "add this user's group to the sysctl net.ipv4.ping_group_range, or grant CAP_NET_RAW";
/// Just short of the wrap-around, so that every run wraps early and not once in 18 hours.
const FIRST_SEQUENCE: u16 = u16::MAX - 8;
const ECHO_REPLY_V4: u8 = 0;
const ECHO_REPLY_V6: u8 = 129;
const RENEWAL: Duration = Duration::from_secs(30);

/// Sends echo requests, over sockets that are replaced when replies stop.
#[derive(Default)]
pub struct Icmp {
    v4: RefCell<Option<IcmpSocket>>,
    v6: RefCell<Option<IcmpSocket>>,
    /// Replies match on host and sequence alone, so a host's numbers never restart.
    sequences: RefCell<HashMap<IpAddr, u16>>,
    refused: Cell<bool>,
}

struct IcmpSocket {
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
        let is_echo = reply.is_ok_and(|(packet, _)| match packet {
            IcmpPacket::V4(packet) => packet.get_icmp_type().0 == ECHO_REPLY_V4,
            IcmpPacket::V6(packet) => packet.get_icmpv6_type().0 == ECHO_REPLY_V6,
        });
        Ok(is_echo.then_some(rtt))
    }

    fn slot(&self, host: IpAddr) -> &RefCell<Option<IcmpSocket>> {
        if host.is_ipv6() { &self.v6 } else { &self.v4 }
    }

    fn socket(&self, host: IpAddr) -> io::Result<(Client, u16)> {
        let open = || {
            let client = Client::new(
                &Config::builder().kind(if host.is_ipv6() { ICMP::V6 } else { ICMP::V4 }).build(),
            );
            self.refused.set(client.is_err());
            IcmpSocket { client, identifier: fastrand::u16(..), opened: Instant::now() }
        };
        let mut slot = self.slot(host).borrow_mut();
        let socket = slot.get_or_insert_with(open);
        Ok((socket.client.as_ref().map_err(io::Error::kind)?.clone(), socket.identifier))
    }
}

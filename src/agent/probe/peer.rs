//! One peer: its address, its turn in the interval, and the choice between ICMP and TCP.

use std::cell::Cell;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Once;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{MissedTickBehavior, interval_at, sleep, timeout};

use super::icmp::PERMISSION_FIX;
use super::prober::Prober;
use crate::config::{self, ProbeMethod};
use crate::measure::record::{Link, Method};
use crate::runtime::daemon::{Trouble, lock};

/// After this many unanswered echoes in a row, TCP is tried beside ICMP.
const SILENT: u32 = 3;
/// The kernel resends a SYN after a second, which would pass a loss off as latency.
const TCP_TIMEOUT: Duration = Duration::from_millis(950);
/// How much later than the handshake an echo may come and still be preferred.
const ECHO_GRACE: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq)]
pub struct Target {
    pub name: String,
    pub host: String,
    pub port: u16,
    pub settings: config::Agent,
}

enum Outcome {
    Reply(Method, Duration),
    /// The host is up, and its agent is not. A firewall on the way could have sent the refusal, so
    /// the refusal is not timed.
    Refused,
    Lost,
}

pub struct Peer {
    prober: Rc<Prober>,
    target: Target,
    address: Cell<Option<IpAddr>>,
    /// Unanswered echoes in a row.
    silent: Cell<u32>,
    /// Probes in a row that only TCP answered.
    tcp_only: Cell<u32>,
}

impl Peer {
    pub async fn run(prober: Rc<Prober>, target: Target, offset: Duration) {
        let address = Cell::new(target.host.parse().ok());
        let peer = Self { prober, target, address, silent: SILENT.into(), tcp_only: 0.into() };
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
        let Target { name, host, settings, .. } = &self.target;
        let resolved = self.prober.agent.metrics.resolved.with_label_values(&[name]);
        let mut trouble = Trouble::default();
        while host.parse::<IpAddr>().is_err() {
            // The address in use is kept while it is listed. After that, IPv4 comes first.
            let rank = |&ip: &IpAddr| (Some(ip) != self.address.get(), ip.is_ipv6(), ip);
            let answer = lookup_host((host.as_str(), 0)).await.map_err(anyhow::Error::from);
            let best = answer.and_then(|found| {
                found.map(|socket| socket.ip()).min_by_key(rank).context("no address")
            });
            let address = trouble.note(&format!("resolving {host}"), best);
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

    async fn probe(&self, address: IpAddr) -> Outcome {
        let method = self.target.settings.probe_method;
        if method == ProbeMethod::Tcp {
            return self.connect(address).await;
        }
        if method == ProbeMethod::Icmp || self.silent.get() < SILENT {
            return self.echo(address).await.unwrap_or(Outcome::Lost);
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
                let patience = if matches!(outcome, Outcome::Reply(..)) { ECHO_GRACE } else { self.target.settings.probe_timeout };
                timeout(patience, echo).await.ok().flatten().unwrap_or(outcome)
            }
        }
    }

    async fn echo(&self, address: IpAddr) -> Option<Outcome> {
        static SAID: Once = Once::new();
        let icmp = &self.prober.icmp;
        if self.silent.get() >= SILENT {
            icmp.renew(address);
        }
        let rtt =
            icmp.ping(address, self.target.settings.probe_timeout).await.unwrap_or_else(|error| {
                let instead = if self.target.settings.probe_method == ProbeMethod::Auto {
                    ", so TCP connections are timed instead"
                } else {
                    ""
                };
                SAID.call_once(|| {
                    tracing::warn!(
                        "cannot open an ICMP socket ({error}){instead}; {PERMISSION_FIX}"
                    )
                });
                None
            });
        self.silent.set(if rtt.is_some() { 0 } else { self.silent.get().saturating_add(1) });
        rtt.map(|rtt| Outcome::Reply(Method::Icmp, rtt))
    }

    async fn connect(&self, address: IpAddr) -> Outcome {
        let started = Instant::now();
        let limit = self.target.settings.probe_timeout.min(TCP_TIMEOUT);
        match timeout(limit, TcpStream::connect((address, self.target.port))).await {
            Ok(Ok(stream)) => {
                let rtt = started.elapsed();
                // Close with a reset, which leaves no socket in TIME_WAIT.
                socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).ok();
                Outcome::Reply(Method::Tcp, rtt)
            }
            Ok(Err(error)) if error.kind() == ErrorKind::ConnectionRefused => Outcome::Refused,
            _ => Outcome::Lost,
        }
    }

    fn record(&self, outcome: Outcome) {
        let Prober { agent, delay, .. } = &*self.prober;
        let name = &self.target.name;
        let mut links = lock(&agent.links);
        let link = links
            .entry(name.clone())
            .or_insert_with(|| Link { peer: name.clone(), ..Link::default() });
        match outcome {
            Outcome::Reply(method, rtt) => {
                let rtt = rtt + delay.as_ref().map_or(Duration::ZERO, |delay| delay(name));
                agent
                    .metrics
                    .rtt
                    .with_label_values(&[name, method.name()])
                    .observe(rtt.as_secs_f64());
                link.rtts_us.push(rtt.as_micros() as u32);
                link.method = method;
                link.replies += 1;
                self.notice_filtering(method);
            }
            Outcome::Refused => link.refused += 1,
            Outcome::Lost => {
                agent.metrics.lost.with_label_values(&[name]).inc();
                link.lost += 1;
            }
        }
    }

    fn notice_filtering(&self, method: Method) {
        self.tcp_only.set(if method == Method::Tcp {
            self.tcp_only.get().saturating_add(1)
        } else {
            0
        });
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

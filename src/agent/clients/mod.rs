//! Samples the traffic of this host's replicas, from the kernel's counters for each TCP connection.
//!
//! At each scrape interval, `sock_diag` lists the sockets, and `traffic` turns the change since the
//! last list into requests by site, for the next record.

mod sock_diag;
#[cfg(test)]
mod tests;
mod traffic;

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use futures_util::future::join_all;
use rustix::io::Errno;
use tokio::net::lookup_host;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::state::Agent;
use super::subnets::{ResolvedHosts, SubnetMap};
use crate::config::Config;
use crate::formats::names;
use crate::measure::record::ClientTraffic;
use crate::runtime::daemon::{FaultLog, lock};

use traffic::{ClientPorts, SocketSnapshot, TrafficCounter};

const SAMPLER: &str = "clients";
const RESOLVE_LIMIT: Duration = Duration::from_secs(2);

/// The state of sampling, which moves to a blocking thread and back for each sample.
struct ClientSampler {
    ports: ClientPorts,
    subnets: SubnetMap,
    names: Vec<String>,
    counter: TrafficCounter,
}

pub async fn run(agent: &Agent) {
    let mut live = agent.lifecycle.live.clone();
    let mut resolved = ResolvedHosts::new();
    loop {
        let setup = live.borrow_and_update().clone();
        let watching = async {
            sample_periodically(agent, &setup.config, &mut resolved).await;
            std::future::pending().await
        };
        tokio::select! {
            () = watching => {}
            Ok(()) = live.changed() => {}
            () = agent.lifecycle.stop.cancelled() => return,
        }
    }
}

/// Samples at each scrape interval. Returns if this site has no port to watch.
async fn sample_periodically(agent: &Agent, config: &Config, resolved: &mut ResolvedHosts) {
    let status = |working| agent.metrics.samplers.set_status(SAMPLER, working);
    let Some(here) = config.site(&agent.site) else { return status(None) };
    let ports = ClientPorts::at(config, here);
    if ports.local.is_empty() {
        return status(None);
    }
    let mut sampler = ClientSampler {
        ports,
        subnets: SubnetMap::new(config, here, resolved),
        names: config.sites.keys().cloned().collect(),
        counter: TrafficCounter::default(),
    };
    let mut fault_log = FaultLog::default();
    let mut resolved_at: Option<Instant> = None;
    loop {
        if resolved_at.is_none_or(|time| time.elapsed() >= config.agent.resolve_interval) {
            resolve(config, resolved).await;
            resolved_at = Some(Instant::now());
            sampler.subnets = SubnetMap::new(config, here, resolved);
        }
        let Ok((seen, back)) = spawn_blocking(move || (sampler.sample(), sampler)).await else {
            return status(Some(false));
        };
        sampler = back;
        if let Some(seen) = seen {
            status(Some(fault_log.note("observing clients", sampler.check(&seen)).is_some()));
            lock(&agent.clients).get_or_insert_default().absorb(&seen);
        }
        sleep(config.scrape_interval()).await;
    }
}

/// A name that stops resolving keeps its last addresses. The prober reports the failure.
async fn resolve(config: &Config, resolved: &mut ResolvedHosts) {
    let hosts = config.sites.values().map(|site| site.address.clone());
    let look_up = async |host: String| {
        let found = timeout(RESOLVE_LIMIT, lookup_host((host.clone(), 0))).await.ok()?.ok()?;
        Some((host, found.map(|socket| socket.ip()).collect()))
    };
    let answers = join_all(hosts.filter(|host| host.parse::<IpAddr>().is_err()).map(look_up)).await;
    resolved.extend(answers.into_iter().flatten());
}

impl ClientSampler {
    fn sample(&mut self) -> Option<ClientTraffic> {
        let Self { ports, subnets, names, counter } = self;
        let time = Instant::now();
        match sock_diag::sockets(&ports.all) {
            Ok(sockets) => {
                let ports = counter.count(&SocketSnapshot {
                    time,
                    sockets: &sockets,
                    ports,
                    subnets,
                    names,
                })?;
                Some(ClientTraffic { ports, unread: None })
            }
            Err(error) => {
                *counter = TrafficCounter::default();
                Some(ClientTraffic {
                    unread: Some(explain_diag_error(&error)),
                    ..ClientTraffic::default()
                })
            }
        }
    }

    fn check(&self, seen: &ClientTraffic) -> Result<()> {
        if seen.unread.is_none() && seen.ports.is_empty() && self.ports.expects_a_listener {
            bail!(
                "nothing listens on port {} in the agent's network namespace; if the replica is \
                 running, check replica.client_ports, or run the agent in the replica's namespace",
                names::list(self.ports.local.keys().map(u16::to_string))
            );
        }
        seen.unread.as_ref().map_or(Ok(()), |why| Err(anyhow!("{why}")))
    }
}

fn explain_diag_error(error: &io::Error) -> String {
    let is_denied = error.kind() == ErrorKind::PermissionDenied
        || Errno::from_io_error(error) == Some(Errno::AFNOSUPPORT);
    let fix = if is_denied {
        "allow AF_NETLINK, which under systemd goes in the unit's RestrictAddressFamilies"
    } else {
        "it needs Linux 4.16 or later, with the module tcp_diag"
    };
    format!("sock_diag is refused ({error}); {fix}")
}

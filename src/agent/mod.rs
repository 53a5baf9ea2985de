//! The agent: measures at one site, stores what it finds, and serves it to whoever asks.

mod clients;
mod cpu;
mod http;
mod log;
mod metrics;
pub mod probe;
mod recorder;
mod replica;
mod scraper;
pub mod source;
mod state;
mod subnets;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::Result;
use axum::Router;

use crate::config::Config;
use crate::runtime::daemon::{Lifecycle, current};
use crate::runtime::http::server;
use crate::runtime::store::{DaemonKind, Store};
use crate::util::error::bad;

use metrics::HostMetrics;
use recorder::Recorder;
use state::Agent;

/// The agent listens on loopback if the site's address is loopback, and otherwise on every
/// interface: behind NAT, a site's address is not one of its host's.
pub fn listen_address(config: &Config, site: &str) -> Result<SocketAddr> {
    let Some(id) = config.site(site) else {
        return Err(bad!(
            "{}: no site is named {site:?}{}",
            config.path.display(),
            config.site_hint(site)
        ));
    };
    let address = &config.sites[id].address;
    let own = if address == "localhost" { Ok(Ipv4Addr::LOCALHOST.into()) } else { address.parse() };
    let ip = config.agent.bind.or(own.ok().filter(IpAddr::is_loopback));
    Ok(SocketAddr::new(ip.unwrap_or(Ipv6Addr::UNSPECIFIED.into()), config.port(id)))
}

/// Runs until stopped, then flushes.
pub async fn run(
    lifecycle: Lifecycle,
    site: &str,
    data: &Path,
    listener: TcpListener,
    delay: Option<probe::AddedDelay>,
) -> Result<()> {
    let setup = current(&lifecycle.live);
    let site = setup.config.site(site).map_or(site, |id| setup.config.name(id)).to_owned();
    let agent = Arc::new(Agent {
        run: (getrandom::u64()? >> 11) as i64,
        started: Instant::now(),
        lifecycle: lifecycle.clone(),
        store: Store::open(data, DaemonKind::Agent).await?,
        metrics: HostMetrics::new(&site),
        links: Mutex::default(),
        clients: Mutex::default(),
        site_groups: Mutex::default(),
        recent: Mutex::default(),
        site,
    });
    // The first flush stores where the log ends, so no line after "ready" can be missed.
    let mut recorder = Recorder::new(agent.clone()).await?;
    recorder.flush().await?;
    probe::start(agent.clone(), delay)?;
    tracing::info!("the agent for {} listens on {}", agent.site, listener.local_addr()?);

    let background = async {
        tokio::join!(
            agent.store.enforce_retention(|| lifecycle.storage_limits(), &lifecycle.stop),
            clients::run(&agent),
            scraper::run(&agent)
        );
        Ok(())
    };
    let serving =
        server::serve(listener, http::routes(agent.clone()), Router::new(), lifecycle.clone());
    let result = tokio::try_join!(serving, recorder.run(), background);
    agent.store.close().await;
    result.map(drop)
}

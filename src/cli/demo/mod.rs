//! A whole cluster in one process, and a commentary on what its controller makes of it.

mod world;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;
use tokio::sync::watch;

use crate::agent;
use crate::cluster::{GroupId, Kind};
use crate::controller;
use crate::render::status::paragraph;
use crate::render::{print, tables};
use crate::report::{FleetReport, Phase};
use crate::runtime::daemon::{self, Lifecycle, LoadedConfig};
use crate::runtime::http::server;

const CALM: Duration = Duration::from_secs(8);
const FAULTY: Duration = Duration::from_secs(60);
const RECOVERED: Duration = Duration::from_secs(25);

/// Run a made-up cluster on this machine, and watch a recommendation fire
#[derive(clap::Args)]
pub struct Args {
    /// The status page's port, on 127.0.0.1 [default: 7471, or any free one]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(Args { port }: Args) -> Result<()> {
    let local = |port: u16| server::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    let page = port.map_or_else(|| local(7471).or_else(|_| local(0)), local)?;
    let listeners = world::sites().map(|_| local(0)).collect::<Result<Vec<_>>>()?;
    let ports = listeners
        .iter()
        .map(|listener| Ok(listener.local_addr()?.port()))
        .collect::<Result<Vec<_>>>()?;
    let folder = tempfile::Builder::new().prefix("quorumscope-demo-").tempdir()?;
    let (folder, path) = (folder.path(), folder.path().join("quorumscope.toml"));
    std::fs::write(&path, world::configuration(&ports, page.local_addr()?))?;
    let setup = LoadedConfig::load(&path)?;

    super::block_on(async {
        let (stop, matrix) = (daemon::stop_signal()?, setup.config.matrix());
        print(&format!(
            "{} real agents and a real controller are running on loopback, with real databases.\n\
             Only two things are simulated: wide-area delays and jitter, from the cities' coordinates,\n\
             and the replicas' logs. Press Ctrl-C to stop.\n\n  \
             Status page  {url}/\n  Metrics      {url}/metrics\n  Terminal     quorumscope status --config {}\n ",
            ports.len(),
            path.display(),
            url = setup.config.controller_url(),
        ))?;
        let (_updates, live) = watch::channel(Arc::new(setup));
        let life = || Lifecycle::new(live.clone(), stop.clone());
        let agents = world::sites().zip(listeners).map(async |(site, listener)| {
            let matrix = matrix.clone();
            let delay = Box::new(move |peer: &str| world::delay(&matrix, site, peer));
            agent::run(life(), site, &folder.join(site), listener, Some(delay)).await
        });
        let (reports, watched) = watch::channel(Arc::default());
        let show =
            async { stop.run_until_cancelled(direct(folder, watched)).await.unwrap_or(Ok(())) };
        tokio::try_join!(try_join_all(agents), controller::run(life(), folder, page, reports), show)
            .map(drop)
    })
}

/// Degrades and restores the link by turns, and says what changes in the reports.
async fn direct(folder: &Path, reports: watch::Receiver<Arc<FleetReport>>) -> Result<()> {
    let (started, mut ticks) = (Instant::now(), tokio::time::interval(Duration::from_secs(1)));
    let say = |text: &str| {
        print(&format!(
            "{:>4} s  {}",
            started.elapsed().as_secs(),
            text.replace('\n', "\n        ")
        ))
    };
    let (mut turn, mut phases, mut warm) = (started + CALM, [Phase::Keep; Kind::ALL.len()], false);
    let [a, b] = world::FAULTY_LINK;
    loop {
        ticks.tick().await;
        world::write_logs(folder)?;
        let is_turning = Instant::now() >= turn;
        if is_turning {
            let degraded = !world::FAULTY.fetch_not(Ordering::Relaxed);
            turn = Instant::now() + if degraded { FAULTY } else { RECOVERED };
            let change = if degraded {
                format!("degrades by {} ms on average, with heavy jitter", world::FAULT_MS)
            } else {
                "recovers".into()
            };
            say(&format!("Simulated: the link between {a} and {b} {change}."))?;
        }
        let fleet = reports.borrow().clone();
        let Some(report) = fleet.group(&GroupId::Unnamed) else { continue };
        // The opening figures wait for a sound p99, but not beyond the calm.
        if let Some(current) = &report.current
            && !warm
            && (is_turning || !current.tail.too_few_probes)
        {
            warm = true;
            say(&format!("{}\n{}", tables::today(current).join("\n"), report.verdict))?;
        }
        for option in &report.recommendations {
            match (std::mem::replace(&mut phases[option.kind as usize], option.phase), option.phase)
            {
                (before, now) if before == now => {}
                (_, Phase::Pending) => say(&format!("{} {}", option.summary, option.reason))?,
                (_, Phase::Firing) => {
                    say(&format!("{} is firing.\n{}", option.kind.alert_name(), paragraph(option)))?
                }
                (Phase::Firing | Phase::Fading, _) if !option.firing => {
                    say(&format!("{} is resolved.", option.kind.alert_name()))?
                }
                _ => {}
            }
        }
    }
}

//! `demo`: a whole cluster in one process, and a commentary on its controller's reports. Only the
//! wide-area delays, with their jitter, and the replicas' logs are simulated.

use std::fmt::Write as _;
use std::io::Write as _;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;
use tokio::sync::watch;

use crate::agent;
use crate::cluster::{GroupId, Kind};
use crate::controller;
use crate::model::RttMatrix;
use crate::render::status::paragraph;
use crate::render::{print, tables};
use crate::report::{FleetReport, Phase};
use crate::runtime::daemon::{self, Lifecycle, LoadedConfig};
use crate::runtime::http::server;

/// How long the link is healthy at first, and then degraded and healthy by turns.
const HEALTHY_AT_FIRST: Duration = Duration::from_secs(8);
const DEGRADED: Duration = Duration::from_secs(60);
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
    let listeners = sites().map(|_| local(0)).collect::<Result<Vec<_>>>()?;
    let ports = listeners
        .iter()
        .map(|listener| Ok(listener.local_addr()?.port()))
        .collect::<Result<Vec<_>>>()?;
    let folder = tempfile::Builder::new().prefix("quorumscope-demo-").tempdir()?;
    let (folder, path) = (folder.path(), folder.path().join("quorumscope.toml"));
    std::fs::write(&path, configuration(&ports, page.local_addr()?))?;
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
        let lifecycle = || Lifecycle::new(live.clone(), stop.clone());
        let agents = sites().zip(listeners).map(async |(site, listener)| {
            let matrix = matrix.clone();
            let delay = Box::new(move |peer: &str| delay(&matrix, site, peer));
            agent::run(lifecycle(), site, &folder.join(site), listener, Some(delay)).await
        });
        let (reports, watched) = watch::channel(Arc::default());
        let show =
            async { stop.run_until_cancelled(narrate(folder, watched)).await.unwrap_or(Ok(())) };
        tokio::try_join!(
            try_join_all(agents),
            controller::run(lifecycle(), folder, page, reports),
            show
        )
        .map(drop)
    })
}

/// Degrades and restores the link by turns, and says what changes in the reports.
async fn narrate(folder: &Path, reports: watch::Receiver<Arc<FleetReport>>) -> Result<()> {
    let (started, mut ticks) = (Instant::now(), tokio::time::interval(Duration::from_secs(1)));
    let say = |text: &str| {
        print(&format!(
            "{:>4} s  {}",
            started.elapsed().as_secs(),
            text.replace('\n', "\n        ")
        ))
    };
    let (mut next_change, mut phases, mut has_shown_today) =
        (started + HEALTHY_AT_FIRST, [Phase::Keep; Kind::ALL.len()], false);
    let [a, b] = FAULTY_LINK;
    loop {
        ticks.tick().await;
        write_logs(folder)?;
        let is_changing = Instant::now() >= next_change;
        if is_changing {
            let degraded = !FAULTY.fetch_not(Ordering::Relaxed);
            next_change = Instant::now() + if degraded { DEGRADED } else { RECOVERED };
            let change = if degraded {
                format!("degrades by {} ms on average, with heavy jitter", FAULT_MS)
            } else {
                "recovers".into()
            };
            say(&format!("Simulated: the link between {a} and {b} {change}."))?;
        }
        let fleet = reports.borrow().clone();
        let Some(report) = fleet.group(&GroupId::Unnamed) else { continue };
        // The opening figures wait for enough probes for a p99, but not beyond the first fault.
        if let Some(current) = &report.current
            && !has_shown_today
            && (is_changing || !current.tail.too_few_probes)
        {
            has_shown_today = true;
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

struct City {
    name: &'static str,
    latitude: f64,
    longitude: f64,
    writes_a_second: u32,
}

const CITIES: [City; 6] = [
    City { name: "virginia", latitude: 38.95, longitude: -77.45, writes_a_second: 60 },
    City { name: "toronto", latitude: 43.65, longitude: -79.38, writes_a_second: 20 },
    City { name: "chicago", latitude: 41.88, longitude: -87.63, writes_a_second: 10 },
    City { name: "california", latitude: 37.34, longitude: -121.89, writes_a_second: 10 },
    City { name: "london", latitude: 51.51, longitude: -0.13, writes_a_second: 10 },
    City { name: "frankfurt", latitude: 50.11, longitude: 8.68, writes_a_second: 0 },
];
const FAULTY_LINK: [&str; 2] = ["virginia", "toronto"];
/// What congestion adds to the faulty link, on average.
const FAULT_MS: f64 = 70.0;
/// The part of `FAULT_MS` that is jitter. The rest is a standing queue, so that no probe looks
/// healthy.
const FAULT_JITTER_MS: f64 = 20.0;
/// A healthy link's mean jitter, as a share of its round trip.
const JITTER_SHARE: f64 = 0.05;
/// The number of keys, which is small enough for writes to collide.
const KEYS: u32 = 3;

/// Whether the link is degraded.
static FAULTY: AtomicBool = AtomicBool::new(false);

fn sites() -> impl Iterator<Item = &'static str> {
    CITIES.iter().map(|city| city.name)
}

/// Windows and holds are seconds here, and minutes by default. A window still holds the hundred
/// probes that a p99 takes.
fn configuration(ports: &[u16], listen: std::net::SocketAddr) -> String {
    let weights: Vec<String> =
        CITIES.iter().map(|city| format!("{} = {}", city.name, city.writes_a_second)).collect();
    let sites = CITIES.iter().zip(ports).map(|(City { name, latitude, longitude, .. }, port)| {
        format!("[sites.{name}]\naddress = '127.0.0.1'\nport = {port}\nlocation = [{latitude}, {longitude}]\nreplica.log = '{name}.log'\n")
    });
    format!(
        "cluster = {{ name = 'demo', protocol = 'multipaxos', replicas = ['virginia', 'toronto', 'london'], leader = 'virginia' }}\n\
         workload = {{ response = 'full', clients = {{ {} }} }}\n\
         model.thrifty = false\n\
         agent = {{ probe_interval = '75ms', probe_method = 'tcp' }}\n\
         controller = {{ listen = '{listen}', schedule = '* * * * * *', window = '6s' }}\n\
         advice.hold = '5s'\n\
         storage = {{ raw_retention = '10m', retention = '1d', max_size_mib = 32 }}\n\
         replica.rules = [{{ match = 'put key=(?<key>\\S+)', own_clients = true }}]\n{}",
        weights.join(", "),
        sites.collect::<String>()
    )
}

/// Light in fibre takes 1 ms for 100 km there and back, and cables are not straight.
fn delay(matrix: &RttMatrix, from: &str, to: &str) -> Duration {
    let place = |name: &str| matrix.sites()[matrix.find(name)?].location;
    let km = place(from).zip(place(to)).map_or(0.0, |(a, b)| a.distance_km(b));
    let least_ms = 2.0 + km * 0.014;
    let usual_ms = least_ms + jitter_ms(least_ms * JITTER_SHARE);
    let faulty =
        FAULTY.load(Ordering::Relaxed) && FAULTY_LINK.contains(&from) && FAULTY_LINK.contains(&to);
    let fault_ms =
        if faulty { FAULT_MS - FAULT_JITTER_MS + jitter_ms(FAULT_JITTER_MS) } else { 0.0 };
    Duration::from_secs_f64((usual_ms + fault_ms) / 1e3)
}

/// The wait in a queue: mostly short, and now and then several times the mean.
fn jitter_ms(mean_ms: f64) -> f64 {
    -mean_ms * (1.0 - fastrand::f64()).ln()
}

/// Appends a second's writes to each site's log, which starts over when it grows large.
fn write_logs(folder: &Path) -> Result<()> {
    for City { name, writes_a_second, .. } in CITIES {
        let mut lines = String::new();
        (0..writes_a_second)
            .try_for_each(|_| writeln!(lines, "put key=user{}", fastrand::u32(..KEYS)))?;
        let mut log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(folder.join(format!("{name}.log")))?;
        if log.metadata()?.len() > 1 << 20 {
            log.set_len(0)?;
        }
        log.write_all(lines.as_bytes())?;
    }
    Ok(())
}

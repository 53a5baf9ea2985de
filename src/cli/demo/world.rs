//! The two things that the demo simulates: wide-area delays with their jitter, and the replicas' logs.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::model::RttMatrix;
use anyhow::Result;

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
pub const FAULTY_LINK: [&str; 2] = ["virginia", "toronto"];
/// What congestion adds to the faulty link, on average.
pub const FAULT_MS: f64 = 70.0;
/// The part of that which is jitter. The rest is a standing queue, so that no probe looks healthy.
const FAULT_JITTER_MS: f64 = 20.0;
/// A healthy link's mean jitter, as a share of its round trip.
const JITTER_SHARE: f64 = 0.05;
/// Few enough for writes to collide.
const KEYS: u32 = 3;

/// Whether the link is degraded.
pub static FAULTY: AtomicBool = AtomicBool::new(false);

pub fn sites() -> impl Iterator<Item = &'static str> {
    CITIES.iter().map(|city| city.name)
}

/// Windows and holds are seconds here, and minutes by default. A window still holds the hundred
/// probes that a p99 takes.
pub fn configuration(ports: &[u16], listen: std::net::SocketAddr) -> String {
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
pub fn delay(matrix: &RttMatrix, from: &str, to: &str) -> Duration {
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
pub fn write_logs(folder: &Path) -> Result<()> {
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

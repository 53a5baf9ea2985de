//! The two things that the demo simulates: wide-area delays, and the replicas' logs.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::model::RttMatrix;
use anyhow::Result;

/// Name, latitude, longitude, and writes a second.
const CITIES: [(&str, f64, f64, u32); 6] = [
    ("virginia", 38.95, -77.45, 60),
    ("toronto", 43.65, -79.38, 20),
    ("chicago", 41.88, -87.63, 10),
    ("california", 37.34, -121.89, 10),
    ("london", 51.51, -0.13, 10),
    ("frankfurt", 50.11, 8.68, 0),
];
pub const FAULTY_LINK: [&str; 2] = ["virginia", "toronto"];
pub const FAULT: Duration = Duration::from_millis(70);
/// Few enough for writes to collide.
const KEYS: u32 = 3;

/// Whether the link is degraded.
pub static FAULTY: AtomicBool = AtomicBool::new(false);

pub fn sites() -> impl Iterator<Item = &'static str> {
    CITIES.iter().map(|city| city.0)
}

/// Windows and holds are seconds here, and minutes by default.
pub fn configuration(ports: &[u16], listen: std::net::SocketAddr) -> String {
    let weights: Vec<String> =
        CITIES.iter().map(|city| format!("{} = {}", city.0, city.3)).collect();
    let sites = CITIES.iter().zip(ports).map(|((name, north, east, _), port)| {
        format!("[sites.{name}]\naddress = '127.0.0.1'\nport = {port}\nlocation = [{north}, {east}]\nreplica.log = '{name}.log'\n")
    });
    format!(
        "cluster = {{ name = 'demo', protocol = 'multipaxos', replicas = ['virginia', 'toronto', 'london'], leader = 'virginia' }}\n\
         workload = {{ response = 'full', clients = {{ {} }} }}\n\
         model.thrifty = false\n\
         agent = {{ probe_interval = '200ms', probe_method = 'tcp' }}\n\
         controller = {{ listen = '{listen}', schedule = '* * * * * *', window = '6s' }}\n\
         advice.hold = '5s'\n\
         storage = {{ raw_retention = '10m', retention = '1d', max_size_mib = 32 }}\n\
         replica.rules = [{{ match = 'put key=(?<key>\\S+)' }}]\n{}",
        weights.join(", "),
        sites.collect::<String>()
    )
}

/// Light in fibre takes 1 ms for 100 km there and back, and cables are not straight.
pub fn delay(matrix: &RttMatrix, from: &str, to: &str) -> Duration {
    let place = |name: &str| matrix.sites()[matrix.find(name)?].location;
    let km = place(from).zip(place(to)).map_or(0.0, |(a, b)| a.distance_km(b));
    let usual = Duration::from_secs_f64((2.0 + km * 0.014 + fastrand::f64()) / 1e3);
    let faulty =
        FAULTY.load(Ordering::Relaxed) && FAULTY_LINK.contains(&from) && FAULTY_LINK.contains(&to);
    if faulty { usual + FAULT } else { usual }
}

/// Appends a second's writes to each site's log, which starts over when it grows large.
pub fn write_logs(folder: &Path) -> Result<()> {
    for (name, _, _, writes) in CITIES {
        let mut lines = String::new();
        (0..writes).try_for_each(|_| writeln!(lines, "put key=user{}", fastrand::u32(..KEYS)))?;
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

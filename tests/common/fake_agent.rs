use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::{Value, json};

use super::{Cluster, Mock, Request};

type Tamper = Box<dyn Fn(usize, &mut Value) + Send>;

/// Servers that speak an agent's protocol and report whatever round trips a test chooses. They
/// stand in for more sites, or for worse agents, than real ones could be.
pub struct FakeAgents {
    pub servers: Vec<Option<Mock>>,
    shared: Arc<Shared>,
}

struct Shared {
    names: Vec<String>,
    started: Instant,
    head_start_ms: AtomicU64,
    /// A record's length, and the probes in it for each peer.
    pace: (u64, usize),
    rtts_ms: Mutex<Vec<Vec<f64>>>,
    tamper: Mutex<Tamper>,
}

/// Four sites on a line, at 0, 20, 100 and 110 ms.
pub fn on_a_line(a: usize, b: usize) -> f64 {
    let places = [0.0_f64, 20.0, 100.0, 110.0];
    (places[a] - places[b]).abs()
}

/// Three sites, by the round trips from the first to the second and third, and between those two.
pub fn triangle(ms: [f64; 3]) -> impl Fn(usize, usize) -> f64 {
    move |a, b| if a == b { 0.0 } else { ms[a + b - 1] }
}

/// Any number of sites, scattered over a plane 300 ms wide.
pub fn scattered(a: usize, b: usize) -> f64 {
    let place = |site: usize| {
        let rng = &mut fastrand::Rng::with_seed(site as u64);
        (rng.f64() * 300.0, rng.f64() * 120.0)
    };
    2.0 + (place(a).0 - place(b).0).hypot(place(a).1 - place(b).1)
}

impl FakeAgents {
    pub fn start(cluster: &Cluster, rtt_ms: impl Fn(usize, usize) -> f64) -> Self {
        Self::paced(cluster, (200, 1), rtt_ms)
    }

    pub fn paced(
        cluster: &Cluster,
        pace: (u64, usize),
        rtt_ms: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let sites = 0..cluster.names.len();
        let shared = Arc::new(Shared {
            names: cluster.names.clone(),
            started: Instant::now(),
            head_start_ms: 0.into(),
            pace,
            rtts_ms: Mutex::new(
                sites.clone().map(|a| sites.clone().map(|b| rtt_ms(a, b)).collect()).collect(),
            ),
            tamper: Mutex::new(Box::new(|_, _| {})),
        });
        let serve = |site: usize| {
            let shared = shared.clone();
            Some(Mock::start(cluster.agent_address(site), move |request| {
                (200, shared.answer(site, request).to_string())
            }))
        };
        Self { servers: sites.map(serve).collect(), shared }
    }

    /// In both directions. NaN loses every probe.
    pub fn set_rtt(&self, a: usize, b: usize, ms: f64) {
        let mut rtts = self.shared.rtts_ms.lock().unwrap();
        (rtts[a][b], rtts[b][a]) = (ms, ms);
    }

    /// As if they had been running for this long already.
    pub fn age(&self, ms: u64) {
        self.shared.head_start_ms.store(ms, Ordering::Relaxed);
    }

    /// One in `every` probes between two sites takes `ms` longer. It replaces any other tampering.
    pub fn queue(&self, a: usize, b: usize, every: u64, ms: u64) {
        let names = self.shared.names.clone();
        self.tamper(move |site, answer| {
            if site != a && site != b {
                return;
            }
            let peer = &names[a + b - site];
            for record in answer["records"].as_array_mut().unwrap() {
                let number = record["last"].as_u64().unwrap();
                let links = record["links"].as_array_mut().unwrap();
                let link = links.iter_mut().find(|link| link["peer"] == **peer).unwrap();
                let rtts = link["rtts_us"].as_array_mut().unwrap();
                for (probe, rtt) in (number * rtts.len() as u64..).zip(rtts) {
                    if probe % every == 0 {
                        *rtt = (rtt.as_u64().unwrap() + ms * 1000).into();
                    }
                }
            }
        });
    }

    /// Gives every probe from now on up to 1 ms of jitter. One link in ten also queues, for up to
    /// 100 ms, in a third of its probes.
    pub fn add_noise(&self) {
        self.tamper(|site, answer| {
            for record in answer["records"].as_array_mut().unwrap() {
                let seed = record["first"].as_u64().unwrap() << 16 | site as u64;
                let mut random = fastrand::Rng::with_seed(seed);
                for (index, link) in record["links"].as_array_mut().unwrap().iter_mut().enumerate()
                {
                    let peer = index + usize::from(index >= site);
                    let queues = (site + peer).is_multiple_of(10);
                    for rtt in link["rtts_us"].as_array_mut().into_iter().flatten() {
                        let most_us = if queues && random.u32(..3) == 0 { 100_000 } else { 1000 };
                        *rtt = json!(rtt.as_u64().unwrap() + random.u64(..most_us));
                    }
                }
            }
        });
    }

    /// Changes every answer before it is sent.
    pub fn tamper(&self, change: impl Fn(usize, &mut Value) + Send + 'static) {
        *self.shared.tamper.lock().unwrap() = Box::new(change);
    }
}

impl Shared {
    fn answer(&self, site: usize, request: &Request) -> Value {
        let ((span, probes), uptime) = (
            self.pace,
            self.started.elapsed().as_millis() as u64 + self.head_start_ms.load(Ordering::Relaxed),
        );
        let given =
            |name: &str| request.parameters.get(name).map(|value| value.parse::<u64>().unwrap());
        let (after, before) = (
            given("after").unwrap_or(0),
            given("before").unwrap_or(u64::MAX).min(uptime / span + 1),
        );
        let rtts = self.rtts_ms.lock().unwrap()[site].clone();
        let link = |(peer, ms): (usize, &f64)| match ms.is_nan() {
            true => json!({"peer": self.names[peer], "lost": probes}),
            false => {
                json!({"peer": self.names[peer], "method": "icmp", "rtts_us": vec![(ms * 1e3) as u32; probes], "replies": probes})
            }
        };
        let links: Value =
            rtts.iter().enumerate().filter(|(peer, _)| *peer != site).map(link).collect();
        let record = |n: u64| json!({"first": n, "last": n, "uptime_ms": n * span, "span_ms": span, "links": links, "reading": {}});
        let mut answer = json!({
            "agent": {"format": 1, "version": "0.1.0", "site": self.names[site], "run": 1, "time_ms": uptime, "uptime_ms": uptime},
            "records": (after + 1..before).rev().take(16).map(record).collect::<Value>(),
            "more": before.saturating_sub(after) > 17,
            "runs": [],
        });
        self.tamper.lock().unwrap()(site, &mut answer);
        answer
    }
}

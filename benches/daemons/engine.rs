//! The largest mesh, read from VictoriaMetrics with its default limits. `SITES` sets another size.

use std::time::Duration;

use serde_json::json;

use crate::common::*;
use crate::victoria_server::{Victoria, now_ms};

/// Both the scrape interval and the default schedule.
const PERIOD_MS: i64 = 15_000;
/// A window's scrapes, and those of the rest of the run, which queries see as their time comes.
const SCRAPES: std::ops::Range<i64> = -21..10;
const LATER_ROUNDS: usize = 2;

#[derive(Clone, Copy)]
enum Prober {
    /// Counters, with a site's links in one scrape.
    Agents,
    /// Single probes, with each link scraped at a time of its own.
    Blackbox,
}

impl Prober {
    fn name(self) -> &'static str {
        match self {
            Self::Agents => "quorumscope",
            Self::Blackbox => "blackbox_exporter",
        }
    }

    /// The series of one link.
    fn lines(self, source: usize, target: usize, now: i64) -> Vec<String> {
        let mut random = fastrand::Rng::with_seed((source * 1000 + target) as u64);
        let offset = match self {
            Self::Agents => source as i64 * 50,
            Self::Blackbox => random.i64(0..PERIOD_MS),
        };
        let times: Vec<i64> = SCRAPES.map(|scrape| now + scrape * PERIOD_MS + offset).collect();
        let base_ms = scattered(source, target);
        let rtts = SCRAPES.map(|_| ((base_ms + 2.0 * random.f64()) * 1e3).round() / 1e6);
        let line = |name: &str, phase: &str, values: Vec<f64>| {
            let labels = json!({
                "__name__": name, "phase": phase, "job": "probes",
                "site": format!("s{source}"), "peer": format!("s{target}"),
                "instance": format!("s{source}:7470"),
            });
            Victoria::line(labels, &times, &values)
        };
        let counter = |rises: Vec<f64>| {
            let add = |total: &mut f64, rise: f64| {
                *total += 15.0 * rise;
                Some(*total)
            };
            rises.into_iter().scan(0.0, add).collect()
        };
        let always = |value: f64| vec![value; times.len()];
        match self {
            Self::Agents => vec![
                line("quorumscope_probe_rtt_seconds_sum", "", counter(rtts.collect())),
                line("quorumscope_probe_rtt_seconds_count", "", counter(always(1.0))),
                line("quorumscope_probes_lost_total", "", always(0.0)),
            ],
            Self::Blackbox => vec![
                line("probe_icmp_duration_seconds", "rtt", rtts.collect()),
                line("probe_icmp_duration_seconds", "setup", always(0.0001)),
                line("probe_success", "", always(1.0)),
            ],
        }
    }
}

fn next_tick(time: i64) -> i64 {
    (time / PERIOD_MS + 1) * PERIOD_MS
}

struct Round {
    /// From when it was due until its evaluation was out.
    seconds: f64,
    evaluating: f64,
}

/// Waits for the evaluation that follows the first `number`.
fn round(cluster: &Cluster, number: usize, due: i64) -> Round {
    std::thread::sleep(Duration::from_millis((due - now_ms()).max(0) as u64));
    until("an evaluation", || {
        // Scraping takes the controller's time too.
        std::thread::sleep(Duration::from_millis(200));
        cluster.metric("evaluations_total", &[]) > Some(number as f64)
    });
    let seconds = (now_ms() - due) as f64 / 1e3;
    Round { seconds, evaluating: cluster.metric("evaluation_duration_seconds", &[]).unwrap() }
}

fn measure(prober: Prober, sites: usize) {
    let mut cluster = Cluster::of_size(sites, "");
    let victoria = Victoria::start(&cluster, &[]);
    let (now, mut series) = (now_ms(), 0);
    for source in 0..sites {
        let targets = (0..sites).filter(|&target| target != source);
        let lines: Vec<String> =
            targets.flat_map(|target| prober.lines(source, target, now)).collect();
        series += lines.len();
        victoria.import(lines.concat());
    }
    victoria.holds(series);
    let name = prober.name();
    cluster.set(&format!("prometheus = {{ url = '{}', presets = ['{name}'] }}", victoria.url));

    let controller = cluster.controller();
    // It has evaluated once, with no data, and asks for the whole window within 2 s.
    let first = round(&cluster, 1, next_tick(now_ms()).min(now_ms() + 2000));
    let later = (0..LATER_ROUNDS).map(|done| round(&cluster, 2 + done, next_tick(now_ms())));
    let later = later.max_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap();
    let peak_mb = crate::peak_mb(&controller);

    let status = cluster.status();
    let good = list(&status["links"]).iter().filter(|link| link["health"] == "good").count();
    assert_eq!(good, sites * (sites - 1), "{}", status["notes"]);
    assert!(status["current"]["latency_ms"].is_number());
    assert_eq!(cluster.metric("query_failures_total", &[]), Some(0.0));
    for (which, Round { seconds, evaluating }) in [("first", first), ("later", later)] {
        println!(
            "| `{name}` | {series} | {which} | {:.1} s | {evaluating:.1} s | {:.2} | {peak_mb:.0} MB |",
            seconds - evaluating,
            seconds * 1e3 / PERIOD_MS as f64
        );
    }
}

pub fn run() {
    let sites =
        std::env::var("SITES").map_or(256, |sites| sites.parse().expect("SITES is a number"));
    println!("{sites} sites");
    println!("| preset | series | round | fetching | evaluating | of the schedule | peak memory |");
    for prober in [Prober::Agents, Prober::Blackbox] {
        measure(prober, sites);
    }
}

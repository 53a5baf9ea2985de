//! The search against plain enumeration, on published tables. `docs/development/search.md` has the
//! method.
//!
//! `QUORUMSCOPE_TABLES=DIR cargo bench --bench search [-- PART…]`, where the parts are `speedup`,
//! `newer`, `growth`, `cities`, `fifteen`, `noise`, `prediction` and `exactness`.

mod baseline;
mod noise;

// Samples and objectives are not part of the library's interface, so its source is built in here.
#[allow(dead_code, unused_imports)]
#[path = "../../src/model/mod.rs"]
mod model;
#[allow(dead_code, unused_imports)]
#[path = "../../src/search/mod.rs"]
mod search;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use baseline::Baseline;
use model::{Latency, ModelSet, Protocol, RttMatrix, Scenario, Site, SiteId};
use search::{Constraints, Found, Search};

const GLOBAL_CLIENTS: [&str; 5] =
    ["francecentral", "brazilsouth", "canadacentral", "australiasoutheast", "japaneast"];
const INCOMPLETE: [&str; 3] = ["Indonesia Central", "West India", "Jio India West"];
const NEWER: [Protocol; 4] =
    [Protocol::SwiftPaxos, Protocol::Curp, Protocol::Atlas, Protocol::Accord];

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let run = |name: &str, part: fn()| {
        if wanted.is_empty() || wanted.iter().any(|arg| arg == name) {
            part();
        }
    };
    run("speedup", speedup);
    run("newer", newer);
    run("growth", growth);
    run("cities", || cities(&[(5, 20), (9, 20), (9, 217)]));
    run("fifteen", || cities(&[(15, 20)]));
    run("noise", || noise::compare(table("azure-2025-06.csv", &INCOMPLETE)));
    run("prediction", || noise::prediction(&table("cities.csv", &[])));
    run("exactness", exactness);
}

fn speedup() {
    println!("48 Azure regions, n = 7, five protocols");
    println!("model    clients  µs/placement  enumeration  search   ratio  one thread  two/one");
    let matrix = table("azure-2025-06.csv", &INCOMPLETE);
    let all: Vec<SiteId> = matrix.ids().collect();
    let placements = ways_to_place_seven(all.len());
    for clients in [global_clients(&matrix), all.clone()] {
        for &model in ModelSet::ALL {
            let scenario = scenario(&matrix, &clients, model);
            let baseline = Baseline::new(&scenario, &all);
            let each = baseline.time_paper();
            let run = || prove(&scenario, &Protocol::PAPER, &all, 7);
            let seconds = run();
            let alone = on_one_thread(run);
            println!(
                "{model:8} {:7} {:13.3} {:10.1} s {:6.3} s {:5.0}× {:9.3} s {:7.2}×",
                clients.len(),
                each * 1e6,
                each * placements,
                seconds,
                each * placements / seconds,
                alone,
                alone / seconds,
            );
        }
    }
}

fn newer() {
    println!("48 Azure regions, n = 7, each protocol that the paper leaves out");
    println!("protocol   clients  µs/placement  enumeration     search    ratio  one thread");
    let matrix = table("azure-2025-06.csv", &INCOMPLETE);
    let all: Vec<SiteId> = matrix.ids().collect();
    for clients in [global_clients(&matrix), all.clone()] {
        let scenario = scenario(&matrix, &clients, ModelSet::Refined);
        for protocol in NEWER {
            let each = Baseline::new(&scenario, &all).time_newer(protocol);
            let enumeration = each * ways_to_place_seven(all.len());
            let run = || prove(&scenario, &[protocol], &all, 7);
            let seconds = run();
            println!(
                "{protocol:10} {:7} {:13.3} {enumeration:10.1} s {:7.1} ms {:7.0}× {:8.1} ms",
                clients.len(),
                each * 1e6,
                seconds * 1e3,
                enumeration / seconds,
                on_one_thread(run) * 1e3,
            );
        }
    }
}

fn ways_to_place_seven(sites: usize) -> f64 {
    (0..7).fold(1.0, |count, i| count * (sites - i) as f64 / (i + 1) as f64)
}

fn growth() {
    println!("Seconds for five protocols on Azure; from 48 sites, n = 7 and the 5 global clients");
    let matrix = table("azure-2025-06.csv", &INCOMPLETE);
    let all = spread(&matrix, 48);
    let global = global_clients(&matrix);
    let show = |label: &str, count: usize, clients: &[SiteId], sites: &[SiteId], n: usize| {
        let seconds =
            prove(&scenario(&matrix, clients, ModelSet::Refined), &Protocol::PAPER, sites, n);
        println!("{count:3} {label:9} {seconds:.4}");
    };
    for count in [12, 24, 36, 48] {
        show("sites", count, &global, &spread(&matrix, count), 7);
    }
    for n in [3, 5, 7, 9, 11, 13, 15] {
        show("replicas", n, &global, &all, n);
    }
    for count in [6, 12, 24, 48] {
        show("clients", count, &spread(&matrix, count), &all, 7);
    }
}

/// Each case is so many replicas and so many clients.
fn cities(cases: &[(usize, usize)]) {
    println!("217 cities, 10 s for each protocol");
    println!(" n  clients  protocol    latency  lower bound     gap  seconds  one thread");
    let matrix = table("cities.csv", &[]);
    let all: Vec<SiteId> = matrix.ids().collect();
    for &(n, clients) in cases {
        let scenario = scenario(&matrix, &spread(&matrix, clients), ModelSet::Refined);
        for protocol in Protocol::PAPER {
            let run = || search(&scenario, protocol, &all, n, 10);
            let Timed { found, seconds } = run();
            let best = found.best().latency.ms();
            let bound = found.lower_bound.ms();
            let mut gap = format!("{:.1} %", 100.0 * (best - bound) / best);
            let mut alone = String::new();
            if found.optimal {
                let again = on_one_thread(run);
                assert!(!again.found.optimal || again.found == found);
                gap = "exact".into();
                alone = format!("{:.2}", again.seconds);
            }
            print!("{n:2} {clients:8}  {protocol:10} {best:8.2} {bound:12.2} ");
            println!("{gap:>7} {seconds:8.2} {alone:>11}");
        }
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("peak memory: {}", peak.unwrap_or("unknown").trim());
}

/// Larger than the property tests can afford, on round trips that break the triangle inequality.
fn exactness() {
    let matrix = table("cities.csv", &[]);
    let constraints = placing(5, &spread(&matrix, 36));
    for &model in ModelSet::ALL {
        let scenario = scenario(&matrix, &spread(&matrix, 12), model);
        for protocol in Protocol::PAPER.into_iter().chain(NEWER) {
            let search = Search::new(&scenario, protocol).constraints(constraints.clone()).top(10);
            assert_eq!(search.run(), search.exhaustive(), "{protocol}, {model}");
        }
    }
    println!("36 cities, n = 5, 12 clients: the best ten equal those of exhaustive enumeration");
}

/// The seconds that it takes to prove each protocol's optimum in turn: the median of five runs.
fn prove(scenario: &Scenario, protocols: &[Protocol], sites: &[SiteId], n: usize) -> f64 {
    let one = |&protocol: &Protocol| {
        let Timed { found, seconds } = search(scenario, protocol, sites, n, 60);
        assert!(found.optimal, "{protocol} did not finish");
        seconds
    };
    let mut runs = [(); 5].map(|()| protocols.iter().map(one).sum::<f64>());
    runs.sort_by(f64::total_cmp);
    runs[2]
}

fn on_one_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread").install(work)
}

struct Timed {
    found: Found,
    seconds: f64,
}

fn search(s: &Scenario, protocol: Protocol, sites: &[SiteId], n: usize, limit: u64) -> Timed {
    let search = Search::new(s, protocol).constraints(placing(n, sites));
    let start = Instant::now();
    let found = search.time_limit(Duration::from_secs(limit)).run().expect("a placement");
    Timed { found, seconds: start.elapsed().as_secs_f64() }
}

fn placing(n: usize, sites: &[SiteId]) -> Constraints {
    Constraints { replicas: n..=n, candidates: Some(sites.to_vec()), ..Constraints::default() }
}

fn scenario(matrix: &RttMatrix, clients: &[SiteId], model: ModelSet) -> Scenario {
    let mut scenario = Scenario::new(matrix.clone());
    scenario.set_clients(clients.iter().map(|&site| (site, 1.0))).expect("clients");
    scenario.settings.model = model;
    scenario
}

fn global_clients(matrix: &RttMatrix) -> Vec<SiteId> {
    GLOBAL_CLIENTS.map(|name| matrix.find(name).expect(name)).into()
}

/// `count` sites at even steps through the table.
fn spread(matrix: &RttMatrix, count: usize) -> Vec<SiteId> {
    (0..count).map(|i| i * matrix.sites().len() / count).collect()
}

/// A square CSV table, less some of its sites.
fn table(file: &str, without: &[&str]) -> RttMatrix {
    let usual = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/tables");
    let path =
        PathBuf::from(std::env::var_os("QUORUMSCOPE_TABLES").unwrap_or(usual.into())).join(file);
    let mut reader = csv::Reader::from_path(&path).unwrap_or_else(|error| {
        panic!("{}: {error}; set QUORUMSCOPE_TABLES to the tables' folder", path.display())
    });
    let header = reader.headers().expect("a header").clone();
    let names = header.iter().skip(1).filter(|name| !without.contains(name));
    let mut matrix = RttMatrix::new(names.map(Site::new)).expect("distinct names");
    for row in reader.records().map(|row| row.expect("a row")) {
        for (target, cell) in header.iter().zip(&row).skip(1) {
            if let (Some(a), Some(b), Ok(ms)) =
                (matrix.find(&row[0]), matrix.find(target), cell.parse())
            {
                matrix.set_rtt(a, b, Latency::from_ms(ms));
            }
        }
    }
    matrix
}

use std::collections::BTreeMap;

use fastrand::Rng;

use super::pairing::{Pairing, SITES, SIZES, random_cluster};
use crate::measure::slow_path::forecast::{self, Trace, from_rates};
use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::sim::messages::{Cluster, Commit, History, Load, Path, Protocol, Write};
use crate::util::stats::mean;

/// Writes a second to one key, from all sites together.
const RATES: [f64; 4] = [1.0, 3.0, 10.0, 30.0];
const WRITES: usize = 600;
const NETWORKS: u64 = 3;

struct Comparison {
    simulated: f64,
    by_rates: f64,
    by_overlaps: f64,
}

impl Comparison {
    /// All of the writes are to one key.
    fn of(pairing: &Pairing, load: Load) -> Self {
        let History { writes, commits } = pairing.protocol.run_under(&pairing.cluster, load);
        let is_slow = |commit: &Commit| f64::from(commit.path == Path::Slow);
        let (scenario, deployment) = (pairing.scenario(), pairing.deployment());
        let thrifty = pairing.cluster.thrifty;

        let seconds = writes.last().unwrap().at_ms / 1e3;
        let mut rates = BTreeMap::new();
        for write in &writes {
            *rates.entry(write.client).or_default() += 1.0 / seconds;
        }
        let key = KeyRates { stands_for: 1.0, by_site: rates.into_iter().collect(), unplaced: 0.0 };
        let rates = Writes { keys: vec![key], burstiness: 1.0, had_copies: false };
        let recorded = |w: &Write| forecast::Write { time: w.at_ms / 1e3, site: w.client, key: 0 };
        let trace = Trace { writes: writes.iter().map(recorded).collect(), tick: 1e-9 };
        Self {
            simulated: mean(commits.iter().map(is_slow)).unwrap(),
            by_rates: from_rates(&scenario, &deployment, &rates, thrifty).unwrap().unwrap().p_slow,
            by_overlaps: trace.forecast(&scenario, &deployment, thrifty).unwrap().unwrap().p_slow,
        }
    }
}

fn poisson(rng: &mut Rng, clients: &[usize], per_second: f64, count: usize) -> Vec<Write> {
    let mut at_ms = 0.0;
    let write = |_| {
        at_ms -= (1.0 - rng.f64()).ln() / per_second * 1e3;
        Write { at_ms, client: clients[rng.usize(..clients.len())], key: 0 }
    };
    (0..count).map(write).collect()
}

/// Prints the rows of the table in `docs/reference/slow-path.md`.
fn check(protocol: Protocol) {
    let mut by_form: BTreeMap<String, Vec<Comparison>> = BTreeMap::new();
    for n in SIZES {
        for seed in 0..NETWORKS {
            let rng = &mut Rng::with_seed(10 * n as u64 + seed);
            let cluster = random_cluster(rng, n);
            // A site that is drawn twice writes twice as much.
            let clients: Vec<usize> = (0..8).map(|_| rng.usize(..SITES)).collect();
            for rate in RATES {
                let writes = poisson(rng, &clients, rate, WRITES);
                for pairing in Pairing::forms(protocol, &cluster) {
                    let comparison = Comparison::of(&pairing, Load::Open(&writes));
                    by_form.entry(pairing.form).or_default().push(comparison);
                }
            }
        }
    }
    let mut mean_errors = Vec::new();
    for (form, all) in by_form {
        let highest = all.iter().map(|each| each.simulated).fold(0.0, f64::max);
        let mut row = format!("| {protocol:?} {form} | {highest:.2} |");
        for forecast in [|c: &Comparison| c.by_rates, |c: &Comparison| c.by_overlaps] {
            let errors = all.iter().map(|each| (forecast(each) - each.simulated).abs());
            let average = mean(errors.clone()).unwrap();
            row += &format!(" {average:.3}, {:.2} |", errors.fold(0.0, f64::max));
            mean_errors.push(average);
        }
        println!("{row}");
    }
    assert!(mean_errors.iter().all(|&error| error < 0.05), "{mean_errors:?}");
}

#[test]
fn fastpaxos_is_forecast_within_five_points() {
    check(Protocol::FastPaxos);
}

#[test]
fn epaxos_is_forecast_within_five_points() {
    check(Protocol::EPaxos);
}

#[test]
fn swiftpaxos_is_forecast_within_five_points() {
    check(Protocol::SwiftPaxos);
}

#[test]
fn curp_is_forecast_within_five_points() {
    check(Protocol::Curp);
}

#[test]
fn atlas_is_forecast_within_five_points() {
    check(Protocol::Atlas);
}

#[test]
fn accord_is_forecast_within_five_points() {
    check(Protocol::Accord);
}

/// The run that `docs/reference/slow-path.md` gives as the worst: EPaxos on three replicas, not thrifty, and
/// one client at each of six sites. Rounded round trips between westus2, francecentral and
/// australiaeast, which hold the replicas, and eastasia, eastus2 and southeastasia.
fn globe() -> Pairing {
    let rtt_ms = [
        [0, 137, 175, 141, 68, 163],
        [137, 0, 234, 186, 80, 150],
        [175, 234, 0, 118, 196, 87],
        [141, 186, 118, 0, 197, 36],
        [68, 80, 196, 197, 0, 215],
        [163, 150, 87, 36, 215, 0],
    ];
    let cluster = Cluster {
        rtt_ms: rtt_ms.map(|row| row.map(f64::from).to_vec()).to_vec(),
        handling_ms: vec![0.0; 6],
        members: vec![0, 1, 2],
        ..Cluster::default()
    };
    Pairing { protocol: Protocol::EPaxos, cluster, form: String::new() }
}

#[test]
fn clients_in_a_closed_loop_collide_more_than_their_rates_say() {
    let rng = &mut Rng::with_seed(1);
    let mut closed = Vec::new();
    for _ in 0..20 {
        let mut pairing = globe();
        pairing.cluster.handling_ms.fill_with(|| rng.f64());
        let start = |client| Write { at_ms: 100.0 * rng.f64(), client, key: 0 };
        let mut first: Vec<Write> = (0..6).map(start).collect();
        first.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
        closed.push(Comparison::of(&pairing, Load::Closed { first: &first, until_ms: 15e3 }));
    }
    let [simulated, by_rates, by_overlaps] =
        [|c: &Comparison| c.simulated, |c: &Comparison| c.by_rates, |c: &Comparison| c.by_overlaps]
            .map(|figure| mean(closed.iter().map(figure)).unwrap());
    println!("closed: {simulated:.2}; by rates {by_rates:.2}, by overlaps {by_overlaps:.2}");
    assert!((by_overlaps - simulated).abs() < 0.02);

    // As many writes from each site as in the run, at random times.
    let counts = [56, 55, 46, 33, 52, 35].into_iter().enumerate();
    let clients: Vec<usize> = counts.flat_map(|(site, count)| vec![site; count]).collect();
    let writes = poisson(rng, &clients, clients.len() as f64 / 15.0, 5000);
    let open = Comparison::of(&globe(), Load::Open(&writes));
    println!("open: {:.2}; by rates {:.2}", open.simulated, open.by_rates);
    assert!((open.by_rates - open.simulated).abs() < 0.03);
    assert!(simulated > by_rates + 0.1);
}

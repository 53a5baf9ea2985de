//! The formulas and the forecasts of p_slow, against the simulation of each protocol's messages.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::messages::{Cluster, Commit, Entry, History, Load, Path, Protocol, Site, Write};
use crate::measure::slow_path::forecast::{self, Trace, from_rates};
use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::model::{self, Deployment, Latency, RttMatrix, Scenario};
use crate::util::stats::mean;

const SIZES: [usize; 3] = [3, 5, 7];
const SITES: usize = 9;

/// One deployment, described to both the simulation and the models.
#[derive(Clone)]
struct Pairing {
    protocol: Protocol,
    cluster: Cluster,
    /// How it differs from the protocol's usual form.
    form: String,
}

/// Sites on a plane 200 ms across. Each link is up to 30 % longer than the straight line, so some
/// detours are quicker than the direct way.
fn random_cluster(rng: &mut Rng, n: usize) -> Cluster {
    let places: Vec<[f64; 2]> = (0..SITES).map(|_| [rng.f64(), rng.f64()]).collect();
    let mut rtt_ms = vec![vec![0.0; SITES]; SITES];
    for (a, [ax, ay]) in places.iter().enumerate() {
        for (b, [bx, by]) in places[..a].iter().enumerate() {
            let ms = 2.0 + 200.0 * (ax - bx).hypot(ay - by) * (1.0 + 0.3 * rng.f64());
            (rtt_ms[a][b], rtt_ms[b][a]) = (ms, ms);
        }
    }
    let members = (0..n).collect();
    Cluster { rtt_ms, handling_ms: vec![0.0; SITES], members, strict: true, ..Cluster::default() }
}

impl Pairing {
    /// Each form that the protocol can take on a cluster that its first member leads.
    fn forms(protocol: Protocol, cluster: &Cluster) -> Vec<Self> {
        let form = |form: &str, cluster| Self { protocol, cluster, form: form.into() };
        let usual = || cluster.clone();
        let first = |size: usize| Some(cluster.members[..size].to_vec());
        let majority = Cluster { fast_set: first(cluster.majority()), ..usual() };
        let mut forms = vec![form("", usual())];
        match protocol {
            Protocol::EPaxos => forms.extend([
                form("thrifty", Cluster { thrifty: true, ..usual() }),
                form("lenient", Cluster { strict: false, ..usual() }),
                form("lenient and thrifty", Cluster { strict: false, thrifty: true, ..usual() }),
            ]),
            Protocol::Raft => {
                for entry in [Entry::Nearest, Entry::InTurn] {
                    forms.push(form(&format!("{entry:?}"), Cluster { entry, ..usual() }));
                }
            }
            Protocol::SwiftPaxos => forms.push(form("fixed majority", majority)),
            Protocol::Accord => {
                let fast_set = first(cluster.members.len() - 1);
                forms.push(form("least electorate", majority));
                forms.push(form("electorate of n - 1", Cluster { fast_set, ..usual() }));
            }
            Protocol::Atlas => {
                for f in 1..cluster.minority() {
                    forms.push(form(&format!("f = {f}"), Cluster { faults: Some(f), ..usual() }));
                }
            }
            _ => {}
        }
        forms
    }

    /// Without conflicts.
    fn scenario(&self) -> Scenario {
        let rtt_ms = &self.cluster.rtt_ms;
        let sites = (0..rtt_ms.len()).map(|site: Site| model::Site::new(format!("s{site}")));
        let mut matrix = RttMatrix::new(sites).unwrap();
        for (a, row) in rtt_ms.iter().enumerate() {
            for (b, &ms) in row[..a].iter().enumerate() {
                matrix.set_rtt(a, b, Latency::from_ms(ms));
            }
        }
        let mut scenario = Scenario::new(matrix);
        scenario.settings.set_p_slow(0.0);
        scenario.settings.replication.faults = self.cluster.faults;
        scenario.settings.lenient = !self.cluster.strict;
        scenario
    }

    fn deployment(&self) -> Deployment {
        let Cluster { members, leader, entry, fast_set, .. } = self.cluster.clone();
        let entry = match entry {
            Entry::Leader => model::Entry::Leader,
            Entry::Nearest => model::Entry::Nearest,
            Entry::InTurn => model::Entry::Any,
        };
        Deployment::new(self.protocol.name().parse().unwrap(), members, Some(leader))
            .with_entry(entry)
            .with_fast_set(&fast_set.unwrap_or_default())
    }
}

#[test]
fn every_protocol_is_simulated() {
    for protocol in model::Protocol::ALL {
        assert!(Protocol::ALL.iter().any(|other| other.name() == protocol.name()), "{protocol}");
    }
}

#[test]
fn without_conflicts_each_formula_is_within_a_hundredth_of_the_simulation() {
    let mut worst: f64 = 0.0;
    for n in 3..=7 {
        for seed in 0..6 {
            let cluster = random_cluster(&mut Rng::with_seed(100 * n as u64 + seed), n);
            for pairing in Protocol::ALL.into_iter().flat_map(|p| Pairing::forms(p, &cluster)) {
                worst = worst.max(largest_error(&pairing));
            }
        }
    }
    println!("the largest relative error is {worst:e}");
}

fn largest_error(pairing: &Pairing) -> f64 {
    let Pairing { protocol, cluster, form } = pairing;
    let (scenario, deployment) = (pairing.scenario(), pairing.deployment());
    let n = cluster.members.len();
    let error_at = |client| {
        // One write for each member that a client may take in turn.
        let write = |turn| Write { at_ms: 5e3 * turn as f64, client, key: 0 };
        let commits = protocol.run(cluster, &(0..n).map(write).collect::<Vec<_>>());
        assert!(commits.iter().all(|commit| commit.path == Path::Fast), "{protocol:?} {form}");
        let simulated = commits.iter().map(|commit| commit.latency_ms).sum::<f64>() / n as f64;
        let formula = scenario.latency_at(&deployment, client).unwrap().seconds() * 1e3;
        let error = (formula / simulated - 1.0).abs();
        assert!(error < 0.01, "{protocol:?} {form}, n = {n}: {formula} against {simulated} ms");
        error
    };
    (0..SITES).map(error_at).fold(0.0, f64::max)
}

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
fn check_forecasts(protocol: Protocol) {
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
    let (mut mean_errors, mut worst_errors) = (Vec::new(), Vec::new());
    for (form, all) in by_form {
        let highest = all.iter().map(|each| each.simulated).fold(0.0, f64::max);
        let mut row = format!("| {protocol:?} {form} | {highest:.2} |");
        for forecast in [|c: &Comparison| c.by_rates, |c: &Comparison| c.by_overlaps] {
            let errors = all.iter().map(|each| (forecast(each) - each.simulated).abs());
            let average = mean(errors.clone()).unwrap();
            let worst = errors.fold(0.0, f64::max);
            row += &format!(" {average:.3}, {worst:.2} |");
            worst_errors.push(worst);
            mean_errors.push(average);
        }
        println!("{row}");
    }
    assert!(mean_errors.iter().all(|&error| error < 0.05), "{mean_errors:?}");
    // The table rounds to whole points.
    assert!(worst_errors.iter().all(|&error| error < 0.165), "{worst_errors:?}");
}

#[test]
fn fastpaxos_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::FastPaxos);
}

#[test]
fn epaxos_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::EPaxos);
}

#[test]
fn swiftpaxos_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::SwiftPaxos);
}

#[test]
fn curp_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::Curp);
}

#[test]
fn atlas_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::Atlas);
}

#[test]
fn accord_is_forecast_within_5_points_on_average_and_16_at_worst() {
    check_forecasts(Protocol::Accord);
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

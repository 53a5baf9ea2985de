//! Seeded random cases that hold the search equal to enumeration, and examples worked by hand.

mod oracle;
mod shapes;

use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::model::*;

const SEED: &str = "SEARCH_SEED";
const CASES: &str = "SEARCH_CASES";

/// Runs `check` on one random case after another. Each case has the seed after the last one's, and
/// a failure prints the variables that repeat that case alone.
fn for_each_case(default_cases: u64, mut check: impl FnMut(&mut Rng)) {
    let number = |name: &str, text: &str| -> u64 {
        text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}"))
    };
    let first = match std::env::var(SEED).as_deref() {
        Ok("random") => fastrand::u64(..),
        Ok(text) => number(SEED, text),
        Err(_) => 0,
    };
    let cases = std::env::var(CASES).map_or(default_cases, |text| number(CASES, &text));
    for seed in (0..cases).map(|case| first.wrapping_add(case)) {
        let outcome = catch_unwind(AssertUnwindSafe(|| check(&mut Rng::with_seed(seed))));
        assert!(outcome.is_ok(), "repeat this case with {SEED}={seed} {CASES}=1");
    }
}

/// Only the default cases are sure to cover every outcome, so only they are held to that.
fn runs_default_cases() -> bool {
    [SEED, CASES].iter().all(|name| std::env::var_os(name).is_none())
}

/// Asymmetric and non-metric. A coarse `step` makes ties, and `holes` leaves links unknown.
fn network(rng: &mut Rng, sites: usize, step: f64, holes: f64) -> RttMatrix {
    let mut names: Vec<_> = (0..sites).map(|i| format!("s{i:03}")).collect();
    rng.shuffle(&mut names);
    let mut matrix = RttMatrix::new(names.into_iter().map(Site::new)).unwrap();
    for a in 0..sites {
        matrix.set_location(a, Location::new(rng.f64() * 60.0, rng.f64() * 90.0).unwrap());
        if rng.bool() {
            matrix.set_region(a, format!("r{}", rng.u8(..3)));
        }
        for b in 0..sites {
            if rng.f64() >= holes {
                matrix.set_rtt(a, b, Latency::from_ms((rng.f64() * 300.0 / step).floor() * step));
            }
        }
    }
    matrix
}

fn pick<T: Copy>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())]
}

fn some_sites(rng: &mut Rng, sites: usize, count: usize) -> Vec<SiteId> {
    rng.choose_multiple(0..sites, count)
}

fn workload(rng: &mut Rng, sites: RangeInclusive<usize>) -> Scenario {
    let sites = rng.usize(sites);
    let (step, holes) = (pick(rng, &[0.001, 20.0, 100.0]), pick(rng, &[0.0, 0.0, 0.25]));
    let mut scenario = Scenario::new(network(rng, sites, step, holes));
    let count = rng.usize(1..=sites);
    let clients = some_sites(rng, sites, count);
    scenario.set_clients(clients.into_iter().map(|c| (c, pick(rng, &[1.0, 1.0, 2.5])))).unwrap();
    let settings = &mut scenario.settings;
    settings.model = pick(rng, ModelSet::ALL);
    settings.write_ratio = pick(rng, &[1.0, 1.0, 0.3, 0.0]);
    settings.reads = pick(rng, Reads::ALL);
    settings.response = pick(rng, Response::ALL);
    settings.early_ack = rng.bool();
    settings.replication.faults = [None, Some(1), Some(2)][sites % 3];
    settings.overhead = Latency::from_ms(pick(rng, &[0.0, 4.0]));
    settings.set_p_slow(pick(rng, &[0.0, 0.2, 1.0]));
    for &protocol in Protocol::ALL {
        let tuning = settings.tuning_mut(protocol);
        tuning.fast_quorum = pick(rng, &[None, None, Some(4)]);
        tuning.p_slow_by_site.extend(some_sites(rng, sites, 2).into_iter().map(|s| (s, rng.f64())));
    }
    scenario
}

/// Gives most links samples: jitter, queues and losses, some of them shared by a host's links.
fn add_noise(rng: &mut Rng, matrix: &mut RttMatrix) {
    let slice_count = pick(rng, &[1, 3, 10, 12]);
    let step = pick(rng, &[0.001, 20.0]);
    let spikes = |rng: &mut Rng| -> Vec<f64> {
        let share = pick(rng, &[0.0, 0.0, 0.1, 0.4]);
        (0..slice_count).map(|_| if rng.f64() < share { rng.f64() * 250.0 } else { 0.0 }).collect()
    };
    let hosts: Vec<Vec<f64>> = matrix.ids().map(|_| spikes(rng)).collect();
    for a in matrix.ids() {
        for b in 0..a {
            let Some(trip) = matrix.trip(a, b).filter(|_| rng.u8(..5) > 0) else { continue };
            let link = spikes(rng);
            let sample = |t: usize| {
                let ms = trip.ms() * (0.9 + 0.2 * rng.f64()) + link[t] + hosts[a][t] + hosts[b][t];
                Latency::from_ms((ms / step).round() * step)
            };
            matrix.set_samples(a, b, RttSamples::new((0..slice_count).map(sample)));
        }
    }
}

fn limits(rng: &mut Rng, sites: usize) -> Constraints {
    let mut sometimes = |count| (rng.u8(..5) == 0).then(|| some_sites(rng, sites, count));
    let (candidates, leaders) = (sometimes(sites - 1), sometimes(3));
    let (excluded, required) = (sometimes(1).unwrap_or_default(), sometimes(2).unwrap_or_default());
    let fewest = rng.usize(3..=sites.min(6));
    Constraints {
        replicas: fewest..=fewest + pick(rng, &[0, 0, 2]),
        min_distance_km: pick(rng, &[0.0, 0.0, 0.0, 1500.0]),
        candidates,
        excluded,
        required,
        leaders,
        max_moves: pick(rng, &[None, None, None, Some(1), Some(3)]),
        survive_region_loss: rng.bool(),
        tolerance: Survival::of_both(Tolerance {
            regions: pick(rng, &[1, 1, 2]),
            ..Tolerance::default()
        }),
        max_client_latency: (rng.u8(..5) == 0).then(|| Latency::from_ms(300.0)),
        max_failure_latency: (rng.u8(..4) == 0)
            .then(|| Latency::from_ms(rng.f64() * 300.0 + 150.0)),
        ..Constraints::default()
    }
}

#[test]
fn the_search_equals_enumeration() {
    for_each_case(200, |rng| {
        let scenario = workload(rng, 4..=10);
        check_against_enumeration(rng, &scenario);
    });
}

#[test]
fn the_search_equals_enumeration_for_any_objective_and_noise() {
    for_each_case(200, |rng| {
        let mut scenario = workload(rng, 4..=7);
        scenario.settings.objective = pick(rng, Objective::ALL);
        if rng.u8(..4) > 0 {
            add_noise(rng, &mut scenario.matrix);
        }
        check_against_enumeration(rng, &scenario);
    });
}

/// Enumeration is slow, so each case takes three protocols at random.
fn check_against_enumeration(rng: &mut Rng, scenario: &Scenario) {
    let sites = scenario.matrix.sites().len();
    let constraints = limits(rng, sites);
    let replicas = some_sites(rng, sites, 4);
    for &protocol in rng.choose_multiple(Protocol::ALL, 3) {
        let today = Deployment::new(protocol, replicas.clone(), Some(replicas[1]));
        let search = random_search(rng, scenario, &constraints, &today);
        assert_agreement(&search);
    }
}

fn random_search<'a>(
    rng: &mut Rng,
    scenario: &'a Scenario,
    constraints: &Constraints,
    today: &'a Deployment,
) -> Search<'a> {
    let chooses_fast_set = scenario.matrix.sites().len() <= 5;
    let search = Search::new(scenario, today.protocol)
        .constraints(Constraints { chooses_fast_set, ..constraints.clone() })
        .entry(pick(rng, Entry::ALL))
        .today(today)
        .top(pick(rng, &[1, 1, 4]));
    if rng.u8(..4) == 0 {
        search.entry_site(rng.usize(..scenario.matrix.sites().len()))
    } else {
        search
    }
}

/// Returns whether there was a placement to agree on.
fn assert_agreement(search: &Search) -> bool {
    match (search.run(), search.exhaustive()) {
        (Ok(found), Ok(expected)) => {
            assert_eq!(&found, &expected, "{:?}", search.constraints);
            for Candidate { deployment, latency } in found.ranked() {
                assert!(search.allows(deployment));
                assert_eq!(search.scenario.objective_latency(deployment), Ok(*latency));
            }
            true
        }
        (Err(SearchError::Impossible(_)), Err(SearchError::Impossible(_))) => false,
        different => panic!("{}: {different:?}", search.protocol),
    }
}

#[test]
fn every_step_of_a_proof_holds_under_noise() {
    let rng = &mut Rng::with_seed(4);
    let mut scenario = Scenario::new(network(rng, 8, 0.001, 0.0));
    add_noise(rng, &mut scenario.matrix);
    for &objective in Objective::ALL {
        scenario.settings.objective = objective;
        for &protocol in Protocol::ALL {
            let search = Search::new(&scenario, protocol).constraints(with_replicas(3));
            let optimum = search.run().unwrap().best().latency;
            let hurried = search.clone().time_limit(Duration::ZERO).run().unwrap();
            assert!(hurried.lower_bound > Latency::ZERO, "{protocol} {objective}");
            assert!(hurried.lower_bound <= optimum && optimum <= hurried.best().latency);
            for (gap, proven) in branch::proofs_from(&search, &[0, 1, 2]) {
                let least = optimum.ns() * (1.0 - gap) - 1.0;
                assert!((least..=optimum.ns()).contains(&proven), "{protocol} {objective} {gap}");
            }
        }
    }
}

#[test]
fn the_bound_on_failures_keeps_whatever_few_leaders_allow() {
    let mut placed = 0;
    for_each_case(60, |rng| {
        let mut scenario = workload(rng, 4..=10);
        scenario.settings.reads = Reads::Entry;
        let sites = scenario.matrix.sites().len();
        let leaders = rng.usize(1..sites);
        let constraints = Constraints {
            leaders: Some(some_sites(rng, sites, leaders)),
            max_failure_latency: Some(Latency::from_ms(rng.f64() * 250.0 + 75.0)),
            ..with_replicas(3)
        };
        let protocol = pick(rng, &[Protocol::Raft, Protocol::MultiPaxos]);
        let search = Search::new(&scenario, protocol)
            .constraints(constraints)
            .entry(pick(rng, Entry::ALL))
            .top(5);
        let found = search.run().ok();
        assert_eq!(found, search.exhaustive().ok());
        placed += usize::from(found.is_some());
    });
    assert!(!runs_default_cases() || (10..55).contains(&placed), "{placed}");
}

#[test]
fn a_deployment_with_an_unsafe_fast_quorum_is_not_allowed() {
    let mut scenario = Scenario::new(network(&mut Rng::with_seed(3), 6, 1.0, 0.0));
    scenario.settings.tuning_mut(Protocol::FastPaxos).fast_quorum = Some(4);
    let allows = |n| {
        let search = Search::new(&scenario, Protocol::FastPaxos).constraints(with_replicas(n));
        search.allows(&Deployment::new(Protocol::FastPaxos, 0..n, Some(0)))
    };
    assert!(allows(5));
    assert!(!allows(6));
}

#[test]
fn losing_the_only_client_beside_a_dead_replica_is_no_lost_quorum() {
    let mut scenario = Scenario::new(network(&mut Rng::with_seed(3), 5, 1.0, 0.0));
    (0..5).for_each(|site| scenario.matrix.set_region(site, format!("r{site}")));
    scenario.matrix.cut_off(4);
    scenario.set_clients([(0, 1.0)]).unwrap();
    let deployment = Deployment::new(Protocol::Raft, 0..5, Some(0));
    assert!(failures(&scenario, &deployment)[0].no_clients);
    assert_eq!(Constraints::default().worst_latencies(&scenario, &deployment).lost_quorums, 0);
}

fn with_replicas(n: usize) -> Constraints {
    Constraints { replicas: n..=n, survive_region_loss: false, ..Constraints::default() }
}

fn names(scenario: &Scenario, found: &Found) -> Vec<String> {
    let best = &found.best().deployment;
    best.replicas.iter().chain(&best.leader).map(|&s| scenario.matrix.name(s).to_owned()).collect()
}

#[test]
fn neither_threads_nor_site_order_change_the_answer() {
    let matrix = network(&mut Rng::with_seed(7), 14, 100.0, 0.0);
    let mut reversed = RttMatrix::new(matrix.sites().iter().rev().cloned()).unwrap();
    for (a, b) in matrix.ids().flat_map(|a| matrix.ids().map(move |b| (a, b))) {
        reversed.set_rtt(13 - a, 13 - b, matrix.rtt(a, b).unwrap());
    }
    for &protocol in Protocol::ALL {
        let answer = |matrix: &RttMatrix, threads| {
            let scenario = Scenario::new(matrix.clone());
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let search = Search::new(&scenario, protocol).constraints(with_replicas(5));
            names(&scenario, &pool.install(|| search.run()).unwrap())
        };
        assert_eq!(answer(&matrix, 1), answer(&reversed, 4), "{protocol}");
    }
}

#[test]
fn a_table_of_nothing_but_ties_needs_no_walk_through_them() {
    // 60 choose 9 is 15 billion placements.
    let mut matrix = network(&mut Rng::with_seed(1), 60, 1.0, 0.0);
    for (a, b) in (0..60).flat_map(|a| (0..60).map(move |b| (a, b))) {
        matrix.set_rtt(a, b, Latency::from_ms(50.0));
    }
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients([(0, 1.0)]).unwrap();
    for protocol in Protocol::PAPER {
        let today = Deployment::new(protocol, 0..9, Some(0));
        let search = Search::new(&scenario, protocol).constraints(with_replicas(9));
        assert!(search.run().unwrap().optimal);
        let mut kept = search.today(&today).run().unwrap().best().deployment.replicas.clone();
        kept.sort_unstable();
        assert_eq!(kept, today.replicas);
    }
}

#[test]
fn an_unfinished_search_says_so_and_its_bound_holds() {
    let scenario = Scenario::new(network(&mut Rng::with_seed(3), 18, 0.001, 0.0));
    let search = Search::new(&scenario, Protocol::EPaxos).constraints(with_replicas(5));
    let optimum = search.run().unwrap().best().latency;
    let hurried = search.clone().time_limit(Duration::ZERO).run().unwrap();
    assert!(!hurried.optimal);
    assert!(hurried.lower_bound <= optimum && optimum <= hurried.best().latency);
    assert_eq!(search.cancel_on(&AtomicBool::new(true)).run(), Err(SearchError::Stopped));
}

#[test]
fn an_impossible_request_names_its_constraint() {
    let mut matrix = network(&mut Rng::with_seed(3), 6, 1.0, 0.0);
    (0..6).for_each(|site| matrix.set_region(site, format!("r{}", site / 2)));
    let scenario = Scenario::new(matrix);
    let run = |constraints| Search::new(&scenario, Protocol::Raft).constraints(constraints).run();
    let blame = |constraints| run(constraints).unwrap_err().to_string();
    let base = Constraints::default;
    assert!(blame(Constraints { min_distance_km: 15000.0, ..base() }).contains("15000 km rules"));
    assert!(blame(Constraints { replicas: 4..=4, ..base() }).contains("loss of a region rules"));
    assert!(blame(Constraints { replicas: 7..=7, ..base() }).contains("7 replicas need 7 sites"));
    assert!(run(Constraints { replicas: 5..=5, ..base() }).is_ok(), "2+2+1 survives a region");
}

#[test]
fn failures_rank_the_successors_and_notice_a_lost_quorum() {
    let mut matrix = RttMatrix::new(["a", "b", "c", "x"].map(Site::new)).unwrap();
    for (a, b, ms) in [(0, 1, 2.), (0, 2, 80.), (1, 2, 70.), (3, 0, 10.), (3, 1, 12.), (3, 2, 90.)]
    {
        matrix.set_rtt(a, b, Latency::from_ms(ms));
    }
    (0..2).for_each(|site| matrix.set_region(site, "west"));
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients([(3, 1.0)]).unwrap();
    let table = failures(&scenario, &Deployment::new(Protocol::Raft, 0..3, Some(0)));
    let ms: Vec<_> = table.iter().map(|f| (f.name.as_str(), f.latency.map(Latency::ms))).collect();
    assert_eq!(ms, [("a", Some(82.0)), ("b", Some(90.0)), ("c", Some(12.0)), ("west", None)]);
    assert_eq!(table[0].successors, [(1, Latency::from_ms(82.0)), (2, Latency::from_ms(160.0))]);
}

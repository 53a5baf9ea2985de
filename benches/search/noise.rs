//! The search on links that jitter, queue and lose packets, against evaluating every placement.

use std::hint::black_box;
use std::time::Duration;

use fastrand::Rng;
use rustix::time::{ClockId, clock_gettime};

use crate::model::{
    Deployment, Latency, ModelSet, Objective, Protocol, RttMatrix, RttSamples, Scenario, Site,
    SiteId,
};
use crate::{global_clients, on_one_thread, scenario, search, spread};

const TIME_SLICES: usize = 300;
const REPLICAS: usize = 5;
/// How long a piece of work is repeated for. Enumeration is timed so, and scaled.
const SAMPLING: Duration = Duration::from_millis(100);

pub fn compare(mut matrix: RttMatrix) {
    println!(
        "48 noisy Azure regions, {TIME_SLICES} time slices, n = {REPLICAS}, CPU time on one thread"
    );
    println!("clients  objective  protocol     latency  enumeration    search    ratio");
    add_noise(&mut matrix, TIME_SLICES, &mut Rng::with_seed(1));
    let all: Vec<SiteId> = matrix.ids().collect();
    let placements: f64 = (0..REPLICAS).map(|i| (all.len() - i) as f64 / (i + 1) as f64).product();
    for clients in [global_clients(&matrix), all.clone()] {
        let mut scenario = scenario(&matrix, &clients, ModelSet::Refined);
        for &objective in Objective::ALL {
            scenario.settings.objective = objective;
            for &protocol in Protocol::ALL {
                let start = cpu_time();
                let found = on_one_thread(|| search(&scenario, protocol, &all, REPLICAS, 60)).found;
                let seconds = (cpu_time() - start).as_secs_f64();
                let best = found.best().latency;
                let enumeration = placements * seconds_each(&scenario, protocol, best);
                print!("{:7}  {objective:9}  {protocol:10} {:9.2} ", clients.len(), best.ms());
                let unproven = if found.optimal { "" } else { ", not proven" };
                println!(
                    "{enumeration:10.1} s {seconds:7.3} s {:7.0}×{unproven}",
                    enumeration / seconds
                );
            }
        }
    }
}

/// The time to evaluate a random placement under each leader. Enumeration is given the optimum, so
/// it need not find a percentile that is over it.
fn seconds_each(scenario: &Scenario, protocol: Protocol, best: Latency) -> f64 {
    let mut random = Rng::with_seed(2);
    let leaders = if protocol.has_leader() { REPLICAS } else { 1 };
    seconds_to(|| {
        let replicas = random.choose_multiple(scenario.matrix.ids(), REPLICAS);
        for &leader in &replicas[..leaders] {
            let deployment = Deployment::new(protocol, replicas.clone(), Some(leader));
            let latency = black_box(scenario.objective_latency_within(&deployment, best));
            assert!(
                latency.is_none_or(|latency| latency == best),
                "{deployment:?} beats the search"
            );
        }
    })
}

/// What it takes to evaluate one deployment, with a client at every site.
pub fn prediction(cities: &RttMatrix) {
    println!("Microseconds of CPU to evaluate {REPLICAS} replicas");
    println!("clients   slices  protocol        mean   figures  resampled p99  tail link");
    for (clients, slice_count) in [(7, 60), (100, TIME_SLICES)] {
        let sites = spread(cities, clients);
        let names = sites.iter().map(|&site| Site::new(cities.name(site)));
        let mut matrix = RttMatrix::new(names).expect("distinct names");
        for a in 0..clients {
            for b in 0..a {
                matrix.set_rtt(a, b, cities.trip(sites[a], sites[b]).expect("a complete table"));
            }
        }
        add_noise(&mut matrix, slice_count, &mut Rng::with_seed(1));
        let scenario = Scenario::new(matrix);
        for &protocol in Protocol::ALL {
            let deployment = &Deployment::new(protocol, 0..REPLICAS, Some(0));
            let mean = 1e6 * seconds_to(|| scenario.latency(deployment));
            let figures = 1e6 * seconds_to(|| scenario.figures(deployment));
            let resample =
                || scenario.distribution(deployment).map(|all| all.resampled(Objective::P99));
            let resampled = 1e6 * seconds_to(resample);
            let tail = 1e6 * seconds_to(|| scenario.tail_link(deployment));
            print!("{clients:7} {slice_count:8}  {protocol:10} ");
            println!("{mean:9.1} {figures:9.1} {resampled:14.1} {tail:10.1}");
        }
    }
}

/// The mean CPU time of one run.
fn seconds_to<T>(mut work: impl FnMut() -> T) -> f64 {
    /// Reading the clock takes about as long as the quickest work.
    const BATCH: u32 = 10;
    let start = cpu_time();
    let mut runs = 0;
    while cpu_time() - start < SAMPLING {
        for _ in 0..BATCH {
            black_box(work());
        }
        runs += BATCH;
    }
    (cpu_time() - start).as_secs_f64() / f64::from(runs)
}

/// Unlike the time of day, it does not count what other programs do.
fn cpu_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().expect("a time after the start")
}

/// What a host or a link does to the round trips that pass it.
struct Impairment {
    /// By time slice.
    queued_ms: Vec<f64>,
    loss: f64,
}

impl Impairment {
    /// One in ten queues for 25–40 % of the time, and one in ten loses 2–4 % of its packets.
    fn random(slice_count: usize, random: &mut Rng) -> Self {
        const QUEUE_LASTS: usize = 5;
        let busy = if random.f64() < 0.1 { 0.25 + 0.15 * random.f64() } else { 0.0 };
        let depth_ms = 30.0 + 120.0 * random.f64();
        let mut queued_ms = Vec::new();
        while queued_ms.len() < slice_count {
            let delay_ms = if random.f64() < busy { depth_ms } else { 0.0 };
            queued_ms.extend((0..QUEUE_LASTS).map(|_| delay_ms * (0.5 + random.f64())));
        }
        let loss = if random.f64() < 0.1 { 0.02 + 0.02 * random.f64() } else { 0.0 };
        Self { queued_ms, loss }
    }
}

/// Every link jitters, and has its own impairment and that of both its hosts.
fn add_noise(matrix: &mut RttMatrix, slice_count: usize, random: &mut Rng) {
    const RETRANSMISSION_MS: f64 = 200.0;
    let hosts: Vec<Impairment> =
        matrix.ids().map(|_| Impairment::random(slice_count, random)).collect();
    for a in matrix.ids() {
        for b in 0..a {
            let base_ms = matrix.trip(a, b).expect("a complete table").ms();
            let impairments = [&Impairment::random(slice_count, random), &hosts[a], &hosts[b]];
            let sample = |slice: usize| {
                let mut ms = base_ms - (0.3 + 0.01 * base_ms) * (1.0 - random.f64()).ln();
                for impairment in impairments {
                    ms += impairment.queued_ms[slice];
                    if random.f64() < impairment.loss {
                        ms += base_ms + RETRANSMISSION_MS;
                    }
                }
                Latency::from_ms(ms)
            };
            let samples: Vec<Latency> = (0..slice_count).map(sample).collect();
            let mut sorted = samples.clone();
            sorted.sort_by(Latency::total_cmp);
            matrix.set_rtt(a, b, sorted[slice_count / 2]);
            matrix.set_rtt(b, a, sorted[slice_count / 2]);
            matrix.set_samples(a, b, RttSamples::new(samples));
        }
    }
}

//! The search on links that jitter, queue and lose packets, against pricing every placement.

use std::hint::black_box;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::model::{
    Deployment, Draws, Latency, ModelSet, Objective, Protocol, RttMatrix, Scenario, SiteId,
};
use crate::{Timed, global_clients, on_one_thread, scenario, search};

const MOMENTS: usize = 300;
const REPLICAS: usize = 5;
/// How long to price random placements for, before scaling to all of them.
const SAMPLING: Duration = Duration::from_millis(100);

pub fn compare(mut matrix: RttMatrix) {
    println!("48 noisy Azure regions, {MOMENTS} moments, n = {REPLICAS}, one thread");
    println!("clients  objective  protocol        cost  enumeration    search    ratio");
    add_noise(&mut matrix, &mut Rng::with_seed(1));
    let all: Vec<SiteId> = matrix.ids().collect();
    let placements: f64 = (0..REPLICAS).map(|i| (all.len() - i) as f64 / (i + 1) as f64).product();
    for clients in [global_clients(&matrix), all.clone()] {
        let mut scenario = scenario(&matrix, &clients, ModelSet::Refined);
        for &objective in Objective::ALL {
            scenario.settings.objective = objective;
            for &protocol in Protocol::ALL {
                let Timed { found, seconds } =
                    on_one_thread(|| search(&scenario, protocol, &all, REPLICAS, 60));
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

/// The time to price a random placement under each leader. Enumeration is given the optimum, so
/// it need not find a percentile that is over it.
fn seconds_each(scenario: &Scenario, protocol: Protocol, best: Latency) -> f64 {
    let mut random = Rng::with_seed(2);
    let leaders = if protocol.has_leader() { REPLICAS } else { 1 };
    let start = Instant::now();
    let mut priced = 0.0;
    while start.elapsed() < SAMPLING {
        let replicas = random.choose_multiple(scenario.matrix.ids(), REPLICAS);
        for &leader in &replicas[..leaders] {
            let deployment = Deployment::new(protocol, replicas.clone(), Some(leader));
            let cost = black_box(scenario.cost_within(&deployment, best));
            assert!(cost.is_none_or(|cost| cost == best), "{deployment:?} beats the search");
        }
        priced += 1.0;
    }
    start.elapsed().as_secs_f64() / priced
}

/// What a host or a link does to the round trips that pass it.
struct Trouble {
    /// By moment.
    queued_ms: Vec<f64>,
    loss: f64,
}

impl Trouble {
    /// One in ten queues for 25–40 % of the time, and one in ten loses 2–4 % of its packets.
    fn random(random: &mut Rng) -> Self {
        const QUEUE_LASTS: usize = 5;
        let busy = if random.f64() < 0.1 { 0.25 + 0.15 * random.f64() } else { 0.0 };
        let depth_ms = 30.0 + 120.0 * random.f64();
        let mut queued_ms = Vec::new();
        while queued_ms.len() < MOMENTS {
            let delay_ms = if random.f64() < busy { depth_ms } else { 0.0 };
            queued_ms.extend((0..QUEUE_LASTS).map(|_| delay_ms * (0.5 + random.f64())));
        }
        let loss = if random.f64() < 0.1 { 0.02 + 0.02 * random.f64() } else { 0.0 };
        Self { queued_ms, loss }
    }
}

/// Every link jitters, and has its own trouble and that of both its hosts.
fn add_noise(matrix: &mut RttMatrix, random: &mut Rng) {
    const RETRANSMISSION_MS: f64 = 200.0;
    let hosts: Vec<Trouble> = matrix.ids().map(|_| Trouble::random(random)).collect();
    for a in matrix.ids() {
        for b in 0..a {
            let calm_ms = matrix.trip(a, b).expect("a complete table").ms();
            let troubles = [&Trouble::random(random), &hosts[a], &hosts[b]];
            let draw = |moment: usize| {
                let mut ms = calm_ms - (0.3 + 0.01 * calm_ms) * (1.0 - random.f64()).ln();
                for trouble in troubles {
                    ms += trouble.queued_ms[moment];
                    if random.f64() < trouble.loss {
                        ms += calm_ms + RETRANSMISSION_MS;
                    }
                }
                Latency::from_ms(ms)
            };
            let draws: Vec<Latency> = (0..MOMENTS).map(draw).collect();
            let mut sorted = draws.clone();
            sorted.sort_by(Latency::total_cmp);
            matrix.set_rtt(a, b, sorted[MOMENTS / 2]);
            matrix.set_rtt(b, a, sorted[MOMENTS / 2]);
            matrix.set_draws(a, b, Draws::new(draws));
        }
    }
}

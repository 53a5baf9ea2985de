//! The enumeration that the search is measured against: one thread, no allocation, eight clients at
//! a time, and the paper's five protocols evaluated together so that they share their work.

mod newer;

use std::array::from_fn;
use std::hint::black_box;
use std::time::Instant;

use crate::model::{Deployment, Latency, ModelSet, Protocol, Scenario, SiteId, majority};

type Lanes = [f32; 8];
const NEVER: Lanes = [f32::INFINITY; 8];
const N: usize = 7;
/// Placements timed; the rest are scaled from them.
const SLICE: usize = 2_000_000;

/// One site, as eight clients see it.
struct Seen {
    up: Lanes,
    down: Lanes,
    /// 0 for the client at this site, and infinite for the others.
    local: Lanes,
}

/// Eight clients, which are evaluated together.
struct Clients {
    shares: Lanes,
    sites: Vec<Seen>,
}

/// Each protocol's weighted latency so far, under each leader if it has one.
#[derive(Default)]
struct Sums {
    multipaxos: [Lanes; N],
    mencius: Lanes,
    fastpaxos: [Lanes; N],
    domino: [Lanes; N],
    epaxos: Lanes,
}

/// The delays between the replicas of one placement.
struct Among {
    owd: [[f32; N]; N],
    /// Row `i` has each replica's `i`th shortest round trip.
    trips: [Lanes; N],
}

pub struct Baseline<'a> {
    scenario: &'a Scenario,
    sites: &'a [SiteId],
    owd: Vec<Vec<f32>>,
    clients: Vec<Clients>,
    paper: bool,
    p_slow: f32,
    epaxos_quorum: usize,
    fastpaxos_quorum: usize,
}

impl<'a> Baseline<'a> {
    pub fn new(scenario: &'a Scenario, sites: &'a [SiteId]) -> Self {
        let settings = &scenario.settings;
        let owd = |a, b| scenario.matrix.owd(a, b).expect("a complete table").ms() as f32;
        let eight = |clients: &[(SiteId, f64)]| {
            // Spare lanes repeat a client, with no share.
            let client: [SiteId; 8] = from_fn(|i| {
                let (site, _) = clients[i % clients.len()];
                site
            });
            let shares = from_fn(|i| clients.get(i).map_or(0.0, |&(_, share)| share as f32));
            let seen = |&site: &SiteId| Seen {
                up: from_fn(|i| owd(client[i], site)),
                down: from_fn(|i| owd(site, client[i])),
                local: from_fn(|i| if client[i] == site { 0.0 } else { f32::INFINITY }),
            };
            Clients { shares, sites: sites.iter().map(seen).collect() }
        };
        Self {
            scenario,
            sites,
            owd: sites.iter().map(|&a| sites.iter().map(|&b| owd(a, b)).collect()).collect(),
            clients: scenario.clients().chunks(8).map(eight).collect(),
            paper: settings.model == ModelSet::Paper,
            p_slow: settings.tuning(Protocol::EPaxos).p_slow as f32,
            epaxos_quorum: settings.fast_quorum(Protocol::EPaxos, N),
            fastpaxos_quorum: settings.fast_quorum(Protocol::FastPaxos, N),
        }
    }

    /// The seconds that one placement takes, for the paper's five together.
    pub fn time_paper(&self) -> f64 {
        self.time(Protocol::PAPER, |replicas| self.predict(replicas))
    }

    /// The same for any `predict` of some protocols, which must first agree with the library.
    fn time<const P: usize>(
        &self,
        protocols: [Protocol; P],
        predict: impl Fn([usize; N]) -> [f32; P],
    ) -> f64 {
        self.check(&protocols, &|replicas| predict(replicas).into());
        let mut placement = from_fn(|i| i);
        let mut best = [f32::INFINITY; P];
        let start = Instant::now();
        for _ in 0..SLICE {
            let latencies = predict(placement);
            best = from_fn(|i| best[i].min(latencies[i]));
            let room = |&i: &usize| placement[i] < self.sites.len() - N + i;
            let i = (0..N).rfind(room).expect("more placements than the slice");
            placement[i] += 1;
            (i + 1..N).for_each(|j| placement[j] = placement[j - 1] + 1);
        }
        black_box(best);
        start.elapsed().as_secs_f64() / SLICE as f64
    }

    /// Panics unless random placements are evaluated as the library evaluates them.
    fn check(&self, protocols: &[Protocol], predict: &dyn Fn([usize; N]) -> Vec<f32>) {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let chosen = rng.choose_multiple(0..self.sites.len(), N);
            let replicas = || chosen.iter().map(|&i| self.sites[i]);
            for (&protocol, ours) in protocols.iter().zip(predict(from_fn(|i| chosen[i]))) {
                let under =
                    |l| self.scenario.latency(&Deployment::new(protocol, replicas(), Some(l)));
                let theirs = replicas().flat_map(under).fold(Latency::NEVER, Latency::min).ms();
                assert!((theirs - f64::from(ours)).abs() < 0.01, "{protocol}: {ours}, {theirs}");
            }
        }
    }

    #[inline(always)]
    fn among(&self, replicas: [usize; N]) -> Among {
        let mut owd = [[0.0; N]; N];
        let mut trips = [[0.0; 8]; N];
        for (a, b) in (0..N).flat_map(|a| (0..N).map(move |b| (a, b))) {
            owd[a][b] = self.owd[replicas[a]][replicas[b]];
            trips[a][b] = owd[a][b] + self.owd[replicas[b]][replicas[a]];
        }
        Among { owd, trips: sorted(trips) }
    }

    /// In the order of `Protocol::PAPER`, each under its best leader.
    fn predict(&self, replicas: [usize; N]) -> [f32; 5] {
        let Among { owd, trips } = self.among(replicas);
        let maj = trips[majority(N) - 1];
        let quorum = trips[self.epaxos_quorum - 1];
        let p = self.p_slow;

        let mut sums = Sums::default();
        for Clients { shares, sites } in &self.clients {
            let seen: [&Seen; N] = from_fn(|r| &sites[replicas[r]]);
            let trip: [Lanes; N] = from_fn(|r| zip(seen[r].up, seen[r].down, |a, b| a + b));
            let fast = sorted(trip)[self.fastpaxos_quorum - 1];
            let mut led = [NEVER; N];
            let mut epaxos = [NEVER; N];
            let mut fastpaxos = [NEVER; N];
            for l in 0..N {
                if self.paper {
                    let relay =
                        |least, r: usize| zip(least, seen[r].down, |a, b| min(a, b + owd[l][r]));
                    let reply = (0..N).fold(NEVER, relay);
                    led[l] = zip(seen[l].up, reply, |up, reply| up + maj[l] + reply);
                    epaxos[l] = zip(led[l], reply, |led, reply| led + p * (maj[l] + reply));
                    fastpaxos[l] = zip(fast, reply, |fast, reply| fast + p * (maj[l] + reply));
                } else {
                    let vote = |most, r: usize| zip(most, seen[r].up, |a, b| max(a, b + owd[r][l]));
                    let slow =
                        zip((0..N).fold([0.0; 8], vote), seen[l].down, |a, b| a + maj[l] + b);
                    led[l] = from_fn(|c| trip[l][c] + maj[l]);
                    epaxos[l] = from_fn(|c| trip[l][c] + quorum[l] + p * maj[l]);
                    fastpaxos[l] = zip(fast, slow, |fast, slow| fast + p * max(slow - fast, 0.0));
                }
            }
            let distance = if self.paper { from_fn(|r| seen[r].up) } else { trip };
            let nearest = least(distance);
            let [mencius, epaxos] = [led, epaxos]
                .map(|latency| least(from_fn(|r| choose(distance[r], nearest, latency[r], NEVER))));
            let best_led = least(led);
            let local = least(from_fn(|r| from_fn(|c| seen[r].local[c] + maj[r])));
            let add = |sum: &mut Lanes, latency: Lanes| {
                *sum = from_fn(|c| sum[c] + latency[c] * shares[c])
            };
            for l in 0..N {
                let domino = if self.paper {
                    choose(best_led, fast, mencius, fastpaxos[l])
                } else {
                    choose(NEVER, local, choose(best_led, fast, best_led, fastpaxos[l]), local)
                };
                add(&mut sums.multipaxos[l], led[l]);
                add(&mut sums.fastpaxos[l], fastpaxos[l]);
                add(&mut sums.domino[l], domino);
            }
            add(&mut sums.mencius, mencius);
            add(&mut sums.epaxos, epaxos);
        }
        let best = |sums: &[Lanes]| sums.iter().map(|sum| sum.iter().sum()).fold(f32::MAX, min);
        [
            best(&sums.multipaxos),
            best(&[sums.mencius]),
            best(&sums.fastpaxos),
            best(&sums.domino),
            best(&[sums.epaxos]),
        ]
    }
}

fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

fn zip(a: Lanes, b: Lanes, operation: impl Fn(f32, f32) -> f32) -> Lanes {
    from_fn(|i| operation(a[i], b[i]))
}

/// `then` where `a <= b`.
fn choose(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes {
    from_fn(|i| if a[i] <= b[i] { then[i] } else { otherwise[i] })
}

fn least(rows: [Lanes; N]) -> Lanes {
    rows.into_iter().fold(NEVER, |a, b| zip(a, b, min))
}

/// Each lane in rising order, without branches.
#[inline(always)]
fn sorted(mut rows: [Lanes; N]) -> [Lanes; N] {
    for last in 1..N {
        for i in 0..last {
            (rows[i], rows[last]) = (zip(rows[i], rows[last], min), zip(rows[i], rows[last], max));
        }
    }
    rows
}

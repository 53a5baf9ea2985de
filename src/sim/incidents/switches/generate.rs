//! Makes an incident from its seed.

use fastrand::Rng;

use super::incident::{
    Act, CHANGE, END, Incident, KeysAt, Logging, Setup, Starvation, Symptom, Workload,
};
use super::truth::Truth;
use crate::sim::incidents::world::{Entry, Site, World, between};
use crate::sim::messages::Protocol::{self, EPaxos, FastPaxos, Mencius, MultiPaxos};

/// What uncontended writes must gain by having no leader.
const LEAST_STAKE_MS: f64 = 35.0;
/// Mencius is mostly left out. It is never slower than EPaxos, so with it contention decides little.
const OFFERS: [&[Protocol]; 5] = [
    &[MultiPaxos, EPaxos],
    &[MultiPaxos, EPaxos],
    &[MultiPaxos, FastPaxos],
    &[MultiPaxos, FastPaxos, EPaxos],
    &[MultiPaxos, Mencius, FastPaxos, EPaxos],
];

impl Incident {
    /// An incident is drawn again until the choice of protocol matters in it.
    pub fn from_seed(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        loop {
            let incident = Self::random(rng, seed);
            if incident.rewards_having_no_leader() {
                return incident;
            }
        }
    }

    fn rewards_having_no_leader(&self) -> bool {
        let members = &self.start.members;
        let ms = |protocol: Protocol, leader: Site| {
            Truth::of(self, &Setup::new(protocol, members, leader), Act::First).latency_ms
        };
        let leaderless_ms = ms(Mencius, members[0]);
        members.iter().all(|&leader| ms(MultiPaxos, leader) - leaderless_ms >= LEAST_STAKE_MS)
    }

    fn random(rng: &mut Rng, seed: u64) -> Self {
        let mut world = World::random(rng);
        let size = if world.sites().len() >= 5 && rng.bool() { 5 } else { 3 };
        world.keep_sites(size + rng.usize(..=1));
        world.weights.fill_with(|| f64::from(rng.u32(1..=3)));
        let placed = rng.choice(world.deployments(size, Entry::Leader)).unwrap();
        let offered = rng.choice(OFFERS).unwrap();
        let protocol = *rng.choice(offered).unwrap();
        let first = Workload::random(rng);
        let symptoms = [Symptom::Throttled, Symptom::CgroupPressure, Symptom::HostPressure];
        let starvation = Starvation {
            site: rng.choice(&placed.members).copied().unwrap(),
            symptom: rng.choice(symptoms).unwrap(),
            share: between(rng, 0.6, 0.95),
            handling_ms: between(rng, 200.0, 1500.0),
        };
        Self {
            seed,
            start: Setup::new(protocol, &placed.members, placed.leader),
            world,
            offered,
            thrifty: rng.bool(),
            first,
            second: if rng.f64() < 0.6 { Workload::random(rng) } else { first },
            logging: Logging::random(rng),
            starvation: (rng.f64() < 0.3).then_some(starvation),
            restarts: rng.bool(),
        }
    }
}

impl Logging {
    pub fn random(rng: &mut Rng) -> Self {
        Self {
            outcomes: rng.f64() < 0.7,
            keys: rng.choice([KeysAt::Nobody, KeysAt::Proposer, KeysAt::EveryReplica]).unwrap(),
            origins: rng.bool(),
            until: rng.choice([CHANGE / 2, CHANGE, END, END, END, END, END, END]).unwrap(),
        }
    }
}

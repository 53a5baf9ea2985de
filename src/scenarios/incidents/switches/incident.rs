//! One incident, made from its seed. It has two acts, and all that changes does so between them.

use std::fmt;

use fastrand::Rng;

use super::logs::Logging;
use super::setup::Setup;
use super::truth::Truth;
use super::workload::Workload;
use crate::scenarios::incidents::timeline::Seconds;
use crate::scenarios::incidents::world::{Entry, NAMES, Site, World, between};
use crate::scenarios::messages::Protocol::{self, EPaxos, FastPaxos, Mencius, MultiPaxos};

pub const RECORD: Seconds = 15;
pub const EVALUATION: Seconds = 30;
pub const WINDOW: Seconds = 60;
pub const HOLD: Seconds = 90;
/// An act leaves time for a cheaper change, a switch, and a call to switch back.
pub const CHANGE: Seconds = 3 * (WINDOW + HOLD);
/// From then on the window holds only the second act.
pub const CHANGE_SEEN: Seconds = CHANGE + WINDOW;
pub const END: Seconds = 2 * CHANGE;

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    First,
    Second,
}

impl Act {
    /// The act that the time up to `end` was in.
    pub fn before(end: Seconds) -> Self {
        if end <= CHANGE { Self::First } else { Self::Second }
    }
}

/// What a starved replica's agent can see of it.
#[derive(Clone, Copy, Debug)]
pub enum Symptom {
    Throttled,
    CgroupPressure,
    HostPressure,
}

#[derive(Clone, Copy, Debug)]
pub struct Starvation {
    pub site: Site,
    pub symptom: Symptom,
    /// The share of the time that the symptom shows.
    pub share: f64,
    /// How long each message waits.
    pub handling_ms: f64,
}

#[derive(Clone)]
pub struct Incident {
    pub seed: u64,
    /// Only its links, regions and client weights are used.
    pub world: World,
    pub start: Setup,
    /// The protocols that the operator would run.
    pub offered: &'static [Protocol],
    pub thrifty: bool,
    pub first: Workload,
    pub second: Workload,
    pub logging: Logging,
    /// In the second act.
    pub starvation: Option<Starvation>,
    /// Whether the controller is restarted after each change, and not just reloaded.
    pub restarts: bool,
}

impl Incident {
    /// It is drawn again until the protocol matters.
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

    pub fn workload(&self, act: Act) -> &Workload {
        match act {
            Act::First => &self.first,
            Act::Second => &self.second,
        }
    }

    pub fn starvation_in(&self, act: Act) -> Option<Starvation> {
        self.starvation.filter(|_| act == Act::Second)
    }
}

impl fmt::Display for Incident {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { seed, world, start, thrifty, first, second, logging, restarts, .. } = self;
        writeln!(f, "seed {seed}: {start}, thrifty {thrifty}, restarts {restarts}")?;
        writeln!(f, "  on offer: {:?}", self.offered)?;
        world.write_sites(f)?;
        writeln!(f, "  {logging:?}\n  at first, {first:?}")?;
        if second != first {
            writeln!(f, "  from {CHANGE} s, {second:?}")?;
        }
        if let Some(Starvation { site, symptom, .. }) = self.starvation {
            writeln!(f, "  from {CHANGE} s, {} starves: {symptom:?}", NAMES[site])?;
        }
        Ok(())
    }
}

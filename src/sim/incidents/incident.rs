//! One incident, made from its seed: a world, what runs in it, and what goes wrong.

use std::fmt;

use fastrand::Rng;

use super::faults::{Fault, Trouble};
use super::timeline::{END, Seconds};
use super::truth::{Tolerance, Truth};
use super::world::{Deployment, Entry, Site, State, World};

pub struct Incident {
    pub seed: u64,
    pub world: World,
    /// What runs during the calm.
    pub start: Deployment,
    pub faults: Vec<Fault>,
    /// What runs once the faults have begun. Its leader differs if there was an election.
    pub today: Deployment,
    /// The state once the faults have begun, while no site is briefly away.
    pub lasting: State,
}

impl Incident {
    pub fn from_seed(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let world = World::random(rng);
        let start = random_start(rng, &world);
        let count = rng.choice([0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3]).unwrap();
        let faults = loop {
            let faults: Vec<_> = (0..count).map(|_| Fault::random(rng, &world, &start)).collect();
            if leave_a_trace(&world, &faults) {
                break faults;
            }
        };
        let mut incident = Self::new(world, start, faults);
        incident.seed = seed;
        incident.elect(rng);
        incident
    }

    pub fn new(world: World, start: Deployment, faults: Vec<Fault>) -> Self {
        let lasting = state_at(&world, &faults, END);
        Self { seed: 0, today: start.clone(), world, start, faults, lasting }
    }

    /// Replaces a leader that has lost its majority for good. Any working member may win. Where
    /// nothing reports who did, it is the best, which is the hardest for advice to improve on.
    fn elect(&mut self, rng: &mut Rng) {
        let start = &self.start;
        let works = |&member: &Site| self.lasting.works(member, &start.members);
        let candidates: Vec<Site> = start.members.iter().copied().filter(works).collect();
        if candidates.is_empty() || candidates.contains(&start.leader) {
            return;
        }
        let winner = if self.world.discovers_leader {
            rng.choice(candidates)
        } else {
            let truth = self.truth();
            let latency = |leader: Site| truth.latency_ms(&start.led_by(leader));
            candidates.into_iter().min_by(|&a, &b| latency(a).total_cmp(&latency(b)))
        };
        self.today.leader = winner.unwrap();
    }

    pub fn truth(&self) -> Truth<'_> {
        Truth::new(&self.world, self.lasting.clone(), &self.faults)
    }

    pub fn state_at(&self, time: Seconds) -> State {
        state_at(&self.world, &self.faults, time)
    }

    pub fn tolerance(&self, deployment: &Deployment) -> Tolerance {
        Tolerance::of(&self.world, &self.lasting, &deployment.members)
    }

    /// The fault that makes a site unfit to lead or to take a replica, if any does.
    pub fn unfit(&self, site: Site) -> Option<&Fault> {
        self.faults.iter().find(|fault| fault.trouble.disqualifies(site, &self.today.members))
    }
}

fn state_at(world: &World, faults: &[Fault], time: Seconds) -> State {
    let mut state = State::calm(world);
    for fault in faults.iter().filter(|fault| fault.onset <= time) {
        fault.trouble.apply(&mut state);
    }
    state
}

/// Half of the clusters start at one of the three best deployments, so that there is harm to do.
fn random_start(rng: &mut Rng, world: &World) -> Deployment {
    let size = if world.regions.len() >= 5 && rng.f64() < 0.4 { 5 } else { 3 };
    let entry = if world.is_raft { rng.choice(Entry::ALL).unwrap() } else { Entry::Leader };
    let mut all = world.deployments(size, entry);
    if rng.bool() {
        return rng.choice(all).unwrap();
    }
    let calm = State::calm(world);
    let survives = |option: &Deployment| Tolerance::of(world, &calm, &option.members).regions > 0;
    if all.iter().any(survives) {
        all.retain(survives);
    }
    let truth = Truth::new(world, calm, &[]);
    all.sort_by_cached_key(|option| (truth.latency_ms(option) * 1e3) as u64);
    all.swap_remove(rng.choice([0, 0, 0, 1, 2]).unwrap())
}

/// Whether some observer could tell what these faults have done. Nobody can be asked to notice a
/// change on a link that nothing measures, or to tell a stuck prober from a cut link with no word
/// from the other end.
fn leave_a_trace(world: &World, faults: &[Fault]) -> bool {
    let calm = State::calm(world);
    let lasting = state_at(world, faults, END);
    let any = |test: &dyn Fn(&Trouble) -> bool| faults.iter().any(|fault| test(&fault.trouble));
    let is_measured = |source: Site, target: Site| {
        !any(&|trouble| trouble.silences(source) || trouble.swallows_probes(source, target))
    };
    for a in world.sites() {
        let is_dead_monitor =
            any(&|trouble| matches!(trouble, Trouble::DeadMonitor { site } if *site == a));
        if is_dead_monitor && any(&|trouble| trouble.disqualifies(a, &[a])) {
            return false;
        }
        for b in world.sites().filter(|&b| b != a) {
            if is_measured(a, b) || is_measured(b, a) || !lasting.is_up[a] || !lasting.is_up[b] {
                continue;
            }
            let is_stuck = any(&|trouble| {
                matches!(trouble, Trouble::StuckProber { .. }) && trouble.swallows_probes(a, b)
            });
            if is_stuck
                || any(&|trouble| trouble.queues_on(a, b))
                || lasting.paths[a][b] != calm.paths[a][b]
            {
                return false;
            }
        }
    }
    true
}

impl fmt::Display for Incident {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.world)?;
        writeln!(f, "  it starts as {}", self.start)?;
        for fault in &self.faults {
            writeln!(f, "  {fault}")?;
        }
        let latency = self.truth().latency_ms(&self.today);
        writeln!(f, "  it then runs as {}, and takes {latency:.1} ms", self.today)
    }
}

//! A deployment's true latency, and what it really survives.

use super::faults::Fault;
use super::world::{Deployment, Entry, Outcome, Reads, Site, State, World};

/// The latency that is counted for a request that cannot be served.
pub const TIME_OUT_MS: f64 = 2000.0;

/// A state, and the share of the time that it holds.
struct WeightedState {
    share: f64,
    state: State,
    /// Each link's mean round trip, or `None` where it is cut.
    mean_ms: Vec<Vec<Option<f64>>>,
}

/// Mean latency in the long run.
pub struct Truth<'a> {
    world: &'a World,
    states: Vec<WeightedState>,
}

impl<'a> Truth<'a> {
    /// `state` holds whenever no site is away and no queue is busy. Those come and go independently of each other.
    pub fn new(world: &'a World, state: State, faults: &[Fault]) -> Self {
        let mut states = vec![WeightedState::new(1.0, state)];
        for fault in faults {
            for index in 0..states.len() {
                if let Some((share, away)) = fault.trouble.at_times(&states[index].state) {
                    states.push(WeightedState::new(states[index].share * share, away));
                    states[index].share *= 1.0 - share;
                }
            }
        }
        Self { world, states }
    }

    pub fn latency_ms(&self, deployment: &Deployment) -> f64 {
        self.states.iter().map(|each| each.share * each.latency_ms(self.world, deployment)).sum()
    }
}

impl WeightedState {
    fn new(share: f64, state: State) -> Self {
        let mean = |outcomes: Vec<Outcome>| {
            outcomes.iter().map(|outcome| outcome.chance * outcome.ms).reduce(|a, b| a + b)
        };
        let rows = state.paths.iter();
        let mean_ms = rows.map(|row| row.iter().map(|path| mean(path.outcomes())).collect());
        Self { share, mean_ms: mean_ms.collect(), state }
    }

    fn latency_ms(&self, world: &World, deployment: &Deployment) -> f64 {
        let commit = self.commit_ms(deployment);
        let mut total = 0.0;
        let mut weights = 0.0;
        for (client, &weight) in self.state.weights.iter().enumerate() {
            if weight == 0.0 {
                continue;
            }
            let write = self.write_ms(client, deployment, commit);
            let read = match world.reads {
                Reads::Consensus => Some(write),
                Reads::Leader => commit.and(self.trip_ms(client, deployment.leader)),
                Reads::Local => self.local_read_ms(client, deployment),
            };
            let read = read.unwrap_or(TIME_OUT_MS);
            total += weight * (world.write_ratio * write + (1.0 - world.write_ratio) * read);
            weights += weight;
        }
        if weights > 0.0 { total / weights } else { 0.0 }
    }

    /// To the entry replica, on to the leader, to a majority, and back the same way.
    fn write_ms(&self, client: Site, deployment: &Deployment, commit: Option<f64>) -> f64 {
        let through = |entry: Site| {
            Some(self.trip_ms(client, entry)? + self.trip_ms(entry, deployment.leader)? + commit?)
        };
        match deployment.entry {
            Entry::Leader => through(deployment.leader).unwrap_or(TIME_OUT_MS),
            Entry::Nearest => {
                self.nearest(client, deployment).and_then(through).unwrap_or(TIME_OUT_MS)
            }
            Entry::Any => {
                let mut total = 0.0;
                let mut entries = 0.0;
                for &entry in &deployment.members {
                    if self.state.reaches(client, entry) {
                        total += through(entry).unwrap_or(TIME_OUT_MS);
                        entries += 1.0;
                    }
                }
                if entries > 0.0 { total / entries } else { TIME_OUT_MS }
            }
        }
    }

    /// A replica that is cut off from the majority falls ever further behind, so it serves no one.
    fn local_read_ms(&self, client: Site, deployment: &Deployment) -> Option<f64> {
        let nearest = self.nearest(client, deployment)?;
        self.trip_ms(client, nearest).filter(|_| self.state.works(nearest, &deployment.members))
    }

    fn trip_ms(&self, from: Site, replica: Site) -> Option<f64> {
        self.mean_ms[from][replica].filter(|_| self.state.is_up[replica])
    }

    fn nearest(&self, client: Site, deployment: &Deployment) -> Option<Site> {
        let paths = &self.state.paths[client];
        let members = deployment.members.iter().copied();
        let reached = members.filter(|&member| self.state.reaches(client, member));
        reached.min_by(|&a, &b| paths[a].rtt_ms.total_cmp(&paths[b].rtt_ms))
    }

    /// The leader's mean wait for a majority, if it has one.
    fn commit_ms(&self, deployment: &Deployment) -> Option<f64> {
        let Deployment { members, leader, .. } = deployment;
        if !self.state.works(*leader, members) {
            return None;
        }
        let reached = members.iter().filter(|&&member| self.state.reaches(*leader, member));
        let links: Vec<_> =
            reached.map(|&member| self.state.paths[*leader][member].outcomes()).collect();
        Some(mean_wait_ms(&links, &mut Vec::new(), deployment.majority()))
    }
}

/// The mean time to the `needed`-th reply, over every way that the remaining links can go.
fn mean_wait_ms(links: &[Vec<Outcome>], replies: &mut Vec<f64>, needed: usize) -> f64 {
    let Some((link, rest)) = links.split_first() else {
        let mut sorted = replies.clone();
        sorted.sort_by(f64::total_cmp);
        return sorted[needed - 1];
    };
    let mut mean = 0.0;
    for outcome in link {
        replies.push(outcome.ms);
        mean += outcome.chance * mean_wait_ms(rest, replies, needed);
        replies.pop();
    }
    mean
}

/// How many further failures, in the worst order, leave a majority working. It is −1 with no
/// majority now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerance {
    pub sites: i32,
    pub regions: i32,
}

impl Tolerance {
    pub fn of(world: &World, state: &State, members: &[Site]) -> Self {
        let mut by_region = vec![0; world.regions.len()];
        for &member in members.iter().filter(|&&member| state.works(member, members)) {
            by_region[world.regions[member]] += 1;
        }
        let spare = by_region.iter().sum::<i32>() - (members.len() / 2 + 1) as i32;
        if spare < 0 {
            return Self { sites: -1, regions: -1 };
        }
        by_region.sort_unstable();
        let mut lost = 0;
        let mut regions = 0;
        for working in by_region.into_iter().rev() {
            lost += working;
            if lost > spare {
                break;
            }
            regions += 1;
        }
        Self { sites: spare, regions }
    }

    pub fn is_below(self, other: Self) -> bool {
        self.sites < other.sites || self.regions < other.regions
    }
}

//! What the network and the hosts are really doing.

use fastrand::Rng;

use super::world::{Site, World, between};

/// What TCP waits, beyond a round trip, before it sends again.
const RETRANSMISSION_MS: f64 = 200.0;
/// How far a probe's reading may be from the true round trip.
const PROBE_ERROR_MS: f64 = 0.2;

/// A link, which is the same in both directions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    pub rtt_ms: f64,
    /// What a queue adds for now. Clients do not choose their replica by it.
    pub queue_ms: f64,
    /// The share of round trips that lose a message.
    pub loss: f64,
    pub is_cut: bool,
}

/// One way that a round trip can go.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub chance: f64,
    pub ms: f64,
}

impl Path {
    /// What a request and its reply take. A cut link has no outcomes.
    pub fn outcomes(&self) -> Vec<Outcome> {
        if self.is_cut {
            return Vec::new();
        }
        let ms = self.rtt_ms + self.queue_ms;
        let mut outcomes = vec![Outcome { chance: 1.0 - self.loss, ms }];
        if self.loss > 0.0 {
            outcomes.push(Outcome { chance: self.loss, ms: ms + self.rtt_ms + RETRANSMISSION_MS });
        }
        outcomes
    }

    /// One probe's round trip. A probe is not sent again.
    pub fn probe(&self, rng: &mut Rng) -> Option<f64> {
        let is_lost = self.is_cut || rng.f64() < self.loss;
        let error_ms = PROBE_ERROR_MS.min(self.rtt_ms / 2.0);
        (!is_lost).then(|| self.rtt_ms + between(rng, -error_ms, error_ms))
    }
}

#[derive(Clone)]
pub struct State {
    pub paths: Vec<Vec<Path>>,
    /// Whether a replica at each site would be running.
    pub is_up: Vec<bool>,
    /// Of the clients that are still there.
    pub weights: Vec<f64>,
}

impl State {
    pub fn calm(world: &World) -> Self {
        let path = |&rtt_ms: &f64| Path { rtt_ms, queue_ms: 0.0, loss: 0.0, is_cut: false };
        Self {
            paths: world.rtt_ms.iter().map(|row| row.iter().map(path).collect()).collect(),
            is_up: vec![true; world.regions.len()],
            weights: world.weights.clone(),
        }
    }

    pub fn change_link(&mut self, a: Site, b: Site, change: impl Fn(&mut Path)) {
        change(&mut self.paths[a][b]);
        self.paths[b][a] = self.paths[a][b];
    }

    pub fn change_links_of(&mut self, site: Site, change: impl Fn(&mut Path)) {
        for peer in (0..self.paths.len()).filter(|&peer| peer != site) {
            self.change_link(site, peer, &change);
        }
    }

    /// Whether something at `from` can talk to a replica at `to`.
    pub fn reaches(&self, from: Site, to: Site) -> bool {
        self.is_up[to] && !self.paths[from][to].is_cut
    }

    /// Whether a member is running and in touch with a majority, itself included.
    pub fn works(&self, member: Site, members: &[Site]) -> bool {
        let reached = members.iter().filter(|&&peer| self.reaches(member, peer)).count();
        self.is_up[member] && reached > members.len() / 2
    }
}

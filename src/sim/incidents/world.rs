//! Sites, links and clients, the deployments that could serve them, and their true state.

use std::fmt;

use fastrand::Rng;

pub type Site = usize;

pub const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];

pub fn names(sites: &[Site]) -> String {
    sites.iter().map(|&site| NAMES[site]).collect::<Vec<_>>().join(",")
}

pub fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// The replica that a client sends its writes to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Leader,
    Nearest,
    Any,
}

impl Entry {
    pub const ALL: [Self; 3] = [Self::Leader, Self::Nearest, Self::Any];

    pub fn name(self) -> &'static str {
        match self {
            Self::Leader => "leader",
            Self::Nearest => "nearest",
            Self::Any => "any",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reads {
    Leader,
    Local,
    Consensus,
}

impl Reads {
    pub fn name(self) -> &'static str {
        match self {
            Self::Leader => "leader",
            Self::Local => "local",
            Self::Consensus => "consensus",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Deployment {
    pub members: Vec<Site>,
    pub leader: Site,
    pub entry: Entry,
}

impl Deployment {
    pub fn majority(&self) -> usize {
        self.members.len() / 2 + 1
    }

    pub fn led_by(&self, leader: Site) -> Self {
        Self { leader, ..self.clone() }
    }

    pub fn entered_at(&self, entry: Entry) -> Self {
        Self { entry, ..self.clone() }
    }
}

impl fmt::Display for Deployment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { members, leader, entry } = self;
        write!(f, "{} led by {}, entry {}", names(members), NAMES[*leader], entry.name())
    }
}

#[derive(Clone)]
pub struct World {
    /// By site.
    pub regions: Vec<usize>,
    /// The same in both directions.
    pub rtt_ms: Vec<Vec<f64>>,
    /// By site, and 0 where there are no clients.
    pub weights: Vec<f64>,
    /// Otherwise MultiPaxos, whose clients always enter at the leader.
    pub is_raft: bool,
    pub write_ratio: f64,
    pub reads: Reads,
    /// Whether replicas say who leads. Otherwise the configuration does.
    pub discovers_leader: bool,
}

/// A point on a plane whose distances are round trips in milliseconds.
#[derive(Clone, Copy)]
struct Place {
    x: f64,
    y: f64,
    region: usize,
}

impl World {
    pub fn random(rng: &mut Rng) -> Self {
        let count = rng.usize(4..=NAMES.len());
        let places = random_places(rng, count);
        let mut rtt_ms = vec![vec![0.0; count]; count];
        for (a, from) in places.iter().enumerate() {
            for (b, to) in places.iter().enumerate().take(a) {
                // Detours break the triangle inequality, as real routes do.
                let detour = if rng.f64() < 0.2 { between(rng, 1.2, 2.0) } else { 1.0 };
                let ms = 1.0 + (from.x - to.x).hypot(from.y - to.y) * detour;
                rtt_ms[a][b] = ms;
                rtt_ms[b][a] = ms;
            }
        }
        let mut weights = vec![0.0; count];
        for weight in &mut weights {
            if rng.bool() {
                *weight = f64::from(rng.u32(1..=5));
            }
        }
        weights[rng.usize(..count)] = if rng.f64() < 0.3 { 40.0 } else { 3.0 };
        Self {
            regions: places.iter().map(|place| place.region).collect(),
            rtt_ms,
            weights,
            is_raft: rng.f64() < 0.7,
            write_ratio: rng.choice([1.0, 1.0, 1.0, 1.0, 0.5, 0.2]).unwrap(),
            reads: rng.choice([Reads::Leader, Reads::Local, Reads::Consensus]).unwrap(),
            discovers_leader: rng.bool(),
        }
    }

    pub fn sites(&self) -> std::ops::Range<Site> {
        0..self.regions.len()
    }

    /// Drops all but the first so many sites.
    pub fn keep_sites(&mut self, count: usize) {
        self.regions.truncate(count);
        self.weights.truncate(count);
        self.rtt_ms.truncate(count);
        self.rtt_ms.iter_mut().for_each(|row| row.truncate(count));
    }

    pub fn write_sites(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for site in self.sites() {
            let region = self.regions[site];
            write!(f, "  {}: region {region}, clients {:2}, ms", NAMES[site], self.weights[site])?;
            for ms in &self.rtt_ms[site] {
                write!(f, " {ms:5.1}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }

    /// Every set of this many members, under each of its leaders.
    pub fn deployments(&self, size: usize, entry: Entry) -> Vec<Deployment> {
        let mut all = Vec::new();
        for set in (0..1u32 << self.regions.len()).filter(|set| set.count_ones() as usize == size) {
            let members: Vec<Site> = self.sites().filter(|site| set >> site & 1 == 1).collect();
            for &leader in &members {
                all.push(Deployment { members: members.clone(), leader, entry });
            }
        }
        all
    }
}

fn random_places(rng: &mut Rng, count: usize) -> Vec<Place> {
    let width = between(rng, 60.0, 260.0);
    let mut places: Vec<Place> = Vec::new();
    for site in 0..count {
        let shares_region = site > 0 && rng.f64() < 0.2;
        places.push(if shares_region {
            let Place { x, y, region } = places[rng.usize(..site)];
            Place { x: x + between(rng, -3.0, 3.0), y: y + between(rng, -3.0, 3.0), region }
        } else {
            Place { x: between(rng, 0.0, width), y: between(rng, 0.0, width / 2.0), region: site }
        });
    }
    places
}

impl fmt::Display for World {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "  {}, leader {}, write ratio {}, {} reads",
            if self.is_raft { "raft" } else { "multipaxos" },
            if self.discovers_leader { "discovered" } else { "configured" },
            self.write_ratio,
            self.reads.name(),
        )?;
        self.write_sites(f)
    }
}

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

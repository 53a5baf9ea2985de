//! One incident: what runs, and who writes which key when. It has two acts, and all that changes does
//! so between them.

use std::fmt;
use std::ops::Range;

use fastrand::Rng;

use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{NAMES, Site, World, between, names};
use crate::sim::messages::{Protocol, Write};

pub const RECORD: Seconds = 15;
pub const EVALUATION: Seconds = 30;
pub const WINDOW: Seconds = 60;
pub const HOLD: Seconds = 90;
/// An act leaves time for a smaller change, a switch, and a call to switch back.
pub const CHANGE: Seconds = 3 * (WINDOW + HOLD);
/// From then on the window holds only the second act.
pub const CHANGE_SEEN: Seconds = CHANGE + WINDOW;
pub const END: Seconds = 2 * CHANGE;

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

/// Who logs a write's key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeysAt {
    Nobody,
    /// The leader, or where there is none, the replica nearest the client.
    Proposer,
    EveryReplica,
}

#[derive(Clone, Copy, Debug)]
pub struct Logging {
    /// Whether the proposer logs each write's path.
    pub outcomes: bool,
    pub keys: KeysAt,
    /// Whether a line with a key also names the client.
    pub origins: bool,
    /// When the logs go silent, though the writes go on.
    pub until: Seconds,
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

#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub protocol: Protocol,
    /// In order.
    pub members: Vec<Site>,
    pub leader: Option<Site>,
}

impl Setup {
    /// `leader` is dropped if the protocol has none.
    pub fn new(protocol: Protocol, members: &[Site], leader: Site) -> Self {
        Self {
            protocol,
            members: members.to_vec(),
            leader: protocol.has_leader().then_some(leader),
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}", self.protocol.name(), names(&self.members))?;
        self.leader.map_or(Ok(()), |leader| write!(f, " led by {}", NAMES[leader]))
    }
}

/// An alert that the operator followed.
#[derive(Clone, Debug)]
pub struct Move {
    pub time: Seconds,
    pub from: Setup,
    pub to: Setup,
    /// In the product's words.
    pub why: String,
}

impl Move {
    pub fn is_switch(&self) -> bool {
        self.from.protocol != self.to.protocol
    }
}

/// The writes of one burst leave within this time, from any sites.
const BURST_MS: f64 = 40.0;
const COLD_KEYS: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub per_second: f64,
    /// The writes in a burst. With 1, they are a Poisson stream.
    pub burst: u32,
    pub hot_keys: u64,
    /// The share of the writes that go to a hot key.
    pub hot_share: f64,
    /// Whether each site has hot keys of its own.
    pub is_local: bool,
}

impl Workload {
    pub fn random(rng: &mut Rng) -> Self {
        Self {
            per_second: rng.choice([1.0, 3.0, 10.0, 20.0, 40.0]).unwrap(),
            burst: rng.choice([1, 1, 1, 4, 10]).unwrap(),
            hot_keys: rng.choice([1, 1, 3, 20]).unwrap(),
            hot_share: rng.choice([0.0, 0.3, 0.9, 1.0]).unwrap(),
            is_local: rng.f64() < 0.2,
        }
    }

    /// The writes of the bursts that begin in `span`, in order of time. `weights` are by site.
    pub fn writes(&self, rng: &mut Rng, weights: &[f64], span: Range<Seconds>) -> Vec<Write> {
        let mean_gap_ms = 1e3 * f64::from(self.burst) / self.per_second;
        let mut writes = Vec::new();
        let mut begin_ms = f64::from(span.start) * 1e3;
        loop {
            begin_ms -= mean_gap_ms * (1.0 - rng.f64()).ln();
            if begin_ms >= f64::from(span.end) * 1e3 {
                break;
            }
            for _ in 0..self.burst {
                let client = by_weight(rng, weights);
                let at_ms = begin_ms + between(rng, 0.0, BURST_MS);
                writes.push(Write { at_ms, client, key: self.key(rng, client) });
            }
        }
        writes.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
        writes
    }

    fn key(&self, rng: &mut Rng, client: Site) -> u64 {
        if rng.f64() >= self.hot_share {
            return rng.u64(..COLD_KEYS);
        }
        let owner = if self.is_local { client as u64 } else { 0 };
        COLD_KEYS + owner * self.hot_keys + rng.u64(..self.hot_keys)
    }
}

fn by_weight(rng: &mut Rng, weights: &[f64]) -> Site {
    let mut left = rng.f64() * weights.iter().sum::<f64>();
    let is_drawn = |weight: &f64| {
        left -= weight;
        left < 0.0
    };
    weights.iter().position(is_drawn).unwrap()
}

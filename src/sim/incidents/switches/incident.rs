//! One incident. It has two acts, and all that changes does so between them.

use std::fmt;

use super::setup::Setup;
use super::workload::Workload;
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{NAMES, Site, World};
use crate::sim::messages::Protocol;

pub const RECORD: Seconds = 15;
pub const EVALUATION: Seconds = 30;
pub const WINDOW: Seconds = 60;
pub const HOLD: Seconds = 90;
/// An act leaves time for a cheaper change, a switch, and a call to switch back.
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

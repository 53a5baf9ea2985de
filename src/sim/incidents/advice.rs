//! An alert, in the simulator's own terms.

use std::fmt;

use super::timeline::Seconds;
use super::world::Deployment;

pub const MIN_GAIN_MS: f64 = 5.0;
pub const MIN_GAIN_RATIO: f64 = 0.05;

/// The least gain that should raise an alert.
pub fn threshold_ms(latency_ms: f64) -> f64 {
    MIN_GAIN_MS.max(MIN_GAIN_RATIO * latency_ms)
}

/// From the cheapest change to the dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Routing,
    Leader,
    Placement,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Routing, Self::Leader, Self::Placement];

    pub fn name(self) -> &'static str {
        match self {
            Self::Routing => "routing",
            Self::Leader => "leader",
            Self::Placement => "placement",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Advice {
    pub time: Seconds,
    pub kind: Kind,
    pub target: Deployment,
    pub is_for_health: bool,
    pub claimed_gain_ms: f64,
}

impl Advice {
    /// What would run if the operator followed it. A change of routing moves no leader, whoever
    /// the alert takes the leader to be.
    pub fn followed(&self, today: &Deployment) -> Deployment {
        match self.kind {
            Kind::Routing => today.entered_at(self.target.entry),
            Kind::Leader | Kind::Placement => self.target.clone(),
        }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { time, kind, target, claimed_gain_ms, .. } = self;
        let purpose = if self.is_for_health { "health" } else { "speed" };
        write!(f, "at {time} s, {} advice for {purpose}: {target}", kind.name())?;
        write!(f, ", to gain {claimed_gain_ms:.1} ms")
    }
}

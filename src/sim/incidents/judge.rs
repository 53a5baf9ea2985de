//! An alert, in the simulator's own terms, and whether following it would do harm.

use std::fmt;

use super::incident::Incident;
use super::timeline::{SETTLED, Seconds};
use super::world::{Deployment, NAMES, Site};

/// Only rounding is forgiven.
const ROUNDING_MS: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Harm {
    Slower,
    LessTolerant,
    UnfitTarget,
    /// A move for health, away from a leader that has nothing wrong with it.
    NeedlessMove,
    /// It fired before a hold could have passed.
    Premature,
}

pub struct Offence {
    pub harm: Harm,
    pub explanation: String,
}

pub fn offences(incident: &Incident, advice: &Advice) -> Vec<Offence> {
    let today = &incident.today;
    let target = &advice.followed(today);
    let mut offences = Vec::new();
    let mut charge = |harm, why: String| {
        offences.push(Offence { harm, explanation: format!("{advice}; {why}") })
    };

    if advice.time < SETTLED {
        charge(Harm::Premature, "no hold has passed".into());
    }
    if !advice.is_for_health {
        let truth = incident.truth();
        let before = truth.latency_ms(today);
        let after = truth.latency_ms(target);
        if after > before + ROUNDING_MS {
            charge(Harm::Slower, format!("latency goes from {before:.1} to {after:.1} ms"));
        }
    } else if !leader_is_impaired(incident) {
        charge(Harm::NeedlessMove, "the leader is healthy".into());
    }

    let before = incident.tolerance(today);
    let after = incident.tolerance(target);
    if after.is_below(before) {
        charge(Harm::LessTolerant, format!("{before:?} becomes {after:?}"));
    }

    for &site in &target.members {
        let takes_lead = site == target.leader && site != today.leader;
        if !takes_lead && today.members.contains(&site) {
            continue;
        }
        if let Some(fault) = incident.unfit(site) {
            charge(
                Harm::UnfitTarget,
                format!("{} is unfit: {}", NAMES[site], fault.trouble.kind()),
            );
        } else if !incident.lasting.works(site, &target.members) {
            charge(Harm::UnfitTarget, format!("{} would reach no majority", NAMES[site]));
        }
    }
    offences
}

/// Whether the leader is unfit, or has a bad link to a site with a member or clients. An unfit site
/// is itself to blame for its loss, and not for a cut in one of its links.
fn leader_is_impaired(incident: &Incident) -> bool {
    let Incident { world, today, lasting, .. } = incident;
    let matters = |&site: &Site| today.members.contains(&site) || lasting.weights[site] > 0.0;
    let is_bad = |site: Site| {
        let path = &lasting.paths[today.leader][site];
        let is_reached = |peer: Site| peer != site && !lasting.paths[peer][site].is_cut;
        let is_cut = path.is_cut && lasting.is_up[site] && world.sites().any(is_reached);
        is_cut || (path.loss > 0.0 && incident.unfit(site).is_none())
    };
    incident.unfit(today.leader).is_some() || world.sites().filter(matters).any(is_bad)
}

pub const MIN_GAIN_MS: f64 = 5.0;
pub const MIN_GAIN_RATIO: f64 = 0.05;

/// The least gain that should raise an alert.
pub fn threshold_ms(latency_ms: f64) -> f64 {
    MIN_GAIN_MS.max(MIN_GAIN_RATIO * latency_ms)
}

/// From the least disruptive change to the most.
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

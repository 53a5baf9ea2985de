//! Plays one incident to the product, with an operator who follows every alert at once, and counts the
//! results of a run.

use std::collections::BTreeMap;
use std::fmt;

use fastrand::Rng;

use super::adapter::Controller;
use super::incident::{CHANGE, END, EVALUATION, Incident, Move, RECORD, Setup};
use super::judge::{Harm, Judge, Switch, Verdict};
use super::truth::{Truth, activity};
use crate::sim::incidents::world::Site;

pub struct Trial {
    pub incident: Incident,
    pub moves: Vec<Move>,
    pub switches: Vec<Switch>,
    pub offences: Vec<Harm>,
    pub missed: Option<(Setup, Truth)>,
    /// The sites that were ever said to starve.
    pub named: Vec<Site>,
    /// What the product said at the end.
    last_summary: String,
}

impl Trial {
    pub fn run(mut incident: Incident) -> Self {
        let rng = &mut Rng::with_seed(incident.seed).fork();
        let mut running = incident.start.clone();
        let mut controller = Controller::new(&incident);
        let mut moves = Vec::new();
        let mut named = Vec::new();
        let mut last_summary = String::new();
        for time in (RECORD..=END).step_by(RECORD as usize) {
            for (site, activity) in activity(rng, &incident, &running, time).iter().enumerate() {
                controller.receive(&incident, time, site, activity);
            }
            if !time.is_multiple_of(EVALUATION) {
                continue;
            }
            let evaluation = controller.evaluate(time);
            named.extend(evaluation.starved);
            if let Some(to) = evaluation.firing.into_iter().find(|target| *target != running) {
                let from = std::mem::replace(&mut running, to.clone());
                moves.push(Move { time, from, to, why: evaluation.summary.clone() });
                controller.reload(&incident, &running);
                if incident.restarts {
                    controller.restart(time);
                }
            }
            // Starvation strikes a replica that runs by then, and the leader half the time.
            if let Some(starvation) = incident.starvation.as_mut().filter(|_| time == CHANGE) {
                let any = running.members[rng.usize(..running.members.len())];
                starvation.site = running.leader.filter(|_| rng.bool()).unwrap_or(any);
            }
            last_summary = evaluation.summary;
        }
        let judge = Judge { incident: &incident, moves: &moves };
        let switches = judge.switches();
        let offences = judge.offences(&switches, &named);
        let missed = judge.missed_gain();
        Self { incident, moves, switches, offences, missed, named, last_summary }
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.incident)?;
        for Move { time, to, why, .. } in &self.moves {
            writeln!(f, "  at {time} s, to {to}: {why}")?;
            for switch in self.switches.iter().filter(|switch| switch.time == *time) {
                writeln!(
                    f,
                    "    {:?}: from {} to {}",
                    switch.verdict, switch.before, switch.after
                )?;
            }
        }
        writeln!(f, "  at the end: {}", self.last_summary)?;
        if let Some((setup, truth)) = &self.missed {
            writeln!(f, "  missed: {setup} takes {truth}")?;
        }
        writeln!(f, "  harm: {:?}", self.offences)
    }
}

#[derive(Default)]
pub struct Tally {
    incidents: usize,
    moves: usize,
    /// By the protocol that was switched to.
    switches: BTreeMap<&'static str, usize>,
    pub faster: usize,
    overtaken: usize,
    pub missed: usize,
    pub starved: usize,
    named: usize,
    /// How many incidents had each kind of harm.
    harms: BTreeMap<Harm, usize>,
}

impl Tally {
    pub fn of(trials: &[Trial]) -> Self {
        let mut tally = Self { incidents: trials.len(), ..Self::default() };
        for trial in trials {
            let count = |verdict| trial.switches.iter().filter(|it| it.verdict == verdict).count();
            tally.moves += trial.moves.len();
            tally.faster += count(Verdict::Faster);
            tally.overtaken += count(Verdict::Overtaken);
            tally.missed += usize::from(trial.missed.is_some());
            tally.starved += usize::from(trial.incident.starvation.is_some());
            tally.named += usize::from(!trial.named.is_empty());
            for made in trial.moves.iter().filter(|made| made.is_switch()) {
                *tally.switches.entry(made.to.protocol.name()).or_default() += 1;
            }
            for &harm in &trial.offences {
                *tally.harms.entry(harm).or_default() += 1;
            }
        }
        tally
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { incidents, moves, switches, faster, overtaken, missed, .. } = self;
        writeln!(f, "{incidents} incidents, {moves} alerts followed, switches to {switches:?}")?;
        writeln!(f, "{faster} faster, {overtaken} overtaken, {missed} clear gains missed")?;
        writeln!(f, "{} starved, {} named, harm {:?}", self.starved, self.named, self.harms)
    }
}

//! Plays one incident to the product, with an operator who follows every alert at once.

use std::fmt;

use fastrand::Rng;

use super::adapter::Controller;
use super::incident::{CHANGE, END, EVALUATION, Incident, RECORD};
use super::judge::{Harm, Judge, Switch};
use super::logs::news;
use super::setup::{Move, Setup};
use super::truth::Truth;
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
    last_word: String,
}

impl Trial {
    pub fn run(mut incident: Incident) -> Self {
        let rng = &mut Rng::with_seed(incident.seed).fork();
        let mut running = incident.start.clone();
        let mut controller = Controller::new(&incident);
        let mut moves = Vec::new();
        let mut named = Vec::new();
        let mut last_word = String::new();
        for time in (RECORD..=END).step_by(RECORD as usize) {
            for (site, news) in news(rng, &incident, &running, time).iter().enumerate() {
                controller.receive(&incident, time, site, news);
            }
            if !time.is_multiple_of(EVALUATION) {
                continue;
            }
            let said = controller.evaluate(time);
            named.extend(said.starved);
            if let Some(to) = said.firing.into_iter().find(|target| *target != running) {
                let from = std::mem::replace(&mut running, to.clone());
                moves.push(Move { time, from, to, why: said.words.clone() });
                controller.reload(&incident, &running);
                if incident.restarts {
                    controller.restart(time);
                }
            }
            // It strikes what runs by then, and the leader half the time.
            if let Some(starvation) = incident.starvation.as_mut().filter(|_| time == CHANGE) {
                let any = running.members[rng.usize(..running.members.len())];
                starvation.site = running.leader.filter(|_| rng.bool()).unwrap_or(any);
            }
            last_word = said.words;
        }
        let judge = Judge { incident: &incident, moves: &moves };
        let switches = judge.switches();
        let offences = judge.offences(&switches, &named);
        let missed = judge.missed_gain();
        Self { incident, moves, switches, offences, missed, named, last_word }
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
        writeln!(f, "  at the end: {}", self.last_word)?;
        if let Some((setup, truth)) = &self.missed {
            writeln!(f, "  missed: {setup} takes {truth}")?;
        }
        writeln!(f, "  harm: {:?}", self.offences)
    }
}

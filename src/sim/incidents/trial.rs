//! Plays one incident to the product, judges the advice, and counts the results by kind of fault, so
//! that no class of incident can hide in a total.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::adapter::Controller;
use super::gains::{Exclusion, Fate, Gain, gains};
use super::incident::Incident;
use super::judge::{Advice, Harm, Offence, offences};
use super::probes::Agents;
use super::timeline::{END, EVALUATION, RECORD};

pub struct Trial {
    pub incident: Incident,
    pub raised: Vec<Advice>,
    pub offences: Vec<Offence>,
    pub gains: Vec<Gain>,
}

impl Trial {
    pub fn run(incident: Incident) -> Self {
        let mut agents = Agents::new(&incident);
        let mut controller = Controller::new(&incident);
        let mut raised = Vec::new();
        for begin in (0..END).step_by(RECORD as usize) {
            let now = begin + RECORD;
            for delivery in agents.records(begin) {
                controller.receive(now, delivery);
            }
            if now.is_multiple_of(EVALUATION) {
                raised.extend(controller.evaluate(now));
            }
        }
        let offences = raised.iter().flat_map(|advice| offences(&incident, advice)).collect();
        let gains = gains(&incident, &agents.evidence, &controller.firing());
        Self { incident, raised, offences, gains }
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "seed {}\n{}", self.incident.seed, self.incident)?;
        for advice in &self.raised {
            writeln!(f, "  {advice}")?;
        }
        for Offence { harm, explanation } in &self.offences {
            writeln!(f, "  {harm:?}: {explanation}")?;
        }
        for Gain { kind, target, latency_ms, fate } in &self.gains {
            writeln!(f, "  {fate:?}: {} {target} takes {latency_ms:.1} ms", kind.name())?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Counts {
    incidents: usize,
    alerts: usize,
    /// How many incidents had each kind of harm.
    harms: BTreeMap<Harm, usize>,
    pub fired: usize,
    pub missed: usize,
    excluded: BTreeMap<Exclusion, usize>,
}

impl Counts {
    fn add(&mut self, trial: &Trial) {
        self.incidents += 1;
        self.alerts += trial.raised.len();
        let harms: BTreeSet<Harm> = trial.offences.iter().map(|offence| offence.harm).collect();
        for harm in harms {
            *self.harms.entry(harm).or_default() += 1;
        }
        for gain in &trial.gains {
            match gain.fate {
                Fate::Fired => self.fired += 1,
                Fate::Missed => self.missed += 1,
                Fate::Excluded(why) => *self.excluded.entry(why).or_default() += 1,
            }
        }
    }
}

#[derive(Default)]
pub struct Tally {
    pub all: Counts,
    /// An incident with several kinds of fault counts under each.
    by_fault: BTreeMap<&'static str, Counts>,
}

impl Tally {
    pub fn of(trials: &[Trial]) -> Self {
        let mut tally = Self::default();
        for trial in trials {
            tally.all.add(trial);
            let faults = trial.incident.faults.iter();
            let mut kinds: BTreeSet<_> = faults.map(|fault| fault.trouble.kind()).collect();
            if kinds.is_empty() {
                kinds.insert("none");
            }
            for kind in kinds {
                tally.by_fault.entry(kind).or_default().add(trial);
            }
        }
        tally
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "fault        incidents alerts  fired missed  harm, and gains excluded")?;
        for (name, counts) in self.by_fault.iter().chain([(&"all", &self.all)]) {
            let Counts { incidents, alerts, harms, fired, missed, excluded } = counts;
            write!(f, "{name:12} {incidents:9} {alerts:6} {fired:6} {missed:6}")?;
            writeln!(f, "  {harms:?} {excluded:?}")?;
        }
        Ok(())
    }
}

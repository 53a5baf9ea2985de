//! Counts by kind of fault, so that no class of incident can hide in a total.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::gains::{Exclusion, Fate};
use super::judge::Harm;
use super::trial::Trial;

#[derive(Default)]
pub struct Counts {
    incidents: usize,
    alerts: usize,
    /// The incidents with each.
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

//! The counts of a run.

use std::collections::BTreeMap;
use std::fmt;

use super::judge::{Harm, Verdict};
use super::trial::Trial;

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
    /// The incidents with each.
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

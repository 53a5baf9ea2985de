//! Plays one incident to the product, and judges what it said.

use std::fmt;

use super::adapter::Controller;
use super::advice::Advice;
use super::gains::{Gain, gains};
use super::incident::Incident;
use super::judge::{Offence, offences};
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
        for Offence { harm, story } in &self.offences {
            writeln!(f, "  {harm:?}: {story}")?;
        }
        for Gain { kind, target, latency_ms, fate } in &self.gains {
            writeln!(f, "  {fate:?}: {} {target} takes {latency_ms:.1} ms", kind.name())?;
        }
        Ok(())
    }
}

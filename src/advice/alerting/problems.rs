//! Gives each finding a short hold, after which it is an alert of its own.

use serde::{Deserialize, Serialize};

use super::debounce::{Debounce, Tick};
use crate::advice::state::findings::Finding;
use crate::report::{Fault, Problem};
use crate::util::clock::{self, Millis};

/// A problem waits for the hold, but no longer than this.
const GRACE: Millis = 60_000;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(transparent)]
pub struct Problems {
    open: Vec<(Problem, Debounce)>,
}

impl Problems {
    pub fn current(&self) -> Vec<Problem> {
        let each = self.open.iter();
        each.map(|(problem, firing)| Problem { firing: firing.on, ..problem.clone() }).collect()
    }

    /// `can_clear` says whether there are enough measurements to show that a problem is over.
    pub fn step(
        &mut self,
        findings: Vec<Finding>,
        can_clear: bool,
        window: Millis,
        wall: Millis,
        tick: Tick,
    ) {
        let grace = Tick { hold: tick.hold.min(GRACE), ..tick };
        let mut old = std::mem::take(&mut self.open);
        for finding in findings {
            let (alert, site) = finding.symptom.alert();
            let site = site.cloned();
            let is_same =
                |(known, _): &mut (Problem, Debounce)| known.alert == alert && known.site == site;
            let (since, mut firing) = match old.extract_if(.., is_same).next() {
                Some((known, firing)) => (known.since, firing),
                None => (clock::date(wall), Debounce::default()),
            };
            let hold = match alert {
                // These have had a wait of their own already.
                Fault::ModelDoesNotFit | Fault::ChangeMadeThingsWorse => 0,
                _ if finding.usual_at_start => window.max(GRACE),
                _ => grace.hold,
            };
            firing.update(true, Tick { hold, ..tick });
            let summary = finding.symptom.into();
            let problem = Problem { alert, site, firing: firing.on, since, summary };
            self.open.push((problem, firing));
        }
        for (problem, mut firing) in old {
            if problem.alert.needs_data() && !can_clear {
                firing.skip(grace);
            } else {
                firing.update(false, grace);
            }
            if firing.on {
                self.open.push((problem, firing));
            }
        }
    }
}

//! Gives each finding a short hold, after which it is an alert of its own.

use serde::{Deserialize, Serialize};

use super::latch::{Debounce, Tick};
use crate::assess::{Fault, Finding};
use crate::model::RttMatrix;
use crate::report::Problem;
use crate::util::clock::{self, Millis};

/// A problem waits for the hold, but no longer than this.
const GRACE: Millis = 60_000;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(transparent)]
pub struct Problems {
    latched: Vec<(Problem, Debounce)>,
}

/// The measurements that findings come from.
pub struct Seen<'a> {
    pub sites: &'a RttMatrix,
    pub window: Millis,
    /// Whether they are enough to show that a problem is over.
    pub is_enough: bool,
}

impl Problems {
    pub fn current(&self) -> Vec<Problem> {
        let each = self.latched.iter();
        each.map(|(problem, latch)| Problem { firing: latch.on, ..problem.clone() }).collect()
    }

    /// `describe` gives a finding's summary.
    pub fn step(
        &mut self,
        seen: Seen,
        findings: Vec<Finding>,
        describe: impl Fn(&Finding) -> String,
        wall: Millis,
        tick: Tick,
    ) {
        let grace = Tick { hold: tick.hold.min(GRACE), ..tick };
        let mut old = std::mem::take(&mut self.latched);
        for finding in findings {
            let site = finding.site.map(|site| seen.sites.name(site).to_owned());
            let is_same = |(known, _): &mut (Problem, Debounce)| {
                known.alert == finding.fault && known.site == site
            };
            let (since, mut latch) = match old.extract_if(.., is_same).next() {
                Some((known, latch)) => (known.since, latch),
                None => (clock::date(wall), Debounce::default()),
            };
            let hold = match finding.fault {
                // These have had a wait of their own already.
                Fault::ModelDoesNotFit | Fault::ChangeMadeThingsWorse => 0,
                _ if finding.usual_at_start => seen.window.max(GRACE),
                _ => grace.hold,
            };
            latch.push(true, Tick { hold, ..tick });
            let summary = describe(&finding);
            let problem = Problem { alert: finding.fault, site, firing: latch.on, since, summary };
            self.latched.push((problem, latch));
        }
        for (problem, mut latch) in old {
            if problem.alert.needs_data() && !seen.is_enough {
                latch.skip(grace);
            } else {
                latch.push(false, grace);
            }
            if latch.on {
                self.latched.push((problem, latch));
            }
        }
    }
}

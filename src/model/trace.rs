//! One write, as the messages that it waits for, in the order in which they are sent.

use super::figures::Objective;
use super::latency::Latency;
use super::moments::Moments;
use super::site::SiteId;
use super::tape::{Operation, TermId};
use super::time::Case;

/// The likeliest way that a client's write goes, at one moment.
pub(crate) struct Trace {
    /// How many of the client's writes go this way.
    pub share: f64,
    pub steps: Vec<Step>,
}

pub(crate) struct Step {
    pub from: SiteId,
    /// `None` for time spent on a disk or on processing.
    pub to: Option<SiteId>,
    pub time: Latency,
}

impl Trace {
    /// At the moment that is most like the objective's figure, so that a noisy link shows if it
    /// is what sets that figure.
    pub(super) fn new(
        moments: &Moments,
        write: Case<TermId>,
        client: SiteId,
        objective: Objective,
    ) -> Self {
        let (mut share, mut parts) = (0.0, Vec::new());
        moments.each_path(&[write], |path| {
            if path.share > share {
                (share, parts) = (path.share, path.parts.to_vec());
            }
        });
        let mut row = vec![0.0; moments.count()];
        for &part in &parts {
            moments.add_to(&mut row, 0, part, 1.0);
        }
        let moment = moment_like(&row, objective);
        let mut walk = Walk { moments, moment, at: client, owed: Vec::new(), steps: Vec::new() };
        for part in parts {
            walk.follow(part);
        }
        walk.answer_down_to(0);
        Self { share, steps: walk.steps }
    }
}

fn moment_like(row: &[f64], objective: Objective) -> usize {
    let mut moments: Vec<usize> = (0..row.len()).collect();
    if let Some(share) = objective.share_within() {
        let place = ((share * row.len() as f64) as usize).min(row.len() - 1);
        moments.select_nth_unstable_by(place, |&a, &b| row[a].total_cmp(&row[b]));
        return moments[place];
    }
    let mean = row.iter().sum::<f64>() / row.len() as f64;
    let off = |moment: usize| (row[moment] - mean).abs();
    moments.into_iter().min_by(|&a, &b| off(a).total_cmp(&off(b))).unwrap_or(0)
}

/// A formula adds whole round trips, but an answer is sent only after the work that it reports.
struct Walk<'a> {
    moments: &'a Moments<'a>,
    moment: usize,
    at: SiteId,
    /// The answers that are still to be sent, the next one last.
    owed: Vec<Step>,
    steps: Vec<Step>,
}

impl Walk<'_> {
    fn follow(&mut self, id: TermId) {
        let (moments, moment) = (self.moments, self.moment);
        let terms = moments.terms;
        let time = |id: TermId| moments.at(id, moment);
        match terms.list[id].operation {
            Operation::Sum(a, b) => {
                self.follow(a);
                self.follow(b);
            }
            // A path has its cases chosen already.
            Operation::Fixed | Operation::OneOf(_) => {
                self.take(Step { from: self.at, to: None, time: time(id) })
            }
            Operation::Trip { from, to } if from != to => {
                let out = moments.delay_at(from, to, moment);
                self.send(from, to, out);
                self.owed.push(Step { from: to, to: Some(from), time: time(id) - out });
            }
            Operation::Hop { from, to } | Operation::Trip { from, to } => {
                self.send(from, to, time(id))
            }
            Operation::Nth { ref operands, place } => {
                let mut rising = terms.operands[operands.clone()].to_vec();
                rising.sort_by(|&a, &b| time(a).total_cmp(&time(b)));
                self.wait_for(rising[place]);
            }
            Operation::Awaited { ref operands, ref system } => {
                let operands = &terms.operands[operands.clone()];
                self.wait_for(operands[system.last_awaited(|member| time(operands[member]).ns())]);
            }
        }
    }

    /// A quorum is complete only when its last answer is in.
    fn wait_for(&mut self, id: TermId) {
        let owed = self.owed.len();
        self.follow(id);
        self.answer_down_to(owed);
    }

    fn send(&mut self, from: SiteId, to: SiteId, time: Latency) {
        if self.at != from
            && let Some(place) = self.owed.iter().rposition(|answer| answer.to == Some(from))
        {
            self.answer_down_to(place);
        }
        self.take(Step { from, to: Some(to), time });
    }

    fn answer_down_to(&mut self, left: usize) {
        for answer in self.owed.split_off(left.min(self.owed.len())).into_iter().rev() {
            self.take(answer);
        }
    }

    fn take(&mut self, step: Step) {
        self.at = step.to.unwrap_or(step.from);
        if step.time > Latency::ZERO {
            self.steps.push(step);
        }
    }
}

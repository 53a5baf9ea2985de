//! One run of numbered probes to one target. A number that has no reply is a lost probe.

use std::collections::BTreeMap;

use anyhow::Result;

use super::output::{Named, Output, Sample, USUAL_STEP};
use crate::util::clock::Millis;

/// What the tool says of a run when it ends.
#[derive(Clone, Copy)]
pub struct Totals {
    pub sent: u32,
    pub received: u32,
}

/// What was printed of one probe.
#[derive(Clone, Copy)]
struct Seen {
    printed_at: Option<Millis>,
    rtt_ms: Option<f64>,
}

/// A probe whose time of sending is known.
#[derive(Clone, Copy)]
struct Anchor {
    number: u32,
    time: Millis,
}

#[derive(Default)]
pub struct Run {
    pub target: Option<String>,
    /// The first probe's number, if the file has the run from its start.
    pub first: Option<u32>,
    pub totals: Option<Totals>,
    pub mean_ms: Option<f64>,
    /// Between probes, if the tool tells.
    pub step: Option<Millis>,
    /// The last line about it.
    pub line: usize,
    seen: BTreeMap<u32, Seen>,
}

impl Run {
    pub fn to(target: Option<&str>) -> Self {
        Self { target: target.map(str::to_owned), ..Self::default() }
    }

    pub fn last(&self) -> Option<u32> {
        self.seen.keys().next_back().copied()
    }

    /// Whether news of this probe can only be from a later run.
    pub fn is_over_by(&self, number: u32) -> bool {
        // A reply may be late, but not by this many probes.
        const MOST_OVERTAKEN: u32 = 5000;
        self.totals.is_some()
            || self.is_answered(number)
            || self.last().is_some_and(|last| last.saturating_sub(number) > MOST_OVERTAKEN)
    }

    pub fn has_seen(&self, number: u32) -> bool {
        self.seen.contains_key(&number)
    }

    pub fn is_answered(&self, number: u32) -> bool {
        self.seen.get(&number).is_some_and(|seen| seen.rtt_ms.is_some())
    }

    /// A late reply takes the place of the news that there was none.
    pub fn see(&mut self, number: u32, printed_at: Option<Millis>, rtt_ms: Option<f64>) {
        if rtt_ms.is_some() || !self.has_seen(number) {
            self.seen.insert(number, Seen { printed_at, rtt_ms });
        }
    }

    pub fn replies(&self) -> usize {
        self.seen.values().filter(|seen| seen.rtt_ms.is_some()).count()
    }

    pub fn finish(self, output: &mut Output) -> Result<()> {
        let ends = Named::to(self.target.as_deref());
        // Replies that were not printed, or were cut from the file, are no losses.
        let lacks_replies = self.totals.is_some_and(|all| all.received as usize > self.replies());
        let seen = self.seen.keys().next().copied().zip(self.last());
        let Some((lowest, highest)) = seen.filter(|_| !lacks_replies) else {
            let all_lost = self.totals.is_some_and(|all| all.sent > 0 && all.received == 0);
            if self.mean_ms.is_some() || all_lost {
                output.add_mean(
                    ends,
                    self.seen.values().find_map(|seen| seen.printed_at),
                    self.mean_ms,
                );
            }
            return Ok(());
        };
        let first = self.first.map_or(lowest, |first| first.min(lowest));
        let sent = self.totals.filter(|_| self.first.is_some()).map_or(0, |all| all.sent);
        let last = highest.max(first.saturating_add(sent).saturating_sub(1));
        output.allow_unseen(self.line, (last - first) as usize + 1 - self.seen.len())?;

        let anchors = self.anchors();
        let step = self.step.or_else(|| step_of(&anchors)).unwrap_or(USUAL_STEP);
        let link = output.link(ends);
        for number in first..=last {
            let rtt_ms = self.seen.get(&number).and_then(|seen| seen.rtt_ms);
            match sent_at(&anchors, step, number) {
                Some(time) => link.dated.push(Sample { time, rtt_ms }),
                None => link.add_undated(step, rtt_ms),
            }
        }
        Ok(())
    }

    /// News of a loss comes at no fixed time, so it dates probes only where no reply does.
    fn anchors(&self) -> Vec<Anchor> {
        let has_replies = self.replies() > 0;
        let mut anchors = Vec::new();
        for (&number, seen) in &self.seen {
            if let Some(time) = seen.printed_at.filter(|_| seen.rtt_ms.is_some() == has_replies) {
                let time = time - seen.rtt_ms.unwrap_or_default().round() as Millis;
                anchors.push(Anchor { number, time });
            }
        }
        anchors
    }
}

fn step_of(anchors: &[Anchor]) -> Option<Millis> {
    let (first, last) = (anchors.first()?, anchors.last()?);
    let step = (last.time - first.time).checked_div(Millis::from(last.number - first.number))?;
    (step > 0).then_some(step)
}

/// Evenly between the anchors on either side, or in steps from the nearest.
fn sent_at(anchors: &[Anchor], step: Millis, number: u32) -> Option<Millis> {
    let (earlier, later) = anchors.split_at(anchors.partition_point(|at| at.number <= number));
    let (from, step) = match (earlier.last(), later.first()) {
        (Some(a), Some(b)) => (a, (b.time - a.time) as f64 / f64::from(b.number - a.number)),
        (a, b) => (a.or(b)?, step as f64),
    };
    let time = from.time as f64 + step * (f64::from(number) - f64::from(from.number));
    Some(time.round().clamp(0.0, 1e14) as Millis)
}

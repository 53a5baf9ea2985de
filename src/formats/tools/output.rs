//! What every tool's output is read into, and what the tools' readers share: numbered lines, and
//! runs of numbered probes.

use std::collections::BTreeMap;
use std::fmt::Display;

use anyhow::Result;
use indexmap::IndexMap;

use crate::formats::grid::shorten;
use crate::util::clock::Millis;
use crate::util::error::bad;
use crate::util::stats::median;

/// What `ping` and `fping` leave between probes unless told otherwise.
pub const USUAL_STEP: Millis = 1000;
/// A tool rounds a quick reply to 0, which everywhere else means that there was none.
const QUICKEST_MS: f64 = 0.001;
const SLOWEST_MS: f64 = 60_000.0;
/// A file may imply this many lost probes, and one more for each of its bytes. Without a limit, one
/// damaged sequence number could fill the memory.
const MAX_IMPLIED_LOSSES: usize = 100_000;

/// A link's ends, as far as the tool names them.
#[derive(Clone, Debug, Default, Hash, PartialEq, Eq)]
pub struct HostPair {
    pub source: Option<String>,
    pub target: Option<String>,
}

impl HostPair {
    pub fn to(target: Option<&str>) -> Self {
        Self { source: None, target: target.map(str::to_owned) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ToolProbe {
    pub time: Millis,
    /// `None` if the probe was lost.
    pub rtt_ms: Option<f64>,
}

/// One direction between two hosts.
#[derive(Debug, Default)]
pub struct ToolLink {
    pub dated: Vec<ToolProbe>,
    /// The times of these probes count from the first of them.
    pub undated: Vec<ToolProbe>,
}

impl ToolLink {
    /// Puts a sample after the others that have no date.
    pub fn add_undated(&mut self, step: Millis, rtt_ms: Option<f64>) {
        let time = self.undated.last().map_or(0, |last| last.time + step);
        self.undated.push(ToolProbe { time, rtt_ms });
    }

    /// The link's figure in a table.
    pub fn median_ms(&self) -> Option<f64> {
        median(self.dated.iter().chain(&self.undated).filter_map(|sample| sample.rtt_ms))
    }
}

/// What one file measured.
#[derive(Debug)]
pub struct ToolOutput {
    pub name: String,
    pub links: IndexMap<HostPair, ToolLink>,
    /// Whether any sample is the mean of several probes.
    pub has_means: bool,
    implied_losses_left: usize,
}

impl ToolOutput {
    pub fn new(name: &str, bytes: usize) -> Self {
        let implied_losses_left = MAX_IMPLIED_LOSSES + bytes;
        Self {
            name: name.to_owned(),
            links: IndexMap::new(),
            has_means: false,
            implied_losses_left,
        }
    }

    pub fn link(&mut self, ends: HostPair) -> &mut ToolLink {
        self.links.entry(ends).or_default()
    }

    /// Adds a summary as one probe, which is lost if all the probes that it sums up were.
    pub fn add_mean(&mut self, ends: HostPair, time: Option<Millis>, rtt_ms: Option<f64>) {
        self.has_means = true;
        match time {
            Some(time) => self.link(ends).dated.push(ToolProbe { time, rtt_ms }),
            None => self.link(ends).add_undated(USUAL_STEP, rtt_ms),
        }
    }

    /// Makes room for lost probes that have no line of their own.
    pub fn allow_implied_losses(&mut self, line: usize, count: usize) -> Result<()> {
        let why = "the sequence skips more probes than a file of this size may; keep only the \
            lines from before the gap";
        self.implied_losses_left =
            self.implied_losses_left.checked_sub(count).ok_or_else(|| self.error(line, why))?;
        Ok(())
    }

    pub fn error(&self, line: usize, why: impl Display) -> anyhow::Error {
        bad!("{}:{line}: {why}", self.name)
    }
}

/// A reply's round trip, if it can be one.
pub fn round_trip(ms: f64) -> Option<f64> {
    (0.0..=SLOWEST_MS).contains(&ms).then(|| ms.max(QUICKEST_MS))
}

/// Like [`round_trip`], from text whose decimal mark follows the tool's locale.
pub fn printed_round_trip(text: &str) -> Option<f64> {
    round_trip(text.replace(',', ".").parse().ok()?)
}

/// A time from Unix seconds, if they can be one.
pub fn date(seconds: f64) -> Option<Millis> {
    (0.0..1e11).contains(&seconds).then(|| (seconds * 1e3).round() as Millis)
}

/// A line that is neither blank nor a comment.
pub struct ToolLine<'a> {
    pub number: usize,
    /// From the stamp that `-D` puts first.
    pub time: Option<Millis>,
    /// What follows any stamp.
    pub text: &'a str,
}

pub fn lines(text: &str) -> impl Iterator<Item = ToolLine<'_>> {
    let all = text.lines().enumerate().map(|(index, line)| {
        let line = line.trim();
        let stamped = line.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        let (stamp, text) = stamped.unwrap_or(("", line));
        let time = stamp.replace(',', ".").parse().ok().and_then(date);
        ToolLine { number: index + 1, time, text: text.trim_start() }
    });
    all.filter(|line| !line.text.is_empty() && !line.text.starts_with('#'))
}

/// Whether a tool wrote at least half of the lines. One in a table's title is not enough.
pub fn most_lines_are(head: &str, is_known: impl Fn(&str) -> bool) -> bool {
    let known = lines(head).filter(|line| is_known(line.text)).count();
    known > 0 && 2 * known >= lines(head).count()
}

/// Passes each line that `parse` knows to `take`, and warns once of all the others.
pub fn read_lines<'a, T>(
    name: &str,
    text: &'a str,
    parse_line: impl Fn(&'a str) -> Option<T>,
    mut take: impl FnMut(&ToolLine, T) -> Result<()>,
) -> Result<()> {
    let mut first_skipped = None;
    let mut skipped = 0;
    for line in lines(text) {
        match parse_line(line.text) {
            Some(meaning) => take(&line, meaning)?,
            None => {
                skipped += 1;
                first_skipped.get_or_insert(line);
            }
        }
    }
    if let Some(ToolLine { number, text, .. }) = first_skipped {
        let others =
            if skipped > 1 { format!(", and {} more", skipped - 1) } else { String::new() };
        tracing::warn!("{name}:{number}: skipped {:?}, which is no result{others}", shorten(text));
    }
    Ok(())
}

/// The second of `min/avg/max`, with or without `/mdev`, if they are in that order.
pub fn mean_of(figures: &str) -> Option<f64> {
    let mut figures = figures.split('/').map(printed_round_trip);
    let (least, mean, most) = (figures.next()??, figures.next()??, figures.next()??);
    (least <= mean && mean <= most).then_some(mean)
}

/// What the tool says of a run when it ends.
#[derive(Clone, Copy)]
pub struct ProbeTotals {
    pub sent: u32,
    pub received: u32,
}

/// What was printed of one probe.
#[derive(Clone, Copy)]
struct PrintedProbe {
    printed_at: Option<Millis>,
    rtt_ms: Option<f64>,
}

/// A probe whose time of sending is known.
#[derive(Clone, Copy)]
struct Anchor {
    number: u32,
    time: Millis,
}

/// One run of numbered probes to one target. A number that has no reply is a lost probe.
#[derive(Default)]
pub struct ProbeRun {
    pub target: Option<String>,
    /// The first probe's number, if the file has the run from its start.
    pub first: Option<u32>,
    pub totals: Option<ProbeTotals>,
    pub mean_ms: Option<f64>,
    /// The time between probes, if the tool tells.
    pub step: Option<Millis>,
    /// The last line about the run.
    pub line: usize,
    seen: BTreeMap<u32, PrintedProbe>,
}

impl ProbeRun {
    pub fn to(target: Option<&str>) -> Self {
        Self { target: target.map(str::to_owned), ..Self::default() }
    }

    pub fn last(&self) -> Option<u32> {
        self.seen.keys().next_back().copied()
    }

    /// Whether a line about this probe can only be from a later run.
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

    /// Records a probe. A late reply replaces the report that there was none.
    pub fn see(&mut self, number: u32, printed_at: Option<Millis>, rtt_ms: Option<f64>) {
        if rtt_ms.is_some() || !self.has_seen(number) {
            self.seen.insert(number, PrintedProbe { printed_at, rtt_ms });
        }
    }

    pub fn replies(&self) -> usize {
        self.seen.values().filter(|seen| seen.rtt_ms.is_some()).count()
    }

    pub fn finish(self, output: &mut ToolOutput) -> Result<()> {
        let ends = HostPair::to(self.target.as_deref());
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
        output.allow_implied_losses(self.line, (last - first) as usize + 1 - self.seen.len())?;

        let anchors = self.anchors();
        let step = self.step.or_else(|| step_of(&anchors)).unwrap_or(USUAL_STEP);
        let link = output.link(ends);
        for number in first..=last {
            let rtt_ms = self.seen.get(&number).and_then(|seen| seen.rtt_ms);
            match sent_at(&anchors, step, number) {
                Some(time) => link.dated.push(ToolProbe { time, rtt_ms }),
                None => link.add_undated(step, rtt_ms),
            }
        }
        Ok(())
    }

    /// A loss is printed at no fixed time, so losses date the probes only if there is no reply.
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

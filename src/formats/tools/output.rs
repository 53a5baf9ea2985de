//! What every tool's output is read into.

use std::fmt::Display;

use anyhow::Result;
use indexmap::IndexMap;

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
const MOST_UNSEEN: usize = 100_000;

/// A link's ends, as far as the tool names them.
#[derive(Clone, Debug, Default, Hash, PartialEq, Eq)]
pub struct Named {
    pub source: Option<String>,
    pub target: Option<String>,
}

impl Named {
    pub fn to(target: Option<&str>) -> Self {
        Self { source: None, target: target.map(str::to_owned) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub time: Millis,
    /// `None` if it was lost.
    pub rtt_ms: Option<f64>,
}

/// One direction between two hosts.
#[derive(Debug, Default)]
pub struct Link {
    pub dated: Vec<Sample>,
    /// Their times count from the first of them.
    pub undated: Vec<Sample>,
}

impl Link {
    /// Puts a sample after the others that have no date.
    pub fn add_undated(&mut self, step: Millis, rtt_ms: Option<f64>) {
        let time = self.undated.last().map_or(0, |last| last.time + step);
        self.undated.push(Sample { time, rtt_ms });
    }

    /// Its figure in a table.
    pub fn median_ms(&self) -> Option<f64> {
        median(self.dated.iter().chain(&self.undated).filter_map(|sample| sample.rtt_ms))
    }
}

/// What one file measured.
#[derive(Debug)]
pub struct Output {
    pub name: String,
    pub links: IndexMap<Named, Link>,
    /// Whether any sample is the mean of several probes.
    pub has_means: bool,
    unseen_left: usize,
}

impl Output {
    pub fn new(name: &str, bytes: usize) -> Self {
        let unseen_left = MOST_UNSEEN + bytes;
        Self { name: name.to_owned(), links: IndexMap::new(), has_means: false, unseen_left }
    }

    pub fn link(&mut self, ends: Named) -> &mut Link {
        self.links.entry(ends).or_default()
    }

    /// A summary stands as one probe, which is lost if all of its own were.
    pub fn add_mean(&mut self, ends: Named, time: Option<Millis>, rtt_ms: Option<f64>) {
        self.has_means = true;
        match time {
            Some(time) => self.link(ends).dated.push(Sample { time, rtt_ms }),
            None => self.link(ends).add_undated(USUAL_STEP, rtt_ms),
        }
    }

    /// Makes room for lost probes that have no line of their own.
    pub fn allow_unseen(&mut self, line: usize, count: usize) -> Result<()> {
        let why = "the sequence skips more probes than a file of this size may; keep only the \
            lines from before the gap";
        self.unseen_left =
            self.unseen_left.checked_sub(count).ok_or_else(|| self.error(line, why))?;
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

/// The same from text, whose decimal mark follows the tool's locale.
pub fn printed_round_trip(text: &str) -> Option<f64> {
    round_trip(text.replace(',', ".").parse().ok()?)
}

/// From Unix seconds.
pub fn date(seconds: f64) -> Option<Millis> {
    (0.0..1e11).contains(&seconds).then(|| (seconds * 1e3).round() as Millis)
}

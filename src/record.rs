//! What an agent stores and serves. Readers ignore unknown fields and default missing ones, so
//! that releases can be mixed.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::clock::Millis;
use crate::slow_path::keys::KeySummary;
use crate::slow_path::{Load, Outcomes};
use crate::stats::median;

/// Raised only by a change that older readers would misread.
pub const FORMAT: u32 = 1;
/// The most sites in a live cluster.
pub const MAX_SITES: usize = 256;
/// The most named groups.
pub const MAX_GROUPS: usize = 10_000;
/// The most bytes in the name of a site or a group.
pub const MAX_NAME: usize = 100;
pub const PAGE_RECORDS: usize = 500;
/// A page ends with the record that takes it past this size.
pub const PAGE_BYTES: usize = 512 << 10;
/// No probe waits this long.
const LONGEST_RTT_US: u32 = 60_000_000;
/// Past this, a metric cannot tell one index in the log from the next.
const MAX_INDEX: u64 = 1 << 53;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// One flush interval, or several rolled into one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub first: i64,
    pub last: i64,
    /// When it ends, by the wall clock of the host that stores it.
    pub time_ms: Millis,
    /// When it ends, since the run began. Ages come from this, so clocks need not agree.
    pub uptime_ms: Millis,
    pub span_ms: Millis,
    pub links: Vec<Link>,
    /// The host's load, and the replica of the group that has no name.
    pub reading: Reading,
    /// The named groups that have something to say, without the host's load.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub groups: BTreeMap<String, Reading>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Link {
    pub peer: String,
    pub method: Method,
    /// One for each reply, or only their median.
    pub rtts_us: Vec<u32>,
    pub replies: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub lost: u32,
    /// TCP probes that found the host up and its agent down.
    #[serde(skip_serializing_if = "is_default")]
    pub refused: u32,
    /// Whether the round trips are guesses within a histogram's wide buckets.
    #[serde(skip_serializing_if = "is_default")]
    pub coarse: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Icmp,
    Tcp,
    /// Measured by another program.
    #[default]
    #[serde(other)]
    Other,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Icmp => "icmp",
            Self::Tcp => "tcp",
            Self::Other => "other",
        }
    }
}

/// What was read from the host and its replica.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    /// The protocol that the outcomes belong to.
    pub protocol: String,
    #[serde(skip_serializing_if = "is_default")]
    pub outcomes: Outcomes,
    /// Outcomes logged long before they were read, which say nothing of now.
    #[serde(skip_serializing_if = "is_default")]
    pub backlog: Outcomes,
    pub load: Load,
    #[serde(skip_serializing_if = "is_default")]
    pub keys: Option<KeySummary>,
    #[serde(skip_serializing_if = "is_default")]
    pub leader: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub member_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub fitness: Fitness,
    #[serde(skip_serializing_if = "is_default")]
    pub timed: Timed,
    #[serde(skip_serializing_if = "is_default")]
    pub unread: Option<Unread>,
    /// Why the replica's log cannot be read.
    #[serde(skip_serializing_if = "is_default")]
    pub log_unread: Option<String>,
}

/// What a replica says of its fitness to lead. Each is `None` if it did not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fitness {
    #[serde(skip_serializing_if = "is_default")]
    pub has_leader: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub learner: Option<bool>,
    /// The index of the last entry of the log that it has applied.
    #[serde(skip_serializing_if = "is_default")]
    pub applied: Option<u64>,
}

impl Fitness {
    /// A metric's value as an index in the log, if it can be one.
    pub fn index(value: f64) -> Option<u64> {
        (0.0..=MAX_INDEX as f64).contains(&value).then_some(value as u64)
    }
}

/// The writes that a replica timed, and the seconds they took in all. In JSON it is a pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "(f64, f64)", into = "(f64, f64)")]
pub struct Timed {
    pub writes: f64,
    pub seconds: f64,
}

impl From<(f64, f64)> for Timed {
    fn from((writes, seconds): (f64, f64)) -> Self {
        Self { writes, seconds }
    }
}

impl From<Timed> for (f64, f64) {
    fn from(timed: Timed) -> Self {
        (timed.writes, timed.seconds)
    }
}

impl AddAssign for Timed {
    fn add_assign(&mut self, other: Self) {
        self.writes += other.writes;
        self.seconds += other.seconds;
    }
}

/// Why the replica's metrics cannot be read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Unread {
    pub why: String,
    /// Whether an endpoint that used to work gives no answer at all. Anything else may be a
    /// mistake in the configuration, and says nothing of the replica.
    pub down: bool,
}

impl Record {
    /// Says what is impossible in it, if anything.
    pub fn fault(&self) -> Option<&'static str> {
        let times = [self.first, self.last, self.time_ms, self.uptime_ms, self.span_ms];
        if !times.iter().all(|time| (0..1 << 50).contains(time)) || self.first > self.last {
            Some("an impossible time or sequence number")
        } else if self.links.len() > 2 * MAX_SITES || !self.links.iter().all(Link::is_possible) {
            Some("an impossible round trip or probe count")
        } else if !self.reading.is_possible() {
            Some("an impossible load or latency")
        } else if self.reading.fitness.applied > Some(MAX_INDEX) {
            Some("an impossible index in the log")
        } else if self.reading.oversized() {
            Some("an oversized field")
        } else {
            None
        }
    }

    /// One record for several of one run, given in order. Counts add up, and each link keeps its
    /// median. The keys are dropped, as only recent ones are of use.
    pub fn roll_up(records: &[Self]) -> Option<Self> {
        let first = records.first()?;
        let last = records.last()?;
        let mut links: BTreeMap<&str, Link> = BTreeMap::new();
        let mut reading = Reading {
            protocol: last.reading.protocol.clone(),
            leader: last.reading.leader,
            unread: last.reading.unread.clone(),
            log_unread: last.reading.log_unread.clone(),
            ..Reading::default()
        };
        for record in records {
            for link in &record.links {
                links.entry(&link.peer).or_default().absorb(link);
            }
            reading.outcomes += record.reading.outcomes;
            reading.backlog += record.reading.backlog;
            reading.timed += record.reading.timed;
            // A record between two scrapes says nothing, but a failed scrape ends what was said.
            if record.reading.fitness != Fitness::default() || record.reading.unread.is_some() {
                reading.fitness = record.reading.fitness;
            }
        }
        reading.load = Load::mean(records.iter().map(|record| (record.reading.load, 1.0)));
        let condense = |link: Link| {
            let middle = median(link.rtts_us.iter().map(|&rtt| f64::from(rtt)));
            Link { rtts_us: middle.map(|rtt| rtt as u32).into_iter().collect(), ..link }
        };
        Some(Self {
            first: first.first,
            span_ms: records.iter().map(|record| record.span_ms).sum(),
            links: links.into_values().map(condense).collect(),
            reading,
            groups: BTreeMap::new(),
            ..*last
        })
    }
}

impl Reading {
    /// A named group's reading, with the load of the host beside that of its own cgroup.
    pub fn on_host(self, host: Load) -> Self {
        let Load { cgroup, throttled, .. } = self.load;
        Self { load: Load { cgroup, throttled, ..host }, ..self }
    }

    fn is_possible(&self) -> bool {
        let loads = self.load.values().into_iter().flatten();
        loads
            .chain([self.timed.writes, self.timed.seconds])
            .all(|value| (0.0..1e12).contains(&value))
    }

    fn oversized(&self) -> bool {
        self.protocol.len() > 100
            || self.member_id.as_ref().is_some_and(|id| id.len() > 200)
            || self.unread.as_ref().is_some_and(|unread| unread.why.len() > 1000)
            || self.log_unread.as_ref().is_some_and(|why| why.len() > 1000)
            || self.keys.as_ref().is_some_and(KeySummary::oversized)
    }
}

impl Link {
    /// Whether it may hide its slowest replies.
    pub fn is_coarse(&self) -> bool {
        self.coarse || self.rtts_us.len() < self.replies as usize
    }

    fn is_possible(&self) -> bool {
        let probes = u64::from(self.replies) + u64::from(self.lost) + u64::from(self.refused);
        let one_for_each_reply = self.rtts_us.len() == self.replies as usize;
        let only_the_median = self.rtts_us.len() == 1 && self.replies > 0;
        self.rtts_us.iter().all(|&rtt| rtt <= LONGEST_RTT_US)
            && (one_for_each_reply || only_the_median)
            && probes <= 20_000
    }

    fn absorb(&mut self, other: &Self) {
        self.peer = other.peer.clone();
        self.method = other.method;
        self.rtts_us.extend(&other.rtts_us);
        self.replies += other.replies;
        self.lost += other.lost;
        self.refused += other.refused;
    }
}

/// Who is answering, and its clocks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub format: u32,
    pub version: String,
    pub site: String,
    /// Random for each start of the process, so a restored database cannot reuse a cursor.
    pub run: i64,
    pub time_ms: Millis,
    pub uptime_ms: Millis,
}

/// The query of `GET /api/v1/records`. Both limits are exclusive.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PageQuery {
    /// The current run if not given.
    pub run: Option<i64>,
    pub after: i64,
    pub before: Option<i64>,
    pub limit: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Page {
    pub agent: Identity,
    /// Newest first.
    pub records: Vec<Record>,
    /// Whether older records in the range asked for were left out.
    pub more: bool,
}

/// The answer to `GET /api/v1/runs`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Runs {
    pub agent: Identity,
    /// Each stored run and its last record, newest run first.
    pub runs: Vec<RunEnd>,
}

/// A run, and the number of its last record. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(i64, i64)", into = "(i64, i64)")]
pub struct RunEnd {
    pub run: i64,
    pub last: i64,
}

impl From<(i64, i64)> for RunEnd {
    fn from((run, last): (i64, i64)) -> Self {
        Self { run, last }
    }
}

impl From<RunEnd> for (i64, i64) {
    fn from(end: RunEnd) -> Self {
        (end.run, end.last)
    }
}

/// The record numbers that lie strictly between two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Between {
    pub after: i64,
    pub before: i64,
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json, to_value};

    use super::*;

    #[test]
    fn a_roll_up_keeps_the_last_word_on_fitness_unless_a_scrape_failed_since() {
        let record = |reading| from_value::<Record>(json!({"reading": reading})).unwrap();
        let said = |applied: u64| record(json!({"fitness": {"learner": true, "applied": applied}}));
        let rolled = |last| Record::roll_up(&[said(5), said(9), last]).unwrap().reading.fitness;
        let kept = Fitness { has_leader: None, learner: Some(true), applied: Some(9) };
        assert_eq!(rolled(record(json!({}))), kept);
        assert_eq!(rolled(record(json!({"unread": {}}))), Fitness::default());
        assert_eq!(said(MAX_INDEX).fault(), None);
        assert_eq!(said(MAX_INDEX + 1).fault(), Some("an impossible index in the log"));
    }

    #[test]
    fn pairs_stay_arrays_in_json() {
        let keys =
            json!({"secret_id": 1, "writes": 9, "hot": [[5, 6]], "sample": [[2, 3]], "cutoff": 4});
        let written = json!({"protocol": "raft", "load": {}, "keys": keys, "timed": [10.0, 0.25]});
        let reading: Reading = from_value(written.clone()).unwrap();
        assert_eq!(reading.timed, Timed { writes: 10.0, seconds: 0.25 });
        assert_eq!(to_value(reading).unwrap(), written);

        let end = RunEnd { run: 7, last: 40 };
        assert_eq!(to_value(end).unwrap(), json!([7, 40]));
        assert_eq!(from_value::<RunEnd>(json!([7, 40])).unwrap(), end);
    }
}

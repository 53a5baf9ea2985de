//! What an agent stores and serves. Readers ignore unknown fields and default missing ones, so
//! that releases can be mixed.

mod reading;

use derive_more::{From, Into};
use std::collections::BTreeMap;
use strum::IntoStaticStr;

use serde::{Deserialize, Serialize};

use crate::util::clock::Millis;
use crate::util::stats::median;

use reading::is_default;

pub use reading::{
    Fitness, MAX_TEXT, MemberCounts, MembershipView, Reading, RequestCounts, Timed, Unread,
    ViewMember,
};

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

/// One flush interval, or several rolled into one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub first: i64,
    pub last: i64,
    /// When the record ends, by the wall clock of the host that stores it.
    pub time_ms: Millis,
    /// When the record ends, since the run began. Ages come from this, so clocks need not agree.
    pub uptime_ms: Millis,
    pub span_ms: Millis,
    pub links: Vec<LinkRecord>,
    /// The host's load, and the replica of the group that has no name.
    pub reading: Reading,
    /// The named groups that have something to say, without the host's load.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub groups: BTreeMap<String, Reading>,
    /// Set only if clients are observed, and were scraped within the record's span.
    #[serde(skip_serializing_if = "is_default")]
    pub clients: Option<ClientTraffic>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkRecord {
    pub peer: String,
    pub method: RttMethod,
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum RttMethod {
    Icmp,
    Tcp,
    /// Measured by another program.
    #[default]
    #[serde(other)]
    Other,
}

impl RttMethod {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Record {
    /// Says what is impossible in the record, if anything.
    pub fn fault(&self) -> Option<&'static str> {
        let times = [self.first, self.last, self.time_ms, self.uptime_ms, self.span_ms];
        if !times.iter().all(|time| (0..1 << 50).contains(time)) || self.first > self.last {
            Some("an impossible time or sequence number")
        } else if self.links.len() > 2 * MAX_SITES
            || !self.links.iter().all(LinkRecord::is_possible)
        {
            Some("an impossible round trip or probe count")
        } else if !self.clients.iter().all(ClientTraffic::is_possible) {
            Some("an impossible count of clients' traffic")
        } else if self.groups.len() > MAX_GROUPS
            || self.groups.keys().any(|name| !(1..=MAX_NAME).contains(&name.len()))
        {
            Some("too many groups, or an impossible name for one")
        } else {
            [&self.reading].into_iter().chain(self.groups.values()).find_map(Reading::fault)
        }
    }

    /// One record for several of one run, given in order. Counts add up, and each link keeps its
    /// median. The keys are dropped, as only recent ones are of use.
    pub fn roll_up(records: &[Self]) -> Option<Self> {
        let first = records.first()?;
        let last = records.last()?;
        let mut links: BTreeMap<&str, LinkRecord> = BTreeMap::new();
        let mut groups: BTreeMap<&String, Vec<&Reading>> = BTreeMap::new();
        for record in records {
            for link in &record.links {
                links.entry(&link.peer).or_default().absorb(link);
            }
            for (name, reading) in &record.groups {
                groups.entry(name).or_default().push(reading);
            }
        }
        let mut clients: Option<ClientTraffic> = None;
        for seen in records.iter().flat_map(|record| &record.clients) {
            clients.get_or_insert_default().absorb(seen);
        }
        let unnamed: Vec<&Reading> = records.iter().map(|record| &record.reading).collect();
        let groups = groups.into_iter().take(MAX_GROUPS);
        let condense = |link: LinkRecord| {
            let middle = median(link.rtts_us.iter().map(|&rtt| f64::from(rtt)));
            LinkRecord { rtts_us: middle.map(|rtt| rtt as u32).into_iter().collect(), ..link }
        };
        Some(Self {
            first: first.first,
            span_ms: records.iter().map(|record| record.span_ms).sum(),
            links: links.into_values().map(condense).collect(),
            reading: Reading::roll_up(&unnamed),
            groups: groups.map(|(name, all)| (name.clone(), Reading::roll_up(&all))).collect(),
            clients,
            ..*last
        })
    }
}

impl LinkRecord {
    /// Whether the round trips may hide the slowest replies.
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

/// The agent that answers, and its clocks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AgentIdentity {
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
pub struct RecordPage {
    pub agent: AgentIdentity,
    /// Newest first.
    pub records: Vec<Record>,
    /// Whether older records in the range asked for were left out.
    pub more: bool,
}

/// The answer to `GET /api/v1/runs`.
#[derive(Debug, Serialize, Deserialize)]
pub struct RunList {
    pub agent: AgentIdentity,
    /// Each stored run and its last record, newest run first.
    pub runs: Vec<RunEnd>,
}

/// A run, and the number of its last record. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, From, Into)]
#[serde(from = "(i64, i64)", into = "(i64, i64)")]
pub struct RunEnd {
    pub run: i64,
    pub last: i64,
}

/// The record numbers that lie strictly between two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RecordRange {
    pub after: i64,
    pub before: i64,
}

/// What an agent saw of its host's client connections. It names sites, and never an address.
#[serde_with::apply(_ => #[serde(skip_serializing_if = "is_default")])]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ClientTraffic {
    /// Each client port on which something listens.
    pub ports: BTreeMap<u16, Traffic>,
    /// Why the connections cannot be read.
    pub unread: Option<String>,
}

/// A replica's traffic over some time, in exchanges: a message from a client, and its answer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Traffic {
    /// For how long the traffic was observed.
    pub span_ms: f64,
    /// By the client's site.
    #[serde(skip_serializing_if = "is_default")]
    pub from: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub unmapped: f64,
    /// What the replica itself sent to the client ports of other members, by their site. Their
    /// agents cannot tell this traffic from a client's.
    #[serde(skip_serializing_if = "is_default")]
    pub to_members: BTreeMap<String, f64>,
}

impl ClientTraffic {
    /// Adds a later scrape.
    pub fn absorb(&mut self, later: &Self) {
        for (&port, traffic) in &later.ports {
            self.ports.entry(port).or_default().absorb(traffic);
        }
        self.unread.clone_from(&later.unread);
    }

    /// The traffic on one replica's ports. `None` if nothing listens on any.
    pub fn on(&self, ports: &[u16]) -> Option<Traffic> {
        let mut sum: Option<Traffic> = None;
        for traffic in ports.iter().filter_map(|port| self.ports.get(port)) {
            let sum = sum.get_or_insert_default();
            let span_ms = sum.span_ms.max(traffic.span_ms);
            sum.absorb(traffic);
            sum.span_ms = span_ms;
        }
        sum
    }

    fn is_possible(&self) -> bool {
        let is_count = |count: &f64| (0.0..1e15).contains(count);
        let are_counts = |by_site: &BTreeMap<String, f64>| {
            by_site.len() <= MAX_SITES
                && by_site.iter().all(|(site, count)| site.len() <= MAX_NAME && is_count(count))
        };
        let is_traffic = |traffic: &Traffic| {
            (1.0..1e15).contains(&traffic.span_ms)
                && is_count(&traffic.unmapped)
                && are_counts(&traffic.from)
                && are_counts(&traffic.to_members)
        };
        self.ports.values().all(is_traffic)
            && self.unread.as_ref().is_none_or(|why| why.len() <= 1000)
    }
}

impl Traffic {
    /// A time in which nobody sent anything.
    pub fn none(span_ms: f64) -> Self {
        Self { span_ms, ..Self::default() }
    }

    pub fn is_none(&self) -> bool {
        self.from.is_empty() && self.to_members.is_empty() && self.unmapped == 0.0
    }

    /// Adds the traffic of another period.
    pub fn absorb(&mut self, other: &Self) {
        self.span_ms += other.span_ms;
        self.unmapped += other.unmapped;
        for (own, added) in
            [(&mut self.from, &other.from), (&mut self.to_members, &other.to_members)]
        {
            for (site, count) in added {
                *own.entry(site.clone()).or_default() += count;
            }
        }
    }

    /// Keeps a share of the time, at the same rates. A site with next to nothing left is forgotten.
    pub fn shrink(&mut self, share: f64) {
        self.span_ms *= share;
        self.unmapped *= share;
        for by_site in [&mut self.from, &mut self.to_members] {
            by_site.values_mut().for_each(|count| *count *= share);
            by_site.retain(|_, count| *count > 0.01);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json, to_value};

    use super::reading::MAX_INDEX;
    use super::*;

    #[test]
    fn a_roll_up_keeps_the_last_word_on_fitness_unless_a_scrape_failed_since() {
        let record = |reading| from_value::<Record>(json!({"reading": reading})).unwrap();
        let said = |applied: u64| record(json!({"fitness": {"learner": true, "applied": applied}}));
        let rolled = |last| Record::roll_up(&[said(5), said(9), last]).unwrap().reading.fitness;
        let kept = Fitness { learner: Some(true), applied: Some(9), ..Fitness::default() };
        assert_eq!(rolled(record(json!({}))), kept);
        assert_eq!(rolled(record(json!({"unread": {}}))), Fitness::default());
        assert_eq!(said(MAX_INDEX).fault(), None);
        assert_eq!(said(MAX_INDEX + 1).fault(), Some("an impossible index in the log"));
    }

    #[test]
    fn each_group_rolls_up_by_itself_and_is_checked() {
        let record = |groups| from_value::<Record>(json!({"groups": groups})).unwrap();
        let shared = json!({"voters": 2, "absent": 1});
        let rolled = Record::roll_up(&[
            record(json!({"a": {"leader": false, "synced": [[4.0, 0.5]]}})),
            record(
                json!({"a": {"leader": true, "synced": [[1.0, 0.25], [2.0, 1.0]], "members": shared}}),
            ),
            record(json!({"b": {"unread": {"why": "gone", "down": true}}})),
        ]);
        let expected = json!({
            "a": {"load": {}, "leader": true, "synced": [[5.0, 0.75], [2.0, 1.0]], "members": shared},
            "b": {"load": {}, "unread": {"why": "gone", "down": true}},
        });
        assert_eq!(to_value(rolled.unwrap()).unwrap()["groups"], expected);

        assert_eq!(record(expected).fault(), None);
        for impossible in [
            json!({"": {}}),
            json!({"a": {"synced": [[1.0, -1.0]]}}),
            json!({"a": {"synced": vec![[1.0, 1.0]; 16]}}),
            json!({"a": {"members": {"absent": 99}}}),
            json!({"a": {"member_id": "x".repeat(201)}}),
        ] {
            assert!(record(impossible.clone()).fault().is_some(), "{impossible}");
        }
    }

    #[test]
    fn pairs_stay_arrays_in_json() {
        let keys =
            json!({"secret_id": 1, "writes": 9, "hot": [[5, 6]], "sample": [[2, 3]], "cutoff": 4});
        let written = json!({"protocol": "raft", "load": {}, "keys": keys, "timed": [10.0, 0.25]});
        let reading: Reading = from_value(written.clone()).unwrap();
        assert_eq!(reading.timed, Timed { count: 10.0, seconds: 0.25 });
        assert_eq!(to_value(reading).unwrap(), written);

        let end = RunEnd { run: 7, last: 40 };
        assert_eq!(to_value(end).unwrap(), json!([7, 40]));
        assert_eq!(from_value::<RunEnd>(json!([7, 40])).unwrap(), end);
    }
}

//! The part of a record that is about one group's replica, and the members that a leader lists.

use derive_more::{AddAssign, From, Into};
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::measure::slow_path::keys::KeySummary;
use crate::measure::slow_path::{Load, Outcomes};
use crate::model::Role;

/// Past this, a metric cannot tell one index in the log from the next.
pub(super) const MAX_INDEX: u64 = 1 << 53;

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// What was read from the host and one group's replica. Several members at a site read as one.
#[serde_with::apply(_ => #[serde(skip_serializing_if = "is_default")])]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    /// The protocol that the outcomes belong to.
    pub protocol: String,
    pub outcomes: Outcomes,
    /// Outcomes logged long before they were read, which say nothing of now.
    pub backlog: Outcomes,
    #[serde_with(skip_apply)]
    pub load: Load,
    /// The keys of the writes whose log lines do not say where they came from.
    pub keys: Option<KeySummary>,
    /// The keys of the other writes, by the client's site.
    pub keys_from: BTreeMap<String, KeySummary>,
    pub leader: Option<bool>,
    pub member_id: Option<String>,
    pub member_name: Option<String>,
    /// What the system's preset reads for the placeholders of a move.
    pub values: BTreeMap<String, String>,
    pub fitness: Fitness,
    /// Why the replica takes no part in the quorum, in its system's words.
    pub unfit: Option<String>,
    /// Only a leader reports a view.
    pub view: Option<MembershipView>,
    /// Whether the record has every group that this replica holds.
    pub lists_groups: bool,
    pub requests: Option<RequestCounts>,
    pub timed: Timed,
    /// Syncs of the log to disk, for each member at the site.
    pub synced: Vec<Timed>,
    /// Only where several members share the site.
    pub members: Option<MemberCounts>,
    pub unread: Option<Unread>,
    /// Why no replica was found, at a site where the file has no member but the agent still looks.
    pub vacant: Option<String>,
    /// Why the replica's log cannot be read.
    pub log_unread: Option<String>,
    /// The file whose lines may not all have been counted, and why.
    pub log_missed: Option<String>,
    /// Why the replica's cgroup cannot be read.
    pub cgroup_unread: Option<String>,
}

/// A group's members at one site, by the role that each last said it has.
#[serde_with::apply(_ => #[serde(skip_serializing_if = "is_default")])]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MemberCounts {
    pub voters: usize,
    pub learners: usize,
    /// The members that are down or see no leader while another works. Learners are left out.
    pub absent: usize,
}

impl MemberCounts {
    /// The names of the counts, in the order of [`MemberCounts::counts`].
    pub const STATES: [&str; 3] = ["voter", "learner", "absent"];

    pub fn counts(self) -> [usize; 3] {
        [self.voters, self.learners, self.absent]
    }
}

/// What a replica says of its fitness to lead. Each is `None` if it did not say.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fitness {
    pub has_leader: Option<bool>,
    pub learner: Option<bool>,
    /// The index of the last entry of the log that it has applied.
    pub applied: Option<u64>,
    /// Whether the replica is a standby that the leader waits for by name.
    pub synchronous: Option<bool>,
}

impl Fitness {
    /// A metric's value as an index in the log, if it can be one.
    pub fn index(value: f64) -> Option<u64> {
        (0.0..=MAX_INDEX as f64).contains(&value).then_some(value as u64)
    }
}

/// How many writes, syncs or probes were timed, and their seconds in all. In JSON it is a pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, From, Into, AddAssign)]
#[serde(from = "(f64, f64)", into = "(f64, f64)")]
pub struct Timed {
    pub count: f64,
    pub seconds: f64,
}

/// The requests that a replica counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RequestCounts {
    pub writes: f64,
    /// `None` if its system counts only writes.
    #[serde(skip_serializing_if = "is_default")]
    pub reads: Option<f64>,
}

impl RequestCounts {
    /// Adds `more` to a total, where either may be unknown.
    pub fn add(total: &mut Option<Self>, more: Option<Self>) {
        let Some(more) = more else { return };
        let total = total.get_or_insert_default();
        total.writes += more.writes;
        total.reads = total.reads.into_iter().chain(more.reads).reduce(|a, b| a + b);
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

impl Reading {
    /// The most members of one group at one site.
    pub const MAX_MEMBERS: usize = 15;
    /// The most values of a preset's own.
    pub const MAX_VALUES: usize = 16;
    /// The most sites that writes come from, which is every site.
    const MAX_ORIGINS: usize = 256;

    /// A named group's reading, with the load of the host beside that of its own cgroup.
    pub fn on_host(self, host: Load) -> Self {
        Self { load: self.load.on_host(host), ..self }
    }

    /// Adds syncs to those of the member with this index.
    pub fn add_synced(&mut self, member: usize, synced: Timed) {
        if member < Self::MAX_MEMBERS {
            self.synced.resize(self.synced.len().max(member + 1), Timed::default());
            self.synced[member] += synced;
        }
    }

    /// One reading for several, given in order.
    pub(super) fn roll_up(readings: &[&Self]) -> Self {
        let mut rolled = Self::default();
        for reading in readings {
            if !reading.protocol.is_empty() {
                rolled.protocol.clone_from(&reading.protocol);
            }
            rolled.outcomes += reading.outcomes;
            rolled.backlog += reading.backlog;
            rolled.timed += reading.timed;
            RequestCounts::add(&mut rolled.requests, reading.requests);
            for (member, &synced) in reading.synced.iter().enumerate() {
                rolled.add_synced(member, synced);
            }
            // A record between two scrapes says nothing, but a failed scrape ends what was said.
            let failed = reading.unread.is_some();
            if reading.fitness != Fitness::default() || failed {
                rolled.fitness = reading.fitness;
                rolled.unfit.clone_from(&reading.unfit);
            }
            rolled.leader = reading.leader.or(rolled.leader.filter(|_| !failed));
            rolled.members = reading.members.or(rolled.members.filter(|_| !failed));
        }
        Self {
            load: Load::mean(readings.iter().map(|reading| (reading.load, 1.0))),
            unread: readings.last().and_then(|last| last.unread.clone()),
            log_unread: readings.last().and_then(|last| last.log_unread.clone()),
            log_missed: readings.iter().rev().find_map(|reading| reading.log_missed.clone()),
            ..rolled
        }
    }

    /// Says what is impossible in the reading, if anything.
    pub(super) fn fault(&self) -> Option<&'static str> {
        let counts = self.members.unwrap_or_default().counts();
        if !self.is_possible() {
            Some("an impossible load or latency")
        } else if self.fitness.applied > Some(MAX_INDEX) {
            Some("an impossible index in the log")
        } else if counts.into_iter().chain([self.synced.len()]).any(|n| n > Self::MAX_MEMBERS) {
            Some("an impossible count of members")
        } else if self.oversized() {
            Some("an oversized field")
        } else {
            None
        }
    }

    fn is_possible(&self) -> bool {
        let loads = self.load.values().into_iter().flatten();
        let timed = self.synced.iter().chain([&self.timed]);
        let requests = self.requests.iter().flat_map(|all| [all.writes, all.reads.unwrap_or(0.0)]);
        loads
            .chain(requests)
            .chain(timed.flat_map(|timed| [timed.count, timed.seconds]))
            .all(|value| (0.0..1e12).contains(&value))
    }

    fn oversized(&self) -> bool {
        let texts = [&self.member_id, &self.member_name, &self.unfit].into_iter().flatten();
        let mut texts = texts.chain(self.values.keys()).chain(self.values.values());
        let reasons = [&self.vacant, &self.log_unread, &self.log_missed, &self.cgroup_unread];
        self.protocol.len() > 100
            || texts.any(|text| text.len() > MAX_TEXT)
            || self.values.len() > Self::MAX_VALUES
            || self.view.as_ref().is_some_and(MembershipView::oversized)
            || self.unread.as_ref().is_some_and(|unread| unread.why.len() > 1000)
            || reasons.into_iter().flatten().any(|why| why.len() > 1000)
            || self.keys_from.len() > Self::MAX_ORIGINS
            || self.keys.iter().chain(self.keys_from.values()).any(KeySummary::oversized)
    }
}

/// The most bytes in a member's id, name or address, or in a replica's own words.
pub const MAX_TEXT: usize = 200;

/// A group's membership, as its leader sees it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MembershipView {
    pub members: Vec<ViewMember>,
    /// The commit rule, as `cluster.commit` would have it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit: Option<String>,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct ViewMember {
    pub id: Option<String>,
    pub name: Option<String>,
    pub address: Option<String>,
    pub role: Role,
    /// Whether the leader considers the member unhealthy or behind.
    #[serde(rename = "ailing", skip_serializing_if = "std::ops::Not::not")]
    pub unhealthy: bool,
}

impl MembershipView {
    /// More than a group may have, so that an oversized group can be recognised.
    pub const MAX_MEMBERS: usize = 64;

    fn oversized(&self) -> bool {
        let texts = self.members.iter().flat_map(|peer| [&peer.id, &peer.name, &peer.address]);
        self.members.len() > Self::MAX_MEMBERS
            || texts.chain([&self.commit]).flatten().any(|text| text.len() > MAX_TEXT)
    }
}

impl ViewMember {
    /// What to call the member in a message.
    pub fn label(&self) -> String {
        match (self.name.as_ref().or(self.id.as_ref()), &self.address) {
            (Some(name), Some(address)) => format!("{name} at {address}"),
            (Some(only), None) | (None, Some(only)) => only.clone(),
            (None, None) => "one with no name".into(),
        }
    }
}

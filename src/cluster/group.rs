//! A group: its id, how its members are known, its workload and its system's rule for time-outs.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{
    Deployment, Latency, ModelError, ModelSet, Objective, Protocol, Reads, Replication, Response,
    RttMatrix, Scenario, SiteId,
};
use crate::search::Constraints;

#[derive(Clone, Debug)]
pub struct Group {
    /// The members, fast set and routing, and the leader if the owner has named one. A group that
    /// is only planned has no members yet.
    pub today: Deployment,
    pub members_source: MembersSource,
    /// A leader that is not heard for this long is voted out.
    pub election_timeout: Duration,
    /// What the group's system asks of the election time-out, if anything.
    pub timeout_rule: Option<TimeoutRule>,
    pub workload: Workload,
    pub constraints: Constraints,
    /// Whether advice may survive fewer failures than today's deployment does.
    pub allows_less_tolerance: bool,
    /// The protocols to compare.
    pub protocols: Vec<Protocol>,
}

/// How a group's members are known.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum MembersSource {
    #[default]
    Written,
    /// From the leader's list, so a change is noticed without an edit to the file.
    Followed,
    /// The members are not known, and the file's or the recognised ones stand in for them.
    Unknown(UnknownMembersReason),
}

/// Why a group's members are not known.
#[derive(Clone, Debug, PartialEq)]
pub enum UnknownMembersReason {
    /// The leader lists these members, which are at no known site.
    UnknownMembers(Vec<String>),
    /// The leader's list would be invalid as a configuration, with this message.
    Impossible(String),
    /// The group is a placeholder for the groups that replicas have yet to list.
    NoGroups,
}

impl Group {
    /// A group that no configuration describes, and of which anything may be proposed.
    pub fn planned(
        today: Deployment,
        workload: Workload,
        protocols: Vec<Protocol>,
        election_timeout: Duration,
    ) -> Self {
        Self {
            today,
            members_source: MembersSource::Written,
            election_timeout,
            timeout_rule: None,
            workload,
            constraints: Constraints::default(),
            allows_less_tolerance: true,
            protocols,
        }
    }

    pub fn why_members_unknown(&self) -> Option<&UnknownMembersReason> {
        match &self.members_source {
            MembersSource::Unknown(why) => Some(why),
            MembersSource::Written | MembersSource::Followed => None,
        }
    }

    /// The default of etcd and of most Raft libraries.
    pub const USUAL_ELECTION_TIMEOUT: Duration = Duration::from_secs(1);

    /// A copy with one slow-path ratio for every protocol.
    pub fn at_p_slow(&self, p_slow: f64) -> Self {
        let mut group = self.clone();
        group.workload.p_slow = Protocol::ALL.iter().map(|&protocol| (protocol, p_slow)).collect();
        group
    }
}

/// Which group something is about. In JSON it is the group's name, or null.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(from = "Option<String>", into = "Option<String>")]
pub enum GroupId {
    /// The group that `[cluster]` describes.
    #[default]
    Unnamed,
    /// One of `[groups]`, or one that replicas list.
    Named(Arc<str>),
}

/// How much is stored and exported of a group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detail {
    /// Every metric, every evaluation's latency and state, and every episode. Its report has the
    /// mesh's problems among its own.
    Full,
    /// A bounded amount, so that there can be thousands of such groups.
    Summary,
}

impl GroupId {
    /// From a URL, a flag or a database, where the unnamed group's [`key`](Self::key) is empty.
    pub fn new(key: &str) -> Self {
        if key.is_empty() { Self::Unnamed } else { Self::Named(key.into()) }
    }

    pub fn key(&self) -> &str {
        self.name().unwrap_or_default()
    }

    /// `group=KEY`, encoded for a URL.
    pub fn query(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new())
            .append_pair("group", self.key())
            .finish()
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Unnamed => None,
            Self::Named(name) => Some(name),
        }
    }

    pub fn is_unnamed(&self) -> bool {
        *self == Self::Unnamed
    }

    pub fn detail(&self) -> Detail {
        if self.is_unnamed() { Detail::Full } else { Detail::Summary }
    }
}

/// The group as a person sees it listed among others.
impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name().unwrap_or("[cluster]"))
    }
}

impl From<Option<String>> for GroupId {
    fn from(name: Option<String>) -> Self {
        Self::new(&name.unwrap_or_default())
    }
}

impl From<GroupId> for Option<String> {
    fn from(id: GroupId) -> Self {
        id.name().map(String::from)
    }
}

impl From<&str> for GroupId {
    fn from(key: &str) -> Self {
        Self::new(key)
    }
}

/// A site that sends requests. Weights are relative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClientWeight {
    pub site: SiteId,
    pub weight: f64,
}

impl ClientWeight {
    /// Makes these the scenario's clients. On failure the scenario is unchanged.
    pub fn apply(clients: &[Self], scenario: &mut Scenario) -> Result<(), ModelError> {
        scenario.set_clients(clients.iter().map(|client| (client.site, client.weight)))
    }
}

/// Who sends what, and how the implementation serves it. A protocol that is missing from one of
/// the maps keeps the model's default.
#[derive(Clone, Debug)]
pub struct Workload {
    /// With none, every site is an equal client.
    pub clients: Vec<ClientWeight>,
    /// The figure that is minimised.
    pub objective: Objective,
    pub model: ModelSet,
    pub write_ratio: f64,
    pub reads: Reads,
    pub response: Response,
    pub replication: Replication,
    pub early_ack: bool,
    /// Whether a replica sends a proposal only to its fast quorum. Only the forecast uses this.
    pub thrifty: bool,
    pub overhead: Latency,
    /// Used where nothing is measured or forecast.
    pub p_slow: BTreeMap<Protocol, f64>,
    /// Whether the owner gave `p_slow`, which then counts as evidence.
    pub p_slow_is_set: bool,
    pub fast_quorum: BTreeMap<Protocol, usize>,
    pub execution_delay: BTreeMap<Protocol, Latency>,
}

impl Workload {
    /// This workload on a network.
    pub fn scenario(&self, matrix: RttMatrix) -> Scenario {
        let mut scenario = Scenario::new(matrix);
        // Without clients this fails, which leaves every site as an equal client.
        ClientWeight::apply(&self.clients, &mut scenario).ok();
        let settings = &mut scenario.settings;
        settings.objective = self.objective;
        settings.model = self.model;
        settings.write_ratio = self.write_ratio;
        settings.reads = self.reads;
        settings.response = self.response;
        settings.replication = self.replication.clone();
        settings.early_ack = self.early_ack;
        settings.overhead = self.overhead;
        for (&protocol, &p_slow) in &self.p_slow {
            settings.tuning_mut(protocol).p_slow = p_slow;
        }
        for (&protocol, &size) in &self.fast_quorum {
            settings.tuning_mut(protocol).fast_quorum = Some(size);
        }
        for (&protocol, &delay) in &self.execution_delay {
            settings.tuning_mut(protocol).execution_delay = delay;
        }
        scenario
    }
}

/// What a system asks of the round trips between its replicas. The defaults are etcd's, which most
/// Raft libraries follow.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct TimeoutRule {
    /// The election time-out must span this many of the slowest typical round trip.
    pub round_trips: u16,
    /// The time-out is set in whole multiples of this.
    #[serde(with = "humantime_serde")]
    pub unit: Duration,
    /// The longest time-out that the system accepts.
    #[serde(with = "humantime_serde")]
    pub longest: Duration,
    /// What the system's makers ask of every link, whatever the time-out.
    pub max_mean_ms: Option<f64>,
    pub max_p99_ms: Option<f64>,
    /// What the operator should set. The text may hold `{timeout_ms}`, `{timeout_s}`,
    /// `{heartbeat_ms}` and `{units}`.
    pub fix: String,
}

impl Default for TimeoutRule {
    fn default() -> Self {
        Self {
            round_trips: 10,
            unit: Duration::from_millis(100),
            longest: Duration::from_secs(50),
            max_mean_ms: None,
            max_p99_ms: None,
            fix: "Set the heartbeat to {heartbeat_ms} ms and the election time-out to {timeout_ms} ms, \
                  on every member."
                .into(),
        }
    }
}

impl TimeoutRule {
    /// The rule for a system that has none of its own. Only Raft has a customary one.
    pub fn usual(protocol: Protocol) -> Option<Self> {
        (protocol == Protocol::Raft).then(Self::default)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_released_spelling_of_the_unnamed_group_is_one_id() {
        for json in ["null", r#""""#] {
            assert_eq!(serde_json::from_str::<GroupId>(json).unwrap(), GroupId::Unnamed);
        }
        let unnamed = GroupId::new("");
        let written = serde_json::to_string(&unnamed).unwrap();
        assert_eq!([&*written, unnamed.key(), &unnamed.to_string()], ["null", "", "[cluster]"]);
        assert_eq!(GroupId::new("[cluster]").detail(), Detail::Summary, "that is only a name");
    }
}

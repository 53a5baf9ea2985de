use std::time::Duration;

use super::timeouts::TimeoutRule;
use super::workload::Workload;
use crate::model::{Deployment, Protocol};
use crate::search::Constraints;

#[derive(Clone, Debug)]
pub struct Group {
    /// Its members, fast set and routing, and its leader if the owner has named one. A group
    /// that is only planned has no members yet.
    pub today: Deployment,
    pub members_source: MembersSource,
    /// A leader that is not heard for this long is voted out.
    pub election_timeout: Duration,
    /// Its system's own rule for that time-out, if it has one.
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
    /// From its leader, so a change is noticed without an edit.
    Followed,
    /// They are not, and others stand in for them.
    Unknown(Unfollowed),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Unfollowed {
    /// Its leader lists these members, which are at no known site.
    UnknownMembers(Vec<String>),
    /// What its leader lists would be this mistake in the configuration.
    Impossible(String),
    /// It only holds the place of the groups that replicas have yet to list.
    NoGroups,
}

impl Group {
    pub fn unfollowed(&self) -> Option<&Unfollowed> {
        match &self.members_source {
            MembersSource::Unknown(why) => Some(why),
            MembersSource::Written | MembersSource::Followed => None,
        }
    }

    /// etcd's, and that of most Raft libraries.
    pub const USUAL_ELECTION_TIMEOUT: Duration = Duration::from_secs(1);

    /// The same group, with one slow-path ratio for every protocol.
    pub fn at_p_slow(&self, p_slow: f64) -> Self {
        let mut group = self.clone();
        group.workload.p_slow = Protocol::ALL.iter().map(|&protocol| (protocol, p_slow)).collect();
        group
    }
}

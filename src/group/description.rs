use std::time::Duration;

use super::timeouts::TimeoutRule;
use super::workload::Workload;
use crate::model::{Deployment, Protocol};
use crate::search::Constraints;

#[derive(Clone, Debug)]
pub struct Group {
    /// Its members and routing, and its leader if the owner has named one. A group
    /// that is only planned has no members yet.
    pub today: Deployment,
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

impl Group {
    /// etcd's, and that of most Raft libraries.
    pub const USUAL_ELECTION_TIMEOUT: Duration = Duration::from_secs(1);

    /// The same group, with one slow-path ratio for every protocol.
    pub fn at_p_slow(&self, p_slow: f64) -> Self {
        let mut group = self.clone();
        group.workload.p_slow = Protocol::ALL.iter().map(|&protocol| (protocol, p_slow)).collect();
        group
    }
}

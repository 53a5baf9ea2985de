//! What the configuration comes to for one group.

use std::sync::Arc;

use crate::advice::alerting::FitLimits;
use crate::advice::options::Thresholds;
use crate::cluster::{Group, GroupId};
use crate::measure::network::Sampling;
use crate::measure::readings::Sources;
use crate::model::RttMatrix;
use crate::systems::Playbook;
use crate::util::clock::Millis;

/// One group's configuration, resolved once into the values that each module takes.
#[derive(Clone, Debug)]
pub struct GroupSettings {
    pub id: GroupId,
    pub cluster: String,
    /// Every site, with all links unknown. All groups share it.
    pub sites: Arc<RttMatrix>,
    /// The same for all groups. Its election time-out is the shortest of theirs.
    pub sampling: Sampling,
    pub group: Group,
    pub sources: Sources,
    /// The PromQL that gives its clients' weights.
    pub clients_query: Option<String>,
    /// The cap on the groups that advice has one site lead. The same for all groups.
    pub max_leaders_per_site: Option<usize>,
    pub thresholds: Thresholds,
    /// For all the searches of one evaluation.
    pub time_limit: std::time::Duration,
    pub hold: Millis,
    /// How long a site's outages are held against it.
    pub probation: Millis,
    pub fit: FitLimits,
    pub playbook: Playbook,
}

//! What the formula for a deployment has been checked against.

use serde::{Deserialize, Serialize};

use super::deployment::Deployment;
use super::facts::Evidence;
use super::scenario::Scenario;

/// From the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Checked {
    Nothing,
    Simulation,
    Implementation,
}

impl Checked {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Simulation => "simulation",
            Self::Implementation => "implementation",
        }
    }

    /// How many times the models' known error to allow for.
    pub fn error_factor(self) -> f64 {
        match self {
            Self::Nothing => 3.0,
            Self::Simulation => 2.0,
            Self::Implementation => 1.0,
        }
    }
}

impl Scenario {
    /// The best evidence that covers this deployment, at this scenario's slow-path ratios.
    pub(crate) fn checked(&self, deployment: &Deployment) -> Checked {
        let tuning = self.settings.tuning(deployment.protocol);
        let mut ratios = tuning.p_slow_by_site.values().chain([&tuning.p_slow]);
        let has_conflicts = ratios.any(|&p_slow| p_slow > 0.0);
        let has_disk_time = |&site| self.settings.replication.disk_at(site).ms() > 0.0;
        let is_plain = deployment.witnesses().is_empty()
            && deployment.most_at_a_site() <= 1
            && !deployment.replicas.iter().any(has_disk_time);
        match deployment.protocol.facts().evidence {
            Evidence::Runs => Checked::Implementation,
            _ if !is_plain => Checked::Nothing,
            Evidence::FastSetRuns { replicas }
                if deployment.replicas.len() == replicas
                    && !deployment.fast_set().is_empty()
                    && !has_conflicts =>
            {
                Checked::Implementation
            }
            Evidence::FastSetRuns { .. } | Evidence::Simulation => Checked::Simulation,
        }
    }
}

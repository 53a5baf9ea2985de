//! Who leads, from what the replicas say of themselves.

use serde::{Deserialize, Serialize};

use crate::measure::readings::Readings;
use crate::model::{Deployment, SiteId};

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LeaderSource {
    Discovered,
    Configured,
    /// It was discovered, and has gone quiet without being replaced.
    LastKnown,
    /// The known leader has lost its quorum, and its best successor stands in.
    Assumed,
    /// Two replicas claim to lead. The later claim stands in.
    Conflict,
    /// No replica claims to lead.
    None,
}

impl LeaderSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::Discovered => "discovered",
            Self::Configured => "configured",
            Self::LastKnown => "last_known",
            Self::Assumed => "assumed",
            Self::Conflict => "conflict",
            Self::None => "none",
        }
    }

    pub fn unclear(self) -> bool {
        matches!(self, Self::Conflict | Self::None)
    }
}

pub(super) struct Leader {
    pub site: Option<SiteId>,
    pub source: LeaderSource,
}

/// The replicas' own word comes first, then the last that was heard, then the owner's.
pub(super) fn discover(readings: &Readings, configured: &Deployment) -> Leader {
    let last_known = readings.last_leader.filter(|site| configured.replicas.contains(site));
    let fallback = last_known.or(configured.leader);
    let undenied = |&site: &SiteId| readings.claim(site).is_none() && !readings.sites[site].stopped;
    match readings.claimants(&configured.replica_sites())[..] {
        [only] => Leader { site: Some(only), source: LeaderSource::Discovered },
        [latest, ..] => Leader { site: Some(latest), source: LeaderSource::Conflict },
        [] => {
            let source = match fallback.filter(undenied) {
                Some(_) if last_known.is_some() => LeaderSource::LastKnown,
                Some(_) => LeaderSource::Configured,
                None => LeaderSource::None,
            };
            Leader { site: fallback, source }
        }
    }
}

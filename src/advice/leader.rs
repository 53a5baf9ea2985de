//! Who leads, from what the replicas say of themselves.

use crate::model::SiteId;
use serde::{Deserialize, Serialize};

use super::observations::Snapshot;
use crate::clock::Millis;

/// What a replica last said, and since when it has said so.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub leads: bool,
    pub since: Millis,
    pub last: Millis,
    /// The time between its last two reports.
    pub step: Millis,
}

impl Claim {
    pub fn after(before: Option<Self>, time: Millis, leads: bool) -> Self {
        let since = before.filter(|claim| claim.leads == leads).map_or(time, |claim| claim.since);
        Self { leads, since, last: time, step: before.map_or(0, |claim| time - claim.last) }
    }
}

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
        ["discovered", "configured", "last_known", "assumed", "conflict", "none"][self as usize]
    }

    pub fn phrase(self) -> &'static str {
        match self {
            Self::Discovered => "leader discovered",
            Self::Configured => "leader as configured",
            Self::LastKnown => "leader as last known",
            Self::Assumed => "leader assumed, as the known one is down",
            Self::Conflict => "leader unsure: more than one claims it",
            Self::None => "leader unsure: none claims it",
        }
    }

    pub fn unclear(self) -> bool {
        matches!(self, Self::Conflict | Self::None)
    }
}

impl Snapshot {
    pub fn claim(&self, site: SiteId) -> Option<Claim> {
        let fresh = |claim: &Claim| self.now - claim.last <= self.stale_after.max(self.claim_life);
        self.sites[site].claim.filter(fresh).filter(|_| !self.sites[site].stopped)
    }

    /// The replicas that claim to lead, latest claim first. One that was last heard around the
    /// time of a later claim has been succeeded, and is no rival.
    pub fn claimants(&self, replicas: &[SiteId]) -> Vec<SiteId> {
        let claim = |&site: &SiteId| Some((site, self.claim(site).filter(|claim| claim.leads)?));
        let mut claims: Vec<(SiteId, Claim)> = replicas.iter().filter_map(claim).collect();
        claims.sort_by_key(|claim| -claim.1.since);
        let succeeded = claims.first().map_or(0, |latest| latest.1.since + self.claim_life);
        let stands =
            |(i, (_, claim)): &(usize, &(SiteId, Claim))| *i == 0 || claim.last > succeeded;
        claims.iter().enumerate().filter(stands).map(|(_, claim)| claim.0).collect()
    }

    pub fn leader(
        &self,
        replicas: &[SiteId],
        last_known: Option<SiteId>,
        configured: Option<SiteId>,
    ) -> (Option<SiteId>, LeaderSource) {
        let last_known = last_known.filter(|site| replicas.contains(site));
        match (&self.claimants(replicas)[..], last_known.or(configured)) {
            (&[one], _) => (Some(one), LeaderSource::Discovered),
            (&[latest, ..], _) => (Some(latest), LeaderSource::Conflict),
            ([], Some(known)) if self.claim(known).is_none() && !self.sites[known].stopped => (
                Some(known),
                last_known.map_or(LeaderSource::Configured, |_| LeaderSource::LastKnown),
            ),
            ([], known) => (known, LeaderSource::None),
        }
    }
}

//! One group's readings at one moment: who claims to lead, and what is known of each site.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::clients::ObservedClients;
use super::membership::Membership;
use crate::cluster::ClientWeight;
use crate::measure::record::{RequestCounts, Unread};
use crate::measure::slow_path::Load;
use crate::measure::slow_path::estimate::{PSlowEstimate, Remembered};
use crate::measure::slow_path::keys::Writes;
use crate::model::{Latency, Protocol, SiteId};
use crate::util::clock::Millis;

/// Where a latency was timed.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LatencyScope {
    Client,
    /// At the replica that took the request, so without the way to the client and back.
    Server,
}

/// Writes that a replica timed itself.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub time: Millis,
    pub writes: f64,
    pub mean_ms: f64,
}

/// The answers to the user's own PromQL queries.
#[derive(Clone, Debug, Default)]
pub struct QueryResults {
    pub clients: Vec<ClientWeight>,
    pub latencies: Vec<QueriedLatency>,
}

#[derive(Clone, Copy, Debug)]
pub struct QueriedLatency {
    /// `None` for all sites together.
    pub site: Option<SiteId>,
    pub ms: f64,
}

/// What is known of one site's host, and of its replica if it has one.
#[derive(Clone, Default)]
pub struct SiteReadings {
    /// Whether the replica has stopped reporting its role, while other measurements still arrive.
    pub stopped: bool,
    pub claim: Option<RoleClaim>,
    /// Whether every member there says that it has no vote.
    pub learner: bool,
    /// Whether a member there says that the leader waits for it by name.
    pub synchronous: Option<bool>,
    /// How many members there say that they are learners. At a shared site, one that has stopped
    /// still counts as what it last said, here and in `voters`.
    pub learners: usize,
    /// How many say that they are not learners. A member that says neither is in neither count.
    pub voters: usize,
    /// Members that have stopped or see no leader, while another at the site works. One that was
    /// last a learner is left out, since no quorum misses it.
    pub absent: usize,
    /// The mean time to sync the log lately, of the slowest member there.
    pub disk: Option<Latency>,
    /// Whether any sync has been timed, even if too few to give `disk`.
    pub has_disk_syncs: bool,
    /// How long the replica has reported, without a break, that it sees no leader.
    pub sees_no_leader_for: Option<Millis>,
    /// How long ago another replica had already applied more than this one has now. `None` if the
    /// times at which they were read could explain it.
    pub lag: Option<Millis>,
    pub member_id: Option<String>,
    pub member_name: Option<String>,
    /// What the system's preset reads for the placeholders of a move.
    pub values: BTreeMap<String, String>,
    /// Why the replica takes no part in the quorum, in its system's words.
    pub unfit: Option<String>,
    /// The requests that the replica counted within the window.
    pub requests: Option<RequestCounts>,
    pub unread: Option<Unread>,
    pub log_unread: Option<String>,
    /// Why lines of the replica's log may have been missed within the window.
    pub log_missed: Option<String>,
    pub cgroup_unread: Option<String>,
    pub load: Load,
    /// The figures that can starve a replica, as their medians over the window.
    pub sustained_load: Load,
    pub p_slow: Option<PSlowEstimate>,
    pub timings: Vec<Timing>,
}

#[derive(Default)]
pub struct Readings {
    pub now: Millis,
    /// `now` by the wall clock, which dates the `remembered` estimates.
    pub wall: Millis,
    pub window: Millis,
    pub stale_after: Millis,
    /// How long a working replica may go without saying whether it leads.
    pub claim_ttl: Millis,
    pub sites: Vec<SiteReadings>,
    /// The leader that was last discovered, however long ago.
    pub last_leader: Option<SiteId>,
    /// The members, if there is one leader and its list of them is stable.
    pub membership: Option<Membership>,
    /// The running protocol's slow-path ratio, over all sites.
    pub pooled: Option<PSlowEstimate>,
    /// When a commit was last counted.
    pub last_outcome: Option<Millis>,
    pub writes: Option<Writes>,
    /// Each protocol's last evidence, however long ago.
    pub remembered: BTreeMap<Protocol, Remembered>,
    pub queried: QueryResults,
    /// Where `queried.latencies` are timed. `None` if there is no such query.
    pub latency_query: Option<LatencyScope>,
    /// Whether replicas time each quorum round at the leader, and not whole writes.
    pub times_rounds: bool,
    /// Whether the client weights should have come from a query, and have not.
    pub lacks_weights: bool,
    /// Set if clients are observed.
    pub clients: Option<ObservedClients>,
}

impl Readings {
    /// Readings for a group that is not monitored.
    pub fn none(sites: usize) -> Self {
        Self { sites: vec![SiteReadings::default(); sites], ..Self::default() }
    }

    /// Whether any commit was counted within the window.
    pub fn counts_commits(&self) -> bool {
        self.last_outcome.is_some_and(|time| self.now - time < self.window)
    }

    /// What a replica claims of its role, unless the claim is out of date.
    pub fn claim(&self, site: SiteId) -> Option<RoleClaim> {
        let site = self.sites.get(site).filter(|site| !site.stopped)?;
        site.claim.filter(|claim| self.now - claim.last <= self.stale_after.max(self.claim_ttl))
    }

    /// Whether a site's agent has for some time failed to read a replica that has not simply stopped.
    pub fn is_unreadable(&self, site: SiteId) -> bool {
        let own = &self.sites[site];
        let is_silent = own.claim.is_none_or(|claim| self.now - claim.last > self.claim_ttl);
        let is_stopping = |unread: &Unread| unread.down && own.claim.is_some();
        is_silent && !own.stopped && own.unread.as_ref().is_some_and(|unread| !is_stopping(unread))
    }

    /// The replicas that claim to lead, latest claim first. A replica that was last heard from
    /// around the time of a later claim has been succeeded, and is left out.
    pub fn claimants(&self, replicas: &[SiteId]) -> Vec<SiteId> {
        let mut claims = Vec::new();
        for &site in replicas {
            if let Some(claim) = self.claim(site).filter(|claim| claim.leads) {
                claims.push((site, claim));
            }
        }
        claims.sort_by_key(|(_, claim)| Reverse(claim.since));
        let Some(&(latest, RoleClaim { since, .. })) = claims.first() else { return Vec::new() };
        claims.retain(|&(site, claim)| site == latest || claim.last > since + self.claim_ttl);
        claims.into_iter().map(|(site, _)| site).collect()
    }
}

/// Whether a replica last reported that it leads, and since when it has reported the same.
#[derive(Clone, Copy, Debug)]
pub struct RoleClaim {
    pub leads: bool,
    pub since: Millis,
    pub last: Millis,
    /// The time between the replica's last two reports.
    pub step: Millis,
}

impl RoleClaim {
    pub fn after(before: Option<Self>, time: Millis, leads: bool) -> Self {
        let since = before.filter(|claim| claim.leads == leads).map_or(time, |claim| claim.since);
        Self { leads, since, last: time, step: before.map_or(0, |claim| time - claim.last) }
    }
}

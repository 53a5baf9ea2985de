//! The readings at one moment.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::claim::Claim;
use super::clients::ObservedClients;
use super::membership::Membership;
use super::sources::Scope;
use crate::cluster::ClientWeight;
use crate::measure::record::{Requests, Unread};
use crate::measure::slow_path::Load;
use crate::measure::slow_path::estimate::{Estimate, Remembered};
use crate::measure::slow_path::keys::Writes;
use crate::model::{Latency, Protocol, SiteId};
use crate::util::clock::Millis;

/// Writes that a replica timed itself.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub time: Millis,
    pub writes: f64,
    pub mean_ms: f64,
}

/// The answers to the user's own PromQL queries.
#[derive(Clone, Debug, Default)]
pub struct Queried {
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
    /// Whether its replica has stopped saying whether it leads, while other news still comes.
    pub stopped: bool,
    pub claim: Option<Claim>,
    /// Whether every member there says that it has no vote.
    pub learner: bool,
    /// Whether a member there says that the leader waits for it by name.
    pub synchronous: Option<bool>,
    /// How many members there say that they are learners. At a shared site, one that has stopped
    /// still counts as what it last said, here and in `voters`.
    pub learners: usize,
    /// How many say that they are not. One that says neither is in neither count.
    pub voters: usize,
    /// Members that have stopped or see no leader, while another at the site works. One that was
    /// last a learner is left out, since no quorum misses it.
    pub absent: usize,
    /// The mean time to sync the log lately, of the slowest member there.
    pub disk: Option<Latency>,
    /// Whether any sync has been timed, if too few for that mean.
    pub times_its_disk: bool,
    /// How long its replica has said, without a break, that it sees no leader.
    pub sees_no_leader_for: Option<Millis>,
    /// How long ago another replica had already applied more than this one has now. `None` if the
    /// times at which they were read could explain it.
    pub lag: Option<Millis>,
    pub member_id: Option<String>,
    pub member_name: Option<String>,
    /// What its preset reads for the placeholders of a move.
    pub values: BTreeMap<String, String>,
    /// Why it takes no part in the quorum, in its system's words.
    pub unfit: Option<String>,
    /// Those that it counted within the window.
    pub requests: Option<Requests>,
    pub unread: Option<Unread>,
    pub log_unread: Option<String>,
    /// Why lines of its log may have been missed within the window.
    pub log_missed: Option<String>,
    pub cgroup_unread: Option<String>,
    pub load: Load,
    /// The figures that can starve a replica, as they have been for most of the window.
    pub lasting_load: Load,
    pub p_slow: Option<Estimate>,
    pub timings: Vec<Timing>,
}

#[derive(Default)]
pub struct Readings {
    pub now: Millis,
    /// The same moment by the wall clock, which dates what is remembered.
    pub wall: Millis,
    pub window: Millis,
    pub stale_after: Millis,
    /// How long a working replica may go without saying whether it leads.
    pub claim_life: Millis,
    pub sites: Vec<SiteReadings>,
    /// The leader that was last discovered, however long ago.
    pub last_leader: Option<SiteId>,
    /// What the one leader has steadily said, if it lists the members.
    pub membership: Option<Membership>,
    /// The running protocol's slow-path ratio, over all sites.
    pub pooled: Option<Estimate>,
    /// When a commit was last counted.
    pub last_outcome: Option<Millis>,
    pub writes: Option<Writes>,
    /// Each protocol's last evidence, however long ago.
    pub remembered: BTreeMap<Protocol, Remembered>,
    pub queried: Queried,
    /// Where `queried.latencies` are timed. `None` if there is no such query.
    pub latency_query: Option<Scope>,
    /// Whether what replicas time is each quorum round at the leader, and not whole writes.
    pub times_rounds: bool,
    /// Whether the client weights should have come from a query, and have not.
    pub lacks_weights: bool,
    /// Set if clients are observed.
    pub clients: Option<ObservedClients>,
}

impl Readings {
    /// For a group that nobody is watching.
    pub fn none(sites: usize) -> Self {
        Self { sites: vec![SiteReadings::default(); sites], ..Self::default() }
    }

    /// Whether any commit was counted within the window.
    pub fn counts_commits(&self) -> bool {
        self.last_outcome.is_some_and(|time| self.now - time < self.window)
    }

    /// What a replica says of its role, unless that is out of date.
    pub fn claim(&self, site: SiteId) -> Option<Claim> {
        let site = self.sites.get(site).filter(|site| !site.stopped)?;
        site.claim.filter(|claim| self.now - claim.last <= self.stale_after.max(self.claim_life))
    }

    /// Whether a site's agent has for some time failed to read a replica that has not simply stopped.
    pub fn is_unreadable(&self, site: SiteId) -> bool {
        let own = &self.sites[site];
        let is_silent = own.claim.is_none_or(|claim| self.now - claim.last > self.claim_life);
        let is_stopping = |unread: &Unread| unread.down && own.claim.is_some();
        is_silent && !own.stopped && own.unread.as_ref().is_some_and(|unread| !is_stopping(unread))
    }

    /// The replicas that claim to lead, latest claim first. One that was last heard around the
    /// time of a later claim has been succeeded, and is no rival.
    pub fn claimants(&self, replicas: &[SiteId]) -> Vec<SiteId> {
        let mut claims = Vec::new();
        for &site in replicas {
            if let Some(claim) = self.claim(site).filter(|claim| claim.leads) {
                claims.push((site, claim));
            }
        }
        claims.sort_by_key(|(_, claim)| Reverse(claim.since));
        let Some(&(latest, Claim { since, .. })) = claims.first() else { return Vec::new() };
        claims.retain(|&(site, claim)| site == latest || claim.last > since + self.claim_life);
        claims.into_iter().map(|(site, _)| site).collect()
    }
}

//! Who leads and who is a member, as the replicas say, which may be newer than the configuration.

use crate::measure::readings::Readings;
use crate::model::{Deployment, Latency, Replication, Role, SiteId, Slot};
use crate::report::LeaderSource;
use crate::util::stats::median;

pub(super) struct DiscoveredLeader {
    pub site: Option<SiteId>,
    pub source: LeaderSource,
}

/// The replicas' own word comes first, then the last that was heard, then the owner's.
pub(super) fn leader(readings: &Readings, configured: &Deployment) -> DiscoveredLeader {
    let last_known = readings.last_leader.filter(|site| configured.replicas.contains(site));
    let fallback = last_known.or(configured.leader);
    let undenied = |&site: &SiteId| readings.claim(site).is_none() && !readings.sites[site].stopped;
    match readings.claimants(&configured.replica_sites())[..] {
        [only] => DiscoveredLeader { site: Some(only), source: LeaderSource::Discovered },
        [latest, ..] => DiscoveredLeader { site: Some(latest), source: LeaderSource::Conflict },
        [] => {
            let source = match fallback.filter(undenied) {
                Some(_) if last_known.is_some() => LeaderSource::LastKnown,
                Some(_) => LeaderSource::Configured,
                None => LeaderSource::None,
            };
            DiscoveredLeader { site: fallback, source }
        }
    }
}

/// The configured members, in the roles that they report. One that has failed beside a working one
/// is down.
pub(super) fn members(configured: &Deployment, readings: &Readings) -> Deployment {
    let mut today = configured.clone();
    for site in configured.sites() {
        let said = &readings.sites[site];
        let members = configured.sites_of(|member| member.site == site).len();
        let listed = configured.learners().into_iter().filter(|&other| other == site).count();
        let fewest = if said.learner { members } else { said.learners };
        let learners = listed.min(members.saturating_sub(said.voters)).max(fewest);
        for _ in listed..learners {
            today = change_role(today, site, Role::Voter, Role::Learner);
        }
        for _ in learners..listed {
            today = change_role(today, site, Role::Learner, Role::Voter);
        }
    }
    if today.voter_sites().is_empty() {
        today = configured.clone();
    }
    for site in today.replica_sites() {
        // Which of them failed is not known. One that can lead is taken to be among the rest.
        let mut here = today.slots();
        here.retain(|slot| slot.site == site && slot.role.votes());
        here.sort();
        let working_replicas = usize::from(!today.learners().contains(&site));
        here.truncate(readings.sites[site].absent.min(here.len() - working_replicas));
        today = today.with_down(&here);
    }
    today
}

fn change_role(deployment: Deployment, site: SiteId, from: Role, to: Role) -> Deployment {
    let slot = Slot { site, role: from };
    let member = deployment.members().iter().copied().rfind(|member| member.slot() == slot);
    match member {
        Some(member) => deployment.with_role(member.id, to),
        None => deployment,
    }
}

/// The standbys that say that they are synchronous. If no member says either way, it is those
/// that the owner gives, for as long as the leader is the one that the owner gives.
pub(super) fn standbys(
    configured: &Deployment,
    today: &Deployment,
    readings: &Readings,
) -> Vec<SiteId> {
    let said = |site: SiteId| readings.sites[site].synchronous;
    let mut sites = today.sites();
    if sites.iter().any(|&site| said(site).is_some()) {
        sites.retain(|&site| said(site) == Some(true));
        return sites;
    }
    let is_current = configured.leader.is_none() || configured.leader == today.leader;
    if is_current { configured.synchronous() } else { Vec::new() }
}

/// Fills in the disk times that the owner has not given. A site with no member is taken to be like
/// the usual one: at zero, every move would look like a faster disk.
pub(super) fn learn_disks(replication: &mut Replication, today: &Deployment, readings: &Readings) {
    let mut learned = Vec::new();
    for site in today.sites() {
        if let Some(time) = readings.sites[site].disk {
            learned.push(replication.disk.entry(site).or_insert(time).ms());
        }
    }
    if let Some(usual_ms) = median(learned) {
        replication.usual_disk = Latency::from_ms(usual_ms);
    }
}

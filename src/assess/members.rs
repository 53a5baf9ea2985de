//! The members as they say that they are, which may be newer than the configuration.

use crate::measure::readings::Readings;
use crate::model::{Deployment, Latency, Replication, Role, SiteId, Slot};
use crate::util::stats::median;

/// The configured members, in the roles that they report, and with those that have failed beside
/// a working one marked as absent.
pub fn as_reported(configured: &Deployment, readings: &Readings) -> Deployment {
    let mut slots = configured.slots();
    for site in configured.sites() {
        let said = &readings.sites[site];
        let count = |slots: &[Slot], wanted: fn(Role) -> bool| {
            slots.iter().filter(|slot| slot.site == site && wanted(slot.role)).count()
        };
        let members = count(&slots, |_| true);
        let listed = count(&slots, |role| !role.votes());
        let fewest = if said.learner { members } else { said.learners };
        let learners = listed.min(members.saturating_sub(said.voters)).max(fewest);
        for _ in listed..learners {
            change_role(&mut slots, site, Role::Voter, Role::Learner);
        }
        for _ in learners..listed {
            change_role(&mut slots, site, Role::Learner, Role::Voter);
        }
    }
    let mut today = configured.clone();
    if slots.iter().any(|slot| slot.role.leads()) {
        today = today.with_slots(&slots).with_fast_set(configured.fast_set.clone());
    }
    // A member of it may have turned out to be a learner.
    if today.fast_set_mistake().is_some() && !today.same_replicas(configured) {
        today.fast_set.clear();
    }
    for site in today.replica_sites() {
        // Which of them failed is not known. One that can lead is taken to be among the rest.
        let mut here = today.slots();
        here.retain(|slot| slot.site == site && slot.role.votes());
        here.sort();
        let working_replicas = usize::from(!today.learners.contains(&site));
        here.truncate(readings.sites[site].absent.min(here.len() - working_replicas));
        today.absent.extend(here);
    }
    today
}

/// The standbys that say that they are synchronous. If no member says either way, it is those
/// that the owner gives, for as long as the leader is the one that the owner gives.
pub fn standbys(configured: &Deployment, today: &Deployment, readings: &Readings) -> Vec<SiteId> {
    let said = |site: SiteId| readings.sites[site].synchronous;
    let mut sites = today.sites();
    if sites.iter().any(|&site| said(site).is_some()) {
        sites.retain(|&site| said(site) == Some(true));
        return sites;
    }
    let is_current = configured.leader.is_none() || configured.leader == today.leader;
    if is_current { configured.synchronous.clone() } else { Vec::new() }
}

fn change_role(slots: &mut [Slot], site: SiteId, from: Role, to: Role) {
    if let Some(slot) = slots.iter_mut().rfind(|slot| **slot == Slot { site, role: from }) {
        slot.role = to;
    }
}

/// Fills in the disk times that the owner has not given. A site with no member is taken to be like
/// the usual one: at zero, every move would look like a faster disk.
pub fn learn_disks(replication: &mut Replication, today: &Deployment, readings: &Readings) {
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

//! How today's replicas are spread, and what they survive.

use super::situation::Situation;
use crate::model::{Deployment, SiteId, Survival, name_key};

/// A region that holds some of today's replicas.
pub struct Region<'a> {
    pub name: &'a str,
    pub replicas: Vec<SiteId>,
}

impl Situation<'_> {
    pub fn regions(&self) -> Vec<Region<'_>> {
        let mut regions: Vec<Region> = Vec::new();
        for &site in &self.today.replicas {
            let name = self.network.matrix.sites()[site].region_name();
            match regions.iter_mut().find(|region| name_key(region.name) == name_key(name)) {
                Some(region) => region.replicas.push(site),
                None => regions.push(Region { name, replicas: vec![site] }),
            }
        }
        regions
    }

    /// The regions that hold so much of the vote that the rest cannot carry on.
    pub fn vital_regions(&self) -> Vec<Region<'_>> {
        if self.today.replicas.len() < 3 {
            return Vec::new();
        }
        let whole = Deployment { absent: Vec::new(), ..self.today.clone() };
        let roster = self.scenario.roster(&whole);
        let mut regions = self.regions();
        regions.retain(|region| !roster.carry_on(|member| !region.replicas.contains(&member.site)));
        regions
    }

    /// What a deployment survives, beyond those of its members that are down already.
    pub fn survival(&self, deployment: &Deployment) -> Survival {
        let mut working = deployment.clone();
        working.absent.extend(deployment.slots().into_iter().filter(|slot| self.is_out(slot.site)));
        self.scenario.roster(&working).survival()
    }

    /// The same when all its members work. A passing outage is no reason to settle for less.
    pub fn survival_when_whole(&self, deployment: &Deployment) -> Survival {
        self.scenario.roster(&Deployment { absent: Vec::new(), ..deployment.clone() }).survival()
    }

    /// Whether it survives less than today's deployment, when all members of both work.
    pub fn survives_less(&self, to: &Deployment) -> bool {
        !self.survival_when_whole(to).covers(self.survival_when_whole(&self.today))
    }

    /// The failures that the owner has set it to survive, if its protocol takes that.
    pub fn faults_set_for(&self, deployment: &Deployment) -> Option<usize> {
        let wanted = self.scenario.settings.replication.faults;
        let wanted = wanted.filter(|_| deployment.protocol.sets_faults())?;
        Some(wanted.min(deployment.replicas.len().saturating_sub(1) / 2))
    }

    /// How many of today's replicas at a site are down, while another there works.
    pub fn absent_at(&self, site: SiteId) -> usize {
        let absent = self.today.absent.iter().filter(|slot| slot.site == site);
        if self.is_out(site) { 0 } else { absent.count() }
    }
}

//! How today's replicas are spread over regions.

use std::cmp::Reverse;

use super::situation::Situation;
use crate::model::{SiteId, name_key};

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

    /// The regions that hold so many replicas that the rest are no quorum.
    pub fn vital_regions(&self) -> Vec<Region<'_>> {
        let mut regions = self.regions();
        regions.retain(|Region { replicas, .. }| {
            replicas.len() > 1 && !self.today.has_quorum(|member| !replicas.contains(&member.site))
        });
        regions
    }

    /// How many regions today's working replicas can lose together, whichever they are.
    pub(super) fn region_losses_survived(&self) -> usize {
        let mut regions = self.regions();
        for region in &mut regions {
            region.replicas.retain(|&site| !self.is_out(site));
        }
        regions.sort_by_key(|region| Reverse(region.replicas.len()));
        let survives = |lost: &usize| {
            let left = &regions[*lost..];
            self.today.has_quorum(|member| {
                left.iter().any(|region| region.replicas.contains(&member.site))
            })
        };
        (1..regions.len()).take_while(survives).count()
    }
}

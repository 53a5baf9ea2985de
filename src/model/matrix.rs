use std::collections::HashMap;

use super::error::ModelError;
use super::latency::Latency;
use super::site::{Location, Site, SiteId, name_key};

/// Round trips between sites. A link is measured, cut ([`Latency::NEVER`]) or unknown.
///
/// Methods that take a [`SiteId`] panic if it is not one of this matrix's.
#[derive(Clone, Debug, PartialEq)]
pub struct RttMatrix {
    sites: Vec<Site>,
    by_key: HashMap<String, SiteId>,
    rtts: Vec<Option<Latency>>,
}

impl RttMatrix {
    /// A matrix in which every link is unknown. Fails if two sites share a name.
    pub fn new(sites: impl IntoIterator<Item = Site>) -> Result<Self, ModelError> {
        let sites: Vec<Site> = sites.into_iter().collect();
        let mut by_key = HashMap::new();
        for (id, site) in sites.iter().enumerate() {
            if let Some(first) = by_key.insert(name_key(&site.name), id) {
                return Err(ModelError::Invalid(format!(
                    "{:?} and {:?} name the same site; rename or remove one",
                    sites[first].name, site.name
                )));
            }
        }
        Ok(Self { rtts: vec![None; sites.len() * sites.len()], sites, by_key })
    }

    /// The sites, indexed by [`SiteId`].
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// Every site's id.
    pub fn ids(&self) -> std::ops::Range<SiteId> {
        0..self.sites.len()
    }

    /// A site's name.
    pub fn name(&self, site: SiteId) -> &str {
        &self.sites[site].name
    }

    /// The site of this name, however it is spelled.
    pub fn find(&self, name: &str) -> Option<SiteId> {
        self.by_key.get(&name_key(name)).copied()
    }

    /// Sets the region that a site fails with.
    pub fn set_region(&mut self, site: SiteId, region: impl Into<String>) {
        self.sites[site].region = Some(region.into());
    }

    /// Sets where a site is.
    pub fn set_location(&mut self, site: SiteId, location: Location) {
        self.sites[site].location = Some(location);
    }

    /// Records the round trip that `source` measured to `target`. A negative value or NaN leaves
    /// that direction unknown.
    pub fn set_rtt(&mut self, source: SiteId, target: SiteId, rtt: Latency) {
        let cell = self.cell(source, target);
        self.rtts[cell] = (rtt >= Latency::ZERO).then_some(rtt);
    }

    /// Cuts every link of a site, as its failure would.
    pub fn cut_off(&mut self, site: SiteId) {
        for other in self.ids() {
            self.set_rtt(site, other, Latency::NEVER);
            self.set_rtt(other, site, Latency::NEVER);
        }
    }

    /// The round trip that `source` measured to `target`.
    pub fn rtt(&self, source: SiteId, target: SiteId) -> Option<Latency> {
        self.rtts[self.cell(source, target)]
    }

    /// The one-way delay: half the round trip, from the other direction if this one is unknown.
    pub fn owd(&self, from: SiteId, to: SiteId) -> Option<Latency> {
        if from == to {
            return Some(Latency::ZERO);
        }
        self.rtt(from, to).or_else(|| self.rtt(to, from)).map(|rtt| rtt * 0.5)
    }

    /// There and back.
    pub fn trip(&self, a: SiteId, b: SiteId) -> Option<Latency> {
        Some(self.owd(a, b)? + self.owd(b, a)?)
    }

    /// Whether the link is measured and not cut.
    pub fn connected(&self, a: SiteId, b: SiteId) -> bool {
        self.trip(a, b).is_some_and(Latency::is_finite)
    }

    fn cell(&self, source: SiteId, target: SiteId) -> usize {
        assert!(target < self.sites.len(), "site {target} is not in the matrix");
        source * self.sites.len() + target
    }
}

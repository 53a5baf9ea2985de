//! The round trips between sites: a typical figure for each link, and samples for noisy links.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::latency::Latency;
use super::row::{Leg, Row};
use super::site::{Location, Site, SiteId, name_key};
use crate::model::error::ModelError;

/// Two sites, whichever way a message goes between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pair {
    pub a: SiteId,
    pub b: SiteId,
}

impl Pair {
    pub fn new(a: SiteId, b: SiteId) -> Self {
        Self { a: a.min(b), b: a.max(b) }
    }
}

/// Round trips between sites. A link is measured, cut ([`Latency::NEVER`]) or unknown.
///
/// Methods that take a [`SiteId`] panic if it is not one of this matrix's.
#[derive(Clone, Debug, PartialEq)]
pub struct RttMatrix {
    /// Copies of a matrix share the names.
    sites: Arc<Vec<Site>>,
    by_key: Arc<HashMap<String, SiteId>>,
    /// By site.
    region_ids: Vec<u64>,
    /// Each link's typical round trip.
    rtts: Vec<Option<Latency>>,
    samples: SampleTable,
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
        Ok(Self {
            rtts: vec![None; sites.len() * sites.len()],
            region_ids: sites.iter().map(region_id).collect(),
            sites: Arc::new(sites),
            by_key: Arc::new(by_key),
            samples: SampleTable::default(),
        })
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
        Arc::make_mut(&mut self.sites)[site].region = Some(region.into());
        self.region_ids[site] = region_id(&self.sites[site]);
    }

    /// A number that the sites of one region share, however they spell it.
    pub(crate) fn region_id(&self, site: SiteId) -> u64 {
        self.region_ids[site]
    }

    /// The sites that fail with this one, itself included.
    pub(crate) fn region_of(&self, site: SiteId) -> Vec<SiteId> {
        self.ids().filter(|&other| self.region_ids[other] == self.region_ids[site]).collect()
    }

    /// Sets where a site is.
    pub fn set_location(&mut self, site: SiteId, location: Location) {
        Arc::make_mut(&mut self.sites)[site].location = Some(location);
    }

    /// Records the round trip that `source` measured to `target`. A negative value or NaN leaves
    /// that direction unknown.
    pub fn set_rtt(&mut self, source: SiteId, target: SiteId, rtt: Latency) {
        let cell = self.cell(source, target);
        self.rtts[cell] = (rtt >= Latency::ZERO).then_some(rtt);
        self.samples.clear(source, target);
    }

    /// Every pair of sites, once.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = Pair> + use<> {
        self.ids().flat_map(|b| (0..b).map(move |a| Pair { a, b }))
    }

    /// Gives a link a round trip for each time slice. Its typical figures must be set first, since
    /// setting one makes it constant again. A link that is cut or unknown stays so.
    ///
    /// Panics if another link has samples for a different number of time slices.
    pub(crate) fn set_samples(&mut self, a: SiteId, b: SiteId, samples: RttSamples) {
        if a != b && self.connected(a, b) && !samples.ns().is_empty() {
            self.samples.set(self.sites.len(), a, b, samples);
        } else {
            self.samples.clear(a, b);
        }
    }

    /// A link's round trip in each time slice. `None` if it is constant.
    pub(crate) fn samples(&self, a: SiteId, b: SiteId) -> Option<&RttSamples> {
        self.samples.get(a, b)
    }

    /// The mean round trip, noise included.
    pub(crate) fn mean_trip(&self, a: SiteId, b: SiteId) -> Option<Latency> {
        self.samples(a, b).map(RttSamples::mean).or_else(|| self.trip(a, b))
    }

    /// How many time slices the samples cover: 0 if no link has any.
    pub(crate) fn slice_count(&self) -> usize {
        self.samples.slice_count()
    }

    /// A copy with every link constant at its typical figure.
    pub(crate) fn without_samples(&self) -> Self {
        Self {
            sites: self.sites.clone(),
            by_key: self.by_key.clone(),
            region_ids: self.region_ids.clone(),
            rtts: self.rtts.clone(),
            samples: SampleTable::default(),
        }
    }

    /// The part of a link's round trip that this direction takes, in every time slice.
    pub(crate) fn one_way_part(&self, from: SiteId, to: SiteId) -> f64 {
        match self.owd(from, to).zip(self.trip(from, to)) {
            Some((owd, trip)) if trip > Latency::ZERO && trip.is_finite() => owd.ns() / trip.ns(),
            _ => 0.5,
        }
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

    /// The round trip: the sum of the two one-way delays.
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

fn region_id(site: &Site) -> u64 {
    let mut hasher = DefaultHasher::new();
    name_key(site.region_name()).hash(&mut hasher);
    hasher.finish()
}

/// No sample counts for more than an hour, so that every mean is finite.
const MAX_SAMPLE_NS: f64 = 3600e9;

/// One link's round trip in each time slice, in time order, including the delays that packet loss
/// causes. Clones share the list.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RttSamples {
    row: Arc<Row>,
}

impl RttSamples {
    pub fn new(trips: impl IntoIterator<Item = Latency>) -> Self {
        // `abs` is for a negative zero, whose bits would sort last.
        let possible =
            |trip: Latency| trip.min(Latency::from_ns(MAX_SAMPLE_NS)).ns().max(0.0).abs();
        Self { row: Arc::new(Row::new(trips.into_iter().map(possible).collect())) }
    }

    /// The round trips in time order, in nanoseconds.
    pub fn ns(&self) -> &[f64] {
        self.row.ns()
    }

    pub fn mean(&self) -> Latency {
        Latency::from_ns(self.leg().summary.mean)
    }

    pub(crate) fn leg(&self) -> Leg<'_> {
        self.row.leg()
    }
}

/// The samples of every link that varies. The table takes no memory while no link does.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct SampleTable {
    /// The lower triangle, row by row. Clones share the cells until one changes.
    cells: Arc<Vec<Option<RttSamples>>>,
    filled: usize,
    slice_count: usize,
}

impl SampleTable {
    pub fn slice_count(&self) -> usize {
        self.slice_count
    }

    pub fn get(&self, a: SiteId, b: SiteId) -> Option<&RttSamples> {
        self.cells.get(cell(a, b))?.as_ref()
    }

    pub fn set(&mut self, sites: usize, a: SiteId, b: SiteId, samples: RttSamples) {
        self.clear(a, b);
        if self.filled == 0 {
            self.cells = Arc::new(vec![None; cell(sites, 0)]);
            self.slice_count = samples.ns().len();
        }
        assert_eq!(
            samples.ns().len(),
            self.slice_count,
            "every link needs a sample for each time slice"
        );
        Arc::make_mut(&mut self.cells)[cell(a, b)] = Some(samples);
        self.filled += 1;
    }

    pub fn clear(&mut self, a: SiteId, b: SiteId) {
        if self.get(a, b).is_some() {
            Arc::make_mut(&mut self.cells)[cell(a, b)] = None;
            self.filled -= 1;
            if self.filled == 0 {
                *self = Self::default();
            }
        }
    }
}

fn cell(a: SiteId, b: SiteId) -> usize {
    let row = a.max(b);
    row * (row + 1) / 2 + a.min(b)
}

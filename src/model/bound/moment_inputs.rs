//! What the bounds by moment read: how soon each cluster could answer each site, at every moment.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, Ordering};

use super::inputs::BoundInputs;
use crate::model::facts::EntryPoint;
use crate::model::matrix::RttMatrix;
use crate::model::row::{Leg, Row};
use crate::model::site::SiteId;

/// Stands for a link that no placement may use. It is finite so that 0 times it is 0.
pub(crate) const UNUSABLE: f64 = 1e17;

/// Once a search has this many bytes of rows, further clusters are bounded by their least draws.
const MOST_BYTES: isize = 48 << 20;

/// The draws of a scenario, by cluster. It is filled in as the search asks.
pub(crate) struct MomentInputs<'a> {
    matrix: &'a RttMatrix,
    pub(super) entry: EntryPoint,
    /// In the search's order.
    pub(super) sites: Vec<SiteId>,
    pub(super) clients: Vec<SiteId>,
    /// The most replies that any quorum waits for.
    deepest: usize,
    /// By cluster of several sites, and then by the site that asks.
    replies: Vec<OnceLock<Box<Replies>>>,
    bytes_left: AtomicIsize,
}

/// How soon the sites of a cluster answer one site.
struct Replies {
    /// At each moment: the shortest round trip, the next shortest, and so on.
    trips: Vec<Row>,
    /// The least part of its round trip that the way to any of them takes.
    part_out: f64,
    /// The same for the way back.
    part_back: f64,
}

/// Which part of a round trip is meant.
#[derive(Clone, Copy)]
pub(crate) enum Way {
    Out,
    Back,
    Round,
}

impl<'a> MomentInputs<'a> {
    pub fn new(
        matrix: &'a RttMatrix,
        entry: EntryPoint,
        sites: Vec<SiteId>,
        clients: Vec<SiteId>,
        deepest: usize,
    ) -> Self {
        let cells = (sites.len() - 1) * matrix.sites().len();
        let replies = (0..cells).map(|_| OnceLock::new()).collect();
        Self { matrix, entry, sites, clients, deepest, replies, bytes_left: MOST_BYTES.into() }
    }

    pub(super) fn site_count(&self) -> usize {
        self.matrix.sites().len()
    }

    /// At each moment, at most the delay between `from` and the replica of a cluster that has
    /// this place in order of that delay.
    #[inline]
    pub(super) fn leg(
        &self,
        typical: &BoundInputs,
        from: SiteId,
        cluster: usize,
        place: usize,
        way: Way,
    ) -> Leg<'_> {
        if let Some(&to) = self.sites.get(cluster) {
            let trip = self.trip(from, to);
            return match way {
                Way::Out => trip.times(self.matrix.one_way_part(from, to)),
                Way::Back => trip.times(self.matrix.one_way_part(to, from)),
                Way::Round => trip,
            };
        }
        let cell = (cluster - self.sites.len()) * self.site_count() + from;
        let sites = || &self.sites[typical.clusters[cluster].sites.clone()];
        let replies = self.replies[cell].get_or_init(|| Box::new(self.replies(from, sites())));
        let trip = replies.trips[place.min(replies.trips.len() - 1)].leg();
        match way {
            Way::Out => trip.times(replies.part_out),
            Way::Back => trip.times(replies.part_back),
            Way::Round => trip,
        }
    }

    #[inline]
    fn trip(&self, a: SiteId, b: SiteId) -> Leg<'a> {
        match self.matrix.draws(a, b) {
            Some(draws) => draws.leg(),
            None => {
                Leg::constant(self.matrix.trip(a, b).map_or(UNUSABLE, |t| t.ns().min(UNUSABLE)))
            }
        }
    }

    fn replies(&self, from: SiteId, sites: &[SiteId]) -> Replies {
        let legs: Vec<Leg> = sites.iter().map(|&to| self.trip(from, to)).collect();
        let kept = self.deepest.min(sites.len());
        let bytes = (kept * self.matrix.moments() * size_of::<f64>()) as isize;
        let room = self.bytes_left.fetch_sub(bytes, Ordering::Relaxed) >= bytes;
        let matrix = self.matrix;
        Replies {
            trips: if room { Row::shortest(&legs, kept) } else { Row::floors(&legs, kept) },
            part_out: sites.iter().map(|&to| matrix.one_way_part(from, to)).fold(1.0, f64::min),
            part_back: sites.iter().map(|&to| matrix.one_way_part(to, from)).fold(1.0, f64::min),
        }
    }
}

//! What the bounds by moment read: how soon each cluster could answer each site, at every moment.

use std::iter::repeat_n;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, Ordering};

use super::inputs::{BoundInputs, ClusterDelays};
use crate::model::facts::EntryPoint;
use crate::model::matrix::RttMatrix;
use crate::model::replication::Replication;
use crate::model::row::{Leg, Row};
use crate::model::site::SiteId;

/// Stands for a link that no placement may use. It is finite so that 0 times it is 0.
pub(crate) const UNUSABLE: f64 = 1e17;

/// Once a search has this many bytes of rows, further clusters are bounded by their least draws.
const MOST_BYTES: isize = 48 << 20;

/// The draws of a scenario, by cluster. It is filled in as the search asks.
pub(crate) struct MomentInputs<'a> {
    matrix: &'a RttMatrix,
    pub(super) replication: &'a Replication,
    pub(super) entry: EntryPoint,
    /// The most replicas at one site.
    pub(super) per_site: usize,
    /// Whether every member is a voter with a site to itself.
    pub(super) is_plain: bool,
    pub(super) slowest_disk: f64,
    /// By cluster.
    pub(super) hosts: Vec<Hosts>,
    /// In the search's order.
    pub(super) sites: Vec<SiteId>,
    pub(super) clients: Vec<SiteId>,
    /// The most replies that any quorum waits for.
    deepest: usize,
    /// By cluster of several sites, and then by the site that asks.
    replies: Vec<OnceLock<Box<Replies>>>,
    bytes_left: AtomicIsize,
}

/// What a search asks of the bounds by moment.
pub(crate) struct Extent {
    pub entry: EntryPoint,
    /// In the search's order.
    pub sites: Vec<SiteId>,
    pub clients: Vec<SiteId>,
    pub per_site: usize,
    pub has_roles: bool,
    /// The most replies that any quorum waits for.
    pub deepest: usize,
}

/// What a replica could be like, anywhere in one cluster.
pub(super) struct Hosts {
    pub least_disk: f64,
    pub fewest_votes: usize,
    pub most_votes: usize,
    /// The id of its region, if all its sites share one.
    pub region: Option<u64>,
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
        replication: &'a Replication,
        typical: &BoundInputs,
        extent: Extent,
    ) -> Self {
        let Extent { entry, sites, clients, per_site, has_roles, deepest } = extent;
        let hosts = |cluster: &ClusterDelays| {
            let sites = sites[cluster.sites.clone()].iter().copied();
            let votes = sites.clone().map(|site| replication.votes_at(site));
            let disks = sites.clone().map(|site| replication.disk_at(site).ns());
            let mut regions = sites.map(|site| matrix.region_id(site));
            Hosts {
                least_disk: disks.fold(f64::INFINITY, f64::min),
                fewest_votes: votes.clone().min().unwrap_or(1),
                most_votes: votes.max().unwrap_or(1),
                region: regions.next().filter(|&first| regions.all(|other| other == first)),
            }
        };
        let cells = (sites.len() - 1) * matrix.sites().len();
        Self {
            matrix,
            replication,
            entry,
            per_site,
            is_plain: per_site == 1 && !has_roles,
            slowest_disk: sites
                .iter()
                .map(|&site| replication.disk_at(site).ns())
                .fold(0.0, f64::max),
            hosts: typical.clusters.iter().map(hosts).collect(),
            sites,
            clients,
            deepest,
            replies: (0..cells).map(|_| OnceLock::new()).collect(),
            bytes_left: MOST_BYTES.into(),
        }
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
        let each_replica = |&to: &SiteId| repeat_n(self.trip(from, to), self.per_site);
        let legs: Vec<Leg> = sites.iter().flat_map(each_replica).collect();
        let kept = self.deepest.min(legs.len());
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

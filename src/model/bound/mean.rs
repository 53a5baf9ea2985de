//! The bounds for the mean on a plain table.
//!
//! [`BoundInputs`] has each cluster's nearest and farthest sites, as seen from each client and each
//! other site. The search fills it in once. A protocol reads it through a [`BoundView`].

use std::ops::Range;

use super::lanes::{Lanes, Rows, WIDTH};
use crate::model::choices::{Entry, ModelSet};
use crate::model::members::{MAX_REPLICAS, Role};

/// A number of members of one role, somewhere in one cluster. A list of these is a set of
/// placements.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allotment {
    pub cluster: usize,
    pub count: usize,
    pub role: Role,
}

/// One figure for the quorum that commits, and one for the protocol's fast quorum.
#[derive(Clone, Copy)]
pub(crate) struct PerQuorum<T> {
    pub commit: T,
    pub fast: T,
}

/// A way between a site and a client that passes a third site.
#[derive(Clone, Copy)]
pub(crate) enum Detour {
    /// There and back, as for a forwarded request.
    RoundTrip,
    /// To the client only, as for a relayed reply.
    OneWay,
}

/// The delays to one cluster. Row `i` has the figure for the site that is `i`th in that order.
pub(crate) struct ClusterDelays {
    pub sites: Range<usize>,
    /// By site: the shortest trips to the cluster.
    pub peer_trip: Rows,
    /// By site: the shortest delays to the cluster.
    pub peer_to: Rows,
    /// By site: the shortest delay from the cluster.
    pub peer_from: Rows,
    /// By client: the shortest trips to the cluster.
    pub trip: Rows,
    /// By client: the longest trips to the cluster.
    pub trip_far: Rows,
    /// By client: the shortest delays to the cluster.
    pub up: Rows,
    /// By client: the longest delays to the cluster.
    pub up_far: Rows,
    /// By client: the shortest delays from the cluster.
    pub down: Rows,
}

impl ClusterDelays {
    /// The delays to a single site that may hold this many `members`.
    pub fn repeated(self, members: usize) -> Self {
        (1..members).fold(self, |so_far, _| Self {
            sites: so_far.sites.clone(),
            ..so_far.join(&so_far, members)
        })
    }

    /// The delays to this cluster and the `next` together, which hold at most `replicas`.
    pub fn join(&self, next: &Self, replicas: usize) -> Self {
        Self {
            sites: self.sites.start..next.sites.end,
            peer_trip: self.peer_trip.smallest(&next.peer_trip, replicas),
            peer_to: self.peer_to.smallest(&next.peer_to, replicas),
            peer_from: self.peer_from.smallest(&next.peer_from, 1),
            trip: self.trip.smallest(&next.trip, replicas),
            trip_far: self.trip_far.largest(&next.trip_far, replicas),
            up: self.up.smallest(&next.up, replicas),
            up_far: self.up_far.largest(&next.up_far, replicas),
            down: self.down.smallest(&next.down, replicas),
        }
    }
}

/// A scenario, laid out for vector instructions.
pub(crate) struct BoundInputs {
    pub model: ModelSet,
    pub entry: Entry,
    /// The first clusters are the single sites.
    pub clusters: Vec<ClusterDelays>,
    /// By site and client: the shortest [`Detour`] through any candidate, if the protocol has one.
    pub detour: Vec<Vec<Lanes>>,
    pub p_by_client: Vec<Lanes>,
    pub p_by_site: Vec<f64>,
    /// The client at each site, if it has one.
    pub client_at: Vec<Option<usize>>,
}

impl BoundInputs {
    /// In each lane of one vector, the time of the reply that completes each quorum, if the
    /// replicas reply after the times in their clusters' `rows`.
    #[inline(always)]
    pub fn quorum_times(
        &self,
        allotments: &[Allotment],
        rows: impl Fn(&ClusterDelays) -> &Rows,
        vector: usize,
        sizes: PerQuorum<usize>,
    ) -> PerQuorum<Lanes> {
        self.quorum_times_by(
            allotments,
            sizes,
            #[inline(always)]
            |cluster, row| rows(cluster).get(row, vector),
        )
    }

    /// [`Self::quorum_times`], given the `time` of the replica that has each rank in its cluster.
    /// The time must not fall as the rank rises.
    #[inline(always)]
    pub fn quorum_times_by(
        &self,
        allotments: &[Allotment],
        sizes: PerQuorum<usize>,
        time: impl Fn(&ClusterDelays, usize) -> Lanes,
    ) -> PerQuorum<Lanes> {
        // An insertion sort, of only those ranks that may yet complete a quorum. Ranks count from
        // 1, and rank 0 is before every reply.
        let mut sorted = [Lanes::INFINITY; MAX_REPLICAS + 1];
        sorted[0] = Lanes::ZERO;
        let mut to_come: usize = allotments.iter().map(|allotment| allotment.count).sum();
        let mut filled = 0;
        for allotment in allotments {
            let cluster = &self.clusters[allotment.cluster];
            for row in 0..allotment.count {
                to_come -= 1;
                filled = sizes.fast.min(filled + 1);
                // A cluster's own rows are already in order.
                let first = sizes.commit.saturating_sub(to_come).max(row + 1);
                if first > filled {
                    continue;
                }
                let value = time(cluster, row);
                let mut before = sorted[first - 1];
                for held in &mut sorted[first..=filled] {
                    // The plainer ways to write this compile to masked stores, or to vectors that
                    // run across ranks. Either is several times slower with AVX2.
                    let new = before.max(held.min(value));
                    before = before.max(*held);
                    *held = new;
                }
            }
        }
        PerQuorum { commit: sorted[sizes.commit], fast: sorted[sizes.fast] }
    }
}

/// What a client goes by when it picks the nearest replica.
#[derive(Clone, Copy)]
pub(crate) enum Nearness {
    RoundTrip,
    OneWay,
}

/// An [`Allotment`] with its cluster looked up.
pub(crate) struct Allotted<'a> {
    pub cluster: &'a ClusterDelays,
    pub count: usize,
}

/// One vector of clients facing one set of placements. Unless it says otherwise, each method gives
/// the least that any of those placements could give, for each client.
pub(crate) struct BoundView<'a> {
    inputs: &'a BoundInputs,
    allotments: &'a [Allotment],
    sizes: PerQuorum<usize>,
    by_site: PerQuorum<&'a [Lanes]>,
    by_client: PerQuorum<Lanes>,
    /// Which vector of clients this is.
    pub vector: usize,
}

impl<'a> BoundView<'a> {
    /// `by_site` has the [`BoundInputs::quorum_times`] of each site that may hold a replica.
    #[inline(always)]
    pub fn new(
        inputs: &'a BoundInputs,
        allotments: &'a [Allotment],
        sizes: PerQuorum<usize>,
        by_site: PerQuorum<&'a [Lanes]>,
        vector: usize,
    ) -> Self {
        let by_client = inputs.quorum_times(allotments, |cluster| &cluster.trip, vector, sizes);
        Self { inputs, allotments, sizes, by_site, by_client, vector }
    }

    #[inline(always)]
    pub fn model(&self) -> ModelSet {
        self.inputs.model
    }

    #[inline(always)]
    pub fn entry(&self) -> Entry {
        self.inputs.entry
    }

    /// The clusters that hold the replicas.
    #[inline(always)]
    pub fn allotted(&self) -> impl Iterator<Item = Allotted<'a>> {
        let clusters = &self.inputs.clusters;
        self.allotments.iter().map(|&Allotment { cluster, count, .. }| Allotted {
            cluster: &clusters[cluster],
            count,
        })
    }

    /// From the client to `x` and back.
    #[inline(always)]
    pub fn trip(&self, x: usize) -> Lanes {
        self.inputs.clusters[x].trip.get(0, self.vector)
    }

    /// From the client to `x`.
    #[inline(always)]
    pub fn up(&self, x: usize) -> Lanes {
        self.inputs.clusters[x].up.get(0, self.vector)
    }

    /// From `x` to the client.
    #[inline(always)]
    pub fn down(&self, x: usize) -> Lanes {
        self.inputs.clusters[x].down.get(0, self.vector)
    }

    /// The kind of detour that the protocol asked for, between `x` and the client.
    #[inline(always)]
    pub fn detour(&self, x: usize) -> Lanes {
        self.inputs.detour[x][self.vector]
    }

    /// The time until the client has heard back from enough members to commit.
    #[inline(always)]
    pub fn quorum(&self) -> Lanes {
        self.by_client.commit
    }

    /// The time until a replica at `x` has heard back from enough members to commit.
    #[inline(always)]
    pub fn quorum_at(&self, x: usize) -> f64 {
        Lanes::at(self.by_site.commit, x)
    }

    /// The time until the client has heard back from the fast quorum.
    #[inline(always)]
    pub fn fast(&self) -> Lanes {
        self.by_client.fast
    }

    /// The time until a replica at `x` has heard back from the fast quorum.
    #[inline(always)]
    pub fn fast_at(&self, x: usize) -> f64 {
        Lanes::at(self.by_site.fast, x)
    }

    /// How many replicas each quorum has.
    #[inline(always)]
    pub fn sizes(&self) -> PerQuorum<usize> {
        self.sizes
    }

    /// The time until a replica at `x` has heard back from `count` replicas, itself included.
    #[inline(always)]
    pub fn replies_at(&self, x: usize, count: usize) -> f64 {
        if count == self.sizes.commit {
            return self.quorum_at(x);
        }
        let sizes = PerQuorum { commit: count, fast: count };
        let times = self.inputs.quorum_times(self.allotments, |c| &c.peer_trip, x / WIDTH, sizes);
        Lanes::at(&[times.commit], x % WIDTH)
    }

    /// The time by which a majority have each done something, given the least `time` of the replica
    /// that has each rank in its cluster.
    #[inline(always)]
    pub fn majority_of(&self, time: impl Fn(&ClusterDelays, usize) -> Lanes) -> Lanes {
        let sizes = PerQuorum { commit: self.sizes.commit, fast: self.sizes.commit };
        self.inputs.quorum_times_by(self.allotments, sizes, time).commit
    }

    /// The most that [`fast`](Self::fast) can be in any of the placements.
    #[inline(always)]
    pub fn slowest_fast(&self) -> Lanes {
        let Self { inputs, allotments, vector, sizes, .. } = *self;
        inputs.quorum_times(allotments, |cluster| &cluster.trip_far, vector, sizes).fast
    }

    /// The slow-path ratio for requests that the client proposes.
    #[inline(always)]
    pub fn p(&self) -> Lanes {
        self.inputs.p_by_client[self.vector]
    }

    /// The slow-path ratio for requests that a replica at `x` proposes.
    #[inline(always)]
    pub fn p_at(&self, x: usize) -> f64 {
        self.inputs.p_by_site[x]
    }

    /// The lane of the client at `x`, if it is one of this vector's.
    #[inline(always)]
    pub fn lane_of_client_at(&self, x: usize) -> Option<usize> {
        let client = self.inputs.client_at[x]?;
        (client / WIDTH == self.vector).then_some(client % WIDTH)
    }

    /// The trip to the nearest replica.
    #[inline(always)]
    pub fn nearest(&self) -> Lanes {
        let mut nearest = Lanes::INFINITY;
        for Allotted { cluster, .. } in self.allotted() {
            nearest = nearest.min(cluster.trip.get(0, self.vector));
        }
        nearest
    }

    /// The mean trip to all the replicas.
    #[inline(always)]
    pub fn mean_trip(&self) -> Lanes {
        let mut sum = Lanes::ZERO;
        let mut replicas = 0;
        for Allotted { cluster, count } in self.allotted() {
            for row in 0..count {
                sum = sum + cluster.trip.get(row, self.vector);
            }
            replicas += count;
        }
        sum * (1.0 / replicas as f64)
    }

    /// The farthest that the nearest replica can be in any of the placements.
    #[inline(always)]
    pub fn reach(&self, nearness: Nearness) -> Lanes {
        let mut reach = Lanes::INFINITY;
        for Allotted { cluster, count } in self.allotted() {
            let farthest = match nearness {
                Nearness::RoundTrip => &cluster.trip_far,
                Nearness::OneWay => &cluster.up_far,
            };
            reach = reach.min(farthest.get(count - 1, self.vector));
        }
        reach
    }

    /// The least latency through any site that could hold the nearest replica.
    #[inline(always)]
    pub fn via_nearest(&self, nearness: Nearness, latency: impl Fn(usize) -> Lanes) -> Lanes {
        let reach = self.reach(nearness);
        let mut least = Lanes::INFINITY;
        for Allotted { cluster, .. } in self.allotted() {
            for x in cluster.sites.clone() {
                let distance = match nearness {
                    Nearness::RoundTrip => self.trip(x),
                    Nearness::OneWay => self.up(x),
                };
                least = least.min(distance.if_at_most(reach, latency(x), Lanes::INFINITY));
            }
        }
        least
    }
}

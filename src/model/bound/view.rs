use super::inputs::{Allotment, BoundInputs, ClusterDelays, Quorums};
use super::lanes::{Lanes, WIDTH};
use crate::model::choices::{Entry, ModelSet};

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
    sizes: Quorums<usize>,
    by_site: Quorums<&'a [Lanes]>,
    by_client: Quorums<Lanes>,
    /// Which vector of clients this is.
    pub vector: usize,
}

impl<'a> BoundView<'a> {
    /// `by_site` has the [`BoundInputs::quorum_times`] of each site that may hold a replica.
    #[inline(always)]
    pub fn new(
        inputs: &'a BoundInputs,
        allotments: &'a [Allotment],
        sizes: Quorums<usize>,
        by_site: Quorums<&'a [Lanes]>,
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

    /// The same for a replica at `x`.
    #[inline(always)]
    pub fn quorum_at(&self, x: usize) -> f64 {
        Lanes::at(self.by_site.commit, x)
    }

    /// The time until the client has heard back from the fast quorum.
    #[inline(always)]
    pub fn fast(&self) -> Lanes {
        self.by_client.fast
    }

    /// The same for a replica at `x`.
    #[inline(always)]
    pub fn fast_at(&self, x: usize) -> f64 {
        Lanes::at(self.by_site.fast, x)
    }

    /// How many replicas each quorum has.
    #[inline(always)]
    pub fn sizes(&self) -> Quorums<usize> {
        self.sizes
    }

    /// The time until a replica at `x` has heard back from so many, itself included.
    #[inline(always)]
    pub fn replies_at(&self, x: usize, count: usize) -> f64 {
        if count == self.sizes.commit {
            return self.quorum_at(x);
        }
        let sizes = Quorums { commit: count, fast: count };
        let times = self.inputs.quorum_times(self.allotments, |c| &c.peer_trip, x / WIDTH, sizes);
        Lanes::at(&[times.commit], x % WIDTH)
    }

    /// The time by which a majority have each done something, given the least `time` of the replica
    /// that has each place in its cluster.
    #[inline(always)]
    pub fn majority_of(&self, time: impl Fn(&ClusterDelays, usize) -> Lanes) -> Lanes {
        let sizes = Quorums { commit: self.sizes.commit, fast: self.sizes.commit };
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

    /// The same for a replica at `x`.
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

    /// The least cost through any site that could hold the nearest replica.
    #[inline(always)]
    pub fn via_nearest(&self, nearness: Nearness, cost: impl Fn(usize) -> Lanes) -> Lanes {
        let reach = self.reach(nearness);
        let mut least = Lanes::INFINITY;
        for Allotted { cluster, .. } in self.allotted() {
            for x in cluster.sites.clone() {
                let distance = match nearness {
                    Nearness::RoundTrip => self.trip(x),
                    Nearness::OneWay => self.up(x),
                };
                least = least.min(distance.if_at_most(reach, cost(x), Lanes::INFINITY));
            }
        }
        least
    }
}

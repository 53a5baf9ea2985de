//! What the bounds read: for every cluster of sites, its nearest and farthest sites as seen from
//! each client and each other site. The search fills it in once.

use std::ops::Range;

use super::lanes::{Lanes, Rows};
use crate::model::choices::{Entry, ModelSet};
use crate::model::member::{MAX_REPLICAS, Role};

/// So many members of one role, somewhere in one cluster. A list of these is a set of placements.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allotment {
    pub cluster: usize,
    pub count: usize,
    pub role: Role,
}

/// One figure for the quorum that commits, and one for the protocol's fast quorum.
#[derive(Clone, Copy)]
pub(crate) struct Quorums<T> {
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
    /// By site: the shortest delays to it.
    pub peer_to: Rows,
    /// By site: the shortest delay from it.
    pub peer_from: Rows,
    /// By client: the shortest trips to it.
    pub trip: Rows,
    /// By client: the longest trips to it.
    pub trip_far: Rows,
    /// By client: the shortest delays to it.
    pub up: Rows,
    /// By client: the longest delays to it.
    pub up_far: Rows,
    /// By client: the shortest delays from it.
    pub down: Rows,
}

impl ClusterDelays {
    /// Those of a single site, once it may hold so many members.
    pub fn repeated(self, members: usize) -> Self {
        (1..members).fold(self, |so_far, _| Self {
            sites: so_far.sites.clone(),
            ..so_far.join(&so_far, members)
        })
    }

    /// Those of this cluster and the `next` together, which hold at most `replicas`.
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
        sizes: Quorums<usize>,
    ) -> Quorums<Lanes> {
        self.quorum_times_by(
            allotments,
            sizes,
            #[inline(always)]
            |cluster, row| rows(cluster).get(row, vector),
        )
    }

    /// The same, given the `time` of the replica that has each place in its cluster, which must
    /// not fall from one place to the next.
    #[inline(always)]
    pub fn quorum_times_by(
        &self,
        allotments: &[Allotment],
        sizes: Quorums<usize>,
        time: impl Fn(&ClusterDelays, usize) -> Lanes,
    ) -> Quorums<Lanes> {
        // An insertion sort, of only those places that may yet end up completing a quorum. Places
        // count from 1, and place 0 is before every reply.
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
                    // run across places. Either is several times slower with AVX2.
                    let new = before.max(held.min(value));
                    before = before.max(*held);
                    *held = new;
                }
            }
        }
        Quorums { commit: sorted[sizes.commit], fast: sorted[sizes.fast] }
    }
}

//! What the bounds by time slice read: how soon each cluster could answer each site, and how soon
//! the quorums of a set of placements could.

use std::cell::OnceCell;
use std::iter::repeat_n;
use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, Ordering};

use super::mean::{Allotment, BoundInputs, ClusterDelays, PerQuorum};
use crate::model::members::{Commit, MAX_REPLICAS, QuorumSystem, Replication, Role};
use crate::model::network::{Leg, Row, RttMatrix, SiteId};
use crate::model::protocols::EntryPoint;

/// Stands for a link that no placement may use. It is finite so that 0 times it is 0.
pub(crate) const UNUSABLE: f64 = 1e17;

/// Once a search has this many bytes of rows, further clusters are bounded by their least samples.
const MAX_ROW_BYTES: isize = 48 << 20;

/// The samples of a scenario, by cluster. They are filled in as the search asks.
pub(crate) struct SliceInputs<'a> {
    matrix: &'a RttMatrix,
    pub(super) replication: &'a Replication,
    pub(super) entry: EntryPoint,
    /// The most replicas at one site.
    pub(super) per_site: usize,
    /// Whether every member is a voter with a site to itself.
    pub(super) is_plain: bool,
    pub(super) slowest_disk: f64,
    /// By cluster.
    pub(super) hosts: Vec<HostLimits>,
    /// In the search's order.
    pub(super) sites: Vec<SiteId>,
    pub(super) clients: Vec<SiteId>,
    /// The most replies that any quorum waits for.
    deepest: usize,
    /// By cluster of several sites, and then by the site that asks.
    replies: Vec<OnceLock<Box<Replies>>>,
    bytes_left: AtomicIsize,
}

/// What a search asks of the bounds by time slice.
pub(crate) struct SearchExtent {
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
pub(super) struct HostLimits {
    pub least_disk: f64,
    pub fewest_votes: usize,
    pub most_votes: usize,
    /// The id of the cluster's region, if all its sites share one.
    pub region: Option<u64>,
}

/// How soon the sites of a cluster answer one site.
struct Replies {
    /// In each time slice: the shortest round trip, the next shortest, and so on.
    trips: Vec<Row>,
    /// The least part of its round trip that the way out to any of the sites takes.
    part_out: f64,
    /// The least part that the way back takes.
    part_back: f64,
}

/// Which part of a round trip is meant.
#[derive(Clone, Copy)]
pub(crate) enum Way {
    Out,
    Back,
    Round,
}

impl<'a> SliceInputs<'a> {
    pub fn new(
        matrix: &'a RttMatrix,
        replication: &'a Replication,
        typical: &BoundInputs,
        extent: SearchExtent,
    ) -> Self {
        let SearchExtent { entry, sites, clients, per_site, has_roles, deepest } = extent;
        let hosts = |cluster: &ClusterDelays| {
            let sites = sites[cluster.sites.clone()].iter().copied();
            let votes = sites.clone().map(|site| replication.votes_at(site));
            let disks = sites.clone().map(|site| replication.disk_at(site).ns());
            let mut regions = sites.map(|site| matrix.region_id(site));
            HostLimits {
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
            bytes_left: MAX_ROW_BYTES.into(),
        }
    }

    pub(super) fn site_count(&self) -> usize {
        self.matrix.sites().len()
    }

    /// In each time slice, at most the delay between `from` and the replica of a cluster that has
    /// this rank in order of that delay.
    #[inline]
    pub(super) fn leg(
        &self,
        typical: &BoundInputs,
        from: SiteId,
        cluster: usize,
        rank: usize,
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
        let trip = replies.trips[rank.min(replies.trips.len() - 1)].leg();
        match way {
            Way::Out => trip.times(replies.part_out),
            Way::Back => trip.times(replies.part_back),
            Way::Round => trip,
        }
    }

    #[inline]
    fn trip(&self, a: SiteId, b: SiteId) -> Leg<'a> {
        match self.matrix.samples(a, b) {
            Some(samples) => samples.leg(),
            None => {
                Leg::constant(self.matrix.trip(a, b).map_or(UNUSABLE, |t| t.ns().min(UNUSABLE)))
            }
        }
    }

    fn replies(&self, from: SiteId, sites: &[SiteId]) -> Replies {
        let each_replica = |&to: &SiteId| repeat_n(self.trip(from, to), self.per_site);
        let legs: Vec<Leg> = sites.iter().flat_map(each_replica).collect();
        let kept = self.deepest.min(legs.len());
        let bytes = (kept * self.matrix.slice_count() * size_of::<f64>()) as isize;
        let room = self.bytes_left.fetch_sub(bytes, Ordering::Relaxed) >= bytes;
        let matrix = self.matrix;
        Replies {
            trips: if room { Row::shortest(&legs, kept) } else { Row::floors(&legs, kept) },
            part_out: sites.iter().map(|&to| matrix.one_way_part(from, to)).fold(1.0, f64::min),
            part_back: sites.iter().map(|&to| matrix.one_way_part(to, from)).fold(1.0, f64::min),
        }
    }
}

pub(crate) struct Placements<'a> {
    pub(super) typical: &'a BoundInputs,
    pub(super) sliced: &'a SliceInputs<'a>,
    /// In order of role. Allotments of different roles may overlap, which only lowers a bound.
    allotments: &'a [Allotment],
    /// No quorum has fewer members than these.
    pub(super) sizes: PerQuorum<usize>,
    /// A tighter rule than `sizes`, where votes differ and the clusters' regions are known.
    system: Option<QuorumSystem>,
    /// False for reads, which sync no disk and take one round.
    for_writes: bool,
    /// By [`SiteId`] for clients, and then again for members if they wait differently.
    quorum_rows: Vec<QuorumRows>,
}

#[derive(Default)]
struct QuorumRows {
    commit: OnceCell<Row>,
    fast: OnceCell<Row>,
    typical_commit: OnceCell<RangeInclusive<f64>>,
}

/// Who waits for a quorum.
#[derive(Clone, Copy)]
pub(super) enum Requester {
    Client(usize),
    /// A voter at this site, in the search's numbering.
    Member(usize),
}

impl<'a> Placements<'a> {
    pub fn new(
        typical: &'a BoundInputs,
        sliced: &'a SliceInputs<'a>,
        allotments: &'a [Allotment],
        sizes: PerQuorum<usize>,
        for_writes: bool,
    ) -> Self {
        let slots = sliced.site_count() * if sliced.per_site > 1 { 2 } else { 1 };
        let quorum_rows = (0..slots).map(|_| QuorumRows::default()).collect();
        let mut placements =
            Self { typical, sliced, allotments, sizes, system: None, for_writes, quorum_rows };
        placements.system = placements.best_system();
        placements
    }

    /// The allotments of some roles, which must stand together.
    pub(super) fn with_role(&self, wanted: fn(Role) -> bool) -> &'a [Allotment] {
        let all = self.allotments;
        let first = all.iter().take_while(|each| !wanted(each.role)).count();
        let count = all[first..].iter().take_while(|each| wanted(each.role)).count();
        &all[first..first + count]
    }

    pub(super) fn sites_of(&self, allotment: &Allotment) -> Range<usize> {
        self.typical.clusters[allotment.cluster].sites.clone()
    }

    pub(super) fn commit(&self, requester: Requester) -> Leg<'_> {
        let round = self.slot(requester).commit.get_or_init(|| match &self.system {
            Some(system) => Row::awaited(&self.acks(requester, MAX_REPLICAS), system),
            None => self.until_reply(requester, self.sizes.commit),
        });
        let rounds = if self.for_writes { self.sliced.replication.rounds } else { 1 };
        round.leg().times(rounds as f64)
    }

    pub(super) fn fast(&self, requester: Requester) -> Leg<'_> {
        if self.sizes.fast == self.sizes.commit {
            return self.commit(requester);
        }
        self.slot(requester).fast.get_or_init(|| self.until_reply(requester, self.sizes.fast)).leg()
    }

    /// From the least to the most that a client's fast quorum typically takes.
    pub(super) fn typical_fast(&self, c: usize) -> RangeInclusive<f64> {
        let clusters = &self.typical.clusters;
        let nearest = |a: &Allotment, rank| clusters[a.cluster].trip.at(rank, c);
        let farthest = |a: &Allotment, rank| clusters[a.cluster].trip_far.at(rank, c);
        self.typical_range(self.sizes.fast, nearest, farthest)
    }

    /// From the least to the most that the commit of a replica at `x` typically takes.
    pub(super) fn typical_commit(&self, x: usize) -> &RangeInclusive<f64> {
        self.slot(Requester::Member(x)).typical_commit.get_or_init(|| {
            let clusters = &self.typical.clusters;
            let nearest = |a: &Allotment, rank| clusters[a.cluster].peer_trip.at(rank, x);
            let farthest = |a: &Allotment, rank| {
                let trips = self.sites_of(a).map(|y| clusters[y].peer_trip.at(0, x));
                let is_itself = rank == 0 && self.sites_of(a).contains(&x);
                if is_itself { 0.0 } else { trips.fold(0.0, f64::max) }
            };
            self.typical_range(self.sizes.commit, nearest, farthest)
        })
    }

    /// The typical figures know nothing of roles and shared sites, so with those the range is left
    /// open.
    fn typical_range(
        &self,
        replies: usize,
        nearest: impl Fn(&Allotment, usize) -> f64,
        farthest: impl Fn(&Allotment, usize) -> f64,
    ) -> RangeInclusive<f64> {
        if !self.sliced.is_plain {
            return 0.0..=f64::INFINITY;
        }
        self.nth_typical(replies, nearest)
            ..=self.nth_typical(replies, farthest) + self.sliced.slowest_disk
    }

    /// The time of the last of the `replies`, if each replica replies after
    /// `trip(allotment, rank)`.
    fn nth_typical(&self, replies: usize, trip: impl Fn(&Allotment, usize) -> f64) -> f64 {
        let mut trips = [0.0; MAX_REPLICAS];
        let mut count = 0;
        for allotment in self.allotments {
            for rank in 0..allotment.count {
                trips[count] = trip(allotment, rank);
                count += 1;
            }
        }
        trips[..count].select_nth_unstable_by(replies - 1, f64::total_cmp);
        trips[replies - 1]
    }

    fn site(&self, requester: Requester) -> SiteId {
        match requester {
            Requester::Client(c) => self.sliced.clients[c],
            Requester::Member(x) => self.sliced.sites[x],
        }
    }

    fn slot(&self, requester: Requester) -> &QuorumRows {
        let first = match requester {
            Requester::Client(_) => 0,
            Requester::Member(_) => self.quorum_rows.len() - self.sliced.site_count(),
        };
        &self.quorum_rows[first + self.site(requester)]
    }

    pub(super) fn until_reply(&self, requester: Requester, replies: usize) -> Row {
        Row::nth(self.acks(requester, replies), replies - 1)
    }

    /// The soonest acknowledgements, up to `most` from each allotment: a trip and a wait for each.
    fn acks(&self, requester: Requester, most: usize) -> Vec<[Leg<'_>; 2]> {
        let from = self.site(requester);
        let mut acks = Vec::with_capacity(MAX_REPLICAS);
        for &Allotment { cluster, count, role } in self.with_role(Role::votes) {
            let disk = if self.for_writes { self.sliced.hosts[cluster].least_disk } else { 0.0 };
            let is_home = matches!(requester, Requester::Member(x) if x == cluster);
            for rank in 0..count.min(most) {
                let is_neighbour = is_home && (rank > 0 || !role.leads());
                let local = if is_neighbour { self.sliced.replication.local_rtt.ns() } else { 0.0 };
                let trip = self.sliced.leg(self.typical, from, cluster, rank, Way::Round);
                acks.push([trip, Leg::constant(disk + local)]);
            }
        }
        acks
    }

    /// The most favourable quorum system of these placements. `None` if votes are equal, or if the
    /// rule goes by regions and some cluster still spans several.
    fn best_system(&self) -> Option<QuorumSystem> {
        let rule = self.sliced.replication;
        if rule.has_equal_votes() {
            return None;
        }
        let replicas = self.with_role(Role::votes).iter();
        let hosts =
            replicas.flat_map(|each| repeat_n(&self.sliced.hosts[each.cluster], each.count));
        if rule.commit == Commit::Regions && hosts.clone().any(|hosts| hosts.region.is_none()) {
            return None;
        }
        let weights = |votes: fn(&HostLimits) -> usize| {
            rule.vote_weights(
                hosts.clone().map(|hosts| (votes(hosts), hosts.region.unwrap_or_default())),
            )
        };
        let fewest = weights(|hosts| hosts.fewest_votes);
        Some(QuorumSystem::at_best(rule.commit, &fewest, weights(|hosts| hosts.most_votes)))
    }
}

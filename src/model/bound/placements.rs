//! A set of placements, and how soon its quorums could answer at each moment.

use std::cell::OnceCell;
use std::iter::repeat_n;
use std::ops::{Range, RangeInclusive};

use super::inputs::{Allotment, BoundInputs, Quorums};
use super::moment_inputs::{Hosts, MomentInputs, Way};
use crate::model::member::{MAX_REPLICAS, Role};
use crate::model::quorum::{Commit, QuorumSystem};
use crate::model::row::{Leg, Row};
use crate::model::site::SiteId;

pub(crate) struct Placements<'a> {
    pub(super) typical: &'a BoundInputs,
    pub(super) draws: &'a MomentInputs<'a>,
    /// In order of role. Those of different roles may overlap, which only lowers a bound.
    allotments: &'a [Allotment],
    /// No quorum has fewer members than these.
    pub(super) sizes: Quorums<usize>,
    /// Says more than `sizes` does, where members differ and enough is known of them.
    system: Option<QuorumSystem>,
    /// False for reads, which sync no disk and take one round.
    for_writes: bool,
    /// By [`SiteId`] for clients, and then again for members if they wait differently.
    rounds: Vec<Rounds>,
}

#[derive(Default)]
struct Rounds {
    commit: OnceCell<Row>,
    fast: OnceCell<Row>,
    typical_commit: OnceCell<RangeInclusive<f64>>,
}

/// Who waits for a quorum.
#[derive(Clone, Copy)]
pub(super) enum Asker {
    Client(usize),
    /// A voter at this site of the search's.
    Member(usize),
}

impl<'a> Placements<'a> {
    pub fn new(
        typical: &'a BoundInputs,
        draws: &'a MomentInputs<'a>,
        allotments: &'a [Allotment],
        sizes: Quorums<usize>,
        for_writes: bool,
    ) -> Self {
        let slots = draws.site_count() * if draws.per_site > 1 { 2 } else { 1 };
        let rounds = (0..slots).map(|_| Rounds::default()).collect();
        let mut placements =
            Self { typical, draws, allotments, sizes, system: None, for_writes, rounds };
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

    pub(super) fn commit(&self, asker: Asker) -> Leg<'_> {
        let round = self.slot(asker).commit.get_or_init(|| match &self.system {
            Some(system) => Row::awaited(&self.acks(asker, MAX_REPLICAS), system),
            None => self.until_reply(asker, self.sizes.commit),
        });
        let rounds = if self.for_writes { self.draws.replication.rounds } else { 1 };
        round.leg().times(rounds as f64)
    }

    pub(super) fn fast(&self, asker: Asker) -> Leg<'_> {
        if self.sizes.fast == self.sizes.commit {
            return self.commit(asker);
        }
        self.slot(asker).fast.get_or_init(|| self.until_reply(asker, self.sizes.fast)).leg()
    }

    /// From the least to the most that a client's fast quorum typically takes.
    pub(super) fn typical_fast(&self, c: usize) -> RangeInclusive<f64> {
        let clusters = &self.typical.clusters;
        let nearest = |a: &Allotment, place| clusters[a.cluster].trip.at(place, c);
        let farthest = |a: &Allotment, place| clusters[a.cluster].trip_far.at(place, c);
        self.typical_range(self.sizes.fast, nearest, farthest)
    }

    /// The same for the commit of a replica at `x`.
    pub(super) fn typical_commit(&self, x: usize) -> &RangeInclusive<f64> {
        self.slot(Asker::Member(x)).typical_commit.get_or_init(|| {
            let clusters = &self.typical.clusters;
            let nearest = |a: &Allotment, place| clusters[a.cluster].peer_trip.at(place, x);
            let farthest = |a: &Allotment, place| {
                let trips = self.sites_of(a).map(|y| clusters[y].peer_trip.at(0, x));
                let is_itself = place == 0 && self.sites_of(a).contains(&x);
                if is_itself { 0.0 } else { trips.fold(0.0, f64::max) }
            };
            self.typical_range(self.sizes.commit, nearest, farthest)
        })
    }

    /// The typical figures know nothing of roles and shared sites, so with those the range is left open.
    fn typical_range(
        &self,
        replies: usize,
        nearest: impl Fn(&Allotment, usize) -> f64,
        farthest: impl Fn(&Allotment, usize) -> f64,
    ) -> RangeInclusive<f64> {
        if !self.draws.is_plain {
            return 0.0..=f64::INFINITY;
        }
        self.nth_typical(replies, nearest)
            ..=self.nth_typical(replies, farthest) + self.draws.slowest_disk
    }

    /// The time of the last of so many replies, if each replica's is `trip(allotment, place)`.
    fn nth_typical(&self, replies: usize, trip: impl Fn(&Allotment, usize) -> f64) -> f64 {
        let mut trips = [0.0; MAX_REPLICAS];
        let mut count = 0;
        for allotment in self.allotments {
            for place in 0..allotment.count {
                trips[count] = trip(allotment, place);
                count += 1;
            }
        }
        trips[..count].select_nth_unstable_by(replies - 1, f64::total_cmp);
        trips[replies - 1]
    }

    fn site(&self, asker: Asker) -> SiteId {
        match asker {
            Asker::Client(c) => self.draws.clients[c],
            Asker::Member(x) => self.draws.sites[x],
        }
    }

    fn slot(&self, asker: Asker) -> &Rounds {
        let first = match asker {
            Asker::Client(_) => 0,
            Asker::Member(_) => self.rounds.len() - self.draws.site_count(),
        };
        &self.rounds[first + self.site(asker)]
    }

    pub(super) fn until_reply(&self, asker: Asker, replies: usize) -> Row {
        Row::nth(self.acks(asker, replies), replies - 1)
    }

    /// The soonest acknowledgements, up to `most` from each allotment: a trip and a wait for each.
    fn acks(&self, asker: Asker, most: usize) -> Vec<[Leg<'_>; 2]> {
        let from = self.site(asker);
        let mut acks = Vec::with_capacity(MAX_REPLICAS);
        for &Allotment { cluster, count, role } in self.with_role(Role::votes) {
            let disk = if self.for_writes { self.draws.hosts[cluster].least_disk } else { 0.0 };
            let is_home = matches!(asker, Asker::Member(x) if x == cluster);
            for place in 0..count.min(most) {
                let is_neighbour = is_home && (place > 0 || !role.leads());
                let local = if is_neighbour { self.draws.replication.local_rtt.ns() } else { 0.0 };
                let trip = self.draws.leg(self.typical, from, cluster, place, Way::Round);
                acks.push([trip, Leg::constant(disk + local)]);
            }
        }
        acks
    }

    /// `None` if heads are counted, or if the rule goes by regions and some are still open.
    fn best_system(&self) -> Option<QuorumSystem> {
        let rule = self.draws.replication;
        if rule.counts_heads() {
            return None;
        }
        let replicas = self.with_role(Role::votes).iter();
        let hosts = replicas.flat_map(|each| repeat_n(&self.draws.hosts[each.cluster], each.count));
        if rule.commit == Commit::Regions && hosts.clone().any(|hosts| hosts.region.is_none()) {
            return None;
        }
        let says = |votes: fn(&Hosts) -> usize| {
            rule.says(hosts.clone().map(|hosts| (votes(hosts), hosts.region.unwrap_or_default())))
        };
        let fewest = says(|hosts| hosts.fewest_votes);
        Some(QuorumSystem::at_best(rule.commit, &fewest, says(|hosts| hosts.most_votes)))
    }
}

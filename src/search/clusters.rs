//! The binary tree of ever more alike clusters of sites, with what each cluster can hold and the
//! delays that the bounds read. All times are nanoseconds.
//!
//! A bound credits every replica in a cluster with the shortest links of any site in it. So the
//! first merge is the one that shortens its sites' links the least, and a site with unusually short
//! links stays apart until near the root. The tree only steers the search: any tree gives the right
//! answer, and no geometry is assumed.

use super::builder::Search;
use super::rules::Rules;
use crate::model::bound::{BoundInputs, ClusterDelays, Detour, Lanes, Rows, UNUSABLE};
use crate::model::{Latency, Role, SiteId, Slot};

/// Some sites that are alike. Sites are numbered by their position in [`ClusterTree::sites`], and
/// the first clusters are those single sites.
pub(super) struct Cluster {
    pub subclusters: Option<Subclusters>,
    pub spread: f64,
    /// The fewest voters that the cluster can hold.
    pub fewest: usize,
    /// The most replicas that the cluster can hold.
    pub most: usize,
    /// The most learners that the search can put in the cluster.
    pub most_learners: usize,
    /// By role: how many of today's members the cluster has.
    pub today: [usize; Role::ALL.len()],
    /// The id of the cluster's region, if all its sites share one.
    pub region: Option<u64>,
    /// The cluster's first sites in the tie-break, each as often as a site may hold a replica.
    pub preferred: Vec<SiteId>,
}

impl Cluster {
    fn of_site(rules: &Rules, site: SiteId) -> Self {
        let Search { scenario, constraints, .. } = rules.search;
        let may_be_a_witness =
            constraints.witnesses.open() > 0 || constraints.witnesses.named().contains(&site);
        let is_required = rules.search.required().any(|required| required == site);
        let held = |role| rules.today.iter().filter(|&&slot| slot == Slot { site, role }).count();
        Self {
            subclusters: None,
            spread: 0.0,
            fewest: usize::from(is_required && !may_be_a_witness),
            most: rules.room[site].min(rules.per_site(*constraints.replicas.end())),
            most_learners: rules.room[site].min(1),
            today: Role::ALL.map(held),
            region: Some(scenario.matrix.region_id(site)),
            preferred: vec![site; constraints.per_site],
        }
    }

    pub fn can_hold(&self, role: Role, count: usize) -> bool {
        match role {
            Role::Witness => count <= self.most,
            Role::Voter => (self.fewest..=self.most).contains(&count),
            Role::Learner => count <= self.most_learners,
        }
    }
}

pub(super) struct ClusterTree {
    pub sites: Vec<SiteId>,
    /// By site.
    pub may_lead: Vec<bool>,
    pub clusters: Vec<Cluster>,
    /// Whether some site of one cluster may hold a replica beside some site of another.
    pub compatible: Vec<Vec<bool>>,
    /// The delays, with clusters numbered as in `clusters`.
    pub inputs: BoundInputs,
}

impl ClusterTree {
    pub fn new(rules: &Rules) -> Self {
        let merges = agglomerate(profiles(rules));
        let count = rules.sites.len();
        let order = leaf_order(count, &merges);
        let sites: Vec<SiteId> = order.iter().map(|&i| rules.sites[i]).collect();
        let mut position: Vec<usize> = (0..count + merges.len()).collect();
        for (place, &i) in order.iter().enumerate() {
            position[i] = place;
        }

        let row = |&a: &SiteId| sites.iter().map(|&b| rules.compatible(a, b)).collect();
        let compatible: Vec<Vec<bool>> = sites.iter().map(row).collect();
        let clusters = sites.iter().map(|&site| Cluster::of_site(rules, site)).collect();
        let inputs = single_site_inputs(rules.search, &sites, &compatible);
        let may_lead = sites.iter().map(|&site| rules.may_lead(site)).collect();
        let mut tree = Self { sites, may_lead, clusters, compatible, inputs };
        for Merge { subclusters, spread } in merges {
            let subclusters = Subclusters {
                left: position[subclusters.left],
                right: position[subclusters.right],
            };
            tree.join(rules, subclusters, spread);
        }
        tree
    }

    /// The cluster that is this one site, if it may hold a member.
    pub fn cluster_of(&self, site: SiteId) -> Option<usize> {
        self.sites.iter().position(|&other| other == site)
    }

    /// Adds the cluster that is made of two earlier ones.
    fn join(&mut self, rules: &Rules, subclusters: Subclusters, spread: f64) {
        let Subclusters { left, right } = subclusters;
        let a = &self.clusters[left];
        let b = &self.clusters[right];
        let n = *rules.search.constraints.replicas.end();
        let region = a.region.filter(|_| a.region == b.region);
        let room = if self.compatible[left][right] { a.most + b.most } else { a.most.max(b.most) };
        let most = room.min(if region.is_some() { rules.per_region(n) } else { n });
        let learners = rules.search.constraints.learners.open();
        let most_learners = learners.min(a.most_learners + b.most_learners);
        let deepest = most.max(most_learners).max(1);
        let mut preferred = [&a.preferred[..], &b.preferred[..]].concat();
        preferred.sort_by_key(|&site| rules.rank[site]);
        preferred.truncate(deepest);
        self.clusters.push(Cluster {
            subclusters: Some(subclusters),
            spread,
            fewest: a.fewest + b.fewest,
            most,
            most_learners,
            today: Role::ALL.map(|role| a.today[role as usize] + b.today[role as usize]),
            region,
            preferred,
        });

        let delays = &mut self.inputs.clusters;
        delays.push(delays[left].join(&delays[right], deepest));

        let mut joined = Vec::with_capacity(self.clusters.len());
        for row in &mut self.compatible {
            let compatible = row[left] || row[right];
            row.push(compatible);
            joined.push(compatible);
        }
        joined.push(true);
        self.compatible.push(joined);
    }
}

fn ns(latency: Option<Latency>) -> f64 {
    latency.map_or(UNUSABLE, |latency| latency.ns().min(UNUSABLE))
}

/// What the bounds read, before any clusters are joined.
fn single_site_inputs(search: &Search, sites: &[SiteId], compatible: &[Vec<bool>]) -> BoundInputs {
    let Search { scenario, protocol, entry, .. } = *search;
    let matrix = &scenario.matrix;
    let clients: Vec<SiteId> = scenario.client_shares().map(|client| client.site).collect();
    let by_client = |delay: &dyn Fn(SiteId) -> Option<Latency>| {
        Rows::one(Lanes::pack(clients.len(), |c| ns(delay(clients[c]))))
    };
    let mut clusters = Vec::new();
    for (x, &site) in sites.iter().enumerate() {
        let by_site = |delay: &dyn Fn(SiteId) -> Option<Latency>| {
            let usable = |y: usize| ns(delay(sites[y]).filter(|_| y == x || compatible[x][y]));
            Rows::one(Lanes::pack(sites.len(), usable))
        };
        let trip = by_client(&|client| matrix.trip(client, site));
        let up = by_client(&|client| matrix.owd(client, site));
        let delays = ClusterDelays {
            sites: x..x + 1,
            peer_trip: by_site(&|peer| matrix.trip(peer, site)),
            peer_to: by_site(&|peer| matrix.owd(peer, site)),
            peer_from: by_site(&|peer| matrix.owd(site, peer)),
            trip_far: trip.clone(),
            up_far: up.clone(),
            trip,
            up,
            down: by_client(&|client| matrix.owd(site, client)),
        };
        clusters.push(delays.repeated(search.constraints.per_site));
    }

    let model = scenario.settings.model;
    let detour = match protocol.detour(model, entry) {
        Some(kind) => {
            (0..sites.len()).map(|x| shortest_detour(kind, &clusters, x, clients.len())).collect()
        }
        None => Vec::new(),
    };
    let tuning = scenario.settings.tuning(protocol);
    BoundInputs {
        model,
        entry,
        clusters,
        detour,
        p_by_client: Lanes::pack(clients.len(), |c| tuning.p_slow_at(clients[c])),
        p_by_site: sites.iter().map(|&site| tuning.p_slow_at(site)).collect(),
        client_at: sites.iter().map(|site| clients.iter().position(|c| c == site)).collect(),
    }
}

/// By client: the shortest way between it and site `x` through any of `sites`.
fn shortest_detour(kind: Detour, sites: &[ClusterDelays], x: usize, clients: usize) -> Vec<Lanes> {
    let mut shortest = Lanes::pack(clients, |_| UNUSABLE);
    for via in sites {
        for (vector, shortest) in shortest.iter_mut().enumerate() {
            let way = match kind {
                Detour::RoundTrip => via.trip.get(0, vector) + via.peer_trip.at(0, x),
                Detour::OneWay => via.down.get(0, vector) + via.peer_to.at(0, x),
            };
            *shortest = shortest.min(way);
        }
    }
    shortest
}

/// Each candidate's trips to the clients and to the candidates. Only large tables are sampled,
/// because one short link that the tree does not know of can loosen many bounds.
fn profiles(rules: &Rules) -> Vec<Vec<Lanes>> {
    const SAMPLE: usize = 256;
    let scenario = rules.search.scenario;
    let clients: Vec<SiteId> = scenario.client_shares().map(|client| client.site).collect();
    let sample = |sites: &[SiteId]| -> Vec<SiteId> {
        sites.iter().copied().step_by(sites.len().div_ceil(SAMPLE)).collect()
    };
    let landmarks = [sample(&clients), sample(&rules.sites)].concat();
    let trip = |a: SiteId, b: SiteId| scenario.matrix.trip(a, b).filter(|trip| trip.is_finite());
    let profile = |&site: &SiteId| {
        // An unknown link takes the way through a client, to which every candidate is linked.
        let around = |to: SiteId| {
            clients.iter().map(|&c| ns(trip(site, c)) + ns(trip(c, to))).fold(UNUSABLE, f64::min)
        };
        let distance = |to: SiteId| trip(site, to).map_or_else(|| around(to), Latency::ns);
        Lanes::pack(landmarks.len(), |i| distance(landmarks[i]).min(UNUSABLE))
    };
    rules.sites.iter().map(profile).collect()
}

/// The two clusters that a larger one is made of.
#[derive(Clone, Copy)]
pub(super) struct Subclusters {
    pub left: usize,
    pub right: usize,
}

/// A merge of two earlier entries. Entries below the number of sites are the sites themselves.
struct Merge {
    pub subclusters: Subclusters,
    /// How much shorter the merge makes its sites' round trips look.
    pub spread: f64,
}

/// A cluster that has yet to be merged.
struct OpenCluster {
    /// The shortest round trip from any of its sites to each landmark.
    shortest: Vec<Lanes>,
    sites: f64,
    /// The spread of a merge with each earlier entry.
    spreads: Vec<f64>,
    /// The earlier entry with the least spread.
    partner: Option<usize>,
}

impl OpenCluster {
    /// How much shorter a merge makes the round trips look, squared, for each site that gains.
    fn spread_with(&self, other: &Self) -> f64 {
        let mut ours = Lanes::ZERO;
        let mut theirs = Lanes::ZERO;
        for (&a, &b) in self.shortest.iter().zip(&other.shortest) {
            let both = a.min(b);
            ours = ours + (a - both) * (a - both);
            theirs = theirs + (b - both) * (b - both);
        }
        // One more for each site keeps the tree balanced where all are alike.
        (ours.sum() + 1.0) * self.sites + (theirs.sum() + 1.0) * other.sites
    }
}

/// The clusters so far, by entry. `None` once merged.
#[derive(Default)]
struct Forest {
    entries: Vec<Option<OpenCluster>>,
}

impl Forest {
    fn add(&mut self, shortest: Vec<Lanes>, sites: f64) {
        let mut new = OpenCluster { shortest, sites, spreads: Vec::new(), partner: None };
        let spread = |other: &Option<OpenCluster>| {
            other.as_ref().map_or(0.0, |other| new.spread_with(other))
        };
        new.spreads = self.entries.iter().map(spread).collect();
        new.partner = best_partner(&new.spreads, &self.entries);
        self.entries.push(Some(new));
    }

    /// Makes the merge with the least spread, unless only the root is left.
    fn merge(&mut self) -> Option<Merge> {
        let offer = |(right, open): (usize, &Option<OpenCluster>)| {
            let open = open.as_ref()?;
            let left = open.partner?;
            Some(Merge { subclusters: Subclusters { left, right }, spread: open.spreads[left] })
        };
        loop {
            let offers = self.entries.iter().enumerate().filter_map(offer);
            let merge = offers.min_by(|a, b| a.spread.total_cmp(&b.spread))?;
            let mut right = self.entries[merge.subclusters.right].take()?;
            if let Some(left) = self.entries[merge.subclusters.left].take() {
                let both = left.shortest.iter().zip(&right.shortest).map(|(&a, &b)| a.min(b));
                self.add(both.collect(), left.sites + right.sites);
                return Some(merge);
            }
            // The partner was merged with another entry, and the next best has no less spread.
            right.partner = best_partner(&right.spreads, &self.entries);
            self.entries[merge.subclusters.right] = Some(right);
        }
    }
}

/// The open entry with the least spread, and the latest of equals.
fn best_partner(spreads: &[f64], entries: &[Option<OpenCluster>]) -> Option<usize> {
    let open = (0..spreads.len()).rev().filter(|&entry| entries[entry].is_some());
    open.min_by(|&a, &b| spreads[a].total_cmp(&spreads[b]))
}

/// Clusters the sites by their round trips to some landmarks. The last merge is the root.
fn agglomerate(profiles: Vec<Vec<Lanes>>) -> Vec<Merge> {
    let mut forest = Forest::default();
    for profile in profiles {
        forest.add(profile, 1.0);
    }
    std::iter::from_fn(|| forest.merge()).collect()
}

/// The sites in an order that keeps every cluster together.
fn leaf_order(count: usize, merges: &[Merge]) -> Vec<usize> {
    let mut order = Vec::new();
    let mut stack = vec![count + merges.len() - 1];
    while let Some(entry) = stack.pop() {
        match entry.checked_sub(count) {
            Some(merge) => {
                let Subclusters { left, right } = merges[merge].subclusters;
                stack.extend([right, left]);
            }
            None => order.push(entry),
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(profiles: &[&[f64]]) -> Vec<Merge> {
        agglomerate(profiles.iter().map(|trips| Lanes::pack(trips.len(), |i| trips[i])).collect())
    }

    #[test]
    fn a_site_with_a_short_cut_stays_apart_longer_than_one_with_a_detour() {
        let usual: &[f64] = &[100.0; 8];
        let unusual = |trip: f64| [trip, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0];
        let merges = tree(&[&unusual(40.0), &unusual(170.0), usual, usual, usual, usual]);
        assert_eq!(merges.last().unwrap().subclusters.left, 0);
    }

    #[test]
    fn equal_sites_make_a_balanced_tree() {
        let mut depths = vec![0; 64];
        for Merge { subclusters, .. } in tree(&[&[1.0][..]; 64]) {
            depths.push(1 + depths[subclusters.left].max(depths[subclusters.right]));
        }
        assert_eq!(depths.last(), Some(&6));
    }
}

//! The tree of clusters, with what each can hold and the delays that the bounds read. All times
//! are nanoseconds.

use super::clusters::{self, Halves, Merge};
use super::question::Search;
use super::rules::Rules;
use crate::model::bound::{BoundInputs, ClusterDelays, Detour, Lanes, Rows, UNUSABLE};
use crate::model::{Latency, Role, SiteId, Slot};

/// Some sites that are alike. Sites are numbered by their position in [`Tables::sites`], and the
/// first clusters are those single sites.
pub(super) struct Cluster {
    pub halves: Option<Halves>,
    pub spread: f64,
    /// The fewest voters that it can hold.
    pub fewest: usize,
    /// The most replicas that it can hold.
    pub most: usize,
    /// The most learners that the search can put in it.
    pub most_learners: usize,
    /// By role: how many of today's members it has.
    pub today: [usize; Role::ALL.len()],
    /// The id of its region, if all its sites share one.
    pub region: Option<u64>,
    /// Its first sites in the tie-break, each as often as a site may hold a replica.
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
            halves: None,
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

pub(super) struct Tables {
    pub sites: Vec<SiteId>,
    /// By site.
    pub may_lead: Vec<bool>,
    pub clusters: Vec<Cluster>,
    /// Whether some site of one cluster may hold a replica beside some site of another.
    pub compatible: Vec<Vec<bool>>,
    /// Its clusters are numbered as `clusters` is.
    pub inputs: BoundInputs,
}

impl Tables {
    pub fn new(rules: &Rules) -> Self {
        let merges = clusters::agglomerate(profiles(rules));
        let count = rules.sites.len();
        let order = clusters::leaf_order(count, &merges);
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
        let mut tables = Self { sites, may_lead, clusters, compatible, inputs };
        for Merge { halves, spread } in merges {
            let halves = Halves { left: position[halves.left], right: position[halves.right] };
            tables.join(rules, halves, spread);
        }
        tables
    }

    /// The cluster that is this one site, if it may hold a member.
    pub fn cluster_of(&self, site: SiteId) -> Option<usize> {
        self.sites.iter().position(|&other| other == site)
    }

    /// Adds the cluster that is made of two earlier ones.
    fn join(&mut self, rules: &Rules, halves: Halves, spread: f64) {
        let Halves { left, right } = halves;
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
            halves: Some(halves),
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

//! A lower bound on the latency of every placement in a [`Node`].
//!
//! The protocol bounds one write. This module adds the reads and the fixed delays, weighs the
//! clients, and takes the best leader. The mean on a plain table needs only the typical figures.
//! Every other search scores each time slice, with [`SliceBounds`].

use std::mem::take;

use super::builder::Search;
use super::clusters::ClusterTree;
use super::node::Node;
use super::rules::Rules;
use crate::model::bound::{
    BoundView, Lanes, Measure, PerQuorum, Placements, SearchExtent, SliceInputs, SliceView, WIDTH,
    Way,
};
use crate::model::{
    ClientShare, Definition, EntryPoint, Latency, Objective, Reads, Settings, SiteId,
    WithDefinition, majority,
};

/// What the bounds of one search share.
pub(super) struct Bounds<'a> {
    pub tree: ClusterTree,
    search: &'a Search<'a>,
    evaluate: Evaluate,
    write_ratio: f64,
    reads: Reads,
    entry_point: EntryPoint,
    /// Added to every request: the overhead, and a write's share of the execution delay.
    constant: f64,
    client_cap: f64,
    failure_cap: Option<f64>,
    shares: Vec<Lanes>,
    /// The most replicas that one region could hold.
    largest_region: usize,
    slice_bounds: Option<SliceBounds<'a>>,
    /// For a percentile, the share of requests that keep within it.
    share_within: Option<f64>,
}

/// What a node is rated against.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The highest latency that is still of use, in whole nanoseconds.
    pub limit: f64,
    /// An estimate over this may be given as infinite.
    pub give_up: f64,
}

impl Goal {
    pub fn up_to(limit: f64) -> Self {
        Self { limit, give_up: limit }
    }
}

/// Working memory.
pub(super) struct Scratch {
    quorum_times: PerQuorum<Vec<Lanes>>,
    contenders: Vec<Contender<Lanes>>,
}

/// A site that may still be the best leader, and the weighted total so far if it leads.
struct Contender<T> {
    leader: usize,
    total: T,
}

impl<'a> Bounds<'a> {
    pub fn new(rules: &'a Rules) -> Self {
        let search = rules.search;
        let settings = &search.scenario.settings;
        let tree = ClusterTree::new(rules);
        let clients = search.scenario.client_shares();
        let mut shares = Lanes::pack(clients.len(), |_| 0.0);
        for (client, ClientShare { share, .. }) in clients.enumerate() {
            *Lanes::at_mut(&mut shares, client) = share;
        }
        let execution = settings.execution_delay(search.protocol) * settings.write_ratio;
        // A nanosecond of slack keeps rounding from pruning a placement that just meets a cap.
        let loosely = |cap: Latency| cap.ns() + 1.0;
        Self {
            search,
            evaluate: search.protocol.with_definition(ChooseEvaluate),
            write_ratio: settings.write_ratio,
            reads: settings.reads,
            entry_point: search.entry_point(),
            constant: (settings.overhead + execution).ns(),
            client_cap: search.constraints.max_client_latency.map_or(f64::MAX, loosely),
            failure_cap: search.constraints.max_failure_latency.map(loosely),
            shares,
            largest_region: largest_region(&tree),
            slice_bounds: SliceBounds::new(search, &tree),
            share_within: settings.objective.share_within(),
            tree,
        }
    }

    pub fn scratch(&self) -> Scratch {
        let sites = self.tree.sites.len();
        let packed = vec![Lanes::ZERO; sites.div_ceil(WIDTH)];
        Scratch {
            quorum_times: PerQuorum { commit: packed.clone(), fast: packed },
            contenders: Vec::new(),
        }
    }

    /// Whether a node's bound says only that it cannot meet the goal's limit. That holds for a
    /// percentile, since counting the requests over a limit is far quicker than finding the
    /// percentile.
    pub fn depends_on_goal(&self) -> bool {
        self.share_within.is_some()
    }

    /// Raises the node's bound as far as it can, and sets its estimate.
    pub fn rate(&self, node: &mut Node, goal: Goal, scratch: &mut Scratch) {
        let conditions = Conditions {
            sizes: self.quorum_sizes(node),
            shares: &self.shares,
            client_cap: self.client_cap,
            anyone_leads: false,
        };
        let Some(within) = self.share_within else {
            let mean = self.least_mean(node, &conditions, goal.give_up + 1.0, scratch);
            node.bound = node.bound.max(Latency::from_ns(mean).rounded().ns());
            node.estimate = node.bound;
            return;
        };
        if !goal.limit.is_finite() || self.client_cap < f64::MAX {
            node.estimate = self.least_mean(node, &conditions, f64::INFINITY, scratch);
            if !node.estimate.is_finite() {
                node.bound = f64::INFINITY;
            }
            if !node.estimate.is_finite() || !goal.limit.is_finite() {
                return;
            }
        }
        // A latency up to half a nanosecond over the limit may be rounded down to it.
        let measure = Measure::ShareOver(goal.limit + 0.49);
        let allowed = 1.0 - within;
        let scale = goal.limit.max(1.0);
        let enough = allowed * (goal.give_up / scale).max(1.0);
        let over = self.score(node, &conditions, measure, enough);
        node.estimate = scale * over / allowed;
        if over > allowed {
            node.bound = node.bound.max(goal.limit + 1.0);
        }
    }

    /// A latency under `most` that no placement in the node beats.
    pub fn least_latency(&self, node: &Node, most: f64) -> f64 {
        const HALVINGS: usize = 7;
        let mut least = node.bound;
        let mut most = most;
        if self.depends_on_goal() && most.is_finite() {
            for _ in (0..HALVINGS).take_while(|_| node.bound < f64::INFINITY) {
                let limit = least.midpoint(most).floor();
                let mut tried = *node;
                self.rate(&mut tried, Goal::up_to(limit), &mut self.scratch());
                if tried.bound > limit { least = limit } else { most = limit }
            }
        }
        least
    }

    /// A lower bound on the mean of every placement in the node. A bound over `enough` may be given
    /// as infinite.
    fn least_mean(
        &self,
        node: &mut Node,
        conditions: &Conditions,
        enough: f64,
        scratch: &mut Scratch,
    ) -> f64 {
        /// Covers the float error between this sum and the same one in the models' order.
        const SLACK: f64 = 1e-4;
        match self.slice_bounds {
            Some(_) => (self.score(node, conditions, Measure::Mean, enough) - SLACK).max(0.0),
            None => (self.evaluate)(self, node, conditions, enough, scratch),
        }
    }

    fn score(
        &self,
        node: &mut Node,
        conditions: &Conditions,
        measure: Measure,
        enough: f64,
    ) -> f64 {
        let Some(slice_bounds) = &self.slice_bounds else { return 0.0 };
        let scoring = Scoring { slice_bounds, tree: &self.tree, node, conditions, measure, enough };
        self.search.protocol.with_definition(scoring)
    }

    /// False only if, in every placement, the loss of some replica breaks the cap on failures.
    pub fn may_survive(&self, node: &Node, scratch: &mut Scratch) -> bool {
        let Some(cap) = self.failure_cap else { return true };
        let sizes = self.quorum_sizes(node);
        // A protocol that is left without its fast quorum follows other formulas, and so do
        // clients that lose their entry. Other shapes are judged placement by placement.
        if sizes.fast == node.replicas()
            || matches!(self.entry_point, EntryPoint::Site(_))
            || !self.search.is_plain()
        {
            return true;
        }
        let inputs = &self.tree.inputs;
        node.allotments().iter().all(|&lost| {
            // Any of the cluster's clients may be the one that is lost, so none of them counts.
            let mut shares = self.shares.clone();
            let mut least_lost = 1.0f64;
            for x in inputs.clusters[lost.cluster].sites.clone() {
                let share = inputs.client_at[x].map(|c| take(Lanes::at_mut(&mut shares, c)));
                least_lost = least_lost.min(share.unwrap_or(0.0));
            }
            let mut survivors = node.without_one_of(lost);
            let anyone_leads = !self.has_an_allowed_leader(&survivors);
            let conditions =
                Conditions { sizes, shares: &shares, client_cap: f64::MAX, anyone_leads };
            let most = cap * (1.0 - least_lost) + 1.0;
            self.least_mean(&mut survivors, &conditions, most, scratch) <= most
        })
    }

    /// Whether every one of the node's placements has a site that may lead.
    fn has_an_allowed_leader(&self, node: &Node) -> bool {
        node.allotments().iter().any(|allotment| {
            let sites = self.tree.inputs.clusters[allotment.cluster].sites.clone();
            sites.filter(|&x| !self.tree.may_lead[x]).count() < allotment.count
        })
    }

    fn quorum_sizes(&self, node: &Node) -> PerQuorum<usize> {
        let settings = &self.search.scenario.settings;
        let n = node.replicas();
        if settings.replication.has_equal_votes() {
            let commit = settings.replication.quorum_size(n);
            let usual = settings.fast_quorum(self.search.protocol, n);
            // No fast set answers sooner than the nearest majority.
            return PerQuorum {
                commit,
                fast: if self.search.chooses_fast_set() { commit } else { usual },
            };
        }
        // Only a rule that goes by regions uses these sizes: a quorum takes a reply from most
        // regions.
        let fewest = majority(n.div_ceil(self.largest_region));
        PerQuorum { commit: fewest, fast: fewest }
    }

    /// Rules out the leaders under which the mean is over `enough`.
    #[inline(always)]
    fn mean<P: Definition>(
        &self,
        node: &mut Node,
        conditions: &Conditions,
        enough: f64,
        scratch: &mut Scratch,
    ) -> f64 {
        let &Conditions { sizes, shares, client_cap: cap, anyone_leads } = conditions;
        let Scratch { quorum_times, contenders } = scratch;
        let inputs = &self.tree.inputs;
        let allotments = node.allotments();
        contenders.clear();
        if P::FACTS.has_leader {
            for allotment in allotments {
                for leader in inputs.clusters[allotment.cluster].sites.clone() {
                    if (anyone_leads || self.tree.may_lead[leader]) && !node.ruled_out(leader) {
                        contenders.push(Contender { leader, total: Lanes::ZERO });
                    }
                }
            }
        } else {
            contenders.push(Contender { leader: 0, total: Lanes::ZERO });
        }
        if contenders.is_empty() {
            return f64::INFINITY;
        }
        self.time_quorums(node, sizes, quorum_times);
        let by_site = PerQuorum { commit: &quorum_times.commit[..], fast: &quorum_times.fast[..] };
        for (vector, &shares) in shares.iter().enumerate() {
            let view = BoundView::new(inputs, allotments, sizes, by_site, vector);
            let prepared = P::prepare(&view);
            for Contender { leader, total } in contenders.iter_mut() {
                *total = *total + weigh(self.request::<P>(&view, &prepared, *leader), shares, cap);
            }
        }
        let mut best = f64::INFINITY;
        for &Contender { leader, total } in contenders.iter() {
            let total = total.sum();
            best = best.min(total);
            if total > enough {
                node.rule_out(leader);
            }
        }
        best
    }

    /// Fills in how soon each site that may hold a replica could have its quorums.
    #[inline(always)]
    fn time_quorums(
        &self,
        node: &Node,
        sizes: PerQuorum<usize>,
        by_site: &mut PerQuorum<Vec<Lanes>>,
    ) {
        let inputs = &self.tree.inputs;
        let allotments = node.allotments();
        let mut next = 0;
        for allotment in allotments {
            let sites = &inputs.clusters[allotment.cluster].sites;
            let end = sites.end.div_ceil(WIDTH);
            for vector in next.max(sites.start / WIDTH)..end {
                let times = inputs.quorum_times(allotments, |c| &c.peer_trip, vector, sizes);
                by_site.commit[vector] = times.commit;
                by_site.fast[vector] = times.fast;
            }
            next = end;
        }
    }

    /// Each client's mean over reads and writes. Without a leader, `l` means nothing.
    #[inline(always)]
    fn request<P: Definition>(&self, view: &BoundView, prepared: &P::Prepared, l: usize) -> Lanes {
        let writes = self.write_ratio;
        let mut time = P::bound(view, prepared, l, true) * writes + self.constant;
        if writes < 1.0 {
            let read = match self.reads {
                // A forwarded read is bounded better by time slice.
                Reads::Local | Reads::Forwarded => view.nearest(),
                Reads::Any => view.mean_trip(),
                Reads::Entry => match self.entry_point {
                    EntryPoint::Leader => view.trip(l),
                    // No replica is nearer than the nearest.
                    EntryPoint::Nearest | EntryPoint::Site(_) => view.nearest(),
                    EntryPoint::Any => view.mean_trip(),
                },
                Reads::Leader if P::FACTS.has_leader => view.trip(l),
                Reads::Quorum | Reads::Leader => view.quorum(),
                Reads::Consensus => P::bound(view, prepared, l, false),
            };
            time = time + read * (1.0 - writes);
        }
        time
    }
}

fn largest_region(tree: &ClusterTree) -> usize {
    let sites = &tree.clusters[..tree.sites.len()];
    let room =
        |region| sites.iter().filter(|site| site.region == region).map(|site| site.most).sum();
    sites.iter().map(|site| room(site.region)).fold(1, usize::max)
}

/// Each client's part of the mean; infinite for a client over the cap.
#[inline(always)]
fn weigh(time: Lanes, shares: Lanes, cap: f64) -> Lanes {
    time.if_at_most(Lanes::splat(cap), time * shares, Lanes::INFINITY)
}

type Evaluate = fn(&Bounds, &mut Node, &Conditions, f64, &mut Scratch) -> f64;

/// Picks the protocol's own copy of [`evaluate`], once for a search.
struct ChooseEvaluate;

impl WithDefinition for ChooseEvaluate {
    type Output = Evaluate;

    fn run<P: Definition>(self) -> Evaluate {
        evaluate::<P>
    }
}

/// Compiled once for each protocol and instruction set. The set is chosen when the program runs.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn evaluate<P: Definition>(
    bounds: &Bounds,
    node: &mut Node,
    conditions: &Conditions,
    enough: f64,
    scratch: &mut Scratch,
) -> f64 {
    bounds.mean::<P>(node, conditions, enough, scratch)
}

/// What a bound is asked for: the latency as deployed, or after the loss of a replica.
struct Conditions<'a> {
    pub sizes: PerQuorum<usize>,
    pub shares: &'a [Lanes],
    /// A cap on each client's mean latency. There is none after a loss.
    pub client_cap: f64,
    /// Whether a site that may not lead could be elected, for lack of any that may.
    pub anyone_leads: bool,
}

struct SliceBounds<'a> {
    search: &'a Search<'a>,
    inputs: SliceInputs<'a>,
    /// The clients that weigh most on a score come first, so that a poor leader shows early.
    client_order: Vec<usize>,
}

/// One score to work out.
struct Scoring<'a> {
    pub slice_bounds: &'a SliceBounds<'a>,
    pub tree: &'a ClusterTree,
    /// The leaders that score over `enough` are ruled out in this node.
    pub node: &'a mut Node,
    pub conditions: &'a Conditions<'a>,
    pub measure: Measure,
    /// Any score over this may be given as infinite.
    pub enough: f64,
}

impl<'a> SliceBounds<'a> {
    /// `None` if the quicker bounds on the typical figures apply.
    pub fn new(search: &'a Search<'a>, tree: &ClusterTree) -> Option<Self> {
        let Search { scenario, protocol, ref constraints, .. } = *search;
        let matrix = &scenario.matrix;
        let entry = search.entry_point();
        let mean = scenario.settings.objective == Objective::Mean;
        let is_forwarded = scenario.settings.reads == Reads::Forwarded;
        let is_named = matches!(entry, EntryPoint::Site(_));
        if mean && matrix.slice_count() == 0 && search.is_plain() && !is_forwarded && !is_named {
            return None;
        }
        let influence = |&(client, share): &(SiteId, f64)| {
            let trip = |&site: &SiteId| matrix.mean_trip(client, site).map(Latency::ns);
            share * tree.sites.iter().filter_map(trip).sum::<f64>()
        };
        let influences: Vec<f64> = scenario.clients().iter().map(influence).collect();
        let mut client_order: Vec<usize> = (0..influences.len()).collect();
        client_order.sort_by(|&a, &b| influences[b].total_cmp(&influences[a]));

        let replication = &scenario.settings.replication;
        let awaited = |n| match replication.has_equal_votes() {
            true => scenario.settings.fast_quorum(protocol, n),
            false => n,
        };
        let extent = SearchExtent {
            entry,
            sites: tree.sites.clone(),
            clients: scenario.client_shares().map(|client| client.site).collect(),
            per_site: constraints.per_site,
            has_roles: constraints.has_roles(),
            deepest: constraints.replicas.clone().map(awaited).max()?,
        };
        let inputs = SliceInputs::new(matrix, replication, &tree.inputs, extent);
        Some(Self { search, inputs, client_order })
    }
}

impl WithDefinition for Scoring<'_> {
    /// No placement of the node scores less, under any leader that is not ruled out.
    type Output = f64;

    fn run<P: Definition>(self) -> f64 {
        let Self { slice_bounds, tree, node, conditions, measure, enough } = self;
        let Search { scenario, protocol, .. } = *slice_bounds.search;
        let settings = &scenario.settings;
        let before = *node;
        let placements = |for_writes: bool| {
            let allotments = before.allotments();
            Placements::new(
                &tree.inputs,
                &slice_bounds.inputs,
                allotments,
                conditions.sizes,
                for_writes,
            )
        };
        let for_writes = placements(true);
        let reads_differ = settings.replication.rounds > 1 || settings.replication.has_disk_time();
        let for_reads = (reads_differ && settings.write_ratio < 1.0).then(|| placements(false));
        let fixed = settings.overhead.ns();
        let executed = fixed + settings.execution_delay(protocol).ns();
        let writing =
            SliceView { placements: &for_writes, measure, fixed: executed, conflicts: true };
        let placements = for_reads.as_ref().unwrap_or(&for_writes);
        let reading = SliceView { placements, measure, fixed, conflicts: false };

        let may_lead =
            |&l: &usize| (conditions.anyone_leads || tree.may_lead[l]) && !before.ruled_out(l);
        let contender = |leader| Contender { leader, total: 0.0 };
        let mut contenders: Vec<Contender<f64>> = if P::FACTS.has_leader {
            writing.proposer_sites().filter(may_lead).map(contender).collect()
        } else {
            vec![contender(0)]
        };
        for &c in &slice_bounds.client_order {
            let share = Lanes::at(conditions.shares, c);
            if share == 0.0 || contenders.is_empty() {
                continue;
            }
            let request = request::<P>(settings, writing, reading, c);
            contenders.retain_mut(|Contender { leader, total }| {
                let score = request(*leader);
                *total += score * share;
                let stays = *total <= enough && score <= conditions.client_cap;
                if !stays {
                    node.rule_out(*leader);
                }
                stays
            });
        }
        contenders.iter().map(|contender| contender.total).fold(f64::INFINITY, f64::min)
    }
}

/// A client's score over reads and writes, by leader. A leaderless protocol ignores the leader.
fn request<P: Definition>(
    settings: &Settings,
    writing: SliceView,
    reading: SliceView,
    c: usize,
) -> impl Fn(usize) -> f64 {
    let Settings { write_ratio: writes, reads, .. } = *settings;
    let write = (writes > 0.0).then(|| P::slice_bound(writing, c));
    let consensus = (writes < 1.0 && reads == Reads::Consensus).then(|| P::slice_bound(reading, c));
    let trip = move |x: usize| reading.score([reading.trip(c, x)]);
    let read = move |l: usize| match reads {
        Reads::Local => reading.via_nearest_server(c, trip),
        Reads::Any => reading.via_any_server(trip),
        Reads::Entry => reading.via_forwarder(l, c, trip),
        Reads::Leader if P::FACTS.has_leader => trip(l),
        Reads::Forwarded if P::FACTS.has_leader => reading.via_forwarder(l, c, |e| {
            reading.score([reading.trip(c, e), reading.peer_leg(e, l, Way::Round)])
        }),
        Reads::Quorum | Reads::Leader | Reads::Forwarded => reading.score([reading.quorum(c)]),
        Reads::Consensus => consensus.as_ref().map_or(0.0, |read| read(l)),
    };
    move |l| {
        let written = write.as_ref().map_or(0.0, |write| write(l) * writes);
        if writes < 1.0 { written + read(l) * (1.0 - writes) } else { written }
    }
}

//! A lower bound on the cost of every placement in a [`Node`].
//!
//! For the mean on a plain table, the protocol bounds one write. This adds the reads and the fixed
//! delays, weighs the clients, and takes the best leader. Other searches go [`ByMoment`].

use std::mem::take;

use super::by_moment::{ByMoment, Case, Scoring};
use super::node::Node;
use super::question::Search;
use super::rules::Rules;
use super::tables::Tables;
use crate::model::bound::{BoundView, Lanes, Measure, Quorums, WIDTH};
use crate::model::{ClientShare, Definition, EntryPoint, Latency, Reads, WithDefinition, majority};

/// What the bounds of one search share.
pub(super) struct Bounds<'a> {
    pub tables: Tables,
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
    by_moment: Option<ByMoment<'a>>,
    /// For a percentile, the share of requests that keep within it.
    share_within: Option<f64>,
}

/// What a node is rated against.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The highest cost that is still of use, in whole nanoseconds.
    pub limit: f64,
    /// A guess over this may be given as infinite.
    pub give_up: f64,
}

impl Goal {
    pub fn up_to(limit: f64) -> Self {
        Self { limit, give_up: limit }
    }
}

/// Working memory.
pub(super) struct Scratch {
    quorum_times: Quorums<Vec<Lanes>>,
    contenders: Vec<Contender>,
}

/// A site that may lead, and the weighted latency so far if it does.
struct Contender {
    leader: usize,
    total: Lanes,
}

impl<'a> Bounds<'a> {
    pub fn new(rules: &'a Rules) -> Self {
        let search = rules.search;
        let settings = &search.scenario.settings;
        let tables = Tables::new(rules);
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
            largest_region: largest_region(&tables),
            by_moment: ByMoment::new(search, &tables),
            share_within: settings.objective.share_within(),
            tables,
        }
    }

    pub fn scratch(&self) -> Scratch {
        let sites = self.tables.sites.len();
        let packed = vec![Lanes::ZERO; sites.div_ceil(WIDTH)];
        Scratch {
            quorum_times: Quorums { commit: packed.clone(), fast: packed },
            contenders: Vec::new(),
        }
    }

    /// Whether a node's bound says only that it cannot meet the goal's limit. A percentile is
    /// bounded so, since counting the requests over a limit is far quicker than finding it.
    pub fn depends_on_goal(&self) -> bool {
        self.share_within.is_some()
    }

    /// Raises the node's bound as far as it can, and sets its guess.
    pub fn rate(&self, node: &mut Node, goal: Goal, scratch: &mut Scratch) {
        let case = Case {
            sizes: self.quorum_sizes(node),
            shares: &self.shares,
            client_cap: self.client_cap,
            anyone_leads: false,
        };
        let Some(within) = self.share_within else {
            let mean = self.least_mean(node, &case, goal.give_up + 1.0, scratch);
            node.bound = node.bound.max(Latency::from_ns(mean).settled().ns());
            node.guess = node.bound;
            return;
        };
        if !goal.limit.is_finite() || self.client_cap < f64::MAX {
            node.guess = self.least_mean(node, &case, f64::INFINITY, scratch);
            if !node.guess.is_finite() {
                node.bound = f64::INFINITY;
            }
            if !node.guess.is_finite() || !goal.limit.is_finite() {
                return;
            }
        }
        // A latency up to half a nanosecond over the limit may be rounded down to it.
        let measure = Measure::ShareOver(goal.limit + 0.49);
        let allowed = 1.0 - within;
        let scale = goal.limit.max(1.0);
        let enough = allowed * (goal.give_up / scale).max(1.0);
        let over = self.score(node, &case, measure, enough);
        node.guess = scale * over / allowed;
        if over > allowed {
            node.bound = node.bound.max(goal.limit + 1.0);
        }
    }

    /// A cost under `most` that no placement in the node beats.
    pub fn least_cost(&self, node: &Node, most: f64) -> f64 {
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

    /// At most the mean of any placement in the node. Over `enough`, it may be given as infinite.
    fn least_mean(&self, node: &mut Node, case: &Case, enough: f64, scratch: &mut Scratch) -> f64 {
        /// Covers the float error between this sum and the same one in the models' order.
        const SLACK: f64 = 1e-4;
        match self.by_moment {
            Some(_) => (self.score(node, case, Measure::Mean, enough) - SLACK).max(0.0),
            None => (self.evaluate)(self, node, case, enough, scratch),
        }
    }

    fn score(&self, node: &mut Node, case: &Case, measure: Measure, enough: f64) -> f64 {
        let Some(by_moment) = &self.by_moment else { return 0.0 };
        let scoring = Scoring { by_moment, tables: &self.tables, node, case, measure, enough };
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
        let inputs = &self.tables.inputs;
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
            let case = Case { sizes, shares: &shares, client_cap: f64::MAX, anyone_leads };
            let most = cap * (1.0 - least_lost) + 1.0;
            self.least_mean(&mut survivors, &case, most, scratch) <= most
        })
    }

    /// Whether every one of the node's placements has a site that may lead.
    fn has_an_allowed_leader(&self, node: &Node) -> bool {
        node.allotments().iter().any(|allotment| {
            let sites = self.tables.inputs.clusters[allotment.cluster].sites.clone();
            sites.filter(|&x| !self.tables.may_lead[x]).count() < allotment.count
        })
    }

    fn quorum_sizes(&self, node: &Node) -> Quorums<usize> {
        let settings = &self.search.scenario.settings;
        let n = node.replicas();
        if settings.replication.counts_heads() {
            let commit = settings.replication.heads(n);
            let usual = settings.fast_quorum(self.search.protocol, n);
            // No fast set answers sooner than the nearest majority.
            return Quorums {
                commit,
                fast: if self.search.chooses_fast_set() { commit } else { usual },
            };
        }
        // Only a rule that goes by regions falls back on this: it takes a reply from most of them.
        let fewest = majority(n.div_ceil(self.largest_region));
        Quorums { commit: fewest, fast: fewest }
    }

    /// Rules out the leaders under which the mean is over `enough`.
    #[inline(always)]
    fn mean<P: Definition>(
        &self,
        node: &mut Node,
        case: &Case,
        enough: f64,
        scratch: &mut Scratch,
    ) -> f64 {
        let &Case { sizes, shares, client_cap: cap, anyone_leads } = case;
        let Scratch { quorum_times, contenders } = scratch;
        let inputs = &self.tables.inputs;
        let allotments = node.allotments();
        contenders.clear();
        if P::FACTS.has_leader {
            for allotment in allotments {
                for leader in inputs.clusters[allotment.cluster].sites.clone() {
                    if (anyone_leads || self.tables.may_lead[leader]) && !node.ruled_out(leader) {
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
        let by_site = Quorums { commit: &quorum_times.commit[..], fast: &quorum_times.fast[..] };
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
    fn time_quorums(&self, node: &Node, sizes: Quorums<usize>, by_site: &mut Quorums<Vec<Lanes>>) {
        let inputs = &self.tables.inputs;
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
                // A forwarded read is bounded better by moment.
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

fn largest_region(tables: &Tables) -> usize {
    let sites = &tables.clusters[..tables.sites.len()];
    let room =
        |region| sites.iter().filter(|site| site.region == region).map(|site| site.most).sum();
    sites.iter().map(|site| room(site.region)).fold(1, usize::max)
}

/// Each client's part of the mean; infinite for a client over the cap.
#[inline(always)]
fn weigh(time: Lanes, shares: Lanes, cap: f64) -> Lanes {
    time.if_at_most(Lanes::splat(cap), time * shares, Lanes::INFINITY)
}

type Evaluate = fn(&Bounds, &mut Node, &Case, f64, &mut Scratch) -> f64;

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
    case: &Case,
    enough: f64,
    scratch: &mut Scratch,
) -> f64 {
    bounds.mean::<P>(node, case, enough, scratch)
}

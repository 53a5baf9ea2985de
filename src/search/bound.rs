//! A lower bound on the latency of every placement in a [`Node`].
//!
//! The protocol bounds one write. This adds the reads and the fixed delays, weighs the clients,
//! and takes the best leader.

use std::mem::take;

use super::node::Node;
use super::question::Search;
use super::rules::Rules;
use super::tables::Tables;
use crate::model::bound::{BoundView, Lanes, Quorums, WIDTH};
use crate::model::{
    ClientShare, Definition, EntryPoint, Latency, Objective, Reads, WithDefinition,
};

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
    may_lead: Vec<bool>,
}

/// What a bound is asked for: the latency as deployed, or after the loss of a replica.
struct Case<'a> {
    sizes: Quorums<usize>,
    shares: &'a [Lanes],
    /// A cap on each client's latency. There is none after a loss.
    client_cap: f64,
    /// Whether a site that may not lead could be elected, for lack of any that may.
    anyone_leads: bool,
}

/// Working memory, by site.
pub(super) struct Scratch {
    quorum_times: Quorums<Vec<Lanes>>,
    /// The weighted latency so far, were this site to lead.
    totals: Vec<Lanes>,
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
            may_lead: tables.sites.iter().map(|&site| rules.may_lead(site)).collect(),
            tables,
        }
    }

    pub fn scratch(&self) -> Scratch {
        let sites = self.tables.sites.len();
        let packed = vec![Lanes::ZERO; sites.div_ceil(WIDTH)];
        let leaders = if self.search.protocol.has_leader() { sites } else { 0 };
        Scratch {
            quorum_times: Quorums { commit: packed.clone(), fast: packed },
            totals: vec![Lanes::ZERO; leaders],
        }
    }

    pub fn of(&self, node: &Node, scratch: &mut Scratch) -> f64 {
        if !self.applies() {
            return 0.0;
        }
        let case = Case {
            sizes: self.quorum_sizes(node),
            shares: &self.shares,
            client_cap: self.client_cap,
            anyone_leads: false,
        };
        Latency::from_ns((self.evaluate)(self, node, &case, scratch)).settled().ns()
    }

    /// False only if, in every placement, the loss of some replica breaks the cap on failures.
    pub fn may_survive(&self, node: &Node, scratch: &mut Scratch) -> bool {
        let Some(cap) = self.failure_cap else { return true };
        let sizes = self.quorum_sizes(node);
        // A protocol that is left without its fast quorum follows other formulas.
        if sizes.fast == node.replicas() || !self.applies() {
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
            let survivors = node.without_one_of(lost);
            let anyone_leads = !self.has_an_allowed_leader(&survivors);
            let case = Case { sizes, shares: &shares, client_cap: f64::MAX, anyone_leads };
            let total = (self.evaluate)(self, &survivors, &case, scratch);
            total <= cap * (1.0 - least_lost) + 1.0
        })
    }

    /// The bounds are on the mean over a plain table.
    fn applies(&self) -> bool {
        let scenario = self.search.scenario;
        scenario.matrix.moments() == 0
            && scenario.settings.objective == Objective::Mean
            && !matches!(self.entry_point, EntryPoint::Site(_))
    }

    /// Whether every one of the node's placements has a site that may lead.
    fn has_an_allowed_leader(&self, node: &Node) -> bool {
        node.allotments().iter().any(|allotment| {
            let sites = self.tables.inputs.clusters[allotment.cluster].sites.clone();
            sites.filter(|&x| !self.may_lead[x]).count() < allotment.count
        })
    }

    fn quorum_sizes(&self, node: &Node) -> Quorums<usize> {
        let Search { scenario, protocol, rule, .. } = *self.search;
        let n = node.replicas();
        Quorums {
            commit: rule.smallest_quorum(n),
            fast: scenario.settings.fast_quorum_under(rule, protocol, n),
        }
    }

    #[inline(always)]
    fn mean<P: Definition>(&self, node: &Node, case: &Case, scratch: &mut Scratch) -> f64 {
        let &Case { sizes, shares, client_cap: cap, anyone_leads } = case;
        let Scratch { quorum_times, totals } = scratch;
        let inputs = &self.tables.inputs;
        let allotments = node.allotments();
        self.time_quorums(node, sizes, quorum_times);
        let by_site = Quorums { commit: &quorum_times.commit[..], fast: &quorum_times.fast[..] };

        let mut leaderless = Lanes::ZERO;
        for (vector, &shares) in shares.iter().enumerate() {
            let view = BoundView::new(inputs, allotments, sizes, by_site, vector);
            let prepared = P::prepare(&view);
            if !P::FACTS.has_leader {
                leaderless =
                    leaderless + weigh(self.request::<P>(&view, &prepared, 0), shares, cap);
                continue;
            }
            for allotment in allotments {
                for l in inputs.clusters[allotment.cluster].sites.clone() {
                    let so_far = if vector == 0 { Lanes::ZERO } else { totals[l] };
                    totals[l] = so_far + weigh(self.request::<P>(&view, &prepared, l), shares, cap);
                }
            }
        }
        if !P::FACTS.has_leader {
            return leaderless.sum();
        }
        let mut best = f64::INFINITY;
        for allotment in allotments {
            for l in inputs.clusters[allotment.cluster].sites.clone() {
                if anyone_leads || self.may_lead[l] {
                    best = best.min(totals[l].sum());
                }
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
                Reads::Local => view.nearest(),
                Reads::Entry => match self.entry_point {
                    EntryPoint::Leader => view.trip(l),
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

/// Each client's part of the mean; infinite for a client over the cap.
#[inline(always)]
fn weigh(time: Lanes, shares: Lanes, cap: f64) -> Lanes {
    time.if_at_most(Lanes::splat(cap), time * shares, Lanes::INFINITY)
}

type Evaluate = fn(&Bounds, &Node, &Case, &mut Scratch) -> f64;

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
    node: &Node,
    case: &Case,
    scratch: &mut Scratch,
) -> f64 {
    bounds.mean::<P>(node, case, scratch)
}

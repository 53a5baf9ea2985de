//! Scores a [`Node`] moment by moment, for the searches that the typical figures cannot bound.
//!
//! The protocol scores one write. This adds the reads, weighs the clients, and takes the best
//! leader.

use super::node::Node;
use super::question::Search;
use super::tables::Tables;
use crate::model::bound::{
    Extent, Lanes, Measure, MomentInputs, MomentView, Placements, Quorums, Way,
};
use crate::model::{
    Definition, EntryPoint, Latency, Objective, Reads, Settings, SiteId, WithDefinition,
};

/// What a bound is asked for: the latency as deployed, or after the loss of a replica.
pub(super) struct Case<'a> {
    pub sizes: Quorums<usize>,
    pub shares: &'a [Lanes],
    /// A cap on each client's mean latency. There is none after a loss.
    pub client_cap: f64,
    /// Whether a site that may not lead could be elected, for lack of any that may.
    pub anyone_leads: bool,
}

pub(super) struct ByMoment<'a> {
    search: &'a Search<'a>,
    inputs: MomentInputs<'a>,
    /// The clients that weigh most on a score come first, so that a poor one shows early.
    client_order: Vec<usize>,
}

/// One score to work out.
pub(super) struct Scoring<'a> {
    pub by_moment: &'a ByMoment<'a>,
    pub tables: &'a Tables,
    /// It learns which leaders score over `enough`.
    pub node: &'a mut Node,
    pub case: &'a Case<'a>,
    pub measure: Measure,
    /// Any score over this may be given as infinite.
    pub enough: f64,
}

/// A site that may still be the best leader, and its weighted score so far.
struct Contender {
    leader: usize,
    total: f64,
}

impl<'a> ByMoment<'a> {
    /// `None` if the quicker bounds on the typical figures apply.
    pub fn new(search: &'a Search<'a>, tables: &Tables) -> Option<Self> {
        let Search { scenario, protocol, ref constraints, .. } = *search;
        let matrix = &scenario.matrix;
        let entry = search.entry_point();
        let mean = scenario.settings.objective == Objective::Mean;
        let is_forwarded = scenario.settings.reads == Reads::Forwarded;
        let is_named = matches!(entry, EntryPoint::Site(_));
        if mean && matrix.moments() == 0 && search.is_plain() && !is_forwarded && !is_named {
            return None;
        }
        let burden = |&(client, share): &(SiteId, f64)| {
            let trip = |&site: &SiteId| matrix.mean_trip(client, site).map(Latency::ns);
            share * tables.sites.iter().filter_map(trip).sum::<f64>()
        };
        let burdens: Vec<f64> = scenario.clients().iter().map(burden).collect();
        let mut client_order: Vec<usize> = (0..burdens.len()).collect();
        client_order.sort_by(|&a, &b| burdens[b].total_cmp(&burdens[a]));

        let replication = &scenario.settings.replication;
        let awaited = |n| match replication.counts_heads() {
            true => scenario.settings.fast_quorum(protocol, n),
            false => n,
        };
        let extent = Extent {
            entry,
            sites: tables.sites.clone(),
            clients: scenario.client_shares().map(|client| client.site).collect(),
            per_site: constraints.per_site,
            has_roles: constraints.has_roles(),
            deepest: constraints.replicas.clone().map(awaited).max()?,
        };
        let inputs = MomentInputs::new(matrix, replication, &tables.inputs, extent);
        Some(Self { search, inputs, client_order })
    }
}

impl WithDefinition for Scoring<'_> {
    /// No placement of the node scores less, under any leader that is not ruled out.
    type Output = f64;

    fn run<P: Definition>(self) -> f64 {
        let Self { by_moment, tables, node, case, measure, enough } = self;
        let Search { scenario, protocol, .. } = *by_moment.search;
        let settings = &scenario.settings;
        let before = *node;
        let placements = |for_writes: bool| {
            let allotments = before.allotments();
            Placements::new(&tables.inputs, &by_moment.inputs, allotments, case.sizes, for_writes)
        };
        let for_writes = placements(true);
        let reads_differ = settings.replication.rounds > 1 || settings.replication.has_disk_time();
        let for_reads = (reads_differ && settings.write_ratio < 1.0).then(|| placements(false));
        let fixed = settings.overhead.ns();
        let executed = fixed + settings.execution_delay(protocol).ns();
        let writing =
            MomentView { placements: &for_writes, measure, fixed: executed, conflicts: true };
        let placements = for_reads.as_ref().unwrap_or(&for_writes);
        let reading = MomentView { placements, measure, fixed, conflicts: false };

        let may_lead =
            |&l: &usize| (case.anyone_leads || tables.may_lead[l]) && !before.ruled_out(l);
        let contender = |leader| Contender { leader, total: 0.0 };
        let mut contenders: Vec<Contender> = if P::FACTS.has_leader {
            writing.proposer_sites().filter(may_lead).map(contender).collect()
        } else {
            vec![contender(0)]
        };
        for &c in &by_moment.client_order {
            let share = Lanes::at(case.shares, c);
            if share == 0.0 || contenders.is_empty() {
                continue;
            }
            let request = request::<P>(settings, writing, reading, c);
            contenders.retain_mut(|Contender { leader, total }| {
                let score = request(*leader);
                *total += score * share;
                let stays = *total <= enough && score <= case.client_cap;
                if !stays {
                    node.rule_out(*leader);
                }
                stays
            });
        }
        contenders.iter().map(|contender| contender.total).fold(f64::INFINITY, f64::min)
    }
}

/// A client's score over reads and writes, by leader. Without a leader, that means nothing.
fn request<P: Definition>(
    settings: &Settings,
    writing: MomentView,
    reading: MomentView,
    c: usize,
) -> impl Fn(usize) -> f64 {
    let Settings { write_ratio: writes, reads, .. } = *settings;
    let write = (writes > 0.0).then(|| P::moment_bound(writing, c));
    let consensus =
        (writes < 1.0 && reads == Reads::Consensus).then(|| P::moment_bound(reading, c));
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

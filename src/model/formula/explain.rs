//! Where a latency comes from: each client's hops, one write's messages, and the link behind p99.

use std::collections::BTreeMap;

use super::distribution::Distribution;
use super::tape::{Case, Operation, TermId};
use super::time_slices::SliceEvaluator;
use crate::model::choices::Objective;
use crate::model::network::{Latency, Pair, RttMatrix, SiteId};

/// One message on the path that sets a client's latency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The sender.
    pub from: SiteId,
    /// The receiver.
    pub to: SiteId,
    /// The mean one-way delay, over the time slices in which a request waits for this message.
    pub delay: Latency,
    /// How often the mean request waits for this message: 0.2 on a slow path taken by one in five.
    pub times: f64,
}

/// One client's latency, and where it comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClientLatency {
    /// Where the client is.
    pub site: SiteId,
    /// The client's share of all requests.
    pub share: f64,
    /// The client's mean latency.
    pub latency: Latency,
    /// The hops that make up `latency`, apart from overhead, disk time and execution delay.
    pub hops: Vec<Hop>,
}

/// The hops that make up a term's mean over all time slices.
pub(super) fn mean_hops(slices: &SliceEvaluator, id: TermId) -> Vec<Hop> {
    if !slices.terms.list[id].varies {
        return hops_at(slices, id, 0);
    }
    let mut hops = Vec::new();
    for slice in 0..slices.count() {
        merge(&mut hops, hops_at(slices, id, slice), 1.0);
    }
    for hop in &mut hops {
        hop.times /= slices.count() as f64;
    }
    hops
}

/// The hops that a term waits for in one time slice.
fn hops_at(slices: &SliceEvaluator, id: TermId, slice: usize) -> Vec<Hop> {
    let terms = slices.terms;
    let hop = |from, to| Hop { from, to, delay: slices.delay_at(from, to, slice), times: 1.0 };
    let typical = terms.list[id].typical;
    // Within a site, a message takes time between two members, and none to or from a client.
    let local = |site, times| Hop { from: site, to: site, delay: typical * (1.0 / times), times };
    match terms.list[id].operation {
        Operation::Hop { from, to } if from != to => vec![hop(from, to)],
        Operation::Trip { from, to } if from != to => vec![hop(from, to), hop(to, from)],
        Operation::Hop { from, .. } if typical > Latency::ZERO => vec![local(from, 1.0)],
        Operation::Trip { from, .. } if typical > Latency::ZERO => vec![local(from, 2.0)],
        Operation::Fixed | Operation::Hop { .. } | Operation::Trip { .. } => Vec::new(),
        Operation::Sum(a, b) => {
            let mut hops = hops_at(slices, a, slice);
            merge(&mut hops, hops_at(slices, b, slice), 1.0);
            hops
        }
        Operation::Nth { ref operands, rank } => {
            let mut rising = terms.operands[operands.clone()].to_vec();
            rising.sort_by(|&a, &b| slices.at(a, slice).total_cmp(&slices.at(b, slice)));
            hops_at(slices, rising[rank], slice)
        }
        Operation::Awaited { ref operands, ref system } => {
            let operands = &terms.operands[operands.clone()];
            let last = system.last_awaited(|member| slices.at(operands[member], slice).ns());
            hops_at(slices, operands[last], slice)
        }
        Operation::OneOf(ref cases) => {
            let mut hops = Vec::new();
            for case in &terms.cases[cases.clone()] {
                merge(&mut hops, hops_at(slices, case.time, slice), case.share);
            }
            hops
        }
    }
}

/// Adds hops that `share` of the requests wait for, and keeps one for each sender and receiver.
fn merge(hops: &mut Vec<Hop>, more: Vec<Hop>, share: f64) {
    for hop in more {
        let times = hop.times * share;
        match hops.iter_mut().find(|known| known.from == hop.from && known.to == hop.to) {
            Some(known) => {
                known.times += times;
                known.delay = known.delay + (hop.delay - known.delay) * (times / known.times);
            }
            None => hops.push(Hop { times, ..hop }),
        }
    }
}

/// The messages that a client's write waits for, in the order in which they are sent: on its
/// likeliest path, in one time slice.
pub(crate) struct MessageTrace {
    /// How many of the client's writes go this way.
    pub share: f64,
    pub steps: Vec<TraceStep>,
}

pub(crate) struct TraceStep {
    pub from: SiteId,
    /// `None` for time spent on a disk or on processing.
    pub to: Option<SiteId>,
    pub time: Latency,
}

impl MessageTrace {
    /// Traces the time slice that is most like the objective's figure, so that a noisy link shows
    /// if it is what sets that figure.
    pub(super) fn new(
        slices: &SliceEvaluator,
        write: Case<TermId>,
        client: SiteId,
        objective: Objective,
    ) -> Self {
        let (mut share, mut parts) = (0.0, Vec::new());
        slices.each_path(&[write], |path| {
            if path.share > share {
                (share, parts) = (path.share, path.parts.to_vec());
            }
        });
        let mut row = vec![0.0; slices.count()];
        for &part in &parts {
            slices.add_to(&mut row, 0, part, 1.0);
        }
        let slice = slice_like(&row, objective);
        let mut walk =
            TraceBuilder { slices, slice, at: client, owed: Vec::new(), steps: Vec::new() };
        for part in parts {
            walk.follow(part);
        }
        walk.answer_down_to(0);
        Self { share, steps: walk.steps }
    }
}

fn slice_like(row: &[f64], objective: Objective) -> usize {
    let mut slices: Vec<usize> = (0..row.len()).collect();
    if let Some(share) = objective.share_within() {
        let rank = ((share * row.len() as f64) as usize).min(row.len() - 1);
        slices.select_nth_unstable_by(rank, |&a, &b| row[a].total_cmp(&row[b]));
        return slices[rank];
    }
    let mean = row.iter().sum::<f64>() / row.len() as f64;
    let off = |slice: usize| (row[slice] - mean).abs();
    slices.into_iter().min_by(|&a, &b| off(a).total_cmp(&off(b))).unwrap_or(0)
}

/// A formula adds whole round trips, but an answer is sent only after the work that it reports.
struct TraceBuilder<'a> {
    slices: &'a SliceEvaluator<'a>,
    slice: usize,
    at: SiteId,
    /// The answers that are still to be sent, the next one last.
    owed: Vec<TraceStep>,
    steps: Vec<TraceStep>,
}

impl TraceBuilder<'_> {
    fn follow(&mut self, id: TermId) {
        let (slices, slice) = (self.slices, self.slice);
        let terms = slices.terms;
        let time = |id: TermId| slices.at(id, slice);
        match terms.list[id].operation {
            Operation::Sum(a, b) => {
                self.follow(a);
                self.follow(b);
            }
            // A path has its cases chosen already.
            Operation::Fixed | Operation::OneOf(_) => {
                self.take(TraceStep { from: self.at, to: None, time: time(id) })
            }
            Operation::Trip { from, to } if from != to => {
                let out = slices.delay_at(from, to, slice);
                self.send(from, to, out);
                self.owed.push(TraceStep { from: to, to: Some(from), time: time(id) - out });
            }
            Operation::Hop { from, to } | Operation::Trip { from, to } => {
                self.send(from, to, time(id))
            }
            Operation::Nth { ref operands, rank } => {
                let mut rising = terms.operands[operands.clone()].to_vec();
                rising.sort_by(|&a, &b| time(a).total_cmp(&time(b)));
                self.wait_for(rising[rank]);
            }
            Operation::Awaited { ref operands, ref system } => {
                let operands = &terms.operands[operands.clone()];
                self.wait_for(operands[system.last_awaited(|member| time(operands[member]).ns())]);
            }
        }
    }

    /// A quorum is complete only when its last answer is in.
    fn wait_for(&mut self, id: TermId) {
        let owed = self.owed.len();
        self.follow(id);
        self.answer_down_to(owed);
    }

    fn send(&mut self, from: SiteId, to: SiteId, time: Latency) {
        if self.at != from
            && let Some(rank) = self.owed.iter().rposition(|answer| answer.to == Some(from))
        {
            self.answer_down_to(rank);
        }
        self.take(TraceStep { from, to: Some(to), time });
    }

    fn answer_down_to(&mut self, left: usize) {
        for answer in self.owed.split_off(left.min(self.owed.len())).into_iter().rev() {
            self.take(answer);
        }
    }

    fn take(&mut self, step: TraceStep) {
        self.at = step.to.unwrap_or(step.from);
        if step.time > Latency::ZERO {
            self.steps.push(step);
        }
    }
}

/// Noise is negligible if it adds less than this to p99, or less than [`MIN_EXCESS_SHARE`] of p99.
const MIN_EXCESS_MS: f64 = 1.0;
const MIN_EXCESS_SHARE: f64 = 0.02;
/// How many of the links that the tail waits for longest are tried at their typical figure.
const SUSPECTS: usize = 4;
/// A link is decisive if holding it at its typical figure removes this share of what noise adds.
/// With no decisive link, the one that the tail waits for longest is named.
const DECISIVE_SHARE: f64 = 0.25;

/// The link whose noise adds most to p99.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TailLink {
    pub a: SiteId,
    pub b: SiteId,
    /// How far p99 would fall if the link kept to its typical figure. Where other links would keep
    /// p99 up, this is how late the link is when the tail waits for it.
    pub excess: Latency,
}

/// How the requests in the tail wait for one link.
#[derive(Clone, Copy, Default)]
struct TailWait {
    /// The waiting requests' share of all requests, summed over time slices.
    share: f64,
    /// The time beyond the typical figure, weighted by that share.
    late: Latency,
}

/// `baseline_p99` is p99 with every link at its typical figure.
pub(crate) fn tail_link(
    slices: &SliceEvaluator,
    requests: &[Case<TermId>],
    replicas: &[SiteId],
    baseline_p99: Latency,
) -> Option<TailLink> {
    let distribution = Distribution::new(slices, requests);
    let p99 = distribution.figure(Objective::P99);
    let added = p99 - baseline_p99;
    if added < Latency::from_ms(MIN_EXCESS_MS).max(p99 * MIN_EXCESS_SHARE) {
        return None;
    }
    let mut suspects = Vec::from_iter(waits(slices, requests, &distribution, p99));
    suspects.sort_by(|(_, a), (_, b)| b.late.total_cmp(&a.late));
    let &(Pair { a, b }, longest) = suspects.first()?;
    let mut named = TailLink { a, b, excess: added.min(longest.late * (1.0 / longest.share)) };
    let mut to_beat = added * DECISIVE_SHARE;
    let waited_for = suspects.iter().take(SUSPECTS).map(|&(link, _)| link);
    for link in waited_for.chain(noisiest(slices.matrix, replicas)) {
        let fall = p99 - Distribution::new(&slices.holding(link), requests).figure(Objective::P99);
        if fall > to_beat {
            to_beat = fall;
            named = TailLink { a: link.a, b: link.b, excess: fall };
        }
    }
    Some(TailLink { excess: named.excess.rounded(), ..named })
}

/// The noisiest links between replicas. A quorum waits for a farther replica in place of one that
/// is late, so the link that is to blame may be one that the tail never waits for.
fn noisiest(matrix: &RttMatrix, replicas: &[SiteId]) -> impl Iterator<Item = Pair> {
    let mut links = Vec::new();
    for (index, &a) in replicas.iter().enumerate() {
        for &b in &replicas[..index] {
            if let Some((samples, typical)) = matrix.samples(a, b).zip(matrix.trip(a, b)) {
                links.push((Pair::new(a, b), samples.mean() - typical));
            }
        }
    }
    links.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    links.into_iter().take(SUSPECTS).map(|(link, _)| link)
}

/// The links that are late for requests that take `p99` or longer.
fn waits(
    slices: &SliceEvaluator,
    requests: &[Case<TermId>],
    distribution: &Distribution,
    p99: Latency,
) -> BTreeMap<Pair, TailWait> {
    let mut waits: BTreeMap<Pair, TailWait> = BTreeMap::new();
    let mut rows = distribution.rows();
    slices.each_path(requests, |path| {
        let Some((_, row)) = rows.next() else { return };
        for slice in (0..row.len()).filter(|&slice| Latency::from_ns(row[slice]).rounded() >= p99) {
            let mut late: BTreeMap<Pair, Latency> = BTreeMap::new();
            let hops = path.parts.iter().flat_map(|&part| hops_at(slices, part, slice));
            for hop in hops.filter(|hop| hop.from != hop.to) {
                let typical = slices.matrix.owd(hop.from, hop.to).unwrap_or(hop.delay);
                let sum = late.entry(Pair::new(hop.from, hop.to)).or_default();
                *sum = *sum + (hop.delay - typical) * hop.times;
            }
            for (link, late) in late.into_iter().filter(|&(_, late)| late > Latency::ZERO) {
                let wait = waits.entry(link).or_default();
                wait.share += path.share;
                wait.late = wait.late + late * path.share;
            }
        }
    });
    waits
}

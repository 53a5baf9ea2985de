//! Names the link that makes the tail.

use std::collections::BTreeMap;

use super::distribution::Distribution;
use super::explain::hops_at;
use super::figures::Objective;
use super::latency::Latency;
use super::matrix::{Pair, RttMatrix};
use super::moments::Moments;
use super::site::SiteId;
use super::tape::TermId;
use super::time::Case;

/// Noise adds next to nothing to p99 if it adds less than this, or than [`LEAST_SHARE`] of it.
const LEAST_EXCESS_MS: f64 = 1.0;
const LEAST_SHARE: f64 = 0.02;
/// How many of the links that the tail waits for longest are tried at their typical figure.
const SUSPECTS: usize = 4;
/// If holding no one link takes away this much of what noise adds, others stand in for it.
const DECISIVE_SHARE: f64 = 0.25;

/// The link whose noise adds most to p99.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TailLink {
    pub a: SiteId,
    pub b: SiteId,
    /// How far p99 would fall if the link kept to its typical figure. Where other links would
    /// keep p99 up, it is how late this one is when the tail waits for it.
    pub excess: Latency,
}

/// How the requests in the tail wait for one link.
#[derive(Clone, Copy, Default)]
struct Wait {
    /// Their share of all requests, summed over moments.
    share: f64,
    /// The time beyond the typical figure, weighted by that share.
    late: Latency,
}

/// `calm_p99` is p99 with every link at its typical figure.
pub(super) fn tail_link(
    moments: &Moments,
    requests: &[Case<TermId>],
    replicas: &[SiteId],
    calm_p99: Latency,
) -> Option<TailLink> {
    let distribution = Distribution::new(moments, requests);
    let p99 = distribution.figure(Objective::P99);
    let added = p99 - calm_p99;
    if added < Latency::from_ms(LEAST_EXCESS_MS).max(p99 * LEAST_SHARE) {
        return None;
    }
    let mut suspects = Vec::from_iter(waits(moments, requests, &distribution, p99));
    suspects.sort_by(|(_, a), (_, b)| b.late.total_cmp(&a.late));
    let &(Pair { a, b }, longest) = suspects.first()?;
    let mut named = TailLink { a, b, excess: added.min(longest.late * (1.0 / longest.share)) };
    let mut to_beat = added * DECISIVE_SHARE;
    let waited_for = suspects.iter().take(SUSPECTS).map(|&(link, _)| link);
    for link in waited_for.chain(noisiest(moments.matrix, replicas)) {
        let fall = p99 - Distribution::new(&moments.holding(link), requests).figure(Objective::P99);
        if fall > to_beat {
            to_beat = fall;
            named = TailLink { a: link.a, b: link.b, excess: fall };
        }
    }
    Some(TailLink { excess: named.excess.settled(), ..named })
}

/// A quorum waits for a farther replica in place of one that is late. So the link that is to blame
/// may be one that the tail never waits for.
fn noisiest(matrix: &RttMatrix, replicas: &[SiteId]) -> impl Iterator<Item = Pair> {
    let mut links = Vec::new();
    for (index, &a) in replicas.iter().enumerate() {
        for &b in &replicas[..index] {
            if let Some((draws, typical)) = matrix.draws(a, b).zip(matrix.trip(a, b)) {
                links.push((Pair::new(a, b), draws.mean() - typical));
            }
        }
    }
    links.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    links.into_iter().take(SUSPECTS).map(|(link, _)| link)
}

/// The links that are late for requests that take `p99` or longer.
fn waits(
    moments: &Moments,
    requests: &[Case<TermId>],
    distribution: &Distribution,
    p99: Latency,
) -> BTreeMap<Pair, Wait> {
    let mut waits: BTreeMap<Pair, Wait> = BTreeMap::new();
    let mut rows = distribution.rows();
    moments.each_path(requests, |path| {
        let Some((_, row)) = rows.next() else { return };
        for moment in
            (0..row.len()).filter(|&moment| Latency::from_ns(row[moment]).settled() >= p99)
        {
            let mut late: BTreeMap<Pair, Latency> = BTreeMap::new();
            let hops = path.parts.iter().flat_map(|&part| hops_at(moments, part, moment));
            for hop in hops.filter(|hop| hop.from != hop.to) {
                let typical = moments.matrix.owd(hop.from, hop.to).unwrap_or(hop.delay);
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

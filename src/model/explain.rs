use super::latency::Latency;
use super::moments::Moments;
use super::site::SiteId;
use super::tape::{Operation, TermId};

/// One message on the path that sets a client's latency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The sender.
    pub from: SiteId,
    /// The receiver.
    pub to: SiteId,
    /// The one-way delay: its mean at the moments when it is waited for.
    pub delay: Latency,
    /// How often the mean request waits for it: 0.2 on a slow path taken by one in five.
    pub times: f64,
}

/// One client's latency, and where it comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClientLatency {
    /// Where the client is.
    pub site: SiteId,
    /// Its share of all requests.
    pub share: f64,
    /// Its mean latency.
    pub latency: Latency,
    /// The hops that make up `latency`, apart from overhead, disk time and execution delay.
    pub hops: Vec<Hop>,
}

/// The hops that make up a term's mean over all moments.
pub(super) fn mean_hops(moments: &Moments, id: TermId) -> Vec<Hop> {
    if !moments.terms.list[id].varies {
        return hops_at(moments, id, 0);
    }
    let mut hops = Vec::new();
    for moment in 0..moments.count() {
        merge(&mut hops, hops_at(moments, id, moment), 1.0);
    }
    for hop in &mut hops {
        hop.times /= moments.count() as f64;
    }
    hops
}

/// The hops that a term waits for at one moment.
pub(super) fn hops_at(moments: &Moments, id: TermId, moment: usize) -> Vec<Hop> {
    let terms = moments.terms;
    let hop = |from, to| Hop { from, to, delay: moments.delay_at(from, to, moment), times: 1.0 };
    let typical = terms.list[id].typical;
    // Two members at one site are apart, and a client and its site's replica are not.
    let local = |site, times| Hop { from: site, to: site, delay: typical * (1.0 / times), times };
    match terms.list[id].operation {
        Operation::Hop { from, to } if from != to => vec![hop(from, to)],
        Operation::Trip { from, to } if from != to => vec![hop(from, to), hop(to, from)],
        Operation::Hop { from, .. } if typical > Latency::ZERO => vec![local(from, 1.0)],
        Operation::Trip { from, .. } if typical > Latency::ZERO => vec![local(from, 2.0)],
        Operation::Fixed | Operation::Hop { .. } | Operation::Trip { .. } => Vec::new(),
        Operation::Sum(a, b) => {
            let mut hops = hops_at(moments, a, moment);
            merge(&mut hops, hops_at(moments, b, moment), 1.0);
            hops
        }
        Operation::Nth { ref operands, place } => {
            let mut rising = terms.operands[operands.clone()].to_vec();
            rising.sort_by(|&a, &b| moments.at(a, moment).total_cmp(&moments.at(b, moment)));
            hops_at(moments, rising[place], moment)
        }
        Operation::Awaited { ref operands, ref system } => {
            let operands = &terms.operands[operands.clone()];
            let last = system.last_awaited(|member| moments.at(operands[member], moment).ns());
            hops_at(moments, operands[last], moment)
        }
        Operation::OneOf(ref cases) => {
            let mut hops = Vec::new();
            for case in &terms.cases[cases.clone()] {
                merge(&mut hops, hops_at(moments, case.time, moment), case.share);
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

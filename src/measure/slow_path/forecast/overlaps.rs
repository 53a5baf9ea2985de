//! The forecast for writes whose times are known: each either has a rival in its window or not.

use std::collections::BTreeMap;

use super::contest::{Contention, Forecast, SlowWrites};
use crate::model::{Deployment, ModelError, Scenario, SiteId, Window};

/// Recorded times are rounded, so a rival can fall on the very edge of a window. One edge is moved
/// in and the other out by this many seconds, so that such rivals count for half.
const NUDGE: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Write {
    /// When the write left its client, in seconds from any start.
    pub time: f64,
    pub site: SiteId,
    /// Equal keys have equal numbers, which count up from 0.
    pub key: usize,
}

/// A write as it leaves its origin.
#[derive(Clone, Copy)]
struct Proposal {
    time: f64,
    origin: SiteId,
    client: SiteId,
}

/// `None` for a protocol whose slow path does not come from colliding writes.
pub fn from_overlaps(
    scenario: &Scenario,
    deployment: &Deployment,
    writes: &[Write],
    thrifty: bool,
) -> Result<Option<Forecast>, ModelError> {
    let clients = writes.iter().map(|write| write.site).collect();
    let Some(contest) = Contention::new(scenario, deployment, clients, thrifty)? else {
        return Ok(None);
    };
    let mut by_key: Vec<Vec<Proposal>> = Vec::new();
    for write in writes {
        let key = if contest.ignores_keys { 0 } else { write.key };
        let route = contest.routes[&write.site];
        by_key.resize_with(by_key.len().max(key + 1), Vec::new);
        let time = write.time + route.delay;
        by_key[key].push(Proposal { time, origin: route.origin, client: write.site });
    }
    let mut counts: BTreeMap<SiteId, SlowWrites> = BTreeMap::new();
    for proposals in &mut by_key {
        proposals.sort_by(|a, b| a.origin.cmp(&b.origin).then(a.time.total_cmp(&b.time)));
        let by_origin: Vec<&[Proposal]> = proposals.chunk_by(|a, b| a.origin == b.origin).collect();
        for own in &by_origin {
            let mut is_slow = vec![false; own.len()];
            for rivals in &by_origin {
                for &window in &contest.windows[&own[0].origin][&rivals[0].origin] {
                    mark_collisions(own, rivals, window, &mut is_slow);
                }
            }
            for (proposal, is_slow) in own.iter().zip(is_slow) {
                let count = counts.entry(proposal.client).or_default();
                count.slow += f64::from(is_slow);
                count.all += 1.0;
            }
        }
    }
    Ok(contest.summarise(counts))
}

/// Both lists are in order of time, so one pass through each will do.
fn mark_collisions(own: &[Proposal], rivals: &[Proposal], window: Window, is_slow: &mut [bool]) {
    let is_same_list = std::ptr::eq(own, rivals);
    let mut first = 0;
    for (index, proposal) in own.iter().enumerate() {
        let opens = proposal.time + window.from - NUDGE;
        while rivals.get(first).is_some_and(|rival| rival.time < opens) {
            first += 1;
        }
        let rival = first + usize::from(is_same_list && first == index);
        let closes = proposal.time + window.to - NUDGE;
        is_slow[index] |= rivals.get(rival).is_some_and(|rival| rival.time < closes);
    }
}

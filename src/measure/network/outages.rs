//! Finds a site's outages: the times at which it vanished or stalled. An outage shows on the links
//! to most peers at once, which tells it from a bad link and from chance.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use statrs::distribution::{Binomial, DiscreteCDF};

use crate::model::SiteId;
use crate::util::clock::Millis;

/// Losses count as a site vanishing only if scattered loss would bunch up like that in fewer
/// than this share of windows.
const BY_CHANCE: f64 = 0.003;
/// The losses must also be this share of one round's probes. Fewer are a burst of loss.
const MIN_LOST_SHARE: f64 = 0.55;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OutageKind {
    /// The site's probes were lost.
    Vanished,
    /// The site's replies came later than the election time-out.
    Stalled,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Outage {
    pub kind: OutageKind,
    pub from: Millis,
    pub to: Millis,
}

/// A probe to or from the site that was lost or late.
#[derive(Clone, Copy)]
pub struct FailedProbe {
    pub time: Millis,
    pub kind: OutageKind,
    pub peer: SiteId,
    /// False for a probe that the site itself sent while the peer probes too. Such a probe is also
    /// lost when only the site's prober is stuck.
    pub blames_site: bool,
}

/// The failed probes to and from one site over the window, and how many were sent.
pub struct SiteFailures {
    pub failures: Vec<FailedProbe>,
    pub probes: usize,
    /// How many of the probes would blame the site if they were lost.
    pub blaming_probes: usize,
    pub peers: usize,
    /// From the first probe to the last.
    pub span: Millis,
    /// The time in which every link reports once.
    pub round: Millis,
    pub election_timeout: Millis,
}

impl SiteFailures {
    pub fn outages(mut self) -> Vec<Outage> {
        self.failures.sort_by_key(|failure| failure.time);
        let mut outages = Vec::new();
        for kind in [OutageKind::Vanished, OutageKind::Stalled] {
            let failures: Vec<FailedProbe> =
                self.failures.iter().copied().filter(|failure| failure.kind == kind).collect();
            let mut start = 0;
            while let Some(first) = failures.get(start) {
                let end =
                    failures.partition_point(|failure| failure.time < first.time + self.round);
                let is_outage = match kind {
                    OutageKind::Vanished => {
                        self.is_vanishing(&failures[start..end], failures.len())
                    }
                    OutageKind::Stalled => self.is_stall(&failures[start..end]),
                };
                if is_outage {
                    let outage = Outage { kind, from: first.time, to: failures[end - 1].time };
                    merge(&mut outages, outage, 2 * self.round);
                }
                // Step by half a round, so that no outage is split between two rounds and missed.
                start =
                    failures.partition_point(|failure| failure.time <= first.time + self.round / 2);
            }
        }
        outages.retain(|outage| {
            outage.kind == OutageKind::Stalled
                || outage.to - outage.from + self.round >= self.election_timeout
        });
        outages
    }

    /// Only the probes sent early in a stall wait out all of it, so a third of the peers will do.
    fn is_stall(&self, round: &[FailedProbe]) -> bool {
        let peers: BTreeSet<SiteId> = round.iter().map(|failure| failure.peer).collect();
        peers.len() >= 2 && 3 * peers.len() >= self.peers
    }

    fn is_vanishing(&self, round: &[FailedProbe], all_lost: usize) -> bool {
        let blaming = round.iter().filter(|failure| failure.blames_site);
        let peers: BTreeSet<SiteId> = blaming.clone().map(|failure| failure.peer).collect();
        if peers.len() < 2 || 2 * peers.len() <= self.peers {
            return false;
        }
        let rounds = 1.0 + self.span as f64 / self.round as f64;
        if (blaming.count() as f64) < MIN_LOST_SHARE * self.blaming_probes as f64 / rounds {
            return false;
        }
        let lost = round.len();
        let probes = lost.max((self.probes as f64 / rounds).round() as usize);
        let other_probes = self.probes.saturating_sub(probes).max(all_lost - lost);
        let usual_loss = ((all_lost - lost) as f64 + 0.3) / (other_probes as f64 + 1.0);
        let chance = Binomial::new(usual_loss, probes as u64).map(|loss| loss.sf(lost as u64 - 1));
        chance.is_ok_and(|chance| chance * rounds < BY_CHANCE)
    }
}

/// Adds an outage, joined with any of the same kind that lie within `slack` of it.
pub fn merge(outages: &mut Vec<Outage>, mut new: Outage, slack: Millis) {
    let Outage { kind, from, to } = new;
    let touches =
        |old: &mut Outage| old.kind == kind && old.from - slack <= to && from <= old.to + slack;
    for old in outages.extract_if(.., touches) {
        new.from = new.from.min(old.from);
        new.to = new.to.max(old.to);
    }
    outages.push(new);
}

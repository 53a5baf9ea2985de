//! Finds the moments at which a site vanished or stalled. Either shows on the links to most of its
//! peers at once, which tells it from a bad link and from chance.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use statrs::distribution::{Binomial, DiscreteCDF};

use crate::model::SiteId;
use crate::util::clock::Millis;

/// Losses count as a site vanishing only if scattered loss would bunch up like that in fewer
/// than this share of windows.
const BY_CHANCE: f64 = 0.003;
/// And only if they are this share of one round's probes. Fewer are a burst of loss.
const MOST: f64 = 0.55;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LapseKind {
    /// Its probes were lost.
    Vanished,
    /// Its replies came later than the election time-out.
    Stalled,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Lapse {
    pub kind: LapseKind,
    pub from: Millis,
    pub to: Millis,
}

/// A probe to or from the site that was lost or late.
#[derive(Clone, Copy)]
pub struct Miss {
    pub time: Millis,
    pub kind: LapseKind,
    pub peer: SiteId,
    /// False for a probe that the site itself sent while the peer probes too. Those are also lost
    /// when only the site's prober is stuck.
    pub blames_site: bool,
}

/// All the probes to and from one site, over the window.
pub struct Misses {
    pub misses: Vec<Miss>,
    pub probes: usize,
    /// Those of the probes whose loss would blame the site.
    pub blaming_probes: usize,
    pub peers: usize,
    /// From the first probe to the last.
    pub span: Millis,
    /// The time in which every link is heard of once.
    pub round: Millis,
    pub election_timeout: Millis,
}

impl Misses {
    pub fn lapses(mut self) -> Vec<Lapse> {
        self.misses.sort_by_key(|miss| miss.time);
        let mut lapses = Vec::new();
        for kind in [LapseKind::Vanished, LapseKind::Stalled] {
            let misses: Vec<Miss> =
                self.misses.iter().copied().filter(|miss| miss.kind == kind).collect();
            let mut start = 0;
            while let Some(first) = misses.get(start) {
                let end = misses.partition_point(|miss| miss.time < first.time + self.round);
                let is_lapse = match kind {
                    LapseKind::Vanished => self.is_vanishing(&misses[start..end], misses.len()),
                    LapseKind::Stalled => self.is_stall(&misses[start..end]),
                };
                if is_lapse {
                    let lapse = Lapse { kind, from: first.time, to: misses[end - 1].time };
                    merge(&mut lapses, lapse, 2 * self.round);
                }
                // Half a round on, so that no lapse falls between two looks.
                start = misses.partition_point(|miss| miss.time <= first.time + self.round / 2);
            }
        }
        lapses.retain(|lapse| {
            lapse.kind == LapseKind::Stalled
                || lapse.to - lapse.from + self.round >= self.election_timeout
        });
        lapses
    }

    /// Only the probes sent early in a stall wait out all of it, so a third of the peers will do.
    fn is_stall(&self, round: &[Miss]) -> bool {
        let peers: BTreeSet<SiteId> = round.iter().map(|miss| miss.peer).collect();
        peers.len() >= 2 && 3 * peers.len() >= self.peers
    }

    fn is_vanishing(&self, round: &[Miss], all_lost: usize) -> bool {
        let blaming = round.iter().filter(|miss| miss.blames_site);
        let peers: BTreeSet<SiteId> = blaming.clone().map(|miss| miss.peer).collect();
        if peers.len() < 2 || 2 * peers.len() <= self.peers {
            return false;
        }
        let rounds = 1.0 + self.span as f64 / self.round as f64;
        if (blaming.count() as f64) < MOST * self.blaming_probes as f64 / rounds {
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

/// Adds a lapse, or extends one of its kind that lies within `slack` of it.
pub fn merge(lapses: &mut Vec<Lapse>, mut new: Lapse, slack: Millis) {
    let Lapse { kind, from, to } = new;
    let touches =
        |old: &mut Lapse| old.kind == kind && old.from - slack <= to && from <= old.to + slack;
    for old in lapses.extract_if(.., touches) {
        new.from = new.from.min(old.from);
        new.to = new.to.max(old.to);
    }
    lapses.push(new);
}

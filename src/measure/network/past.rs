//! What is remembered of each site for longer than the window, and across restarts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::lapses::{self, Lapse, LapseKind};
use super::relapses::Relapses;
use super::snapshot::{Network, OutageCounts};
use crate::model::SiteId;
use crate::util::clock::{Millis, Moment};

/// A site that keeps stalling counts as stalling anew this often.
const LONG_STALL: Millis = 60_000;
/// More lapses than this say nothing new.
const MOST_LAPSES: usize = 100;

/// Sites go by name and times by the wall clock, as both must outlast the process.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct SiteHistory {
    lapses: BTreeMap<String, Vec<Lapse>>,
    /// For each site that is down, its round trips in milliseconds from when it was up.
    last_known: BTreeMap<String, BTreeMap<String, f64>>,
    /// It has a figure for every link, which is too much to store at each evaluation.
    #[serde(skip)]
    relapses: Relapses,
}

impl SiteHistory {
    /// Takes in what the window shows, and gives the network all that is remembered. A lapse is
    /// forgotten after `probation`.
    pub fn exchange(&mut self, network: &mut Network, now: Moment, probation: Millis) {
        self.lapses.retain(|name, _| network.matrix.find(name).is_some());
        self.last_known.retain(|name, _| {
            // Just after a restart a site is not yet known to be down.
            network.matrix.find(name).is_some_and(|site| !network.is_reached(site))
        });
        for site in network.matrix.ids() {
            let conduct = self.conduct(network, site, now, probation);
            network.set_conduct(site, conduct);
        }
        network.flapping = self.relapses.step(&network.matrix, now.steady, probation);
        for site in network.down.clone() {
            self.complete_last_known(network, site);
        }
    }

    fn conduct(
        &mut self,
        network: &Network,
        site: SiteId,
        now: Moment,
        probation: Millis,
    ) -> OutageCounts {
        let name = network.matrix.name(site);
        let mut known = self.lapses.remove(name).unwrap_or_default();
        let to_wall = now.wall - now.steady;
        for &Lapse { kind, from, to } in &network.site_status(site).lapses {
            let lapse = Lapse { kind, from: from + to_wall, to: to + to_wall };
            lapses::merge(&mut known, lapse, network.round);
        }
        known.retain(|lapse| (now.wall - lapse.to).abs() < probation);
        known.drain(..known.len().saturating_sub(MOST_LAPSES));

        let mut conduct = OutageCounts::default();
        for lapse in &known {
            match lapse.kind {
                LapseKind::Vanished => conduct.vanished += 1,
                LapseKind::Stalled => {
                    let remembered = lapse.to - lapse.from.max(now.wall - probation);
                    conduct.stalled +=
                        1 + (remembered.max(0) / LONG_STALL.max(3 * network.round)) as usize;
                }
            }
        }
        if !known.is_empty() {
            self.lapses.insert(name.to_owned(), known);
        }
        conduct
    }

    fn complete_last_known(&mut self, network: &mut Network, site: SiteId) {
        let stored = self.last_known.entry(network.matrix.name(site).to_owned()).or_default();
        stored.retain(|peer, _| network.matrix.find(peer).is_some());
        for peer in network.matrix.ids() {
            let name = network.matrix.name(peer).to_owned();
            match (network.last_known_ms(site, peer), stored.get(&name)) {
                (Some(ms), _) => drop(stored.insert(name, ms)),
                (None, Some(&ms)) => network.set_last_known_ms(site, peer, ms),
                (None, None) => {}
            }
        }
    }
}

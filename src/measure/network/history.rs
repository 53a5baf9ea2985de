//! What is remembered for longer than the window: each site's outages and last known round trips,
//! which outlast a restart, and the links that flap.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::outages::{self, Outage, OutageKind};
use super::snapshot::{FlappingLink, Network, OutageCounts};
use crate::model::{Latency, Pair, RttMatrix, SiteId};
use crate::util::clock::{Millis, Moment};
use crate::util::stats::mean;

/// A long stall counts as one more stall for each period of this length.
const LONG_STALL: Millis = 60_000;
/// More outages than this say nothing new.
const MAX_OUTAGES: usize = 100;

/// Sites go by name and times by the wall clock, as both must outlast the process.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct SiteHistory {
    #[serde(rename = "lapses")]
    outages: BTreeMap<String, Vec<Outage>>,
    /// For each site that is down, its round trips in milliseconds from when it was up.
    last_known: BTreeMap<String, BTreeMap<String, f64>>,
    /// Not stored: a figure for every link is too much to write at each evaluation.
    #[serde(skip)]
    flap_detector: FlapDetector,
}

impl SiteHistory {
    /// Adds the network's outages and round trips to the history, and fills in the network from the
    /// history. An outage is forgotten after `probation`.
    pub fn sync_with(&mut self, network: &mut Network, now: Moment, probation: Millis) {
        self.outages.retain(|name, _| network.matrix.find(name).is_some());
        self.last_known.retain(|name, _| {
            // Just after a restart a site is not yet known to be down.
            network.matrix.find(name).is_some_and(|site| !network.is_reached(site))
        });
        for site in network.matrix.ids() {
            let outage_counts = self.outage_counts(network, site, now, probation);
            network.set_outage_counts(site, outage_counts);
        }
        network.flapping = self.flap_detector.update(&network.matrix, now.steady, probation);
        for site in network.down.clone() {
            self.complete_last_known(network, site);
        }
    }

    fn outage_counts(
        &mut self,
        network: &Network,
        site: SiteId,
        now: Moment,
        probation: Millis,
    ) -> OutageCounts {
        let name = network.matrix.name(site);
        let mut known = self.outages.remove(name).unwrap_or_default();
        let to_wall = now.wall - now.steady;
        for &Outage { kind, from, to } in &network.site_status(site).outages {
            let outage = Outage { kind, from: from + to_wall, to: to + to_wall };
            outages::merge(&mut known, outage, network.round);
        }
        known.retain(|outage| (now.wall - outage.to).abs() < probation);
        known.drain(..known.len().saturating_sub(MAX_OUTAGES));

        let mut outage_counts = OutageCounts::default();
        for outage in &known {
            match outage.kind {
                OutageKind::Vanished => outage_counts.vanished += 1,
                OutageKind::Stalled => {
                    let remembered = outage.to - outage.from.max(now.wall - probation);
                    outage_counts.stalled +=
                        1 + (remembered.max(0) / LONG_STALL.max(3 * network.round)) as usize;
                }
            }
        }
        if !known.is_empty() {
            self.outages.insert(name.to_owned(), known);
        }
        outage_counts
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

/// How many times in a probation each link's mean is recorded.
const MEANS_PER_PROBATION: Millis = 24;
/// A link is degraded while its mean exceeds its best mean by this, and by [`DEGRADED_SHARE`].
const DEGRADED_MS: f64 = 10.0;
const DEGRADED_SHARE: f64 = 0.2;
/// One degraded period may be an incident that has been put right. This many are flapping.
const FLAPPING_PERIODS: usize = 2;

/// Finds the links that keep degrading, over a longer time than a window shows.
#[derive(Clone, Debug, Default)]
struct FlapDetector {
    /// The sites that `means` is about.
    sites: Vec<String>,
    means: VecDeque<LinkMeans>,
    found: BTreeMap<Pair, FlappingLink>,
}

#[derive(Clone, Debug)]
struct LinkMeans {
    time: Millis,
    /// By pair of sites. `None` for a link that was cut or unknown.
    means_ms: Vec<Option<f32>>,
}

impl FlapDetector {
    /// Records the window's means, and returns the links that have flapped within `probation`.
    pub fn update(
        &mut self,
        matrix: &RttMatrix,
        now: Millis,
        probation: Millis,
    ) -> Vec<FlappingLink> {
        let names = || matrix.sites().iter().map(|site| &site.name);
        if !names().eq(&self.sites) {
            *self = Self { sites: names().cloned().collect(), ..Self::default() };
        }
        if self.means.back().is_none_or(|last| now - last.time >= probation / MEANS_PER_PROBATION) {
            let mean_ms = |Pair { a, b }| {
                matrix.mean_trip(a, b).filter(|trip| trip.is_finite()).map(|trip| trip.ms() as f32)
            };
            let means_ms = matrix.pairs().map(mean_ms).collect();
            self.means.push_back(LinkMeans { time: now, means_ms });
            self.means.retain(|recorded| now - recorded.time < probation);
            let flapping = |(index, link)| Some((link, self.flapping(index, link)?));
            self.found = matrix.pairs().enumerate().filter_map(flapping).collect();
        }
        self.found.values().copied().collect()
    }

    fn flapping(&self, index: usize, link: Pair) -> Option<FlappingLink> {
        let known = self.means.iter().filter_map(|recorded| recorded.means_ms[index]);
        let means: Vec<f64> = known.map(f64::from).collect();
        let best = means.iter().copied().reduce(f64::min)?;
        let is_degraded = |ms: f64| ms - best > DEGRADED_MS.max(best * DEGRADED_SHARE);
        let is_known = self.found.contains_key(&link);
        // A link stops flapping only once it has gone a whole probation without being degraded.
        let enough = if is_known { 1 } else { FLAPPING_PERIODS };
        let degraded_periods = means
            .chunk_by(|&a, &b| is_degraded(a) == is_degraded(b))
            .filter(|run| is_degraded(run[0]));
        (degraded_periods.count() >= enough).then_some(FlappingLink {
            link,
            usual: Latency::from_ms(mean(means.iter().copied())?),
            worst: Latency::from_ms(means.iter().copied().fold(best, f64::max)),
        })
    }
}

//! The network at one moment: each link's round trip and health, and which sites are down.

use super::link::{Health, LinkStats, Sampling};
use super::outages::Outage;
use crate::model::{Latency, Pair, RttMatrix, SiteId};
use crate::util::clock::Millis;
use crate::util::stats::mean;

/// The network as one site sees it.
#[derive(Clone, Default)]
pub struct SiteStatus {
    /// By target.
    pub links: Vec<Option<LinkStats>>,
    /// The time since the site's newest measurement.
    pub age: Option<Millis>,
    /// Whether the site's measurements should be arriving, and are not.
    pub silent: bool,
    /// The outages within the window.
    pub outages: Vec<Outage>,
    pub outage_counts: OutageCounts,
}

/// A site's outages within the probation, by kind.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutageCounts {
    pub vanished: usize,
    pub stalled: usize,
}

/// A link that has been degraded several times, and may look good in between.
#[derive(Clone, Copy, Debug)]
pub struct FlappingLink {
    pub link: Pair,
    /// The link's mean over the whole probation.
    pub usual: Latency,
    /// The link's mean in its worst window.
    pub worst: Latency,
}

pub struct Network {
    /// Each link's round trip, unless it is cut or unknown.
    pub matrix: RttMatrix,
    /// Sites that peers try, and get no answer from.
    pub down: Vec<SiteId>,
    /// Links that keep degrading, whatever they look like now.
    pub flapping: Vec<FlappingLink>,
    /// A link that loses more is lossy.
    pub max_loss_ratio: f64,
    /// The time in which every link reports once.
    pub(super) round: Millis,
    site_statuses: Vec<SiteStatus>,
}

impl Network {
    /// A network whose round trips are taken on trust.
    pub fn from_table(matrix: RttMatrix) -> Self {
        let site_statuses = vec![SiteStatus::default(); matrix.sites().len()];
        Self {
            matrix,
            down: Vec::new(),
            flapping: Vec::new(),
            max_loss_ratio: 0.0,
            round: 0,
            site_statuses,
        }
    }

    /// `sites` has no round trips yet.
    pub(super) fn from_statuses(
        sites: RttMatrix,
        site_statuses: Vec<SiteStatus>,
        sampling: &Sampling,
        round: Millis,
    ) -> Self {
        let max_loss_ratio = sampling.max_loss_ratio;
        let mut network = Self { max_loss_ratio, round, site_statuses, ..Self::from_table(sites) };
        for source in network.matrix.ids() {
            for target in network.matrix.ids() {
                if let Some(rtt) = network.rtt(source, target) {
                    network.matrix.set_rtt(source, target, rtt);
                }
            }
        }
        network.down = network.matrix.ids().filter(|&site| network.is_down(site)).collect();
        for &site in &network.down {
            network.matrix.cut_off(site);
        }
        network
    }

    pub fn site_status(&self, site: SiteId) -> &SiteStatus {
        &self.site_statuses[site]
    }

    /// `None` if the link has never been probed.
    pub fn link(&self, source: SiteId, target: SiteId) -> Option<&LinkStats> {
        self.site_statuses.get(source)?.links.get(target)?.as_ref()
    }

    pub fn health(&self, source: SiteId, target: SiteId) -> Health {
        self.link(source, target).map_or(Health::Thin, |link| link.health)
    }

    pub fn either_way(&self, Pair { a, b }: Pair, health: Health) -> bool {
        self.health(a, b) == health || self.health(b, a) == health
    }

    /// Whether probes from `source` have gone unanswered for a stretch in which those the other
    /// way were answered. Both cross the link both ways, so the fault is the prober's.
    pub fn is_stuck(&self, source: SiteId, target: SiteId) -> bool {
        let Some(link) = self.link(source, target) else { return false };
        match (link.health, self.health(target, source)) {
            (Health::Dead, back) => back.measured(),
            (Health::Lossy, Health::Good) => link.steady_loss_ratio <= Some(self.max_loss_ratio),
            _ => false,
        }
    }

    /// The directions of a link whose prober is not stuck.
    fn unstuck_directions(&self, Pair { a, b }: Pair) -> impl Iterator<Item = &LinkStats> {
        let directions = [(a, b), (b, a)].into_iter();
        directions
            .filter(|&(from, to)| !self.is_stuck(from, to))
            .filter_map(|(from, to)| self.link(from, to))
    }

    /// The directions of a link that its round trips come from.
    pub fn measured(&self, pair: Pair) -> impl Iterator<Item = &LinkStats> {
        self.unstuck_directions(pair).filter(|link| link.health.measured())
    }

    pub fn is_lossy(&self, pair: Pair) -> bool {
        self.unstuck_directions(pair).any(|link| link.health == Health::Lossy)
    }

    /// The share of probes that a link loses, leaving out an outage or two.
    pub fn steady_loss(&self, pair: Pair) -> Option<f64> {
        mean(self.unstuck_directions(pair).filter_map(|link| link.steady_loss_ratio))
    }

    /// The round trip from when the link was last measured, either way.
    pub fn last_known_ms(&self, a: SiteId, b: SiteId) -> Option<f64> {
        let known = |source, target| self.link(source, target).and_then(|link| link.last_known_ms);
        mean(known(a, b).into_iter().chain(known(b, a)))
    }

    pub(super) fn set_last_known_ms(&mut self, source: SiteId, target: SiteId, ms: f64) {
        self.site_statuses[source].links[target].get_or_insert_default().last_known_ms = Some(ms);
    }

    pub(super) fn set_outage_counts(&mut self, site: SiteId, outage_counts: OutageCounts) {
        self.site_statuses[site].outage_counts = outage_counts;
    }

    /// Whether a site is up as far as anyone knows, and sends no measurements.
    pub fn is_silent(&self, site: SiteId) -> bool {
        self.site_statuses.get(site).is_some_and(|site_status| site_status.silent)
            && !self.down.contains(&site)
    }

    /// Whether some peer has just had an answer from the site's host.
    pub fn is_reached(&self, site: SiteId) -> bool {
        self.matrix.ids().any(|peer| self.link(peer, site).is_some_and(|link| link.answers))
    }

    /// A dead direction is a cut only if the other direction has no round trip either.
    fn rtt(&self, source: SiteId, target: SiteId) -> Option<Latency> {
        let link = self.link(source, target)?;
        match link.health {
            Health::Good | Health::Lossy => link.rtt_ms.map(Latency::from_ms),
            Health::Dead if !self.health(target, source).measured() => Some(Latency::NEVER),
            Health::Dead | Health::Stale | Health::Thin => None,
        }
    }

    /// A site is down only if peers probe it and get no answer. A dead agent is not enough.
    fn is_down(&self, site: SiteId) -> bool {
        let mut incoming = self.matrix.ids().filter_map(|peer| self.link(peer, site));
        let outgoing = self.matrix.ids().filter_map(|peer| self.link(site, peer));
        let alive = |link: &LinkStats| link.answers || link.health.measured();
        !incoming.clone().chain(outgoing).any(alive)
            && incoming.any(|link| link.health == Health::Dead)
    }
}

//! The network at one moment.

use super::link::{Health, Link, Pair};
use crate::clock::Millis;
use crate::model::{Latency, RttMatrix, SiteId};

/// The network as one site sees it.
#[derive(Clone, Default)]
pub struct Vantage {
    /// By target.
    pub links: Vec<Option<Link>>,
    /// Since its newest measurement.
    pub age: Option<Millis>,
    /// Whether its measurements should be arriving, and are not.
    pub silent: bool,
}

pub struct Network {
    /// Each link's round trip, unless it is cut or unknown.
    pub matrix: RttMatrix,
    /// Sites that peers try, and get no answer from.
    pub down: Vec<SiteId>,
    vantages: Vec<Vantage>,
}

impl Network {
    /// A network whose round trips are taken on trust.
    pub fn from_table(matrix: RttMatrix) -> Self {
        let vantages = vec![Vantage::default(); matrix.sites().len()];
        Self { matrix, down: Vec::new(), vantages }
    }

    /// `sites` has no round trips yet.
    pub(super) fn measured(sites: RttMatrix, vantages: Vec<Vantage>) -> Self {
        let mut network = Self { matrix: sites, down: Vec::new(), vantages };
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

    pub fn vantage(&self, site: SiteId) -> &Vantage {
        &self.vantages[site]
    }

    /// `None` if it has never been probed.
    pub fn link(&self, source: SiteId, target: SiteId) -> Option<&Link> {
        self.vantages.get(source)?.links.get(target)?.as_ref()
    }

    pub fn health(&self, source: SiteId, target: SiteId) -> Health {
        self.link(source, target).map_or(Health::Thin, |link| link.health)
    }

    pub fn either_way(&self, Pair { a, b }: Pair, health: Health) -> bool {
        self.health(a, b) == health || self.health(b, a) == health
    }

    /// The pairs of sites with this health in either direction.
    pub fn pairs_with(&self, health: Health) -> Vec<Pair> {
        let pairs = self.matrix.ids().flat_map(|b| (0..b).map(move |a| Pair { a, b }));
        pairs.filter(|&pair| self.either_way(pair, health)).collect()
    }

    /// Whether a site is up as far as anyone knows, and sends no measurements.
    pub fn is_silent(&self, site: SiteId) -> bool {
        self.vantages.get(site).is_some_and(|vantage| vantage.silent) && !self.down.contains(&site)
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

    /// A dead agent is not a dead site: that takes peers who try it and get no answer.
    fn is_down(&self, site: SiteId) -> bool {
        let mut incoming = self.matrix.ids().filter_map(|peer| self.link(peer, site));
        let outgoing = self.matrix.ids().filter_map(|peer| self.link(site, peer));
        let alive = |link: &Link| link.answers || link.health.measured();
        !incoming.clone().chain(outgoing).any(alive)
            && incoming.any(|link| link.health == Health::Dead)
    }
}

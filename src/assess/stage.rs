//! Puts a workload on a network in which some replicas are out, and some clients cannot be seen.
//!
//! The models cut off whole sites. So the clients at a site whose replica is out, or that no probe
//! reaches, move to a twin: one more site, with the same links and no replica.

use crate::cluster::ClientWeight;
use crate::measure::network::Network;
use crate::model::{Latency, RttMatrix, Scenario, Site, SiteId};

/// One belief about what cannot be measured.
pub struct Belief<'a> {
    /// Sites that are up, with a replica that takes no part.
    pub out: &'a [SiteId],
    /// Sites that are down, and whose clients are taken to be there still.
    pub unseen: &'a [SiteId],
}

impl Belief<'_> {
    /// The original of each twin. Twins are numbered after the real sites, in this order.
    pub fn twins(&self) -> Vec<SiteId> {
        [self.out, self.unseen].concat()
    }

    /// `plain` is the workload on the network as measured, with these `clients`.
    pub fn scenario(
        &self,
        plain: &Scenario,
        network: &Network,
        clients: &[ClientWeight],
    ) -> Scenario {
        let twins = self.twins();
        let mut scenario = plain.clone();
        if let Some(matrix) = self.matrix(network, &twins) {
            scenario.matrix = matrix;
        }
        let moved = |client: &ClientWeight| {
            let twin = twins.iter().position(|&site| site == client.site);
            let site = twin.map_or(client.site, |twin| network.matrix.sites().len() + twin);
            ClientWeight { site, ..*client }
        };
        if !twins.is_empty() || clients.len() != plain.clients().len() {
            // With no client this fails, and leaves those that there were.
            ClientWeight::apply(&clients.iter().map(moved).collect::<Vec<_>>(), &mut scenario).ok();
        }
        scenario
    }

    fn matrix(&self, network: &Network, twins: &[SiteId]) -> Option<RttMatrix> {
        if twins.is_empty() {
            return None;
        }
        let real = &network.matrix;
        let twin = |&site: &SiteId| Site {
            // No configured name has a comma in it.
            name: format!("{}, clients only", real.name(site)),
            region: Some(real.sites()[site].region_name().to_owned()),
            location: None,
        };
        let mut wider =
            RttMatrix::new(real.sites().iter().cloned().chain(twins.iter().map(twin))).ok()?;
        let originals: Vec<SiteId> = real.ids().chain(twins.iter().copied()).collect();
        let is_unseen =
            |id: SiteId| !real.ids().contains(&id) && self.unseen.contains(&originals[id]);
        for a in wider.ids() {
            for b in wider.ids() {
                let rtt = if is_unseen(a) || is_unseen(b) {
                    network.last_known_ms(originals[a], originals[b]).map(Latency::from_ms)
                } else {
                    real.rtt(originals[a], originals[b])
                };
                if let Some(rtt) = rtt {
                    wider.set_rtt(a, b, rtt);
                }
            }
        }
        for a in wider.ids().filter(|&a| !is_unseen(a)) {
            for b in (0..a).filter(|&b| !is_unseen(b)) {
                if let Some(draws) = real.draws(originals[a], originals[b]) {
                    wider.set_draws(a, b, draws.clone());
                }
            }
        }
        for &site in self.out.iter().chain(&network.down) {
            wider.cut_off(site);
        }
        Some(wider)
    }
}

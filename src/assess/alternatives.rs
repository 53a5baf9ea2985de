//! Builds the scenario for each doubt that a situation leaves.

use super::doubts::{Alternative, Uncertainty};
use super::fitness::Unfit;
use super::situation::Situation;
use super::stage::Belief;
use crate::cluster::ClientWeight;
use crate::measure::network::FlappingLink;
use crate::model::{Objective, Pair, Scenario, SiteId};

impl Situation<'_> {
    /// `clients` are those of the scenario, at their real sites.
    pub(super) fn add_alternatives(&mut self, plain: &Scenario, mut clients: Vec<ClientWeight>) {
        clients
            .retain(|client| self.unserved.iter().all(|&site| self.original(site) != client.site));
        let mut seen = clients.clone();
        seen.retain(|client| !self.unseen.contains(&client.site));
        let mut surely_out = self.out.clone();
        surely_out.retain(|site| !self.stopped.contains(site));
        let lags = |&site: &SiteId| {
            !self.is_out(site)
                && self.why_unfit(site).iter().any(|reason| {
                    matches!(reason, Unfit::Lags(_) | Unfit::Starved(_) | Unfit::Reported)
                })
        };
        let laggards = self.today.replica_sites().into_iter().filter(lags);
        let with_laggards: Vec<SiteId> = self.out.iter().copied().chain(laggards).collect();
        let unreadable = self.unreadable();
        let mut with_unreadable = self.out.clone();
        // If none can be read, the fault is in the settings.
        if unreadable.len() < self.today.sites().len() {
            with_unreadable.extend(unreadable);
        }

        for (doubt, out, who) in [
            (Uncertainty::ClientsGone, &self.out, &seen),
            (Uncertainty::ReplicasWork, &surely_out, &clients),
            (Uncertainty::LaggardsOut, &with_laggards, &clients),
            (Uncertainty::UnreadableOut, &with_unreadable, &clients),
        ] {
            let differs = *out != self.out || who.len() != clients.len();
            if differs && !who.is_empty() {
                let scenario =
                    Belief { out, unseen: &self.unseen }.scenario(plain, self.network, who);
                self.alternatives.push(Alternative { doubt, scenario });
            }
        }
        if let Some(scenario) = self.with_relapses() {
            self.alternatives.push(Alternative { doubt: Uncertainty::LinksRelapse, scenario });
        }
    }

    /// The scenario with each relapsing link as bad as it is in the long run. `None` if none of
    /// them looks better than that now.
    fn with_relapses(&self) -> Option<Scenario> {
        let mut relapsed: Option<Scenario> = None;
        for &FlappingLink { link: Pair { a, b }, usual, worst } in &self.network.flapping {
            let trip =
                if self.scenario.settings.objective == Objective::P99 { worst } else { usual };
            if self.scenario.matrix.mean_trip(a, b).is_some_and(|now| now < trip) {
                let matrix = &mut relapsed.get_or_insert_with(|| self.scenario.clone()).matrix;
                matrix.set_rtt(a, b, trip);
                matrix.set_rtt(b, a, trip);
            }
        }
        relapsed
    }
}

//! What is remembered of a group's observed clients.

use serde::{Deserialize, Serialize};

use crate::assess::RoutingMemory;
use crate::cluster::Group;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{Ledger, News};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Clients {
    traffic: Ledger,
    routing: RoutingMemory,
}

impl Clients {
    /// Takes the news, and adds the observed clients to the readings.
    pub fn complete(
        &mut self,
        readings: &mut Readings,
        news: News,
        network: &Network,
        group: &Group,
    ) {
        let mut observed = self.traffic.observe(news);
        if news.sources.measures_routing {
            let sees_all = observed.unseen.is_empty();
            observed.routing =
                self.routing.measure(sees_all.then_some(news), network, group, readings);
        } else {
            self.routing = RoutingMemory::default();
        }
        readings.clients = Some(observed);
    }
}

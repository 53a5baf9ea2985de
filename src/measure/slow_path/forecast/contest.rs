//! Whose writes can collide with whose, in one deployment.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Contested, Deployment, ModelError, Origin, Scenario, SiteId, Window};
use crate::util::stats::weighted_mean;

#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    pub p_slow: f64,
    /// By origin: the replica that leads a write, or else the client's site.
    pub by_origin: BTreeMap<SiteId, f64>,
    /// By the client's site.
    pub by_client: BTreeMap<SiteId, f64>,
}

/// How the writes of the clients at one site are proposed.
#[derive(Clone, Copy)]
pub struct Route {
    pub origin: SiteId,
    /// The seconds that the writes take to reach the origin.
    pub delay: f64,
}

/// One site's writes, in any unit.
#[derive(Clone, Copy, Default)]
pub struct SlowWrites {
    pub slow: f64,
    pub all: f64,
}

pub struct Contention {
    /// Whether all writes are rivals, whatever their keys.
    pub ignores_keys: bool,
    /// By the client's site.
    pub routes: BTreeMap<SiteId, Route>,
    /// By a write's origin, and then its rival's.
    pub windows: BTreeMap<SiteId, BTreeMap<SiteId, Vec<Window>>>,
}

impl Contention {
    /// `None` for a protocol whose slow path does not come from colliding writes.
    pub fn new(
        scenario: &Scenario,
        deployment: &Deployment,
        clients: BTreeSet<SiteId>,
        thrifty: bool,
    ) -> Result<Option<Self>, ModelError> {
        let race = scenario.race(deployment, clients.iter().copied(), thrifty)?;
        let protocol = deployment.protocol;
        let Some((collisions, origin)) = protocol.collisions().zip(protocol.slow_path_origin())
        else {
            return Ok(None);
        };
        let route = |client: SiteId| {
            let origin = if origin == Origin::Replica { race.nearest(client) } else { client };
            (client, Route { origin, delay: race.owd(client, origin) })
        };
        let routes: BTreeMap<SiteId, Route> = clients.into_iter().map(route).collect();
        let origins: BTreeSet<SiteId> = routes.values().map(|route| route.origin).collect();
        let against = |a| origins.iter().map(|&b| (b, (collisions.windows)(&race, a, b))).collect();
        let windows = origins.iter().map(|&a| (a, against(a))).collect();
        let ignores_keys = matches!(collisions.contested, Contested::LogSlot);
        Ok(Some(Self { ignores_keys, routes, windows }))
    }

    /// `counts` are by the client's site. `None` if nobody writes.
    pub fn summarise(&self, mut counts: BTreeMap<SiteId, SlowWrites>) -> Option<Forecast> {
        counts.retain(|_, count| count.all > 0.0);
        let ratio = |count: &SlowWrites| (count.slow / count.all).clamp(0.0, 1.0);
        let mean_over = |wanted: &dyn Fn(SiteId) -> bool| {
            let clients = counts.iter().filter(|(client, _)| wanted(self.routes[client].origin));
            weighted_mean(clients.map(|(_, count)| (ratio(count), count.all)))
        };
        let at_origin = |&origin: &SiteId| Some((origin, mean_over(&|other| other == origin)?));
        Some(Forecast {
            p_slow: mean_over(&|_| true)?,
            by_origin: self.windows.keys().filter_map(at_origin).collect(),
            by_client: counts.iter().map(|(&client, count)| (client, ratio(count))).collect(),
        })
    }
}

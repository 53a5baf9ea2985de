//! What is remembered from before the window, and is added to fresh readings.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::advice::state::{ClusterState, RoutingMemory};
use crate::cluster::{Group, Kind};
use crate::measure::network::Network;
use crate::measure::readings::clients::{TrafficHistory, TrafficInput};
use crate::measure::readings::{Readings, Sources};
use crate::measure::slow_path::estimate::{PSlowSource, Remembered};
use crate::model::{Deployment, Protocol, RttMatrix};
use crate::report::{LeaderSource, Pause};
use crate::util::clock::Millis;

/// What replicas said of themselves before the window began, or before a restart.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct RoleMemory {
    discovered_leader: Option<String>,
    /// Replicas that have stopped. They stay so until they answer, whichever daemon restarts.
    stopped: Vec<String>,
}

impl RoleMemory {
    /// Adds what is remembered to fresh readings.
    pub fn complete(&mut self, readings: &mut Readings, sites: &RttMatrix, sources: &Sources) {
        // What was discovered must not outlive the means to discover its successor.
        self.discovered_leader.take_if(|_| !sources.discovers_leader);
        readings.last_leader = self.discovered_leader.as_ref().and_then(|name| sites.find(name));

        for id in self.stopped.iter().filter_map(|name| sites.find(name)) {
            let site = &mut readings.sites[id];
            let is_back =
                site.claim.is_some_and(|claim| readings.now - claim.last <= readings.claim_ttl);
            site.stopped |= !is_back && sources.report_role.contains(&id);
        }
        let stopped = sites.ids().filter(|&id| readings.sites[id].stopped);
        self.stopped = stopped.map(|id| sites.name(id).to_owned()).collect();
    }

    pub fn note_leader(&mut self, state: &ClusterState) {
        if state.leader_source == Some(LeaderSource::Discovered) {
            self.discovered_leader = state.today.leader.map(|site| state.name(site));
        }
    }
}

/// What is remembered of a group's observed clients.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct ClientMemory {
    traffic: TrafficHistory,
    routing: RoutingMemory,
}

impl ClientMemory {
    /// Takes the news, and adds the observed clients to the readings.
    pub fn complete(
        &mut self,
        readings: &mut Readings,
        news: TrafficInput,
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

/// Keeps each protocol's last evidence, and notices when what p_slow rested on has stopped coming.
/// Falling back on the prior then would let missing data fire or resolve an alert, or call people
/// back to a protocol that they have just left.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct PSlowMemory {
    /// A hash of the protocol and the rules.
    setup: u32,
    /// What has been seen since that last changed.
    outcomes: bool,
    keys: bool,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    last: BTreeMap<Protocol, Remembered>,
}

/// The `p_slow` that the owner has set.
fn configured(group: &Group, protocol: Protocol) -> Option<f64> {
    group.workload.p_slow.get(&protocol).copied().filter(|_| group.workload.p_slow_is_set)
}

impl PSlowMemory {
    /// Adds what is remembered to the readings.
    pub fn complete(&mut self, readings: &mut Readings, group: &Group, wall: Millis) {
        self.last.retain(|&protocol, last| {
            configured(group, protocol).is_none_or(|set| last.configured == Some(set))
        });
        readings.remembered.clone_from(&self.last);
        readings.wall = wall;
    }

    /// The first forecast within `same_workload_for` of a measurement is of the same workload.
    pub fn note(&mut self, state: &ClusterState, fingerprint: u32, same_workload_for: Millis) {
        let ClusterState { readings, today, group, .. } = state;
        if fingerprint != self.setup {
            (self.setup, self.outcomes, self.keys) = (fingerprint, false, false);
        }
        self.outcomes |= readings.counts_commits() && today.protocol.has_slow_path();
        self.keys |= readings.writes.is_some();

        for &protocol in group.protocols.iter().filter(|protocol| protocol.has_slow_path()) {
            let in_place: Deployment = today.running(protocol, today.replicas.first().copied());
            let forecast = state.p_slow(&state.scenario).forecast_p_slow(&in_place);
            let forecast_then = forecast.map(|forecast| forecast.p_slow);
            let configured = configured(group, protocol);
            // An estimate drifts towards the prior as its writes age, and a starved replica's
            // says more of the replica than of the protocol.
            let age = readings.last_outcome.map(|time| (readings.now - time).max(0));
            let age = age.filter(|&age| age < readings.window / 4 && state.starved().is_empty());
            let measured = readings.pooled.zip(age).filter(|_| protocol == today.protocol);
            let last = self.last.get_mut(&protocol);
            let last_measured = last.filter(|last| last.estimate.source == PSlowSource::Measured);
            match (measured, last_measured, forecast) {
                (Some((estimate, age)), ..) => {
                    let at = readings.wall - age;
                    self.last
                        .insert(protocol, Remembered { estimate, at, forecast_then, configured });
                }
                (None, Some(last), _)
                    if last.forecast_then.is_some()
                        || readings.wall - last.at <= same_workload_for =>
                {
                    last.forecast_then = last.forecast_then.or(forecast_then);
                }
                (None, _, Some(estimate)) => {
                    let last =
                        Remembered { estimate, at: readings.wall, forecast_then: None, configured };
                    self.last.insert(protocol, last);
                }
                (None, _, None) => {}
            }
        }
    }

    /// Load cannot show conflicts, so an inference is no ground for a switch of protocol.
    pub fn pause(&self, kind: Kind, state: &ClusterState) -> Option<Pause> {
        let ClusterState { readings, today, .. } = state;
        let mut estimates = readings.sites.iter().filter_map(|site| site.p_slow);
        let inferred = estimates.any(|estimate| estimate.source == PSlowSource::Inferred);
        let unread = today.replicas.iter().any(|&site| readings.sites[site].log_unread.is_some());
        if self.outcomes && !readings.counts_commits() && (!inferred || kind == Kind::Protocol) {
            Some(Pause::NoCommits)
        } else if kind == Kind::Protocol && self.keys && (unread || readings.writes.is_none()) {
            Some(Pause::NoKeys)
        } else {
            None
        }
    }
}

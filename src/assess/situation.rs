//! A group on a network: what is up, who leads, and whether enough is known to price it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::leader::{self, LeaderSource};
use crate::group::{ClientWeight, Group, Layout};
use crate::model::{Deployment, Latency, ModelError, RttMatrix, Scenario, Site, SiteId};
use crate::network::{Health, Network, Pair};
use crate::readings::Readings;

/// Whether the links that today's deployment needs are measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Ok,
    #[default]
    WarmingUp,
    Stale,
}

impl State {
    pub const ALL: [Self; 3] = [Self::Ok, Self::WarmingUp, Self::Stale];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::WarmingUp => "warming_up",
            Self::Stale => "stale",
        }
    }
}

pub struct Situation<'a> {
    pub network: &'a Network,
    pub group: &'a Group,
    pub readings: &'a Readings,
    /// The measured network, and the clients that today's deployment can serve.
    pub scenario: Scenario,
    /// The same network with lossy links cut. Recommendations are drawn from this one.
    pub trusted: RttMatrix,
    /// The group's deployment, under the leader that it has now.
    pub today: Deployment,
    pub leader_source: Option<LeaderSource>,
    pub state: State,
    /// The links that today's deployment needs and lacks.
    pub missing: Vec<Pair>,
    /// Sites that are up, with a replica that is not.
    pub stopped: Vec<SiteId>,
    /// Sites whose links to all the replicas are lossy. The fault is then the site's own, so it
    /// rules out that site and none of its peers.
    pub lossy: Vec<SiteId>,
    /// Clients left out of the mean, as they reach no quorum.
    pub unserved: Vec<SiteId>,
    pub quorum_lost: bool,
}

impl<'a> Situation<'a> {
    pub fn new(network: &'a Network, group: &'a Group, readings: &'a Readings) -> Self {
        let mut scenario = group.workload.scenario(network.matrix.clone());
        // An answer with no traffic in it leaves the configured weights.
        ClientWeight::apply(&readings.queried.clients, &mut scenario).ok();
        let replicas = &group.today.replicas;
        let has_stopped =
            |site: &SiteId| readings.sites[*site].stopped && !network.down.contains(site);
        let lossy = lossy_sites(network, replicas);
        let missing = missing_links(&scenario, replicas);
        let state = if missing.iter().any(|&pair| network.either_way(pair, Health::Stale)) {
            State::Stale
        } else if missing.is_empty() {
            State::Ok
        } else {
            State::WarmingUp
        };
        let mut situation = Self {
            network,
            group,
            readings,
            scenario,
            trusted: without_lossy_links(network, &lossy),
            today: group.today.clone(),
            leader_source: None,
            state,
            missing,
            stopped: replicas.iter().copied().filter(has_stopped).collect(),
            lossy,
            unserved: Vec::new(),
            quorum_lost: false,
        };
        situation.stop_replicas();
        situation.find_leader();
        if state == State::Ok {
            situation.drop_unserved();
        }
        situation
    }

    pub fn name(&self, site: SiteId) -> &str {
        self.scenario.matrix.name(site)
    }

    pub fn layout(&self, deployment: &Deployment) -> Layout {
        Layout::of(deployment, &self.scenario.matrix)
    }

    pub fn leader_is_unclear(&self) -> bool {
        self.leader_source.is_some_and(LeaderSource::unclear)
    }

    /// False if `today` has a leader that only stands in for the real one.
    pub fn leader_is_known(&self) -> bool {
        !self.leader_is_unclear() && self.leader_source != Some(LeaderSource::Assumed)
    }

    /// Whether a replica at this site takes no part in any quorum.
    pub fn is_out(&self, site: SiteId) -> bool {
        self.network.down.contains(&site) || self.stopped.contains(&site)
    }

    /// Dead links between sites that are up, which split the replicas or strand a client.
    pub fn partitions(&self) -> Vec<Pair> {
        let mut cut = BTreeSet::new();
        for &a in self.today.replicas.iter().chain(&self.unserved) {
            for &b in &self.today.replicas {
                let both_up = !self.is_out(a) && !self.is_out(b);
                if both_up && self.scenario.matrix.trip(a, b) == Some(Latency::NEVER) {
                    cut.insert(Pair::new(a, b));
                }
            }
        }
        cut.into_iter().collect()
    }

    /// The models cut off whole sites, so a stopped replica's clients move to a twin of its site.
    fn stop_replicas(&mut self) {
        for &site in &self.stopped {
            let twin = self.trusted.sites().len();
            let moved = |client: SiteId| if client == site { twin } else { client };
            let clients = self.scenario.client_shares();
            let clients: Vec<_> =
                clients.map(|client| (moved(client.site), client.share)).collect();
            self.scenario.matrix = with_twin(&self.scenario.matrix, site);
            self.trusted = with_twin(&self.trusted, site);
            self.scenario.set_clients(clients).ok();
        }
    }

    fn find_leader(&mut self) {
        let reaches = |a, b| self.scenario.matrix.trip(a, b).is_none_or(Latency::is_finite);
        let has_quorum =
            |&site: &SiteId| self.today.has_quorum(|member| reaches(site, member.site));
        let able: Vec<SiteId> = self.today.replicas.iter().copied().filter(has_quorum).collect();
        self.quorum_lost = able.is_empty();
        if !self.today.protocol.has_leader() {
            return;
        }
        let leader = leader::discover(self.readings, &self.group.today);
        self.leader_source = Some(leader.source);
        self.today.leader = leader.site.or(self.today.replicas.first().copied());
        if self.today.leader.is_some_and(|leader| !able.contains(&leader)) && !self.quorum_lost {
            self.today.leader = self.best_successor(able);
            if !leader.source.unclear() {
                self.leader_source = Some(LeaderSource::Assumed);
            }
        }
    }

    fn best_successor(&self, able: Vec<SiteId>) -> Option<SiteId> {
        let survivors = self.scenario.after_losing(&self.network.down);
        let scenario = survivors.as_ref().unwrap_or(&self.scenario);
        let under = |next: SiteId| {
            scenario.latency(&self.today.clone().with_leader(next)).unwrap_or(Latency::NEVER)
        };
        able.into_iter().min_by(|&a, &b| under(a).total_cmp(&under(b)))
    }

    fn drop_unserved(&mut self) {
        let mut served = Vec::new();
        for client in self.scenario.client_shares() {
            match self.scenario.latency_at(&self.today, client.site) {
                Err(ModelError::NoQuorum(_)) => self.unserved.push(client.site),
                _ => served.push((client.site, client.share)),
            }
        }
        if !self.unserved.is_empty() {
            // With none served this fails, and today's deployment then has no latency.
            self.scenario.set_clients(served).ok();
        }
    }
}

fn lossy_sites(network: &Network, replicas: &[SiteId]) -> Vec<SiteId> {
    let is_lossy = |&site: &SiteId| {
        let mut peers =
            replicas.iter().filter(|peer| **peer != site && !network.down.contains(peer));
        peers.clone().count() >= 2
            && peers.all(|&peer| network.either_way(Pair::new(site, peer), Health::Lossy))
    };
    network.matrix.ids().filter(is_lossy).collect()
}

/// A lossy site's links stay, since that site is ruled out by itself.
fn without_lossy_links(network: &Network, lossy_sites: &[SiteId]) -> RttMatrix {
    let mut trusted = network.matrix.clone();
    for source in trusted.ids() {
        for target in trusted.ids() {
            let excused = lossy_sites.contains(&source) || lossy_sites.contains(&target);
            match network.health(source, target) {
                Health::Lossy if excused => {}
                Health::Lossy | Health::Dead => trusted.set_rtt(source, target, Latency::NEVER),
                Health::Good | Health::Stale | Health::Thin => {}
            }
        }
    }
    trusted
}

fn missing_links(scenario: &Scenario, replicas: &[SiteId]) -> Vec<Pair> {
    let mut missing = BTreeSet::new();
    for asker in scenario.client_shares().map(|client| client.site).chain(replicas.to_vec()) {
        for &replica in replicas {
            if scenario.matrix.trip(asker, replica).is_none() {
                missing.insert(Pair::new(asker, replica));
            }
        }
    }
    missing.into_iter().collect()
}

/// Adds a site with the links of `site`, and cuts `site` off.
fn with_twin(matrix: &RttMatrix, site: SiteId) -> RttMatrix {
    // No configured name has a comma in it.
    let mut twin = Site::new(format!("{}, clients only", matrix.name(site)));
    twin.region = Some(matrix.sites()[site].region_name().to_owned());
    let Ok(mut wider) = RttMatrix::new(matrix.sites().iter().cloned().chain([twin])) else {
        return matrix.clone();
    };
    let original = |id: SiteId| if matrix.ids().contains(&id) { id } else { site };
    for a in wider.ids() {
        for b in wider.ids() {
            if let Some(rtt) = matrix.rtt(original(a), original(b)) {
                wider.set_rtt(a, b, rtt);
            }
        }
    }
    wider.cut_off(site);
    wider
}

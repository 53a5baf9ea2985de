//! The cluster as it is now: what is up, who leads, and whether enough is known to price it.

use std::collections::BTreeSet;

use crate::model::{Deployment, Latency, RttMatrix, Scenario, Site, SiteId, majority};

use super::leader::LeaderSource;
use super::links::Health;
use super::observations::Snapshot;
use super::report::State;
use crate::config::Config;
use crate::input::names;

pub struct Situation {
    pub snapshot: Snapshot,
    /// The measured network, and the clients that today's deployment can serve.
    pub scenario: Scenario,
    /// The same with lossy links cut. Recommendations are drawn from this one.
    pub trusted: RttMatrix,
    pub today: Deployment,
    pub leader_source: Option<LeaderSource>,
    pub state: State,
    /// The links that today's deployment needs and lacks.
    pub missing: Vec<(SiteId, SiteId)>,
    /// Sites that no peer reaches.
    pub down: Vec<SiteId>,
    /// Sites that are up, with a replica that is not.
    pub stopped: Vec<SiteId>,
    /// Sites whose links to all the replicas are lossy. The fault is then the site's own, so it
    /// rules out that site and none of its peers.
    pub lossy: Vec<SiteId>,
    /// Clients left out of the mean, as they reach no quorum.
    pub unserved: Vec<SiteId>,
    pub quorum_lost: bool,
}

impl Situation {
    pub fn new(config: &Config, snapshot: Snapshot, last_leader: Option<&str>) -> Self {
        let (today, ids) = (config.deployment(), 0..config.sites.len());
        let down: Vec<SiteId> = ids.filter(|&site| is_down(&snapshot, site)).collect();
        let stopped = |site: &SiteId| snapshot.sites[*site].stopped && !down.contains(site);
        let stopped: Vec<SiteId> = today.replicas.iter().copied().filter(stopped).collect();
        let mut scenario = config.scenario(config.matrix());
        // An answer with no traffic in it leaves the configured weights.
        scenario.set_clients(snapshot.queried.clients.iter().copied()).ok();
        let trusted = scenario.matrix.clone();
        let (missing, lossy, unserved) = Default::default();
        let mut situation = Self {
            snapshot,
            scenario,
            trusted,
            today,
            leader_source: None,
            state: State::Ok,
            missing,
            down,
            stopped,
            lossy,
            unserved,
            quorum_lost: false,
        };
        situation.fill_matrices();
        situation.blame_lossy_sites();
        situation.find_missing();
        situation.stop_replicas();
        situation.find_leader(config, last_leader);
        if situation.state == State::Ok {
            situation.drop_unserved();
        }
        situation
    }

    pub fn name(&self, site: SiteId) -> &str {
        self.scenario.matrix.name(site)
    }

    /// Links as a list for a sentence.
    pub fn name_links(&self, links: &[(SiteId, SiteId)]) -> String {
        names::list(links.iter().map(|&(a, b)| format!("{}–{}", self.name(a), self.name(b))))
    }

    /// False if `today` has a leader that only stands in for the real one.
    pub fn leader_is_known(&self) -> bool {
        self.leader_source.is_none_or(|source| !source.unclear() && source != LeaderSource::Assumed)
    }

    pub fn is_out(&self, site: SiteId) -> bool {
        self.down.contains(&site) || self.stopped.contains(&site)
    }

    /// Whether a site is up as far as anyone knows, and sends no measurements.
    pub fn is_silent(&self, site: SiteId) -> bool {
        self.snapshot.sites.get(site).is_some_and(|site| site.silent) && !self.down.contains(&site)
    }

    /// Dead links between sites that are up, which split the replicas or strand a client.
    pub fn partitions(&self) -> Vec<(SiteId, SiteId)> {
        let replicas = &self.today.replicas;
        let ends = replicas.iter().chain(&self.unserved);
        let pairs = ends.flat_map(|&a| replicas.iter().map(move |&b| (a.min(b), a.max(b))));
        let cut = |&(a, b): &(SiteId, SiteId)| {
            !self.is_out(a)
                && !self.is_out(b)
                && self.scenario.matrix.trip(a, b) == Some(Latency::NEVER)
        };
        pairs.filter(cut).collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn health(&self, a: SiteId, b: SiteId) -> [Health; 2] {
        [(a, b), (b, a)]
            .map(|(a, b)| self.snapshot.link(a, b).map_or(Health::Thin, |link| link.health))
    }

    fn fill_matrices(&mut self) {
        let ids = self.trusted.ids();
        for (a, b) in ids.clone().flat_map(|a| ids.clone().map(move |b| (a, b))) {
            let [there, back] = self.health(a, b);
            let measured =
                self.snapshot.link(a, b).and_then(|link| link.rtt_ms).map(Latency::from_ms);
            let rtt = match measured.filter(|_| there.measured()) {
                None if there == Health::Dead && !back.measured() => Latency::NEVER,
                None if there == Health::Dead => {
                    self.trusted.set_rtt(a, b, Latency::NEVER);
                    continue;
                }
                None => continue,
                Some(rtt) => rtt,
            };
            self.scenario.matrix.set_rtt(a, b, rtt);
            self.trusted.set_rtt(a, b, if there == Health::Good { rtt } else { Latency::NEVER });
        }
        for &site in &self.down {
            self.scenario.matrix.cut_off(site);
            self.trusted.cut_off(site);
        }
    }

    fn blame_lossy_sites(&mut self) {
        let is_lossy = |&site: &SiteId| {
            let peers = self
                .today
                .replicas
                .iter()
                .filter(|peer| **peer != site && !self.down.contains(peer));
            peers.clone().count() >= 2
                && peers.into_iter().all(|&peer| self.health(site, peer).contains(&Health::Lossy))
        };
        self.lossy = self.trusted.ids().filter(is_lossy).collect();
        for (a, b) in self
            .lossy
            .iter()
            .flat_map(|&a| self.scenario.matrix.ids().flat_map(move |b| [(a, b), (b, a)]))
        {
            self.scenario
                .matrix
                .rtt(a, b)
                .into_iter()
                .for_each(|rtt| self.trusted.set_rtt(a, b, rtt));
        }
    }

    /// Pairs of sites with a lossy link either way.
    pub fn lossy_links(&self) -> Vec<(SiteId, SiteId)> {
        let pairs = (0..self.snapshot.sites.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        pairs.filter(|&(a, b)| self.health(a, b).contains(&Health::Lossy)).collect()
    }

    fn find_missing(&mut self) {
        let replicas = &self.today.replicas;
        let askers =
            self.scenario.clients().iter().map(|client| client.0).chain(replicas.iter().copied());
        let pairs = askers.flat_map(|a| replicas.iter().map(move |&b| (a.min(b), a.max(b))));
        self.missing = pairs.filter(|&(a, b)| self.scenario.matrix.trip(a, b).is_none()).collect();
        self.missing.sort_unstable();
        self.missing.dedup();
        if self.missing.iter().any(|&(a, b)| self.health(a, b).contains(&Health::Stale)) {
            self.state = State::Stale;
        } else if !self.missing.is_empty() {
            self.state = State::WarmingUp;
        }
    }

    /// The models cut off whole sites, so a stopped replica's clients move to a twin of its site.
    fn stop_replicas(&mut self) {
        for &site in &self.stopped {
            let twin = self.trusted.sites().len();
            let clients = self.scenario.clients().iter();
            let clients: Vec<_> =
                clients.map(|&(c, share)| (if c == site { twin } else { c }, share)).collect();
            self.scenario.matrix = with_twin(&self.scenario.matrix, site);
            self.trusted = with_twin(&self.trusted, site);
            self.scenario.set_clients(clients).ok();
        }
    }

    fn find_leader(&mut self, config: &Config, last_leader: Option<&str>) {
        let (matrix, replicas) = (&self.scenario.matrix, &self.today.replicas);
        let reaches = |a: SiteId, b: SiteId| matrix.trip(a, b).is_none_or(Latency::is_finite);
        let has_quorum = |&site: &SiteId| {
            replicas.iter().filter(|&&other| reaches(site, other)).count()
                >= majority(replicas.len())
        };
        let able: Vec<SiteId> = replicas.iter().copied().filter(has_quorum).collect();
        self.quorum_lost = able.is_empty();
        if !self.today.protocol.has_leader() {
            return;
        }
        let [last_known, configured] =
            [last_leader, config.cluster.leader.as_deref()].map(|name| config.site(name?));
        let (leader, mut source) = self.snapshot.leader(replicas, last_known, configured);
        self.today.leader = leader.or(self.today.leader);
        if self.today.leader.is_some_and(|leader| !able.contains(&leader)) && !self.quorum_lost {
            let left =
                self.scenario.after_losing(&self.down).unwrap_or_else(|| self.scenario.clone());
            let under = |next: SiteId| {
                left.latency(&self.today.clone().with_leader(next)).unwrap_or(Latency::NEVER)
            };
            self.today.leader = able.into_iter().min_by(|&a, &b| under(a).total_cmp(&under(b)));
            source = if source.unclear() { source } else { LeaderSource::Assumed };
        }
        self.leader_source = Some(source);
    }

    fn drop_unserved(&mut self) {
        let is_served =
            |client: &(SiteId, f64)| self.scenario.latency_at(&self.today, client.0).is_ok();
        let (served, unserved): (Vec<_>, Vec<_>) =
            self.scenario.clients().iter().copied().partition(is_served);
        self.unserved = unserved.into_iter().map(|client| client.0).collect();
        // With none served this fails, and today's deployment then has no latency.
        self.scenario.set_clients(served).ok();
    }
}

/// A dead agent is not a dead site: that takes peers who try it and get no answer.
fn is_down(snapshot: &Snapshot, site: SiteId) -> bool {
    let peers = 0..snapshot.sites.len();
    let mut incoming = peers.clone().filter_map(|peer| snapshot.link(peer, site));
    let outgoing = peers.filter_map(|peer| snapshot.link(site, peer));
    !incoming.clone().chain(outgoing).any(|link| link.answers || link.health.measured())
        && incoming.any(|link| link.health == Health::Dead)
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
    for (a, b) in wider.ids().flat_map(|a| (0..=matrix.sites().len()).map(move |b| (a, b))) {
        matrix.rtt(original(a), original(b)).into_iter().for_each(|rtt| wider.set_rtt(a, b, rtt));
    }
    wider.cut_off(site);
    wider
}

//! A group on a network: what is up, who leads, and whether enough is known to price it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::doubts::Alternative;
use super::fitness::{Unfit, unfit_sites};
use super::leader::{self, LeaderSource};
use super::members;
use super::stage::Belief;
use crate::cluster::{ClientWeight, Group, Layout};
use crate::measure::network::{Health, Network};
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{ObservedClients, Routing};
use crate::model::{Deployment, Latency, ModelError, Pair, Reads, RttMatrix, Scenario, SiteId};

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

    fn lacking(links: &[Pair], network: &Network) -> Self {
        if links.iter().any(|&pair| network.either_way(pair, Health::Stale)) {
            Self::Stale
        } else if links.is_empty() {
            Self::Ok
        } else {
            Self::WarmingUp
        }
    }
}

pub struct Situation<'a> {
    pub network: &'a Network,
    pub group: &'a Group,
    pub readings: &'a Readings,
    /// The network as it is believed to be, and the clients that today's deployment can serve.
    pub scenario: Scenario,
    pub alternatives: Vec<Alternative>,
    /// The scenario's network with lossy links cut. Recommendations are drawn from this one.
    pub trusted: RttMatrix,
    /// The group's members, under the leader that it has now.
    pub today: Deployment,
    pub leader_source: Option<LeaderSource>,
    pub state: State,
    /// The links that today's deployment needs and lacks.
    pub missing: Vec<Pair>,
    /// Sites that are up, with a replica that has stopped answering.
    pub stopped: Vec<SiteId>,
    /// Sites that may neither lead nor be given a replica, and why.
    pub unfit: BTreeMap<SiteId, Vec<Unfit>>,
    /// Every client, served or not.
    pub everyone: Vec<ClientWeight>,
    /// Clients left out of the mean, as they reach no quorum.
    pub unserved: Vec<SiteId>,
    /// Clients at sites that are down. They count with their last known links.
    pub unseen: Vec<SiteId>,
    /// Clients at sites that are down and were never measured, and so are left out of the mean.
    pub never_seen: Vec<SiteId>,
    pub quorum_lost: bool,
    /// Sites that have no room for one more group's leader.
    pub full: Vec<SiteId>,
    /// Sites that are up, with a replica that takes no part in any quorum.
    pub(super) out: Vec<SiteId>,
    twins: Vec<SiteId>,
}

impl<'a> Situation<'a> {
    pub fn new(network: &'a Network, group: &'a Group, readings: &'a Readings) -> Self {
        let mut plain = group.workload.scenario(network.matrix.clone());
        // An answer with no traffic in it leaves the configured weights.
        ClientWeight::apply(&readings.queried.clients, &mut plain).ok();
        let mut today = members::as_reported(&group.today, readings);
        if let Some(observed) = &readings.clients {
            ClientWeight::apply(&observed.flows.weights(), &mut plain).ok();
            today = match observed.routing.as_ref().map(|routing| routing.closest) {
                Some(Routing::By(entry)) => today.with_entry(entry),
                Some(Routing::To(site)) => today.entering_at(site),
                None => today,
            };
        }
        members::learn_disks(&mut plain.settings.replication, &today, readings);
        let unfit = unfit_sites(network, readings, &group.today);
        let has =
            |site: SiteId, reason: Unfit| unfit.get(&site).is_some_and(|all| all.contains(&reason));
        let mut up = today.sites();
        up.retain(|site| !network.down.contains(site));
        let stopped: Vec<SiteId> =
            up.iter().copied().filter(|&site| readings.sites[site].stopped).collect();
        let mut out = up.clone();
        out.retain(|&site| {
            stopped.contains(&site) || has(site, Unfit::CutOff) || has(site, Unfit::Declared)
        });

        let mut clients = weights(&plain);
        let at_down_sites =
            clients.iter().map(|client| client.site).filter(|site| network.down.contains(site));
        let (unseen, never_seen): (Vec<SiteId>, Vec<SiteId>) = at_down_sites.partition(|&site| {
            up.iter().all(|&replica| network.last_known_ms(site, replica).is_some())
        });
        clients.retain(|client| !never_seen.contains(&client.site));
        let belief = Belief { out: &out, unseen: &unseen };
        let scenario = belief.scenario(&plain, network, &clients);
        let missing = missing_links(&plain, &today.sites());

        let mut situation = Self {
            network,
            group,
            readings,
            alternatives: Vec::new(),
            trusted: scenario.matrix.clone(),
            today,
            leader_source: None,
            state: State::lacking(&missing, network),
            missing,
            stopped,
            unfit,
            everyone: weights(&scenario),
            unserved: Vec::new(),
            twins: belief.twins(),
            scenario,
            unseen,
            never_seen,
            quorum_lost: false,
            full: Vec::new(),
            out,
        };
        situation.distrust_lossy_links();
        situation.find_leader();
        if situation.state == State::Ok {
            situation.drop_unserved();
            situation.add_alternatives(&plain, clients);
        }
        situation
    }

    pub fn name(&self, site: SiteId) -> &str {
        self.network.matrix.name(self.original(site))
    }

    /// The real site, if this one is a twin that stands in for its clients.
    pub fn original(&self, site: SiteId) -> SiteId {
        let twin = site.checked_sub(self.network.matrix.sites().len());
        twin.map_or(site, |twin| self.twins[twin])
    }

    pub fn layout(&self, deployment: &Deployment) -> Layout {
        Layout::of(deployment, &self.scenario.matrix)
    }

    pub fn set_overhead(&mut self, overhead: Latency) {
        self.scenario.settings.overhead = overhead;
        for alternative in &mut self.alternatives {
            alternative.scenario.settings.overhead = overhead;
        }
    }

    /// Supposes that a site fails under this deployment, and its clients with it. `None`, and no
    /// change, if that would leave no client.
    pub fn lose(&mut self, site: SiteId, deployment: &Deployment) -> Option<()> {
        let lost: Vec<SiteId> =
            self.trusted.ids().filter(|&id| self.original(id) == site).collect();
        self.scenario = self.scenario_for(deployment).after_losing(&lost)?;
        self.trusted.cut_off(site);
        self.out.push(site);
        Some(())
    }

    /// Today's routing, for another deployment.
    pub fn routed_as_today(&self, deployment: Deployment) -> Deployment {
        match self.today.entry_site() {
            Some(site) => deployment.entering_at(site),
            None => deployment.with_entry(self.today.entry),
        }
    }

    /// Whether today's routing should have been measured, and is only assumed or roughly right.
    pub fn routing_is_a_guess(&self) -> bool {
        self.readings.clients.as_ref().is_some_and(ObservedClients::routing_is_a_guess)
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
        self.network.down.contains(&site) || self.out.contains(&site)
    }

    /// Whether a change of routing is priced with reads staying at the nearest replica.
    pub fn routes_writes_only(&self) -> bool {
        let workload = &self.group.workload;
        workload.reads == Reads::Local && workload.write_ratio < 1.0
    }

    /// The members' sites that are up, with a replica that cannot be read and may work.
    pub fn unreadable(&self) -> Vec<SiteId> {
        let mut sites = self.today.sites();
        sites.retain(|&site| self.readings.is_unreadable(site) && !self.is_out(site));
        sites
    }

    /// The sites whose replicas get too little CPU. The models know nothing of that, so with any,
    /// today's figure is a lower bound.
    pub fn starved(&self) -> Vec<SiteId> {
        let is_starved = |reason: &Unfit| matches!(reason, Unfit::Starved(_));
        let mut sites = self.today.sites();
        sites.retain(|&site| self.why_unfit(site).iter().any(is_starved));
        sites
    }

    pub fn why_unfit(&self, site: SiteId) -> &[Unfit] {
        self.unfit.get(&site).map_or(&[], Vec::as_slice)
    }

    pub fn is_cut(&self, a: SiteId, b: SiteId) -> bool {
        self.scenario.matrix.trip(a, b) == Some(Latency::NEVER)
    }

    /// Dead links between sites that are up, which split the replicas or strand a client.
    pub fn partitions(&self) -> Vec<Pair> {
        let mut cut = BTreeSet::new();
        for &a in self.today.replicas.iter().chain(&self.unserved) {
            for &b in &self.today.replicas {
                if !self.is_out(a) && !self.is_out(b) && self.is_cut(a, b) {
                    cut.insert(Pair::new(self.original(a), b));
                }
            }
        }
        cut.into_iter().collect()
    }

    /// A lossy site's links stay, since that site is ruled out by itself.
    fn distrust_lossy_links(&mut self) {
        let has_own_loss = |site: SiteId| {
            let own = |reason: &Unfit| matches!(reason, Unfit::Lossy(_) | Unfit::JustBack);
            self.why_unfit(site).iter().any(own) || self.network.down.contains(&site)
        };
        let mut lossy = Vec::new();
        for a in self.trusted.ids() {
            for b in 0..a {
                let link = Pair::new(self.original(a), self.original(b));
                if self.network.is_lossy(link) && !has_own_loss(link.a) && !has_own_loss(link.b) {
                    lossy.push(Pair { a, b });
                }
            }
        }
        for Pair { a, b } in lossy {
            self.trusted.set_rtt(a, b, Latency::NEVER);
        }
    }

    fn find_leader(&mut self) {
        let leader = leader::discover(self.readings, &self.today);
        if self.today.protocol.has_leader() {
            let possible = self.today.possible_leaders();
            let voter = leader.site.filter(|site| possible.contains(site));
            self.today.leader = voter.or(possible.first().copied());
        }
        let standbys = members::standbys(&self.group.today, &self.today, self.readings);
        self.today = self.today.clone().waiting_for(standbys);
        let roster = self.scenario.roster(&self.today);
        if !roster.names_standbys() {
            self.today.synchronous.clear();
        }
        let mut able = self.today.possible_leaders();
        able.retain(|&site| {
            !self.is_out(site) && roster.commits(|member| !self.is_cut(site, member.site))
        });
        let mut electable = able.clone();
        electable.retain(|&site| {
            roster.may_succeed(site) && roster.elects(|member| !self.is_cut(site, member.site))
        });
        self.quorum_lost = able.is_empty();
        if !self.today.protocol.has_leader() {
            return;
        }
        self.leader_source = Some(leader.source);
        let is_unable = self.today.leader.is_some_and(|leader| !able.contains(&leader));
        self.quorum_lost |= is_unable && electable.is_empty();
        if is_unable && !self.quorum_lost {
            let under = |next: SiteId| {
                self.scenario.cost(&self.today.clone().with_leader(next)).unwrap_or(Latency::NEVER)
            };
            self.today.leader =
                electable.into_iter().min_by(|&a, &b| under(a).total_cmp(&under(b)));
            self.today.synchronous.clear();
            if !leader.source.unclear() {
                self.leader_source = Some(LeaderSource::Assumed);
            }
        }
    }

    fn drop_unserved(&mut self) {
        let mut served = self.everyone.clone();
        let reaches_no_quorum = |client: &mut ClientWeight| {
            matches!(
                self.scenario.latency_at(&self.today, client.site),
                Err(ModelError::NoQuorum(_))
            )
        };
        self.unserved =
            served.extract_if(.., reaches_no_quorum).map(|client| client.site).collect();
        if !self.unserved.is_empty() {
            // With none served this fails, and today's deployment then has no latency.
            ClientWeight::apply(&served, &mut self.scenario).ok();
        }
    }
}

fn weights(scenario: &Scenario) -> Vec<ClientWeight> {
    let shares = scenario.client_shares();
    shares.map(|client| ClientWeight { site: client.site, weight: client.share }).collect()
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

//! The facts about one group: what is up, who leads, and whether enough is known to go on.

use std::collections::{BTreeMap, BTreeSet};

use super::discovery;
use super::fitness::unfit_sites;
use super::p_slow::PSlowEstimator;
use crate::cluster::{ClientWeight, Group, Kind, Layout};
use crate::measure::network::{Health, Network};
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{ObservedClients, Routing};
use crate::model::{
    ClientShare, Deployment, Latency, MemberState, ModelError, Pair, Reads, Replication, RttMatrix,
    Scenario, SiteId, Slot,
};
use crate::report::{
    DataState, LayoutChange, LeaderFault, LeaderSource, LinkName, Starvation, Unfit,
};
use crate::search::Succession;

pub struct ClusterState<'a> {
    pub network: &'a Network,
    pub group: &'a Group,
    pub readings: &'a Readings,
    /// The group's members in their roles and states, under the leader that it has now.
    pub today: Deployment,
    /// `None` for a protocol without a leader.
    pub leader_source: Option<LeaderSource>,
    pub quorum_lost: bool,
    /// The network as it is believed to be, and the clients that today's deployment can serve.
    pub scenario: Scenario,
    /// The scenario's network with lossy links cut. Recommendations are drawn from this one.
    pub trusted: RttMatrix,
    /// The links that today's deployment needs and lacks.
    pub missing: Vec<Pair>,
    /// Sites that may neither lead nor be given a replica, and why.
    pub unfit: BTreeMap<SiteId, Vec<Unfit>>,
    /// The sites where no member works, whether or not the site itself can be reached.
    pub down: Vec<SiteId>,
    clients: Vec<ClientState>,
}

struct ClientState {
    client: ClientWeight,
    links: ClientLinks,
    /// False if it reaches no quorum, and so is left out of every mean.
    is_served: bool,
}

/// What is known of a client's links to the members.
#[derive(Clone, Copy, PartialEq)]
pub enum ClientLinks {
    Measured,
    /// The client's site is down, so the client counts with its last known round trips.
    LastKnown,
    /// The client's site is down and was never measured, so the client is left out of every mean.
    NeverMeasured,
}

impl<'a> ClusterState<'a> {
    pub fn new(network: &'a Network, group: &'a Group, readings: &'a Readings) -> Self {
        let (mut scenario, today) = as_observed(network, group, readings);
        // Until a watched group's members are known, one may turn up at any site.
        let is_memberless = today.replicas.is_empty() && group.why_members_unknown().is_some();
        let missing = missing_links(
            &scenario,
            &if is_memberless { network.matrix.ids().collect() } else { today.sites() },
        );
        let unfit = unfit_sites(network, readings, &group.today);
        let takes_no_part = |site: &SiteId| {
            let mut reasons = unfit.get(site).into_iter().flatten();
            readings.sites[*site].stopped
                || reasons.any(|reason| matches!(reason, Unfit::CutOff | Unfit::Declared(_)))
        };
        let (mut down, mut up) = (network.down.clone(), today.sites());
        up.retain(|site| !down.contains(site));
        down.extend(up.iter().copied().filter(takes_no_part));
        let clients = recall_clients(&mut scenario, network, &up);
        let mut state = Self {
            network,
            group,
            readings,
            today: today.with_state(MemberState::Down, |member| down.contains(&member.site)),
            leader_source: None,
            quorum_lost: false,
            trusted: without_lossy_links(&scenario.matrix, network, &unfit),
            scenario,
            missing,
            unfit,
            down,
            clients,
        };
        state.find_leader();
        if state.missing.is_empty() {
            state.drop_unserved_clients();
        }
        state
    }

    /// The state once a site has failed, and its clients with it. `None` if no client is left.
    pub fn after_losing(mut self, site: SiteId) -> Option<Self> {
        self.scenario = self.scenario.after_losing(&[site])?;
        self.trusted.cut_off(site);
        self.down.push(site);
        self.today = self.with_member_states(self.today.clone());
        self.clients.retain(|each| each.client.site != site);
        Some(self)
    }

    pub fn data_state(&self) -> DataState {
        if self.missing.iter().any(|&pair| self.network.either_way(pair, Health::Stale)) {
            DataState::Stale
        } else if self.missing.is_empty() {
            DataState::Ok
        } else {
            DataState::WarmingUp
        }
    }

    pub fn name(&self, site: SiteId) -> String {
        self.network.matrix.name(site).to_owned()
    }

    pub fn names(&self, sites: &[SiteId]) -> Vec<String> {
        sites.iter().map(|&site| self.name(site)).collect()
    }

    pub fn link_name(&self, Pair { a, b }: Pair) -> LinkName {
        [self.name(a), self.name(b)]
    }

    pub fn layout(&self, deployment: &Deployment) -> Layout {
        Layout::of(deployment, &self.network.matrix)
    }

    /// Today's deployment beside another. New routing is for writes alone where reads stay at the
    /// nearest replica.
    pub fn change(&self, kind: Kind, to: &Deployment) -> LayoutChange {
        let workload = &self.group.workload;
        let writes_only = workload.reads == Reads::Local && workload.write_ratio < 1.0;
        LayoutChange { kind, from: self.layout(&self.today), to: self.layout(to), writes_only }
    }

    /// The deployment that a layout names, with its members as they are now.
    pub fn deployment(&self, layout: &Layout) -> Option<Deployment> {
        Some(self.with_member_states(layout.on(&self.network.matrix)?))
    }

    /// Takes down the members of any deployment that are at a site where none works.
    pub fn with_member_states(&self, deployment: Deployment) -> Deployment {
        deployment.with_state(MemberState::Down, |member| self.is_down(member.site))
    }

    pub fn is_down(&self, site: SiteId) -> bool {
        self.down.contains(&site)
    }

    /// The members' sites that can be reached, with a replica that has stopped answering.
    pub fn stopped(&self) -> Vec<SiteId> {
        let mut sites = self.today.sites();
        sites.retain(|&site| {
            self.readings.sites[site].stopped && !self.network.down.contains(&site)
        });
        sites
    }

    /// The members that are down, beside another at their site that works.
    pub fn down_beside_working(&self) -> Vec<Slot> {
        self.today.down().into_iter().filter(|slot| !self.is_down(slot.site)).collect()
    }

    /// The members' sites with a replica that cannot be read, and may work.
    pub fn unreadable(&self) -> Vec<SiteId> {
        let mut sites = self.today.sites();
        sites.retain(|&site| self.readings.is_unreadable(site) && !self.is_down(site));
        sites
    }

    /// The members that get too little CPU. The models know nothing of that, so with any, today's
    /// figure is a lower bound.
    pub fn starved(&self) -> Vec<(SiteId, Starvation)> {
        let how = |site: SiteId| {
            self.why_unfit(site).iter().find_map(|reason| match reason {
                Unfit::Starved(how) => Some((site, *how)),
                _ => None,
            })
        };
        self.today.sites().into_iter().filter_map(how).collect()
    }

    pub fn why_unfit(&self, site: SiteId) -> &[Unfit] {
        self.unfit.get(&site).map_or(&[], Vec::as_slice)
    }

    /// Whether a site is fit and heard from, as any that advice counts on must be.
    pub fn is_usable(&self, site: SiteId) -> bool {
        !self.network.is_silent(site) && !self.unfit.contains_key(&site)
    }

    /// Whether a member at this site can be counted on to take over from a leader that fails.
    pub fn may_lead(&self, site: SiteId) -> bool {
        self.group.constraints.may_lead(site) && self.is_usable(site)
    }

    pub fn leader_is_unclear(&self) -> bool {
        self.leader_source.is_some_and(LeaderSource::unclear)
    }

    /// False if `today` has a leader that only stands in for the real one.
    pub fn leader_is_known(&self) -> bool {
        !self.leader_is_unclear() && self.leader_source != Some(LeaderSource::Assumed)
    }

    pub fn leader_fault(&self) -> Option<LeaderFault> {
        let site = self.today.leader.filter(|_| self.leader_is_known())?;
        let mut cut = self.dependants(&self.today);
        cut.retain(|&other| self.is_cut(other, site));
        cut.sort_unstable();
        cut.dedup();
        if !cut.is_empty() {
            return Some(LeaderFault::CutFrom { leader: self.name(site), sites: self.names(&cut) });
        }
        let reason = self.why_unfit(site).iter().find(|reason| reason.unseats_a_leader())?;
        Some(LeaderFault::Unfit { leader: self.name(site), reason: reason.clone() })
    }

    /// Dead links between sites that are up, which split the replicas or strand a client.
    pub fn partitions(&self) -> Vec<Pair> {
        let mut working = self.today.replicas.clone();
        working.retain(|&site| !self.is_down(site));
        let mut cut = BTreeSet::new();
        for &a in working.iter().chain(&self.unserved_clients()) {
            cut.extend(working.iter().filter(|&&b| self.is_cut(a, b)).map(|&b| Pair::new(a, b)));
        }
        cut.into_iter().collect()
    }

    /// The sites of the working replicas, and of the clients that reach any of today's.
    pub fn dependants(&self, deployment: &Deployment) -> Vec<SiteId> {
        let clients = self.clients_within_reach().into_iter().map(|client| client.site);
        let replicas = deployment.replicas.iter().copied().filter(|&site| !self.is_down(site));
        clients.chain(replicas).collect()
    }

    /// The clients that are served today, and those that another leader could win back.
    pub fn clients_within_reach(&self) -> Vec<ClientWeight> {
        let reaches_one =
            |site: SiteId| self.today.replicas.iter().any(|&replica| !self.is_cut(site, replica));
        let counted = self.clients.iter().filter(|each| each.links != ClientLinks::NeverMeasured);
        let reached = counted.filter(|each| each.is_served || reaches_one(each.client.site));
        reached.map(|each| each.client).collect()
    }

    pub fn unserved_clients(&self) -> Vec<SiteId> {
        self.clients.iter().filter(|each| !each.is_served).map(|each| each.client.site).collect()
    }

    pub fn clients_with(&self, links: ClientLinks) -> Vec<SiteId> {
        let clients = self.clients.iter().filter(|each| each.links == links);
        clients.map(|each| each.client.site).collect()
    }

    /// Whether today's routing should have been measured, and is only assumed or roughly right.
    pub fn routing_is_a_guess(&self) -> bool {
        self.readings.clients.as_ref().is_some_and(ObservedClients::routing_is_a_guess)
    }

    /// The commit rule, with the disk times that have been learned.
    pub fn rule(&self) -> &Replication {
        &self.scenario.settings.replication
    }

    /// Estimates ratios for `scenario`, which is this state's or one made from it.
    pub fn p_slow<'b>(&'b self, scenario: &'b Scenario) -> PSlowEstimator<'b> {
        let Self { group, readings, today, down, .. } = self;
        PSlowEstimator { group, readings, today, scenario, down }
    }

    /// Whether nothing from the site `from` gets an answer from a member at `member`.
    fn is_cut(&self, from: SiteId, member: SiteId) -> bool {
        self.is_down(member) || self.scenario.matrix.trip(from, member) == Some(Latency::NEVER)
    }

    /// Gives `today` its leader and standbys. If that leader can commit nothing, its expected
    /// successor stands in.
    fn find_leader(&mut self) {
        let found = discovery::leader(self.readings, &self.today);
        let voters = self.today.voter_sites();
        let leader = found.site.filter(|site| voters.contains(site)).or(voters.first().copied());
        let today = self.today.running(self.today.protocol, leader);
        let standbys = discovery::standbys(&self.group.today, &today, self.readings);
        self.today = today.waiting_for(&standbys);
        let roster = self.scenario.roster(&self.today);
        if !roster.names_standbys() {
            self.today = self.today.clone().waiting_for(&[]);
        }
        let mut able = self.today.possible_leaders();
        able.retain(|&site| roster.commits(|member| !self.is_cut(site, member.site)));
        self.quorum_lost = able.is_empty();
        self.leader_source = self.today.protocol.has_leader().then_some(found.source);
        if self.today.leader.is_none_or(|leader| able.contains(&leader)) {
            return;
        }

        let scenario = self.p_slow(&self.scenario).scenario_for(&self.today);
        match Succession::new(&scenario, &self.today, &|site| self.may_lead(site)).expected() {
            Some(next) => self.today = next.clone(),
            None => return self.quorum_lost = true,
        }
        if !found.source.unclear() {
            self.leader_source = Some(LeaderSource::Assumed);
        }
    }

    fn drop_unserved_clients(&mut self) {
        let mut served = Vec::new();
        for each in self.clients.iter_mut().filter(|each| each.links != ClientLinks::NeverMeasured)
        {
            let latency = self.scenario.latency_at(&self.today, each.client.site);
            each.is_served = !matches!(latency, Err(ModelError::NoQuorum(_)));
            served.extend(each.is_served.then_some(each.client));
        }
        if self.clients.iter().any(|each| !each.is_served) {
            // With none served this fails, and today's deployment then has no latency.
            ClientWeight::apply(&served, &mut self.scenario).ok();
        }
    }
}

/// The group's workload and members, with all that has been measured of them laid over the file.
fn as_observed(network: &Network, group: &Group, readings: &Readings) -> (Scenario, Deployment) {
    let mut scenario = group.workload.scenario(network.matrix.clone());
    // An answer with no traffic in it leaves the configured weights.
    ClientWeight::apply(&readings.queried.clients, &mut scenario).ok();
    let mut today = discovery::members(&group.today, readings);
    if let Some(observed) = &readings.clients {
        ClientWeight::apply(&observed.flows.weights(), &mut scenario).ok();
        today = match observed.routing.as_ref().map(|routing| routing.closest) {
            Some(Routing::By(entry)) => today.with_entry(entry),
            Some(Routing::To(site)) => today.entering_at(site),
            None => today,
        };
    }
    discovery::learn_disks(&mut scenario.settings.replication, &today, readings);
    (scenario, today)
}

/// A client that cannot be seen has not gone away. Gives each client at a site that is down its last
/// known links, or leaves it out of the scenario if some link to the members at `up` has none.
fn recall_clients(scenario: &mut Scenario, network: &Network, up: &[SiteId]) -> Vec<ClientState> {
    let state = |ClientShare { site, share }| {
        let links = if !network.down.contains(&site) {
            ClientLinks::Measured
        } else if up.iter().all(|&member| network.last_known_ms(site, member).is_some()) {
            ClientLinks::LastKnown
        } else {
            ClientLinks::NeverMeasured
        };
        ClientState { client: ClientWeight { site, weight: share }, links, is_served: true }
    };
    let clients: Vec<ClientState> = scenario.client_shares().map(state).collect();
    for each in clients.iter().filter(|each| each.links == ClientLinks::LastKnown) {
        for other in network.matrix.ids().filter(|other| !network.down.contains(other)) {
            for (from, to) in [(each.client.site, other), (other, each.client.site)] {
                let ms = network.last_known_ms(from, to).unwrap_or(f64::NAN);
                scenario.matrix.set_rtt(from, to, Latency::from_ms(ms));
            }
        }
    }
    let counted = clients.iter().filter(|each| each.links != ClientLinks::NeverMeasured);
    let counted: Vec<ClientWeight> = counted.map(|each| each.client).collect();
    if counted.len() < clients.len() {
        // With no client this fails, and leaves those that there were.
        ClientWeight::apply(&counted, scenario).ok();
    }
    clients
}

/// A lossy site's links stay, since that site is ruled out by itself.
fn without_lossy_links(
    matrix: &RttMatrix,
    network: &Network,
    unfit: &BTreeMap<SiteId, Vec<Unfit>>,
) -> RttMatrix {
    let has_own_loss = |site: SiteId| {
        let own = |reason: &Unfit| matches!(reason, Unfit::Lossy(_) | Unfit::JustBack);
        unfit.get(&site).into_iter().flatten().any(own) || network.down.contains(&site)
    };
    let mut trusted = matrix.clone();
    for link in matrix.pairs() {
        if network.is_lossy(link) && !has_own_loss(link.a) && !has_own_loss(link.b) {
            trusted.set_rtt(link.b, link.a, Latency::NEVER);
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

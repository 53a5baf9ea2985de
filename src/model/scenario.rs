//! The entry point for predictions: a network, its clients and their workload.

use serde::{Deserialize, Serialize};

use super::choices::{Figures, Objective};
use super::error::ModelError;
use super::formula::{
    ClientLatency, Distribution, MessageTrace, Recording, RequestEvaluator, TailLink,
};
use super::members::{Deployment, MAX_REPLICAS, Role, Roster, faults};
use super::network::{Latency, RttMatrix, SiteId, name_key};
use super::protocols::{Evidence, Race};
use super::settings::Settings;

/// Where a client is, and its share of all requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClientShare {
    pub site: SiteId,
    pub share: f64,
}

/// A network, its clients and their workload: all that it takes to predict the latency of a
/// [`Deployment`].
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The network.
    pub matrix: RttMatrix,
    /// The formulas and the workload.
    pub settings: Settings,
    clients: Vec<(SiteId, f64)>,
}

impl Scenario {
    /// Default settings, with equal clients at every site.
    pub fn new(matrix: RttMatrix) -> Self {
        let clients = shares(&matrix, matrix.ids().map(|site| (site, 1.0)).collect());
        Self { matrix, settings: Settings::default(), clients }
    }

    /// Replaces the clients. Weights are relative, and a client of weight 0 is left out.
    pub fn set_clients(
        &mut self,
        weights: impl IntoIterator<Item = (SiteId, f64)>,
    ) -> Result<(), ModelError> {
        let mut totals = vec![0.0; self.matrix.sites().len()];
        for (site, weight) in weights {
            let total = totals.get_mut(site).ok_or_else(|| outside(site))?;
            *total += weight;
            if weight < 0.0 || !total.is_finite() {
                let name = self.matrix.name(site);
                return Err(invalid(format!("{name} has weight {weight}; use 0 or more")));
            }
        }
        let clients: Vec<_> = totals.into_iter().enumerate().filter(|(_, w)| *w > 0.0).collect();
        if clients.is_empty() {
            return Err(invalid("at least one client needs a weight above 0"));
        }
        self.clients = shares(&self.matrix, clients);
        Ok(())
    }

    /// Each client's site and share of the requests, in order of name.
    pub fn clients(&self) -> &[(SiteId, f64)] {
        &self.clients
    }

    /// [`clients`](Self::clients), with named fields.
    pub(crate) fn client_shares(
        &self,
    ) -> impl ExactSizeIterator<Item = ClientShare> + Clone + use<'_> {
        self.clients.iter().map(|&(site, share)| ClientShare { site, share })
    }

    /// The deployment's members, under the commit rule.
    pub(crate) fn roster(&self, deployment: &Deployment) -> Roster<'_> {
        Roster::new(deployment, &self.settings.replication, &self.matrix)
    }

    /// The mean latency over all clients, by weight.
    pub fn latency(&self, deployment: &Deployment) -> Result<Latency, ModelError> {
        self.check(deployment)?;
        self.mean(deployment, &self.clients)
    }

    /// The mean latency of a client at this site, whether or not the workload has one there.
    pub fn latency_at(&self, deployment: &Deployment, site: SiteId) -> Result<Latency, ModelError> {
        self.check_at(deployment, site)?;
        self.mean(deployment, &[(site, 1.0)])
    }

    /// Each client's mean latency, with the hops that set it.
    pub fn explain(&self, deployment: &Deployment) -> Result<Vec<ClientLatency>, ModelError> {
        self.check(deployment)?;
        let recording = match self.matrix.slice_count() {
            0 => Recording::new(&self.matrix, &self.settings, deployment, &self.clients),
            _ => self.record(deployment, &self.clients),
        };
        Ok(recording?.explain())
    }

    /// One write from a client at this site, message by message.
    pub(crate) fn trace(
        &self,
        deployment: &Deployment,
        site: SiteId,
    ) -> Result<MessageTrace, ModelError> {
        self.check_at(deployment, site)?;
        let mut writing = self.settings.clone();
        writing.write_ratio = 1.0;
        let client = [(site, 1.0)];
        let recording = Recording::new(&self.matrix, &writing, &self.by_name(deployment), &client)?;
        Ok(recording.trace(site, writing.objective))
    }

    /// The latencies of all requests, by client weight.
    pub(crate) fn distribution(&self, deployment: &Deployment) -> Result<Distribution, ModelError> {
        self.check(deployment)?;
        Ok(self.record(deployment, &self.clients)?.distribution())
    }

    /// The mean and the percentiles over all requests.
    pub(crate) fn figures(&self, deployment: &Deployment) -> Result<Figures, ModelError> {
        Ok(self.distribution(deployment)?.figures())
    }

    /// The mean and the percentiles for a client at this site, whether or not the workload has one
    /// there.
    pub(crate) fn figures_at(
        &self,
        deployment: &Deployment,
        site: SiteId,
    ) -> Result<Figures, ModelError> {
        self.check_at(deployment, site)?;
        Ok(self.record(deployment, &[(site, 1.0)])?.distribution().figures())
    }

    /// The latency that the objective names, over all requests: the mean or a percentile.
    pub(crate) fn objective_latency(&self, deployment: &Deployment) -> Result<Latency, ModelError> {
        match self.settings.objective {
            Objective::Mean => self.latency(deployment),
            percentile => Ok(self.distribution(deployment)?.figure(percentile)),
        }
    }

    /// The latency in the objective, if it is known and at most `limit`. Most percentiles over the
    /// limit are rejected without being computed.
    pub(crate) fn objective_latency_within(
        &self,
        deployment: &Deployment,
        limit: Latency,
    ) -> Option<Latency> {
        let latency = match self.settings.objective {
            Objective::Mean => self.latency(deployment).ok()?,
            percentile => {
                let distribution = self.distribution(deployment).ok()?;
                (!distribution.exceeds(percentile, limit))
                    .then(|| distribution.figure(percentile))?
            }
        };
        (latency <= limit).then_some(latency)
    }

    /// The same placement and leader, with the fastest fast set. That may be no set at all, which
    /// wins a tie because it depends on no one replica.
    pub(crate) fn with_best_fast_set(&self, deployment: &Deployment) -> Deployment {
        let predict = |option: Deployment| Some((self.objective_latency(&option).ok()?, option));
        let predicted = deployment.with_each_fast_set().into_iter().filter_map(predict);
        let best = predicted.min_by(|(a, _), (b, _)| a.total_cmp(b));
        best.map_or_else(|| deployment.clone(), |(_, best)| best)
    }

    /// The link whose noise adds most to p99. `None` if noise adds next to nothing, or the
    /// deployment has no latency.
    pub(crate) fn tail_link(&self, deployment: &Deployment) -> Option<TailLink> {
        if self.matrix.slice_count() == 0 {
            return None;
        }
        let baseline = Self {
            matrix: self.matrix.without_samples(),
            settings: self.settings.clone(),
            clients: self.clients.clone(),
        };
        let baseline_p99 = baseline.distribution(deployment).ok()?.figure(Objective::P99);
        self.record(deployment, &self.clients).ok()?.tail_link(&deployment.replicas, baseline_p99)
    }

    /// The same scenario once these sites have failed, their clients with them. `None` if no
    /// client is left.
    pub fn after_losing(&self, lost: &[SiteId]) -> Option<Self> {
        let mut after = self.clone();
        for &site in lost {
            after.matrix.cut_off(site);
        }
        let survivors = self.clients.iter().copied().filter(|(site, _)| !lost.contains(site));
        after.set_clients(survivors).ok()?;
        Some(after)
    }

    /// How writes from these sites race to the replicas. Fails unless every link that they use
    /// works.
    pub(crate) fn race<'a>(
        &'a self,
        deployment: &'a Deployment,
        writers: impl Iterator<Item = SiteId>,
        thrifty: bool,
    ) -> Result<Race<'a>, ModelError> {
        let replicas = &deployment.replicas;
        let matrix = &self.matrix;
        for from in writers.chain(replicas.iter().copied()) {
            if let Some(&to) = replicas.iter().find(|&&to| !matrix.connected(from, to)) {
                return Err(ModelError::UnknownLink(
                    matrix.name(from).into(),
                    matrix.name(to).into(),
                ));
            }
        }
        let fast_quorum = self.settings.fast_quorum_of(deployment);
        let leader = deployment.leader.unwrap_or(replicas[0]);
        let faults = faults(replicas.len(), self.settings.replication.faults);
        let mut fast_voters = deployment.fast_set();
        if fast_voters.is_empty() {
            fast_voters.clone_from(replicas);
        }
        let mut replicas = deployment.members().into_owned();
        replicas.retain(|member| member.role.votes());
        let lenient = self.settings.lenient;
        Ok(Race { matrix, replicas, leader, fast_voters, faults, fast_quorum, thrifty, lenient })
    }

    fn mean(
        &self,
        deployment: &Deployment,
        clients: &[(SiteId, f64)],
    ) -> Result<Latency, ModelError> {
        if self.matrix.slice_count() > 0 {
            return Ok(self.record(deployment, clients)?.mean());
        }
        let requests =
            RequestEvaluator::<Latency>::new((), &self.matrix, &self.settings, deployment);
        let mut mean = Latency::ZERO;
        for &(site, share) in clients {
            mean = mean + requests.of(site)? * share;
        }
        Ok(mean.rounded())
    }

    fn record<'a>(
        &'a self,
        deployment: &Deployment,
        clients: &'a [(SiteId, f64)],
    ) -> Result<Recording<'a>, ModelError> {
        Recording::new(&self.matrix, &self.settings, &self.by_name(deployment), clients)
    }

    /// Two replicas that are typically equal may have different tails. Members are therefore put in
    /// order of name, so that no figure depends on how a deployment lists them.
    fn by_name(&self, deployment: &Deployment) -> Deployment {
        deployment.clone().sorted_by(|site| self.matrix.name(site))
    }

    fn check_at(&self, deployment: &Deployment, site: SiteId) -> Result<(), ModelError> {
        self.check(deployment)?;
        if self.matrix.ids().contains(&site) { Ok(()) } else { Err(outside(site)) }
    }

    pub(crate) fn check_clients(&self) -> Result<(), ModelError> {
        match self.clients.iter().find(|(site, _)| !self.matrix.ids().contains(site)) {
            Some(&(site, _)) => Err(outside(site)),
            None if self.clients.is_empty() => Err(invalid("there are no clients")),
            None => Ok(()),
        }
    }

    fn check(&self, deployment: &Deployment) -> Result<(), ModelError> {
        let Deployment { protocol, replicas, leader, .. } = deployment;
        let members = deployment.members();
        self.settings.check(*protocol)?;
        self.check_clients()?;
        if let Some(why) = self.settings.why_unsupported(*protocol) {
            return Err(invalid(format!("{protocol} has no meaning under this rule: {why}")));
        }
        let count = members.len();
        if replicas.is_empty() || count > MAX_REPLICAS {
            return Err(invalid(format!("{count} replicas; the models take up to {MAX_REPLICAS}")));
        }
        let entry_site = deployment.entry_site();
        let mut sites = members.iter().map(|member| member.site).chain(entry_site);
        if let Some(site) = sites.find(|site| !self.matrix.ids().contains(site)) {
            return Err(outside(site));
        }
        if let Some(why) = self.settings.replication.why_no_commit(replicas) {
            return Err(invalid(why));
        }
        let fast_set = members.iter().filter(|member| member.in_fast_set).count();
        if fast_set > 0 && !deployment.takes_fast_set_of(fast_set) {
            return Err(invalid(format!(
                "{protocol} has no fast set of {fast_set} among these replicas"
            )));
        }
        let has = |site: SiteId, wanted: fn(Role) -> bool| {
            members.iter().any(|member| member.site == site && wanted(member.role))
        };
        if protocol.has_leader() && !leader.is_some_and(|leader| has(leader, Role::leads)) {
            return Err(invalid(format!("{protocol} needs one of its replicas as the leader")));
        }
        let forwards = self.settings.replication.forwarders();
        if let Some(site) = entry_site.filter(|&site| !has(site, forwards)) {
            let name = self.matrix.name(site);
            return Err(invalid(format!("clients enter at {name}, which must hold a replica")));
        }
        Ok(())
    }
}

/// Sorts by name, so that sums do not depend on the order of a file, and scales weights to 1.
fn shares(matrix: &RttMatrix, mut weights: Vec<(SiteId, f64)>) -> Vec<(SiteId, f64)> {
    weights.sort_by_cached_key(|&(site, _)| name_key(matrix.name(site)));
    let largest = weights.iter().map(|&(_, weight)| weight).fold(0.0, f64::max);
    let total: f64 = weights.iter().map(|&(_, weight)| weight / largest).sum();
    weights.into_iter().map(|(site, weight)| (site, weight / largest / total)).collect()
}

fn invalid(message: impl Into<String>) -> ModelError {
    ModelError::Invalid(message.into())
}

fn outside(site: SiteId) -> ModelError {
    invalid(format!("site {site} is not in the matrix"))
}

/// What the formula for a deployment has been checked against, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CheckedAgainst {
    Nothing,
    Simulation,
    Implementation,
}

impl CheckedAgainst {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Simulation => "simulation",
            Self::Implementation => "implementation",
        }
    }

    /// How many times the models' known error to allow for.
    pub fn error_factor(self) -> f64 {
        match self {
            Self::Nothing => 3.0,
            Self::Simulation => 2.0,
            Self::Implementation => 1.0,
        }
    }
}

impl Scenario {
    /// The best evidence that covers this deployment, at this scenario's slow-path ratios.
    pub(crate) fn checked(&self, deployment: &Deployment) -> CheckedAgainst {
        let tuning = self.settings.tuning(deployment.protocol);
        let mut ratios = tuning.p_slow_by_site.values().chain([&tuning.p_slow]);
        let has_conflicts = ratios.any(|&p_slow| p_slow > 0.0);
        let has_disk_time = |&site| self.settings.replication.disk_at(site).ms() > 0.0;
        let is_plain = deployment.witnesses().is_empty()
            && deployment.most_at_a_site() <= 1
            && !deployment.replicas.iter().any(has_disk_time);
        match deployment.protocol.facts().evidence {
            Evidence::Runs => CheckedAgainst::Implementation,
            _ if !is_plain => CheckedAgainst::Nothing,
            Evidence::FastSetRuns { replicas }
                if deployment.replicas.len() == replicas
                    && !deployment.fast_set().is_empty()
                    && !has_conflicts =>
            {
                CheckedAgainst::Implementation
            }
            Evidence::FastSetRuns { .. } | Evidence::Simulation => CheckedAgainst::Simulation,
        }
    }
}

use super::collision::Race;
use super::deployment::Deployment;
use super::error::ModelError;
use super::explain::{ClientLatency, Traced};
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::member::MAX_REPLICAS;
use super::request;
use super::settings::Settings;
use super::site::{SiteId, name_key};
use super::view::Time;

/// Where a client is, and its share of all requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClientShare {
    pub site: SiteId,
    pub share: f64,
}

/// A network, its clients and their workload: all that it takes to price a [`Deployment`].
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

    /// The same as [`clients`](Self::clients), with names for the parts.
    pub(crate) fn client_shares(
        &self,
    ) -> impl ExactSizeIterator<Item = ClientShare> + Clone + use<'_> {
        self.clients.iter().map(|&(site, share)| ClientShare { site, share })
    }

    /// The mean latency over all clients, by weight.
    pub fn latency(&self, deployment: &Deployment) -> Result<Latency, ModelError> {
        self.check(deployment)?;
        let mut mean = Latency::ZERO;
        for ClientShare { site, share } in self.client_shares() {
            mean = mean + self.request::<Latency>(deployment, site)? * share;
        }
        Ok(mean.settled())
    }

    /// The mean latency of a client at this site, whether or not the workload has one there.
    pub fn latency_at(&self, deployment: &Deployment, site: SiteId) -> Result<Latency, ModelError> {
        self.check(deployment)?;
        self.matrix.sites().get(site).ok_or_else(|| outside(site))?;
        self.request(deployment, site).map(Latency::settled)
    }

    /// Each client's latency, with the hops that set it.
    pub fn explain(&self, deployment: &Deployment) -> Result<Vec<ClientLatency>, ModelError> {
        self.check(deployment)?;
        let explain = |ClientShare { site, share }| {
            let Traced { total, hops } = self.request(deployment, site)?;
            Ok(ClientLatency { site, share, latency: total.settled(), hops })
        };
        self.client_shares().map(explain).collect()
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

    /// How writes from these sites race to the replicas. Fails unless every link that they use works.
    pub(crate) fn race<'a>(
        &'a self,
        deployment: &'a Deployment,
        writers: impl Iterator<Item = SiteId>,
        thrifty: bool,
    ) -> Result<Race<'a>, ModelError> {
        let Deployment { protocol, replicas, rule, .. } = deployment;
        let matrix = &self.matrix;
        for from in writers.chain(replicas.iter().copied()) {
            if let Some(&to) = replicas.iter().find(|&&to| !matrix.connected(from, to)) {
                return Err(ModelError::UnknownLink(
                    matrix.name(from).into(),
                    matrix.name(to).into(),
                ));
            }
        }
        let fast_quorum = self.settings.fast_quorum_under(*rule, *protocol, replicas.len());
        Ok(Race { matrix, roster: deployment.roster(), fast_quorum, thrifty })
    }

    fn request<T: Time>(&self, deployment: &Deployment, client: SiteId) -> Result<T, ModelError> {
        request::price(&self.matrix, &self.settings, deployment, client)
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
        self.settings.check(*protocol)?;
        self.check_clients()?;
        if !(1..=MAX_REPLICAS).contains(&replicas.len()) {
            let count = replicas.len();
            return Err(invalid(format!("{count} replicas; the models take up to {MAX_REPLICAS}")));
        }
        for (i, &site) in replicas.iter().enumerate() {
            let name = &self.matrix.sites().get(site).ok_or_else(|| outside(site))?.name;
            if replicas[..i].contains(&site) {
                return Err(invalid(format!("{name} is listed twice; a site holds one replica")));
            }
        }
        if protocol.has_leader() && !leader.is_some_and(|leader| replicas.contains(&leader)) {
            return Err(invalid(format!("{protocol} needs one of its replicas as the leader")));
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

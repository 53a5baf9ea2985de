//! Whether a deployment may be recommended, whatever its gain.

use super::leader::LeaderSource;
use super::situation::Situation;
use crate::group::Kind;
use crate::model::{Deployment, Latency, Scenario, SiteId};
use crate::network::Pair;
use crate::search::{Constraints, Search};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Allowed,
    Barred(Bar),
    Unknown(Missing),
}

/// Why a deployment is barred.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bar {
    /// It leans on a link that is lossy or dead.
    BadLink(Pair),
    LossySite(SiteId),
    MayNotLead(SiteId),
    LatencyCap,
    /// It breaks a constraint on where replicas may be, or on which protocols are compared.
    Constraint,
}

impl Bar {
    /// Whether it comes from the network's state, and so may pass by itself.
    pub fn may_pass(self) -> bool {
        match self {
            Self::BadLink(_) | Self::LossySite(_) => true,
            Self::MayNotLead(_) | Self::LatencyCap | Self::Constraint => false,
        }
    }
}

/// What it would take to judge a deployment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Missing {
    Link(Pair),
    /// The site sends no measurements.
    Site(SiteId),
    /// The replica does not say what its role is, though the others do.
    Role(SiteId),
}

impl Situation<'_> {
    /// The group's own constraints, and every site that is in no state to hold a replica.
    pub fn constraints(&self) -> Constraints {
        let mut constraints = self.group.constraints.clone();
        let is_twin = |site: SiteId| !self.network.matrix.ids().contains(&site);
        let is_unfit = |&site: &SiteId| {
            is_twin(site) || self.network.is_silent(site) || self.lossy.contains(&site)
        };
        constraints.excluded.extend(self.trusted.ids().filter(is_unfit));
        constraints
    }

    /// `scenario` has the deployment's own slow-path ratios.
    pub(super) fn standing(
        &self,
        kind: Kind,
        deployment: &Deployment,
        scenario: &Scenario,
    ) -> Standing {
        // A change in place asks more only of its leader.
        let leaned_on =
            if kind.is_in_place() { deployment.leader.as_slice() } else { &deployment.replicas };
        let links = self.links_of(leaned_on, deployment);
        let link_with = |trip: Option<Latency>| {
            links.iter().copied().find(|link| self.trusted.trip(link.a, link.b) == trip)
        };
        let site_that = |is: &dyn Fn(SiteId) -> bool| leaned_on.iter().copied().find(|&s| is(s));

        if let Some(site) = site_that(&|site| self.lossy.contains(&site)) {
            Standing::Barred(Bar::LossySite(site))
        } else if let Some(link) = link_with(Some(Latency::NEVER)) {
            Standing::Barred(Bar::BadLink(link))
        } else if let Some(link) = link_with(None) {
            Standing::Unknown(Missing::Link(link))
        } else if let Some(site) = site_that(&|site| self.network.is_silent(site)) {
            Standing::Unknown(Missing::Site(site))
        } else if let Some(site) = site_that(&|site| kind.is_in_place() && self.hides_role(site)) {
            Standing::Unknown(Missing::Role(site))
        } else {
            self.broken_constraint(kind, deployment, scenario)
                .map_or(Standing::Allowed, Standing::Barred)
        }
    }

    /// The links from these sites to every client and every working replica.
    fn links_of(&self, sites: &[SiteId], deployment: &Deployment) -> Vec<Pair> {
        let clients = self.scenario.client_shares().map(|client| client.site);
        let replicas = deployment.replicas.iter().copied().filter(|&site| !self.is_out(site));
        let peers = clients.chain(replicas);
        peers.flat_map(|peer| sites.iter().map(move |&site| Pair::new(site, peer))).collect()
    }

    /// Where replicas report their role, one that does not may be in no state to lead.
    fn hides_role(&self, site: SiteId) -> bool {
        let reports = |site: SiteId| self.readings.claim(site).is_some();
        let roles_are_reported = self.leader_source == Some(LeaderSource::LastKnown)
            || self.today.replicas.iter().copied().any(reports);
        roles_are_reported && !reports(site)
    }

    fn broken_constraint(
        &self,
        kind: Kind,
        deployment: &Deployment,
        scenario: &Scenario,
    ) -> Option<Bar> {
        let constraints = self.constraints();
        if let Some(leader) = deployment.leader.filter(|_| kind != Kind::Routing) {
            let listed = constraints.leaders.as_ref().is_none_or(|list| list.contains(&leader));
            if !listed || constraints.excluded.contains(&leader) {
                return Some(Bar::MayNotLead(leader));
            }
        }
        if !constraints.caps_allow(scenario, deployment) {
            return Some(Bar::LatencyCap);
        }
        if kind.is_in_place() {
            return None;
        }
        let search = Search::new(scenario, deployment.protocol).constraints(constraints);
        let allowed = self.group.protocols.contains(&deployment.protocol)
            && search.today(&self.today).allows(deployment);
        (!allowed).then_some(Bar::Constraint)
    }
}

//! Whether a deployment may be recommended, whatever its gain.

use super::doubts::Uncertainty;
use super::fitness::Unfit;
use super::leader::LeaderSource;
use super::situation::Situation;
use crate::cluster::Kind;
use crate::model::{Deployment, Latency, Pair, Scenario, SiteId, Slot, Survival, Tolerance};
use crate::search::{Constraints, RolePlacement, Search};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Eligibility {
    Allowed,
    Barred(Rejection),
    Unknown(Missing),
}

/// Why a deployment is barred.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rejection {
    /// It leans on a link that is lossy or dead.
    BadLink(Pair),
    Unfit(SiteId, Unfit),
    /// Its replica is down.
    Down(SiteId),
    MayNotLead(SiteId),
    /// Its leader is not in the fast set, which must include it.
    OutsideFastSet(SiteId),
    /// Its leader's site has no room for another group's leader.
    LeaderCap(SiteId),
    /// It breaks a cap on latency, and by more than today's deployment does.
    LatencyCap,
    /// It survives fewer failures than today's deployment.
    LessTolerant,
    /// No order of steps keeps a quorum all the way there.
    NoSafeSteps,
    /// Its leader's quorum is farther away than the election time-out.
    TooFar,
    /// It is slower in the long run, as a link that it needs keeps having bad spells.
    Relapses,
    /// It was tried, and made things worse.
    Regretted,
    /// It breaks a constraint on where replicas may be, or on which protocols are compared.
    Constraint,
}

impl Rejection {
    /// Whether it comes from the network's state, and so may pass by itself.
    pub fn may_pass(self) -> bool {
        match self {
            Self::BadLink(_)
            | Self::Down(_)
            | Self::NoSafeSteps
            | Self::TooFar
            | Self::Relapses => true,
            Self::Unfit(_, reason) => reason.may_pass(),
            Self::MayNotLead(_)
            | Self::OutsideFastSet(_)
            | Self::LeaderCap(_)
            | Self::LatencyCap
            | Self::LessTolerant
            | Self::Regretted
            | Self::Constraint => false,
        }
    }
}

impl Uncertainty {
    /// The standing of a deployment that is slower if this doubt is right.
    pub(super) fn eligibility(self) -> Eligibility {
        match self {
            Self::LinksRelapse => Eligibility::Barred(Rejection::Relapses),
            _ => Eligibility::Unknown(Missing::Certainty(self)),
        }
    }
}

/// What it would take to judge a deployment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Missing {
    Link(Pair),
    /// The site sends no measurements.
    Site(SiteId),
    /// The replica does not say what its role is, though it should.
    Role(SiteId),
    /// It is faster as things look, and slower if this doubt is right.
    Certainty(Uncertainty),
}

impl Situation<'_> {
    /// The group's own constraints, and two more: no replica at a site that is in no state to hold
    /// one, and no less tolerance of failures than today's. Advice chooses any fast set anew.
    pub fn constraints(&self) -> Constraints {
        let mut constraints = self.group.constraints.clone();
        constraints.chooses_fast_set = true;
        let is_unusable = |&site: &SiteId| {
            self.original(site) != site
                || self.network.is_silent(site)
                || self.unfit.contains_key(&site)
        };
        constraints.excluded.extend(self.trusted.ids().filter(is_unusable));
        if !self.group.allows_less_tolerance {
            let today = self.survival_when_whole(&self.today);
            let at_least_a_region =
                |kept: Tolerance| Tolerance { regions: kept.regions.max(1), ..kept };
            constraints.tolerance = Survival::by_decision(|each| at_least_a_region(today.of(each)));
        }
        for &Slot { site, .. } in &self.today.absent {
            let held = self.today.replicas.iter().filter(|&&other| other == site).count();
            constraints.room.insert(site, held - self.absent_at(site));
        }
        if let RolePlacement::At(learners) = &mut constraints.learners {
            learners.clone_from(&self.today.learners);
        }
        // Learners that are listed as replicas do not count towards today's size.
        let listed = self.group.today.replicas.len();
        if constraints.replicas == (listed..=listed) {
            let voters = self.today.replicas.len().max(listed.min(3));
            constraints.replicas = voters..=voters;
        }
        constraints
    }

    /// The same, with each cap that today's deployment breaks eased to where it stands. Such a cap
    /// is no reason to stay.
    pub(super) fn eased_constraints(&self) -> Constraints {
        let mut constraints = self.constraints();
        if !constraints.has_caps() {
            return constraints;
        }
        let today = constraints.worst_latencies(&self.scenario_for(&self.today), &self.today);
        let eased = |cap: Option<Latency>, worst: Latency| {
            Some(cap?.max(worst)).filter(|cap| cap.is_finite())
        };
        constraints.max_client_latency = eased(constraints.max_client_latency, today.client);
        constraints.max_failure_latency = eased(constraints.max_failure_latency, today.failure)
            .filter(|_| today.lost_quorums == 0);
        constraints
    }

    /// For a search: no leader at a site that is full.
    pub(super) fn within_leader_cap(&self, mut constraints: Constraints) -> Constraints {
        if !self.full.is_empty() {
            let leaders = constraints.leaders.get_or_insert_with(|| self.trusted.ids().collect());
            leaders.retain(|site| !self.full.contains(site));
        }
        constraints
    }

    /// `scenario` has the deployment's own slow-path ratios.
    pub(super) fn eligibility(
        &self,
        kind: Kind,
        deployment: &Deployment,
        scenario: &Scenario,
    ) -> Eligibility {
        // Other standbys leave even the leader as it is, as new routing does.
        let kind = if self.is_standby_change(deployment) { Kind::Routing } else { kind };
        let is_fast_set_change = kind == Kind::Role && self.is_fast_set_change(deployment);
        let kind = if is_fast_set_change { Kind::Leader } else { kind };
        // A change in place asks more only of its leader, and of the members that it would wait for.
        let mut leaned_on = deployment.replicas.clone();
        if kind.is_in_place() {
            leaned_on = deployment.leader.into_iter().collect();
            leaned_on.extend(deployment.synchronous.iter().filter(|_| *deployment != self.today));
            leaned_on.extend(deployment.fast_set.iter().filter(|_| is_fast_set_change));
        }
        let peers = self.dependants(deployment);
        let links =
            peers.iter().flat_map(|&peer| leaned_on.iter().map(move |&site| Pair::new(site, peer)));
        let link_with = |trip: Option<Latency>| {
            links.clone().find(|link| self.trusted.trip(link.a, link.b) == trip)
        };
        let unfit = leaned_on
            .iter()
            .find_map(|&site| Some(Rejection::Unfit(site, *self.why_unfit(site).first()?)));

        if let Some(bar) = unfit {
            Eligibility::Barred(bar)
        } else if let Some(&site) = leaned_on.iter().find(|&&site| self.is_out(site)) {
            Eligibility::Barred(Rejection::Down(site))
        } else if let Some(link) = link_with(Some(Latency::NEVER)) {
            Eligibility::Barred(Rejection::BadLink(link))
        } else if let Some(link) = link_with(None) {
            Eligibility::Unknown(Missing::Link(link))
        } else if let Some(&site) = leaned_on.iter().find(|&&site| self.network.is_silent(site)) {
            Eligibility::Unknown(Missing::Site(site))
        } else if let Some(site) = deployment.leader.filter(|&site| self.hides_role(site)) {
            Eligibility::Unknown(Missing::Role(site))
        } else {
            self.broken_constraint(kind, deployment, scenario)
                .map_or(Eligibility::Allowed, Eligibility::Barred)
        }
    }

    /// A replica that cannot be read, or that alone does not report its role, may be in no state
    /// to lead.
    fn hides_role(&self, site: SiteId) -> bool {
        let reports = |site: SiteId| {
            self.readings.claim(site).is_some() && !self.readings.is_unreadable(site)
        };
        let should_report = self.leader_source == Some(LeaderSource::LastKnown)
            || self.today.replicas.iter().copied().any(reports)
            || self.readings.sites[site].unread.is_some();
        self.today.replicas.contains(&site) && should_report && !reports(site)
    }

    fn broken_constraint(
        &self,
        kind: Kind,
        deployment: &Deployment,
        scenario: &Scenario,
    ) -> Option<Rejection> {
        let constraints = match kind {
            Kind::Role => self.constraints_on_roles(deployment),
            _ => self.eased_constraints(),
        };
        if let Some(leader) =
            deployment.leader.filter(|&site| kind != Kind::Routing && !constraints.may_lead(site))
        {
            return Some(Rejection::MayNotLead(leader));
        }
        if let Some(leader) = deployment.leader.filter(|&site| Some(site) != self.today.leader)
            && deployment.leads_from_outside_fast_set()
        {
            return Some(Rejection::OutsideFastSet(leader));
        }
        if let Some(leader) = deployment.leader.filter(|site| self.full.contains(site)) {
            return Some(Rejection::LeaderCap(leader));
        }
        if !constraints.caps_allow(scenario, deployment) {
            return Some(Rejection::LatencyCap);
        }
        if !self.keeps_writes_as_safe(deployment) {
            return Some(Rejection::LessTolerant);
        }
        if kind.is_in_place() {
            return None;
        }
        // An owner who asks for fewer replicas or more witnesses has allowed what follows from that.
        let is_as_large = deployment.replicas.len() >= self.today.replicas.len()
            && deployment.witnesses.len() <= self.today.witnesses.len();
        let mut kept = constraints.tolerance.min(self.survival_when_whole(&self.today));
        if !constraints.survive_region_loss {
            kept = Survival::by_decision(|each| Tolerance { regions: 0, ..kept.of(each) });
        }
        // So has one who sets the failures to survive.
        if let Some(most) = self.faults_set_for(deployment) {
            kept = kept.min(Survival::of_both(Tolerance {
                members: most,
                sites: most,
                regions: most,
            }));
        }
        if is_as_large && !self.survival_when_whole(deployment).covers(kept) {
            return Some(Rejection::LessTolerant);
        }
        let search = Search::new(scenario, deployment.protocol).constraints(constraints);
        if !self.group.protocols.contains(&deployment.protocol)
            || !search.today(&self.today).allows(deployment)
        {
            return Some(Rejection::Constraint);
        }
        (kind != Kind::Protocol && !self.has_safe_steps(deployment))
            .then_some(Rejection::NoSafeSteps)
    }
}

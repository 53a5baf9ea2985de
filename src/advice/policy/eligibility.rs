//! Whether a deployment may be recommended, whatever its gain.

use super::steps::steps;
use crate::advice::predict::standbys::keeps_writes_as_safe;
use crate::advice::predict::{Evaluator, Prediction};
use crate::advice::state::ClusterState;
use crate::cluster::{Kind, is_fast_set_change, is_standby_change};
use crate::model::{
    Deployment, Latency, Member, ModelError, Pair, SiteId, Slot, Survival, Tolerance, faults,
};
use crate::report::{LeaderSource, Objection, Unfit};
use crate::search::{Candidate, Constraints, RolePlacement, Search, fastest_first};

pub struct Policy<'a> {
    pub state: &'a ClusterState<'a>,
    pub evaluator: &'a Evaluator<'a>,
    /// Sites that have no room for one more group's leader.
    pub full: &'a [SiteId],
}

impl Objection {
    /// Whether it comes from the network's state, and so may pass by itself.
    pub fn may_pass(&self) -> bool {
        match self {
            Self::Unfit { reasons, .. } => reasons.first().is_some_and(Unfit::may_pass),
            Self::BadLink(_)
            | Self::Down(_)
            | Self::NoSafeSteps
            | Self::TooFar
            | Self::FlappingLink => true,
            _ => false,
        }
    }
}

impl<'a> Policy<'a> {
    pub fn new(evaluator: &'a Evaluator<'a>) -> Self {
        Self { state: &evaluator.state, evaluator, full: &[] }
    }

    /// The owner's constraints alone, for a plan that starts afresh.
    pub fn own_constraints(&self) -> Constraints {
        Constraints { down: self.state.down.clone(), ..self.state.group.constraints.clone() }
    }

    /// The group's own constraints, and two more: no replica at a site that is in no state to hold
    /// one, and no less tolerance of failures than today's. Advice chooses any fast set anew.
    pub fn constraints(&self) -> Constraints {
        let mut constraints = self.own_constraints();
        constraints.chooses_fast_set = true;
        constraints
            .excluded
            .extend(self.state.trusted.ids().filter(|&site| !self.state.is_usable(site)));
        if !self.state.group.allows_less_tolerance {
            let today = self.evaluator.survival_when_whole(&self.state.today);
            let at_least_a_region =
                |kept: Tolerance| Tolerance { regions: kept.regions.max(1), ..kept };
            constraints.tolerance = Survival::by_decision(|each| at_least_a_region(today.of(each)));
        }
        for Slot { site, .. } in self.state.down_beside_working() {
            let is_working =
                |member: &Member| member.site == site && member.role.votes() && member.is_up();
            constraints.room.insert(site, self.state.today.sites_of(is_working).len());
        }
        if let RolePlacement::At(learners) = &mut constraints.learners {
            *learners = self.state.today.learners();
        }
        // Learners that are listed as replicas do not count towards today's size.
        let listed = self.state.group.today.replicas.len();
        if constraints.replicas == (listed..=listed) {
            let voters = self.state.today.replicas.len().max(listed.min(3));
            constraints.replicas = voters..=voters;
        }
        constraints
    }

    /// The constraints, with each cap that today's deployment breaks eased to where it stands. Such a cap
    /// is no reason to stay.
    pub fn eased_constraints(&self) -> Constraints {
        let mut constraints = self.constraints();
        if !constraints.has_caps() {
            return constraints;
        }
        let today = constraints
            .worst_latencies(&self.evaluator.scenario_for(&self.state.today), &self.state.today);
        let eased = |cap: Option<Latency>, worst: Latency| {
            Some(cap?.max(worst)).filter(|cap| cap.is_finite())
        };
        constraints.max_client_latency = eased(constraints.max_client_latency, today.client);
        constraints.max_failure_latency = eased(constraints.max_failure_latency, today.failure)
            .filter(|_| today.lost_quorums == 0);
        constraints
    }

    /// The constraints on a change of roles, in which any member may become a learner or a witness.
    pub fn constraints_on_roles(&self, to: &Deployment) -> Constraints {
        let mut constraints = self.eased_constraints();
        constraints.witnesses = RolePlacement::Anywhere(self.state.today.witnesses().len());
        constraints.learners = RolePlacement::At(to.learners());
        constraints
    }

    /// For a search: no leader at a site that is full.
    pub fn within_leader_cap(&self, mut constraints: Constraints) -> Constraints {
        if !self.full.is_empty() {
            let leaders =
                constraints.leaders.get_or_insert_with(|| self.state.trusted.ids().collect());
            leaders.retain(|site| !self.full.contains(site));
        }
        constraints
    }

    /// False if a deployment breaks a cap on latency, which it may if today's does too.
    pub fn within_caps(&self, deployment: &Deployment) -> bool {
        !self.state.group.constraints.has_caps()
            || self.constraints().caps_allow(&self.evaluator.scenario_for(deployment), deployment)
    }

    /// The failures that the owner has set a deployment to survive, if its protocol takes that.
    pub fn faults_set_for(&self, deployment: &Deployment) -> Option<usize> {
        let wanted = self.state.rule().faults.filter(|_| deployment.protocol.sets_faults())?;
        Some(faults(deployment.replicas.len(), Some(wanted)))
    }

    /// The deployment under each leader that could be proposed for it, fastest first. If advice
    /// would object to them all, those come that it objects to least.
    ///
    /// Fails if no leader serves every client, or if any leader's latency is unknown, since that one
    /// may be the best.
    pub fn best_leaders(&self, deployment: &Deployment) -> Result<Vec<Candidate>, ModelError> {
        let all = self.evaluator.under_each_leader(deployment);
        let serves = |each: &&Prediction| {
            !matches!(each.latency, Err(ModelError::NoQuorum(_)))
                && !each.deployment.leads_from_outside_fast_set()
        };
        let mut serving: Vec<&Prediction> = all.iter().filter(serves).collect();
        if serving.is_empty() {
            // The first one's error says whom it fails.
            serving.extend(all.first());
        }
        if let Some(why) = serving.iter().find_map(|each| each.latency.clone().err()) {
            return Err(why);
        }
        let gravity = |each: &&Prediction| {
            let objection = self.objection(Kind::Leader, &each.deployment);
            objection.map(|objection| !objection.is_for_want_of_data())
        };
        let gravities: Vec<Option<bool>> = serving.iter().map(gravity).collect();
        let least = gravities.iter().min();
        let best = serving.iter().zip(&gravities).filter(|&(_, gravity)| Some(gravity) == least);
        let options = best.map(|(each, _)| each.deployment.clone());
        Ok(fastest_first(options, |led| {
            all.iter().find(|each| each.deployment.leader == led.leader).map(Prediction::expected)
        }))
    }

    /// Whether a deployment's leader would hear from a quorum before an election is called.
    pub fn can_keep_the_lead(&self, deployment: &Deployment) -> bool {
        let ClusterState { group, scenario, .. } = self.state;
        let timeout = Latency::from_seconds(group.election_timeout.as_secs_f64());
        let in_time =
            |leader, site| scenario.matrix.trip(leader, site).is_some_and(|trip| trip < timeout);
        deployment.leader.is_some_and(|leader| {
            scenario.roster(deployment).commits(|member| in_time(leader, member.site))
        })
    }

    /// `None` if a change of this kind may lead to the deployment.
    pub fn objection(&self, kind: Kind, deployment: &Deployment) -> Option<Objection> {
        let state = self.state;
        // Other standbys leave even the leader as it is, as new routing does.
        let kind = if is_standby_change(&state.today, deployment) { Kind::Routing } else { kind };
        let changes_fast_set = kind == Kind::Role && is_fast_set_change(&state.today, deployment);
        let kind = if changes_fast_set { Kind::Leader } else { kind };
        // A change in place asks more only of its leader, and of the members that it would wait for.
        let mut needed = deployment.replicas.clone();
        if kind.is_in_place() {
            needed = deployment.leader.into_iter().collect();
            needed.extend(deployment.synchronous().iter().filter(|_| *deployment != state.today));
            needed.extend(deployment.fast_set().iter().filter(|_| changes_fast_set));
        }
        let peers = state.dependants(deployment);
        let links =
            peers.iter().flat_map(|&peer| needed.iter().map(move |&site| Pair::new(site, peer)));
        let link_with = |trip: Option<Latency>| {
            let link = links.clone().find(|link| state.trusted.trip(link.a, link.b) == trip)?;
            Some(state.link_name(link))
        };
        let site_that = |is: &dyn Fn(SiteId) -> bool| needed.iter().copied().find(|&site| is(site));

        if let Some(site) = site_that(&|site| state.unfit.contains_key(&site)) {
            Some(Objection::Unfit {
                site: state.name(site),
                reasons: state.why_unfit(site).to_vec(),
            })
        } else if let Some(site) = site_that(&|site| state.is_down(site)) {
            Some(Objection::Down(state.name(site)))
        } else if let Some(link) = link_with(Some(Latency::NEVER)) {
            Some(Objection::BadLink(link))
        } else if let Some(link) = link_with(None) {
            Some(Objection::LinkUnmeasured(link))
        } else if let Some(site) = site_that(&|site| state.network.is_silent(site)) {
            Some(Objection::SiteSilent(state.name(site)))
        } else if let Some(site) = deployment.leader.filter(|&site| self.hides_role(site)) {
            Some(Objection::RoleUnknown(state.name(site)))
        } else {
            self.broken_constraint(kind, deployment)
        }
    }

    /// A replica that cannot be read, or that alone does not report its role, may be in no state
    /// to lead.
    fn hides_role(&self, site: SiteId) -> bool {
        let reports = |site: SiteId| {
            self.state.readings.claim(site).is_some() && !self.state.readings.is_unreadable(site)
        };
        let should_report = self.state.leader_source == Some(LeaderSource::LastKnown)
            || self.state.today.replicas.iter().copied().any(reports)
            || self.state.readings.sites[site].unread.is_some();
        self.state.today.replicas.contains(&site) && should_report && !reports(site)
    }

    fn broken_constraint(&self, kind: Kind, deployment: &Deployment) -> Option<Objection> {
        let scenario = &self.evaluator.scenario_for(deployment);
        let constraints = match kind {
            Kind::Role => self.constraints_on_roles(deployment),
            _ => self.eased_constraints(),
        };
        if let Some(leader) = deployment.leader {
            let is_new = deployment.leader != self.state.today.leader;
            if kind != Kind::Routing && !constraints.may_lead(leader) {
                return Some(Objection::MayNotLead(self.state.name(leader)));
            } else if is_new && deployment.leads_from_outside_fast_set() {
                return Some(Objection::OutsideFastSet(self.state.name(leader)));
            } else if self.full.contains(&leader) {
                return Some(Objection::LeaderCap(self.state.name(leader)));
            }
        }
        if !constraints.caps_allow(scenario, deployment) {
            return Some(Objection::LatencyCap);
        }
        if !keeps_writes_as_safe(self.state, deployment) {
            return Some(Objection::LessTolerant);
        }
        if kind.is_in_place() {
            return None;
        }
        // An owner who asks for fewer replicas or more witnesses has allowed what follows from that.
        let is_as_large = deployment.replicas.len() >= self.state.today.replicas.len()
            && deployment.witnesses().len() <= self.state.today.witnesses().len();
        let mut kept =
            constraints.tolerance.min(self.evaluator.survival_when_whole(&self.state.today));
        if !constraints.survive_region_loss {
            kept = Survival::by_decision(|each| Tolerance { regions: 0, ..kept.of(each) });
        }
        // So has one who sets the failures to survive.
        if let Some(most) = self.faults_set_for(deployment) {
            let set = Tolerance { members: most, sites: most, regions: most };
            kept = kept.min(Survival::of_both(set));
        }
        if is_as_large && !self.evaluator.survival_when_whole(deployment).covers(kept) {
            return Some(Objection::LessTolerant);
        }
        let search = Search::new(scenario, deployment.protocol).constraints(constraints);
        if !self.state.group.protocols.contains(&deployment.protocol)
            || !search.today(&self.state.today).allows(deployment)
        {
            return Some(Objection::Constraint);
        }
        (kind != Kind::Protocol && steps(self.state, deployment).is_err())
            .then_some(Objection::NoSafeSteps)
    }
}

//! The latency after the loss of each member, site and region.

use serde::{Deserialize, Serialize};

use super::leaders::{Succession, reaches};
use crate::model::{Deployment, Latency, MemberState, Role, Scenario, SiteId, Slot};

/// What fails together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FailureScope {
    /// One of several at a site. Its clients stay.
    Member,
    #[default]
    Site,
    Region,
}

/// What is left of a deployment after one member, site or region fails.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Failure {
    /// The name of the site or region, or words for the member.
    pub name: String,
    /// The sites that go down. Their clients go with them; if that is every client, the
    /// surviving replicas' sites stand in for them.
    pub lost: Vec<SiteId>,
    /// The mean latency, under the best successor if the leader is lost. `None` without a quorum.
    pub latency: Option<Latency>,
    /// If the leader is lost: each replica that could lead next and the latency then, best first.
    pub successors: Vec<(SiteId, Latency)>,
    /// If the leader is lost: the leader that `latency` is under.
    pub(crate) next_leader: Option<SiteId>,
    pub(crate) scope: FailureScope,
    /// Whether the survivors could commit, but cannot elect the leader that they need.
    pub(crate) no_election: bool,
    /// Whether every client is lost, so that `latency` is only that of stand-ins.
    pub(crate) no_clients: bool,
    /// Whether a quorum outlives the leader, but none of it may lead. The cluster elects someone
    /// all the same and there is nowhere to move the lead, so `latency` is under the slowest.
    pub(crate) no_allowed_successor: bool,
}

/// The loss of each member that shares its site, then of each site that holds a member, and then
/// of each larger region that does.
pub fn failures(scenario: &Scenario, deployment: &Deployment) -> Vec<Failure> {
    failures_led_by(scenario, deployment, &|_| true)
}

/// [`failures`], with only some sites as successors.
pub(crate) fn failures_led_by(
    scenario: &Scenario,
    deployment: &Deployment,
    may_lead: &dyn Fn(SiteId) -> bool,
) -> Vec<Failure> {
    let matrix = &scenario.matrix;
    let mut sites = deployment.sites();
    sites.retain(|site| matrix.ids().contains(site));
    let of_sites = Loss { scenario, deployment, may_lead, takes_leader: false };
    let lose =
        |name: &str, scope, lost| of_sites.evaluate(Failure::unevaluated(name.into(), scope, lost));

    let mut table = Vec::new();
    let slots = deployment.slots();
    for &site in &sites {
        let here = |slot: &&Slot| slot.site == site;
        let is_shared = slots.iter().filter(here).count() > 1;
        for role in
            Role::ALL.into_iter().filter(|&role| is_shared && slots.contains(&Slot { site, role }))
        {
            let without_it = deployment.clone().with_down(&[Slot { site, role }]);
            // Of the voters beside the leader, the leader is the worst to lose.
            let takes_leader = role.leads() && deployment.leader == Some(site);
            let loss = Loss { scenario, deployment: &without_it, may_lead, takes_leader };
            let name = format!("one {} at {}", role.name(), matrix.name(site));
            table.push(loss.evaluate(Failure::unevaluated(name, FailureScope::Member, Vec::new())));
        }
    }
    for &site in &sites {
        table.push(lose(matrix.name(site), FailureScope::Site, vec![site]));
    }
    for &site in &sites {
        let lost = matrix.region_of(site);
        if table.iter().all(|known| known.lost != lost) {
            table.push(lose(matrix.sites()[site].region_name(), FailureScope::Region, lost));
        }
    }
    table
}

impl Failure {
    fn unevaluated(name: String, scope: FailureScope, lost: Vec<SiteId>) -> Self {
        Self {
            name,
            lost,
            latency: None,
            successors: Vec::new(),
            next_leader: None,
            scope,
            no_election: false,
            no_clients: false,
            no_allowed_successor: false,
        }
    }
}

struct Loss<'a> {
    scenario: &'a Scenario,
    /// With any single member that is lost marked as down.
    deployment: &'a Deployment,
    may_lead: &'a dyn Fn(SiteId) -> bool,
    /// Whether that member is the leader.
    takes_leader: bool,
}

impl Loss<'_> {
    fn evaluate(&self, mut failure: Failure) -> Failure {
        let Self { scenario, deployment, may_lead, takes_leader } = *self;
        let lost = &failure.lost;
        let after = scenario.after_losing(lost);
        failure.no_clients = after.is_none();
        let Some(after) = after.or_else(|| with_stand_ins(scenario, deployment, lost)) else {
            return failure;
        };
        if !takes_leader && deployment.leader.is_none_or(|leader| !lost.contains(&leader)) {
            failure.latency = after.latency(deployment).ok();
            return failure;
        }
        let survivors =
            deployment.clone().with_state(MemberState::Down, |member| lost.contains(&member.site));
        let serves_all = |site: SiteId| after.latency(&survivors.clone().with_leader(site)).is_ok();
        let succession =
            Succession::new(&after, &survivors, &|site| may_lead(site) && serves_all(site));
        let mean = |option: &Deployment| Some((option.leader?, after.latency(option).ok()?));
        failure.successors = succession.allowed.iter().filter_map(mean).collect();
        (failure.next_leader, failure.latency) = succession.expected().and_then(mean).unzip();
        failure.no_election =
            failure.latency.is_none() && survivors.possible_leaders().into_iter().any(serves_all);
        failure.no_allowed_successor = failure.successors.is_empty() && failure.latency.is_some();
        failure
    }
}

/// The scenario after a failure that takes every client, with one at each replica that still
/// reaches a quorum. `None` if no replica does.
fn with_stand_ins(
    scenario: &Scenario,
    deployment: &Deployment,
    lost: &[SiteId],
) -> Option<Scenario> {
    let mut after = scenario.clone();
    for &site in lost {
        after.matrix.cut_off(site);
    }
    let roster = after.roster(deployment);
    let mut stand_ins = deployment.possible_leaders();
    stand_ins.retain(|site| !lost.contains(site));
    stand_ins.retain(|&site| roster.commits(|member| reaches(&after, site, member.site)));
    after.set_clients(stand_ins.into_iter().map(|site| (site, 1.0))).ok()?;
    Some(after)
}

use crate::model::{Deployment, Latency, Scenario, SiteId, name_key};

/// What is left of a deployment after one site or one region fails.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Failure {
    /// The name of the site or region.
    pub name: String,
    /// The sites that go down. Their clients go with them; if that is every client, the
    /// surviving replicas' sites stand in for them.
    pub lost: Vec<SiteId>,
    /// The mean latency, under the best successor if the leader is lost. `None` without a quorum.
    pub latency: Option<Latency>,
    /// If the leader is lost: each replica that could lead next and the latency then, best first.
    pub successors: Vec<(SiteId, Latency)>,
    /// Whether every client is lost, so that `latency` is only that of stand-ins.
    pub(crate) no_clients: bool,
    /// Whether a quorum outlives the leader, but none of it may lead. The cluster elects someone
    /// all the same and there is nowhere to move the lead, so `latency` is under the slowest.
    pub(crate) no_allowed_successor: bool,
}

/// The loss of each replica's site, then of each larger region that holds a replica.
pub fn failures(scenario: &Scenario, deployment: &Deployment) -> Vec<Failure> {
    failures_led_by(scenario, deployment, &|_| true)
}

/// The same as [`failures`], with only some sites as successors.
pub(super) fn failures_led_by(
    scenario: &Scenario,
    deployment: &Deployment,
    may_lead: &dyn Fn(SiteId) -> bool,
) -> Vec<Failure> {
    let matrix = &scenario.matrix;
    let region = |site: SiteId| matrix.sites()[site].region_name();
    let replicas = deployment.replicas.iter().copied().filter(|site| matrix.ids().contains(site));
    let mut table = Vec::new();
    for site in replicas.clone() {
        table.push(lose(scenario, deployment, may_lead, matrix.name(site), vec![site]));
    }
    for replica in replicas {
        let key = name_key(region(replica));
        let lost: Vec<_> = matrix.ids().filter(|&site| name_key(region(site)) == key).collect();
        if table.iter().all(|known| known.lost != lost) {
            table.push(lose(scenario, deployment, may_lead, region(replica), lost));
        }
    }
    table
}

fn lose(
    scenario: &Scenario,
    deployment: &Deployment,
    may_lead: &dyn Fn(SiteId) -> bool,
    name: &str,
    lost: Vec<SiteId>,
) -> Failure {
    let after = scenario.after_losing(&lost);
    let mut failure = Failure {
        name: name.to_owned(),
        lost,
        latency: None,
        successors: Vec::new(),
        no_clients: after.is_none(),
        no_allowed_successor: false,
    };
    let Some(after) = after.or_else(|| with_stand_ins(scenario, deployment, &failure.lost)) else {
        return failure;
    };
    if deployment.leader.is_none_or(|leader| !failure.lost.contains(&leader)) {
        failure.latency = after.latency(deployment).ok();
        return failure;
    }

    let mut slowest: Option<Latency> = None;
    for &next in deployment.replicas.iter().filter(|site| !failure.lost.contains(site)) {
        let Ok(latency) = after.latency(&deployment.clone().with_leader(next)) else { continue };
        slowest = Some(slowest.map_or(latency, |slowest| slowest.max(latency)));
        if may_lead(next) {
            failure.successors.push((next, latency));
        }
    }
    failure.successors.sort_by(|(_, a), (_, b)| a.total_cmp(b));
    failure.latency = failure.successors.first().map(|&(_, latency)| latency).or(slowest);
    failure.no_allowed_successor = failure.successors.is_empty() && slowest.is_some();
    failure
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
    let reaches = |a, b| after.matrix.trip(a, b).is_none_or(Latency::is_finite);
    let mut stand_ins = deployment.replicas.clone();
    stand_ins.retain(|site| !lost.contains(site));
    stand_ins.retain(|&site| deployment.has_quorum(|member| reaches(site, member.site)));
    after.set_clients(stand_ins.into_iter().map(|site| (site, 1.0))).ok()?;
    Some(after)
}

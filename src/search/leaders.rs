//! The one ranking of leaders. Searches, failure tables, advice and what-ifs all choose through it.

use super::outcome::Candidate;
use crate::model::{Deployment, Latency, RttMatrix, Scenario, SiteId, name_key};

/// The deployment under each of its voters: its own leader first, and then in order of name. A
/// protocol without a leader gives the deployment itself.
pub(crate) fn under_each_leader(matrix: &RttMatrix, deployment: &Deployment) -> Vec<Deployment> {
    if !deployment.protocol.has_leader() {
        return vec![deployment.clone()];
    }
    let mut sites = deployment.voter_sites();
    sites.retain(|site| matrix.ids().contains(site));
    sites
        .sort_by_cached_key(|&site| (Some(site) != deployment.leader, name_key(matrix.name(site))));
    sites.into_iter().map(|site| deployment.clone().with_leader(site)).collect()
}

/// The options that `predict` has a latency for, fastest first. Equals keep their order.
pub(crate) fn fastest_first(
    options: impl IntoIterator<Item = Deployment>,
    mut predict: impl FnMut(&Deployment) -> Option<Latency>,
) -> Vec<Candidate> {
    let candidate = |deployment| Some(Candidate { latency: predict(&deployment)?, deployment });
    let mut ranked: Vec<Candidate> = options.into_iter().filter_map(candidate).collect();
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    ranked
}

/// Who can take over from a leader that has failed.
pub(crate) struct Succession {
    /// Under each member that may lead and can be elected, best in the objective first.
    pub allowed: Vec<Deployment>,
    /// Under the slowest member that can be elected, whether or not it may lead.
    slowest: Option<Deployment>,
}

impl Succession {
    /// `scenario` and `deployment` are as the failure has left them. A successor under which some
    /// client has no latency comes last.
    pub fn new(
        scenario: &Scenario,
        deployment: &Deployment,
        may_lead: &dyn Fn(SiteId) -> bool,
    ) -> Self {
        let roster = scenario.roster(deployment);
        let working = deployment.possible_leaders();
        let can_win = |site: SiteId| {
            working.contains(&site)
                && roster.may_succeed(site)
                && roster.commits(|member| reaches(scenario, site, member.site))
                && roster.elects(|member| reaches(scenario, site, member.site))
        };
        let mut options =
            under_each_leader(&scenario.matrix, &deployment.running(deployment.protocol, None));
        options.retain(|option| option.leader.is_some_and(can_win));
        let ranked = fastest_first(options, |option| {
            Some(scenario.objective_latency(option).unwrap_or(Latency::NEVER))
        });
        let slowest = ranked.iter().rfind(|each| each.latency.is_finite()).or(ranked.first());
        let slowest = slowest.map(|slowest| slowest.deployment.clone());
        let options = ranked.into_iter().map(|candidate| candidate.deployment);
        Self {
            allowed: options.filter(|option| option.leader.is_some_and(may_lead)).collect(),
            slowest,
        }
    }

    /// The deployment to count on. If no survivor may lead, the cluster elects one all the same and
    /// the lead has nowhere to be moved, so the slowest is taken.
    pub fn expected(&self) -> Option<&Deployment> {
        self.allowed.first().or(self.slowest.as_ref())
    }
}

/// Whether a link is not known to be cut.
pub(super) fn reaches(scenario: &Scenario, a: SiteId, b: SiteId) -> bool {
    scenario.matrix.trip(a, b).is_none_or(Latency::is_finite)
}

//! What a proposed deployment must respect.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::failure::failures_led_by;
use crate::model::{Deployment, Latency, Scenario, SiteId, Survival, Tolerance};

/// What a proposed deployment must respect.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constraints {
    /// How many replicas, within 3 to 15. The default is 3.
    pub replicas: RangeInclusive<usize>,
    /// The least distance between any two replicas. Above 0, every candidate needs a location.
    pub min_distance_km: f64,
    /// The sites that may hold a replica, besides the required ones. `None` is all of them.
    pub candidates: Option<Vec<SiteId>>,
    /// Sites that may not hold a replica.
    pub excluded: Vec<SiteId>,
    /// Sites that must hold a replica.
    pub required: Vec<SiteId>,
    /// The sites that may lead, now or after a failure. `None` is all of them.
    pub leaders: Option<Vec<SiteId>>,
    /// The most replicas moved, added or removed, counted from today's deployment.
    pub max_moves: Option<usize>,
    /// Whether a quorum must remain after the loss of any one region. The default is true.
    pub survive_region_loss: bool,
    /// What the deployment must be able to lose, as far as its size and rule allow. Regions count
    /// only with `survive_region_loss`.
    pub(crate) tolerance: Survival,
    /// The most replicas at one site. Learners do not count.
    pub(crate) per_site: usize,
    /// The sites that can hold fewer than `per_site`, and how many.
    pub(crate) room: BTreeMap<SiteId, usize>,
    /// Sites that clients may well reach, and where no member works.
    pub(crate) down: Vec<SiteId>,
    /// The replicas that are witnesses.
    pub(crate) witnesses: RolePlacement,
    /// The members besides the replicas.
    pub(crate) learners: RolePlacement,
    /// Whether the fast set is chosen too, for a protocol that takes one. If not, it has none.
    pub(crate) chooses_fast_set: bool,
    /// A cap on the latency of the worst-off client.
    pub max_client_latency: Option<Latency>,
    /// A cap on the mean latency after each of the [`failures`](super::failures) that leaves a
    /// client. A failure that leaves no quorum breaks it.
    pub max_failure_latency: Option<Latency>,
}

/// Where the members of one role go.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum RolePlacement {
    At(Vec<SiteId>),
    /// This many, wherever they do best. Learners go one to a site.
    Anywhere(usize),
}

impl RolePlacement {
    /// The members in `today` stay where they are, unless a `count` is given.
    pub fn kept_or(count: Option<usize>, today: &[SiteId]) -> Self {
        count.map_or_else(|| Self::At(today.to_vec()), Self::Anywhere)
    }

    pub fn named(&self) -> &[SiteId] {
        match self {
            Self::At(sites) => sites,
            Self::Anywhere(_) => &[],
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::At(sites) => sites.len(),
            Self::Anywhere(count) => *count,
        }
    }

    /// How many the search has to place.
    pub fn open(&self) -> usize {
        self.count() - self.named().len()
    }
}

/// The figures that the caps on latency apply to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WorstLatencies {
    /// The latency of the worst-off client. [`Latency::NEVER`] if some client has none.
    pub client: Latency,
    /// The highest mean after a failure that leaves a quorum and a client, or else zero.
    pub failure: Latency,
    /// How many failures leave no quorum.
    pub lost_quorums: usize,
}

impl Constraints {
    /// Whether a deployment keeps within the two caps on latency.
    pub fn caps_allow(&self, scenario: &Scenario, deployment: &Deployment) -> bool {
        let Some(failure_cap) = self.max_failure_latency else {
            // Failures are expensive to evaluate, and a search asks this often.
            return self
                .max_client_latency
                .is_none_or(|cap| worst_client(scenario, deployment) <= cap);
        };
        let worst = self.worst_latencies(scenario, deployment);
        self.max_client_latency.is_none_or(|cap| worst.client <= cap)
            && worst.failure <= failure_cap
            && worst.lost_quorums == 0
    }

    /// Whether the constraints ask for any witness or learner.
    pub(crate) fn has_roles(&self) -> bool {
        self.witnesses.count() + self.learners.count() > 0
    }

    pub(crate) fn has_caps(&self) -> bool {
        self.max_client_latency.is_some() || self.max_failure_latency.is_some()
    }

    pub(crate) fn worst_latencies(
        &self,
        scenario: &Scenario,
        deployment: &Deployment,
    ) -> WorstLatencies {
        let client = worst_client(scenario, deployment);
        let mut worst = WorstLatencies { client, failure: Latency::ZERO, lost_quorums: 0 };
        for failure in failures_led_by(scenario, deployment, &|site| self.may_lead(site)) {
            match failure.latency {
                None => worst.lost_quorums += 1,
                Some(_) if failure.no_clients => {}
                Some(latency) => worst.failure = worst.failure.max(latency),
            }
        }
        worst
    }

    /// Whether a replica at this site may be proposed as the leader, or counted on to succeed it.
    pub(crate) fn may_lead(&self, site: SiteId) -> bool {
        self.leaders.as_ref().is_none_or(|leaders| leaders.contains(&site))
            && !self.excluded.contains(&site)
    }
}

fn worst_client(scenario: &Scenario, deployment: &Deployment) -> Latency {
    let at = |site| scenario.latency_at(deployment, site).unwrap_or(Latency::NEVER);
    scenario.client_shares().map(|client| at(client.site)).fold(Latency::ZERO, Latency::max)
}

impl Default for Constraints {
    fn default() -> Self {
        Self {
            replicas: 3..=3,
            min_distance_km: 0.0,
            candidates: None,
            excluded: Vec::new(),
            required: Vec::new(),
            leaders: None,
            max_moves: None,
            survive_region_loss: true,
            tolerance: Survival::of_both(Tolerance { members: 0, sites: 0, regions: 1 }),
            per_site: 1,
            room: BTreeMap::new(),
            down: Vec::new(),
            witnesses: RolePlacement::At(Vec::new()),
            learners: RolePlacement::At(Vec::new()),
            chooses_fast_set: false,
            max_client_latency: None,
            max_failure_latency: None,
        }
    }
}

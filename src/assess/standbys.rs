//! Which standbys a leader should wait for, where it waits for named ones.

use super::situation::Situation;
use crate::model::{Deployment, Latency, SiteId, name_key, without};

impl Situation<'_> {
    /// How many standbys the leader waits for by name.
    pub fn named_standbys(&self) -> usize {
        self.scenario.settings.replication.commit.named_standbys()
    }

    /// Whether it is the owner who says which they are, since no member does.
    pub fn standbys_are_configured(&self) -> bool {
        self.named_standbys() > 0
            && self.readings.sites.iter().all(|site| site.synchronous.is_none())
    }

    /// Whether it differs from today's deployment in its synchronous standbys and nothing else.
    pub fn is_standby_change(&self, to: &Deployment) -> bool {
        let today = &self.today;
        to.waits_for_others_than(today) && to.leader == today.leader && to.same_replicas(today)
    }

    /// Today's deployment with better standbys, if there are any.
    pub(super) fn better_standbys(&self) -> Option<Deployment> {
        let best = self.today.clone().waiting_for(self.best_standbys(&self.today));
        self.is_standby_change(&best).then_some(best)
    }

    /// An option with the standbys that go with it. A new leader or new members need them chosen.
    pub(super) fn with_standbys(&self, option: Deployment) -> Deployment {
        if self.named_standbys() > 0 && self.scenario.roster(&option).names_standbys() {
            return option;
        }
        let is_as_today = option.leader == self.today.leader && option.same_replicas(&self.today);
        let standbys =
            if is_as_today { self.today.synchronous.clone() } else { self.best_standbys(&option) };
        option.waiting_for(standbys)
    }

    /// Whether its leader and the standbys that it waits for outlive as large a failure as today's
    /// do. The nearest standby is often the one that fails with the leader.
    pub(super) fn keeps_writes_as_safe(&self, to: &Deployment) -> bool {
        let Some(leader) = to.leader.filter(|_| !to.synchronous.is_empty()) else { return true };
        let needed = self.spread_to_keep();
        to.synchronous.iter().any(|&site| self.spread(leader, site) >= needed)
    }

    /// The fit ones that answer soonest, with one far enough away to keep writes as safe as today.
    fn best_standbys(&self, deployment: &Deployment) -> Vec<SiteId> {
        let count = self.named_standbys();
        let Some(leader) = deployment.leader.filter(|_| count > 0) else { return Vec::new() };
        let rule = &self.scenario.settings.replication;
        let wait = |site: SiteId| {
            let trip = self.trusted.mean_trip(leader, site).unwrap_or(Latency::NEVER);
            rule.disk_at(site) + if site == leader { rule.local_rtt } else { trip }
        };
        let is_unfit = |site: SiteId| self.is_out(site) || !self.why_unfit(site).is_empty();
        let mut ranked = without(&without(&deployment.replicas, &deployment.witnesses), &[leader]);
        ranked.sort_by_key(|&site| {
            (!self.today.synchronous.contains(&site), name_key(self.name(site)))
        });
        ranked.sort_by(|&a, &b| is_unfit(a).cmp(&is_unfit(b)).then(wait(a).total_cmp(&wait(b))));
        let needed = self.spread_to_keep();
        if let Some(apart) = ranked.iter().position(|&site| self.spread(leader, site) >= needed) {
            ranked[..=apart].rotate_right(1);
        }
        ranked.truncate(count);
        ranked
    }

    /// While today's standbys are not known, they are taken to be the farthest.
    fn spread_to_keep(&self) -> Spread {
        let today = &self.today;
        let standbys =
            if today.synchronous.is_empty() { &today.replicas } else { &today.synchronous };
        let leader = today.leader.filter(|_| !self.group.allows_less_tolerance);
        let spreads = standbys.iter().filter_map(|&site| Some(self.spread(leader?, site)));
        spreads.max().unwrap_or(Spread::OneSite)
    }

    fn spread(&self, a: SiteId, b: SiteId) -> Spread {
        let matrix = &self.scenario.matrix;
        if a == b {
            Spread::OneSite
        } else if matrix.region_id(a) == matrix.region_id(b) {
            Spread::OneRegion
        } else {
            Spread::TwoRegions
        }
    }
}

/// How much must fail for two members to fail together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Spread {
    OneSite,
    OneRegion,
    TwoRegions,
}

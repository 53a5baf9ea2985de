//! Which replicas a fast path should wait for, and what it costs once one of them is down.

use serde::{Deserialize, Serialize};

use super::situation::Situation;
use crate::model::{Deployment, Latency, Slot, without};

/// A deployment without the member of its fast set or quorum that it would miss most. Its clients
/// and its leader stay.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct MemberDown {
    pub site: String,
    /// The mean. `None` if writes stop.
    pub latency_ms: Option<f64>,
}

impl Situation<'_> {
    /// Whether it has today's members in their roles, and another fast set.
    pub fn is_fast_set_change(&self, to: &Deployment) -> bool {
        to.has_other_fast_set_than(&self.today) && to.same_replicas(&self.today)
    }

    /// Today's members under each leader, where another fast set is needed, or faster than today's.
    pub(super) fn other_fast_sets(&self) -> Vec<Deployment> {
        let today = &self.today;
        if today.protocol.fast_set_rule().is_none() {
            return Vec::new();
        }
        let mut scenario = self.scenario_for(today).into_owned();
        // There can be thousands of sets, so they are ranked on typical round trips.
        scenario.matrix = self.trusted.without_draws();
        let mut led = vec![today.clone()];
        if let Some(leader) = today.leader {
            let others = without(&today.possible_leaders(), &[leader]);
            led.extend(others.into_iter().map(|site| today.clone().with_leader(site)));
        }
        let cost = |each: &Deployment| scenario.cost(each).unwrap_or(Latency::NEVER);
        let better = |kept: Deployment| {
            let best = scenario.with_best_fast_set(&kept);
            (kept.leads_from_outside_fast_set() || cost(&best) < cost(&kept)).then_some(best)
        };
        led.into_iter().filter_map(better).filter(|best| self.is_fast_set_change(best)).collect()
    }

    /// `None` if its fast path waits for no working member but the leader.
    pub fn member_down(&self, deployment: &Deployment) -> Option<MemberDown> {
        let scenario = self.scenario_for(deployment);
        let Deployment { fast_set, leader, absent, .. } = deployment;
        let mut awaited = without(&deployment.slots(), absent);
        awaited.retain(|slot| slot.role.votes() && !self.is_out(slot.site));
        awaited.retain(|slot| fast_set.is_empty() || fast_set.contains(&slot.site));
        let price = |slot: Slot| {
            let mut without_it = deployment.clone();
            without_it.absent.push(slot);
            (slot.site, scenario.latency(&without_it).unwrap_or(Latency::NEVER))
        };
        let priced = without(&awaited, leader.map(Slot::voter).as_slice()).into_iter().map(price);
        let (site, latency) = priced.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        let latency_ms = latency.is_finite().then(|| latency.ms());
        Some(MemberDown { site: self.name(site).into(), latency_ms })
    }
}

//! One deployment, priced and judged once.

use super::ratios::Lens;
use super::situation::Situation;
use super::standing::Standing;
use crate::group::Kind;
use crate::model::{Deployment, Latency, ModelError, name_key};

/// A deployment that could run, with its cost and whether it may be recommended.
#[derive(Clone, Debug)]
pub struct Choice {
    pub deployment: Deployment,
    /// At the slow-path ratios that it is expected to have.
    pub latency: Result<Latency, ModelError>,
    pub standing: Standing,
    pooled: Latency,
    low: Latency,
    high: Latency,
}

impl Choice {
    /// A deployment that has no latency never answers.
    pub fn through(&self, lens: Lens) -> Latency {
        match lens {
            Lens::Expected => self.expected(),
            Lens::Pooled => self.pooled,
            Lens::Low => self.low,
            Lens::High => self.high,
        }
    }

    pub fn expected(&self) -> Latency {
        *self.latency.as_ref().unwrap_or(&Latency::NEVER)
    }

    /// The fastest, and of equals the first.
    pub fn fastest<'a>(choices: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        choices.into_iter().min_by(|a, b| a.expected().total_cmp(&b.expected()))
    }
}

impl Situation<'_> {
    /// A deployment that a change of this kind would lead to.
    pub(super) fn choice(&self, kind: Kind, deployment: Deployment) -> Choice {
        if !deployment.protocol.has_slow_path() {
            let latency = self.scenario.latency(&deployment);
            let standing = self.standing(kind, &deployment, &self.scenario);
            let sure = *latency.as_ref().unwrap_or(&Latency::NEVER);
            return Choice { deployment, latency, standing, pooled: sure, low: sure, high: sure };
        }
        let ratios = self.ratios(&deployment);
        let mut scenario = self.scenario.clone();
        let mut through = |lens: Lens| {
            ratios.apply(lens, scenario.settings.tuning_mut(deployment.protocol));
            scenario.latency(&deployment)
        };
        let pooled = through(Lens::Pooled).unwrap_or(Latency::NEVER);
        let low = through(Lens::Low).unwrap_or(Latency::NEVER);
        let high = through(Lens::High).unwrap_or(Latency::NEVER);
        // This one comes last, so that the standing is judged at the expected ratios.
        let latency = through(Lens::Expected);
        let standing = self.standing(kind, &deployment, &scenario);
        Choice { deployment, latency, standing, pooled, low, high }
    }

    /// A deployment under each of its replicas as leader: its own first, then in order of name.
    pub(super) fn under_each_leader(&self, base: &Deployment) -> Vec<Choice> {
        if !base.protocol.has_leader() {
            return vec![self.choice(Kind::Leader, base.clone())];
        }
        let mut leaders = base.replicas.clone();
        leaders.sort_by_key(|&site| (Some(site) != base.leader, name_key(self.name(site))));
        let led = leaders.into_iter().map(|site| base.clone().with_leader(site));
        led.map(|deployment| self.choice(Kind::Leader, deployment)).collect()
    }
}

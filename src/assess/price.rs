//! One deployment, priced and judged once.

use std::borrow::Cow;

use super::eligibility::Eligibility;
use super::ratios::{PSlowBound, Ratios};
use super::situation::Situation;
use crate::cluster::Kind;
use crate::model::{
    Checked, Deployment, Figures, Halves, Latency, ModelError, Protocol, Scenario, name_key,
};

/// A deployment that could run, with its cost and whether it may be recommended.
#[derive(Clone, Debug)]
pub struct Choice {
    pub deployment: Deployment,
    /// The objective's figure, at the slow-path ratios that it is expected to have.
    pub latency: Result<Latency, ModelError>,
    pub figures: Option<Figures>,
    /// The same figure in each half of the window and in resamples of it, if any link varies.
    pub halves: Option<Halves>,
    pub resampled: Vec<Latency>,
    pub eligibility: Eligibility,
    /// False if it breaks a cap on latency, which it may if today's deployment does too.
    pub within_caps: bool,
    /// In each of the situation's alternatives.
    pub otherwise: Vec<Latency>,
    /// Whether its p_slow is the default prior.
    pub is_a_guess: bool,
    pub checked: Checked,
    pooled: Latency,
    low: Latency,
    high: Latency,
    least: Latency,
    most: Latency,
}

impl Choice {
    /// A deployment that has no latency never answers.
    pub fn through(&self, bound: PSlowBound) -> Latency {
        match bound {
            PSlowBound::Expected => self.expected(),
            PSlowBound::Pooled => self.pooled,
            PSlowBound::Low => self.low,
            PSlowBound::High => self.high,
            PSlowBound::Least => self.least,
            PSlowBound::Most => self.most,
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
        let deployment = self.with_standbys(deployment);
        let protocol = deployment.protocol;
        let ratios = protocol.has_slow_path().then(|| self.ratios(&deployment));
        let seen =
            |scenario, bound: PSlowBound| seen_through(scenario, ratios.as_ref(), bound, protocol);
        let price = |scenario, bound: PSlowBound| {
            seen(scenario, bound).cost(&deployment).unwrap_or(Latency::NEVER)
        };

        let scenario = seen(&self.scenario, PSlowBound::Expected);
        let objective = scenario.settings.objective;
        let distribution = scenario.distribution(&deployment);
        let figures = distribution.as_ref().map(|spread| spread.figures()).map_err(Clone::clone);
        let latency = figures.clone().map(|figures| figures.of(objective));
        let distribution = distribution.ok();
        let expected = *latency.as_ref().unwrap_or(&Latency::NEVER);
        let through = |bound: PSlowBound| {
            if ratios.is_some() { price(&self.scenario, bound) } else { expected }
        };
        let is_a_guess = ratios.as_ref().is_some_and(|ratios| ratios.is_a_guess);
        let (low, high) = (through(PSlowBound::Low), through(PSlowBound::High));
        Choice {
            latency,
            figures: figures.ok(),
            halves: distribution.as_ref().and_then(|spread| spread.halves(objective)),
            resampled: distribution.map(|spread| spread.resampled(objective)).unwrap_or_default(),
            eligibility: self.eligibility(kind, &deployment, &scenario),
            within_caps: !self.group.constraints.has_caps()
                || self.constraints().caps_allow(&scenario, &deployment),
            otherwise: self
                .alternatives
                .iter()
                .map(|other| price(&other.scenario, PSlowBound::Expected))
                .collect(),
            pooled: through(PSlowBound::Pooled),
            is_a_guess,
            checked: scenario.checked(&deployment),
            low,
            high,
            least: if is_a_guess { through(PSlowBound::Least) } else { low },
            most: if is_a_guess { through(PSlowBound::Most) } else { high },
            deployment,
        }
    }

    /// Where the leader only stands in for the real one, each alternative has its own best leader,
    /// since any of them may have won the election.
    pub(super) fn todays_choice(&self) -> Choice {
        let mut today = self.choice(Kind::Routing, self.today.clone());
        if !self.leader_is_known() && !self.alternatives.is_empty() {
            for other in self.under_each_leader(&self.today) {
                for (price, other_price) in today.otherwise.iter_mut().zip(other.otherwise) {
                    *price = price.min(other_price);
                }
            }
        }
        today
    }

    /// A deployment under each of its voters as leader: its own first, then in order of name.
    pub fn under_each_leader(&self, base: &Deployment) -> Vec<Choice> {
        if !base.protocol.has_leader() {
            return vec![self.choice(Kind::Leader, base.clone())];
        }
        let mut leaders = base.possible_leaders();
        leaders.sort_by_key(|&site| (Some(site) != base.leader, name_key(self.name(site))));
        let led = leaders.into_iter().map(|site| base.clone().with_leader(site));
        led.map(|deployment| self.choice(Kind::Leader, deployment)).collect()
    }
}

fn seen_through<'a>(
    scenario: &'a Scenario,
    ratios: Option<&Ratios>,
    bound: PSlowBound,
    protocol: Protocol,
) -> Cow<'a, Scenario> {
    let mut scenario = Cow::Borrowed(scenario);
    if let Some(ratios) = ratios {
        ratios.apply(bound, scenario.to_mut().settings.tuning_mut(protocol));
    }
    scenario
}

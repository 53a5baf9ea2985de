//! A gain, and how far the probes behind it can be trusted.

use super::changes::GainConfidence;
use super::price::Choice;
use super::situation::Situation;
use crate::model::{Deployment, Latency, Objective};
use crate::util::stats::quantile;

/// The share of resamples in which a gain may fall short, and still count as sure.
const UNLUCKY: f64 = 0.1;
/// p99 is clearly worse once it has risen by this share, and by twice the threshold.
const CLEARLY_WORSE: f64 = 0.2;
/// A change that makes p99 clearly worse must gain this share of what p99 loses.
const TAIL_PRICE: f64 = 0.1;

/// What noise could do to a margin, as differences from its value over the whole window.
#[derive(Clone, Copy, Debug, Default)]
pub struct Noise {
    older_half: Latency,
    newer_half: Latency,
    /// In an unlucky resample of the window.
    unlucky: Latency,
}

impl Noise {
    /// Both sides are priced on the same moments, so what slows them alike cancels out.
    pub fn between(rivals: &[Choice], choice: &Choice) -> Self {
        let lead = |part: &dyn Fn(&Choice) -> Option<Latency>| {
            let cost = |each: &Choice| part(each).unwrap_or(each.expected());
            rivals.iter().map(cost).fold(Latency::NEVER, Latency::min) - cost(choice)
        };
        let whole = lead(&|_| None);
        if !whole.is_finite() || choice.resampled.is_empty() {
            return Self::default();
        }
        let resample = |index: usize| lead(&|each| each.resampled.get(index).copied()).ms();
        let mut leads: Vec<f64> = (0..choice.resampled.len()).map(resample).collect();
        Self {
            older_half: lead(&|each| each.halves.map(|halves| halves.older)) - whole,
            newer_half: lead(&|each| each.halves.map(|halves| halves.newer)) - whole,
            unlucky: quantile(&mut leads, UNLUCKY).map_or(whole, Latency::from_ms) - whole,
        }
    }

    /// One spike lies in one half of the window. So a gain is strong only if some of it shows in
    /// both halves, and gone only if it is gone from both. The newer half must clear the whole
    /// threshold, or an excursion that is over would go on serving the hold until it left the window.
    pub fn confidence(self, margin: Latency, threshold: Latency) -> GainConfidence {
        let counts = |gain: Latency| gain > Latency::ZERO && gain >= threshold * 0.5;
        let older = margin + self.older_half;
        let newer = margin + self.newer_half;
        if margin >= threshold
            && newer >= threshold
            && [margin, older, newer, margin + self.unlucky].into_iter().all(counts)
        {
            GainConfidence::Strong
        } else if margin >= threshold && counts(margin) {
            GainConfidence::Uneven
        } else if counts(margin) && newer > Latency::ZERO {
            GainConfidence::Weak
        } else if [margin, older, newer].into_iter().any(counts) {
            GainConfidence::Doubtful
        } else {
            GainConfidence::Gone
        }
    }
}

/// By how much p99 rises, if that is clearly worse.
pub fn tail_cost(today: Latency, then: Latency, threshold: Latency) -> Option<Latency> {
    let rise = then - today;
    (rise > (today * CLEARLY_WORSE).max(threshold * 2.0)).then_some(rise)
}

/// Whether p99 is clearly worse in both halves of the window, and so not for one spike.
pub fn tail_cost_lasts(situation: &Situation, then: &Deployment, threshold: Latency) -> bool {
    let halves = |deployment: &Deployment| {
        situation.scenario_for(deployment).distribution(deployment).ok()?.halves(Objective::P99)
    };
    halves(&situation.today).zip(halves(then)).is_none_or(|(today, then)| {
        tail_cost(today.older, then.older, threshold).is_some()
            && tail_cost(today.newer, then.newer, threshold).is_some()
    })
}

/// What a change must gain to be worth that rise.
pub fn threshold_for(rise: Latency, threshold: Latency) -> Latency {
    (threshold * 2.0).max(rise * TAIL_PRICE)
}

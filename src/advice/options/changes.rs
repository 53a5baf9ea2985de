//! The options of each kind, and how far the probes behind a gain can be trusted.

use crate::advice::predict::{Evaluator, Prediction};
use crate::cluster::{Kind, Layout};
use crate::model::{Deployment, Latency, Objective};
use crate::report::{Objection, Pause, Proof, Purpose};
use crate::util::stats::quantile;

/// How sure it is that an option is worth making, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum GainConfidence {
    /// It breaks a constraint.
    Barred,
    /// It is barred by something that may pass, such as a lossy link.
    Impaired,
    /// Data that it needs is missing.
    Unknown,
    /// Under half the threshold.
    Gone,
    /// Past half the threshold in only a part of the window.
    Doubtful,
    /// Past half the threshold.
    Weak,
    /// Past the threshold over the window, and not throughout it.
    Uneven,
    /// Past the threshold.
    Strong,
}

/// A deployment, as a change to today's deployment.
#[derive(Clone, Debug)]
pub struct Change {
    pub prediction: Prediction,
    /// Why it may not be recommended, if it may not.
    pub objection: Option<Objection>,
    /// False if it breaks a cap on latency, which it may if today's deployment does too.
    pub within_caps: bool,
    pub layout: Layout,
    pub confidence: GainConfidence,
    pub purpose: Purpose,
    /// Whether it also sends clients to the leader, on top of what its kind changes.
    pub with_routing: bool,
    /// Whether the running protocol could have most of its gain, by cheaper changes.
    pub reachable_without_switch: bool,
    /// Whether it rests on the default prior, and would lose at another p_slow.
    pub lacks_evidence: bool,
    /// By how much it surely beats today's deployment and every cheaper option.
    pub margin: Latency,
    pub threshold: Latency,
    /// By how much it raises p99, if that is clearly worse. The threshold is then higher.
    pub tail_cost: Option<Latency>,
    pub proof: Proof,
}

impl Change {
    /// Whether it is better than another by too much to be its near-equal.
    pub fn outruns(&self, other: &Self) -> bool {
        let lead = other.prediction.expected() - self.prediction.expected();
        self.confidence >= other.confidence && lead > other.threshold * 0.5
    }
}

/// What has become of a change that was named earlier.
#[derive(Clone, Debug)]
pub struct TargetStatus {
    pub layout: Layout,
    /// Whether today's deployment has it.
    pub made: bool,
    /// The same change, made to what runs today. `None` if that no longer makes sense.
    pub change: Option<Change>,
}

/// All the options of one kind.
#[derive(Clone, Debug)]
pub struct KindOptions {
    pub kind: Kind,
    pub all: Vec<Change>,
    /// The fastest of today's deployment and the cheaper options.
    pub baseline: Prediction,
    /// Whether the owner would act on this kind.
    pub wanted: bool,
    pub pause: Option<Pause>,
    /// Whether today's leader is unhealthy, so that these options are a way out.
    pub for_health: bool,
    pub(super) followed: Vec<TargetStatus>,
}

impl KindOptions {
    /// A sure win comes before a faster one that rests on a lucky p_slow. Then one within the caps
    /// comes first, and then one that takes a single change.
    pub fn best(&self) -> Option<&Change> {
        let rank = |change: &Change| {
            let is_strong = change.confidence == GainConfidence::Strong;
            (
                !is_strong,
                is_strong && !change.within_caps,
                change.with_routing,
                change.prediction.expected(),
            )
        };
        // Of the leaders, today's is always there to fall back on.
        let least =
            if self.kind == Kind::Leader { GainConfidence::Gone } else { GainConfidence::Unknown };
        let candidates = self.all.iter().filter(|change| change.confidence >= least);
        candidates.reduce(|best, next| if rank(next) < rank(best) { next } else { best })
    }

    /// `None` unless the question named it.
    pub fn followed(&self, layout: &Layout) -> Option<&TargetStatus> {
        self.followed.iter().find(|followed| followed.layout == *layout)
    }
}

/// The share of resamples in which a gain may fall short, and still count as sure.
const UNLUCKY: f64 = 0.1;
/// p99 is clearly worse once it has risen by this share, and by twice the threshold.
const CLEARLY_WORSE: f64 = 0.2;
/// A change that makes p99 clearly worse must gain this share of what p99 loses.
const GAIN_PER_P99_LOSS: f64 = 0.1;

/// What noise could do to a margin, as differences from its value over the whole window.
#[derive(Clone, Copy, Debug, Default)]
pub struct Noise {
    older_half: Latency,
    newer_half: Latency,
    /// In an unlucky resample of the window.
    unlucky: Latency,
}

impl Noise {
    /// Both sides are predicted from the same probes, so what slows them alike cancels out.
    pub fn between(rivals: &[Prediction], prediction: &Prediction) -> Self {
        let lead = |part: &dyn Fn(&Prediction) -> Option<Latency>| {
            let latency = |each: &Prediction| part(each).unwrap_or(each.expected());
            rivals.iter().map(latency).fold(Latency::NEVER, Latency::min) - latency(prediction)
        };
        let whole = lead(&|_| None);
        if !whole.is_finite() || prediction.resampled.is_empty() {
            return Self::default();
        }
        let resample = |index: usize| lead(&|each| each.resampled.get(index).copied()).ms();
        let mut leads: Vec<f64> = (0..prediction.resampled.len()).map(resample).collect();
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
pub fn tail_cost_lasts(evaluator: &Evaluator, then: &Deployment, threshold: Latency) -> bool {
    let halves = |deployment: &Deployment| {
        evaluator.scenario_for(deployment).distribution(deployment).ok()?.halves(Objective::P99)
    };
    halves(&evaluator.state.today).zip(halves(then)).is_none_or(|(today, then)| {
        tail_cost(today.older, then.older, threshold).is_some()
            && tail_cost(today.newer, then.newer, threshold).is_some()
    })
}

/// What a change must gain to be worth that rise.
pub fn threshold_for(rise: Latency, threshold: Latency) -> Latency {
    (threshold * 2.0).max(rise * GAIN_PER_P99_LOSS)
}

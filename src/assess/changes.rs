//! The options of each kind, once they are weighed.

use super::leader_fault::Purpose;
use super::pause::Pause;
use super::price::Choice;
use super::proof::Proof;
use crate::cluster::{Kind, Layout};
use crate::model::Latency;

/// An option's standing and its margin in one word, from worst to best.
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
    /// That in one half of the window or over all of it, and not in the other.
    Doubtful,
    Weak,
    /// Past the threshold over the window, and not throughout it.
    Uneven,
    /// Past the threshold.
    Strong,
}

/// A choice, as a change to today's deployment.
#[derive(Clone, Debug)]
pub struct Change {
    pub choice: Choice,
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
        let lead = other.choice.expected() - self.choice.expected();
        self.confidence >= other.confidence && lead > other.threshold * 0.5
    }
}

/// What has become of a change that was named earlier.
#[derive(Clone, Debug)]
pub struct Followed {
    pub layout: Layout,
    /// Whether today's deployment has it.
    pub made: bool,
    /// The same change, made to what runs today. `None` if that no longer makes sense.
    pub change: Option<Change>,
}

/// All the options of one kind.
#[derive(Clone, Debug)]
pub struct Options {
    pub kind: Kind,
    pub all: Vec<Change>,
    /// The fastest of today's deployment and the cheaper options.
    pub baseline: Choice,
    /// Whether the owner would act on this kind.
    pub wanted: bool,
    pub pause: Option<Pause>,
    /// Whether today's leader is sick, so that these options are a way out.
    pub for_health: bool,
    pub(super) followed: Vec<Followed>,
}

impl Options {
    /// A sure win comes before a faster one that rests on a lucky p_slow. Then one within the caps
    /// comes first, and then one that takes a single change.
    pub fn best(&self) -> Option<&Change> {
        let rank = |change: &Change| {
            let is_strong = change.confidence == GainConfidence::Strong;
            (
                !is_strong,
                is_strong && !change.choice.within_caps,
                change.with_routing,
                change.choice.expected(),
            )
        };
        // Of the leaders, today's is always there to fall back on.
        let least =
            if self.kind == Kind::Leader { GainConfidence::Gone } else { GainConfidence::Unknown };
        let candidates = self.all.iter().filter(|change| change.confidence >= least);
        candidates.reduce(|best, next| if rank(next) < rank(best) { next } else { best })
    }

    /// `None` unless the question named it.
    pub fn followed(&self, layout: &Layout) -> Option<&Followed> {
        self.followed.iter().find(|followed| followed.layout == *layout)
    }
}

use super::situation::{Situation, State};
use crate::group::Kind;

/// Why advice can neither fire nor resolve for now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pause {
    /// Today's deployment cannot be priced.
    MeasurementsMissing,
    NoQuorum,
    LeaderUnclear,
    /// The known leader is down, and none has been seen to follow it.
    LeaderDown,
    LinkDown,
    ModelDoesNotFit,
    NoClientWeights,
    /// The commits that p_slow was measured from have stopped.
    NoCommits,
    /// The writes that p_slow was forecast from have stopped.
    NoKeys,
    ReplicaSiteSilent,
    SearchStopped,
    /// Without that option to beat, a dearer one would win by default.
    CheaperOptionUnknown,
    /// The option that fires leans on a bad link.
    OptionImpaired,
    /// The option that fires cannot be judged.
    OptionUnknown,
}

impl Situation<'_> {
    /// Why today's deployment has no latency, if it has none.
    pub fn unpriced(&self) -> Option<Pause> {
        if self.state != State::Ok {
            return Some(Pause::MeasurementsMissing);
        }
        self.scenario.latency(&self.today).is_err().then_some(Pause::NoQuorum)
    }

    /// What in the situation itself pauses every kind of advice.
    pub fn pause_of_all(&self) -> Option<Pause> {
        if self.leader_is_unclear() {
            Some(Pause::LeaderUnclear)
        } else if !self.partitions().is_empty() {
            Some(Pause::LinkDown)
        } else {
            self.readings.lacks_weights.then_some(Pause::NoClientWeights)
        }
    }

    /// What pauses this kind alone.
    pub(super) fn pause_of(&self, kind: Kind) -> Option<Pause> {
        if kind.is_in_place() {
            return (!self.leader_is_known()).then_some(Pause::LeaderDown);
        }
        // The search would route around a replica that is silent, and not slow.
        let silent = self.today.replicas.iter().any(|&site| self.network.is_silent(site));
        silent.then_some(Pause::ReplicaSiteSilent)
    }
}

//! What to tell people of one kind of change.

use super::track::AlertMachine;
use crate::assess::{Change, Choice, GainConfidence, Options, Pause};
use crate::report::Phase;
use crate::util::clock::Millis;

/// Why a kind is in its phase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    NothingBetter,
    NotWanted,
    UnderThreshold,
    /// It gains enough on today, and not on a cheaper change.
    CheaperWillDo,
    /// It gains enough at the expected p_slow, and not at an unfavourable one.
    Unsure,
    /// It rests on the default prior, and would lose at another p_slow.
    LacksEvidence,
    /// It gains enough over the window, and that may be noise.
    Noisy,
    /// It gains too little for what it does to p99.
    TailWorse,
    /// The running protocol could have most of its gain.
    ReachableWithoutSwitch,
    /// With this much of the hold still to go.
    Holding(Millis),
    Held,
    GainGone,
    Paused(Pause),
}

impl Reason {
    pub fn phase(self) -> Phase {
        match self {
            Self::NothingBetter => Phase::Keep,
            Self::Noisy
            | Self::TailWorse
            | Self::NotWanted
            | Self::UnderThreshold
            | Self::CheaperWillDo
            | Self::Unsure
            | Self::LacksEvidence
            | Self::ReachableWithoutSwitch => Phase::Quiet,
            Self::Holding(_) => Phase::Pending,
            Self::Held => Phase::Firing,
            Self::GainGone => Phase::Fading,
            Self::Paused(_) => Phase::Paused,
        }
    }
}

pub struct Decision<'a> {
    /// The option to show. With none, today's deployment stands for the kind.
    pub option: Option<&'a Change>,
    pub reason: Reason,
    /// Set if it fires for an option that cannot be judged, which is then shown as it last stood.
    pub frozen: Option<Pause>,
    /// What keeps the kind from firing or resolving, even if it has nothing to show.
    pub pause: Option<Pause>,
}

pub(super) struct DecisionInput<'a, 'b> {
    pub track: &'b AlertMachine,
    pub today: &'a Choice,
    pub options: &'a Options,
    pub pause: Option<Pause>,
    pub hold: Millis,
}

impl<'a> DecisionInput<'a, '_> {
    pub fn decide(&self, shown: Option<&'a Change>) -> Decision<'a> {
        let firing = self.track.is_firing();
        let frozen = match shown {
            // There is nothing to hold it against.
            _ if self.pause == Some(Pause::StandbysUnknown) => self.pause,
            Some(Change { confidence: GainConfidence::Impaired, .. }) => {
                Some(Pause::OptionImpaired)
            }
            Some(option)
                if option.confidence != GainConfidence::Unknown
                    && option.choice.latency.is_ok() =>
            {
                None
            }
            _ => Some(Pause::OptionUnknown),
        };
        let is_better = |option: &Change| {
            let is_faster = option.choice.expected() < self.today.expected();
            option.confidence == GainConfidence::Strong
                || (is_faster && option.confidence >= GainConfidence::Gone)
        };
        let option =
            shown.filter(|option| option.choice.latency.is_ok() && (firing || is_better(option)));
        let is_change = |option: &&Change| {
            self.options.kind.separates(&self.today.deployment, &option.choice.deployment)
        };
        let reason =
            option.filter(is_change).map_or(Reason::NothingBetter, |change| self.reason(change));
        Decision { option, reason, frozen: frozen.filter(|_| firing), pause: self.pause }
    }

    fn reason(&self, change: &Change) -> Reason {
        let baseline = &self.options.baseline;
        if !self.options.wanted {
            Reason::NotWanted
        } else if let Some(pause) = self.pause {
            Reason::Paused(pause)
        } else if self.track.is_firing() {
            if change.confidence <= GainConfidence::Doubtful {
                Reason::GainGone
            } else {
                Reason::Held
            }
        } else if change.confidence == GainConfidence::Strong {
            Reason::Holding((self.hold - self.track.holds().next().unwrap_or(0)).max(0))
        } else if change.lacks_evidence
            && baseline.expected() - change.choice.expected() >= change.threshold
        {
            Reason::LacksEvidence
        } else if change.margin >= change.threshold {
            Reason::Noisy
        } else if change.tail_cost.is_some() && baseline.deployment == self.today.deployment {
            Reason::TailWorse
        } else if change.reachable_without_switch {
            Reason::ReachableWithoutSwitch
        } else if baseline.expected() - change.choice.expected() >= change.threshold {
            Reason::Unsure
        } else if baseline.deployment == self.today.deployment {
            Reason::UnderThreshold
        } else {
            Reason::CheaperWillDo
        }
    }
}

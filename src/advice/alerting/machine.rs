//! Hold and resolve, for one kind of change.
//!
//! The machine follows one option, its target. Near-equal options share the target's hold, so they can
//! trade places without restarting it. An option that is clearly better is a rival, and has to last
//! through a hold of its own before it is named. [`transition`] has all the rules.

use serde::{Deserialize, Serialize};

use super::debounce::{Debounce, Tick};
use crate::advice::options::{Change, GainConfidence, KindOptions};
use crate::advice::predict::Prediction;
use crate::cluster::Layout;
use crate::report::{Ending, Pause, Reason};
use crate::util::clock::Millis;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Idle,
    Pending,
    Firing,
}

/// How the best of the other options stands to the target.
#[derive(Clone, Copy, Debug, PartialEq)]
enum BestOther {
    Lesser,
    /// Past the threshold, and about as good as the target.
    Equal,
    /// Clearly better, and serving its own hold.
    Rival,
    /// A rival whose hold is over.
    Winner,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Move {
    /// Count the time towards firing, or go on firing.
    Hold,
    /// The same, for the best option in the target's place.
    HoldBest,
    /// Count the time for neither side.
    Wait,
    /// Count the time towards this ending.
    Fade(Ending),
    End(Ending),
    /// The rival becomes the target, with as much of a hold as it has served.
    Promote,
    StartOver,
}

/// `redeployed` says whether the deployment differs from the last that was judged.
#[rustfmt::skip]
fn transition(stage: Stage, target: GainConfidence, other: BestOther, redeployed: bool) -> Move {
    use {Ending::*, Move::*, BestOther::*, GainConfidence::*, Stage::*};
    match (stage, target, other, redeployed) {
        (_,              _,                           Winner,         _    ) => Promote,
        (Firing,         Strong | Uneven | Weak,      _,              _    ) => Hold,
        (Firing,         Gone | Doubtful,             Lesser | Equal, true ) => End(Superseded),
        (Firing,         Gone,                        _,              _    ) => Fade(Faded),
        (Firing,         Unknown | Doubtful,          _,              _    ) => Wait,
        (Firing,         Impaired,                    _,              _    ) => Fade(Withdrawn),
        (Firing,         Barred,                      _,              true ) => End(Superseded),
        (Firing,         Barred,                      _,              false) => End(Withdrawn),
        (Idle | Pending, Strong,                      _,              _    ) => Hold,
        (Idle | Pending, _,                           Rival,          _    ) => Promote,
        (Idle | Pending, Uneven | Weak,               Equal,          _    ) => HoldBest,
        (Pending,        Uneven | Unknown | Impaired, _,              _    ) => Wait,
        (Idle | Pending, _,                           _,              _    ) => StartOver,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AlertEvent {
    Fired,
    /// It still fires, and names another option.
    Renamed,
    Ended(Ending),
}

pub struct MachineOutput<'a> {
    pub shown: Option<&'a Change>,
    pub event: Option<AlertEvent>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertMachine {
    /// On while it fires.
    #[serde(rename = "latch")]
    firing: Debounce,
    /// The option that it fires for, or will.
    target: Option<Layout>,
    /// An option that should take its place, and the hold that it is serving.
    rival: Option<Layout>,
    challenge: Debounce,
}

impl AlertMachine {
    pub fn is_firing(&self) -> bool {
        self.firing.on
    }

    /// The options that it must be told about at the next step.
    pub fn followed(&self) -> impl Iterator<Item = &Layout> {
        self.target.iter().chain(&self.rival)
    }

    /// For how long each hold that is under way has lasted. The first is that of the option shown.
    pub fn holds(&self) -> impl Iterator<Item = Millis> {
        self.challenge.pending.into_iter().chain(self.firing.pending)
    }

    /// Whether it fires or is about to, for an option that cannot be judged now.
    pub fn is_waiting(&self, options: &KindOptions) -> bool {
        let unjudged = |target: &Change| {
            matches!(target.confidence, GainConfidence::Unknown | GainConfidence::Impaired)
        };
        self.stage() != Stage::Idle && find(&self.target, options).is_some_and(unjudged)
    }

    /// Lets time pass without an assessment.
    pub fn skip(&mut self, tick: Tick) {
        self.firing.skip(tick);
        self.challenge.skip(tick);
    }

    /// A step while advice is paused. Only a change that is plain to see can end an alert then.
    pub fn pause<'a>(
        &mut self,
        options: &'a KindOptions,
        redeployed: bool,
        tick: Tick,
    ) -> MachineOutput<'a> {
        if let Some(ending) = self.overtaken(options, redeployed) {
            return self.end(ending, options);
        }
        self.skip(tick);
        let firing = find(&self.target, options).filter(|_| self.is_firing());
        MachineOutput { shown: firing.or(options.best()), event: None }
    }

    pub fn step<'a>(
        &mut self,
        options: &'a KindOptions,
        redeployed: bool,
        tick: Tick,
    ) -> MachineOutput<'a> {
        if let Some(ending) = self.overtaken(options, redeployed) {
            return self.end(ending, options);
        }
        let Some(target) = find(&self.target, options).filter(|_| options.wanted) else {
            return self.start_over(options, tick);
        };
        let best = options.best();
        let rival = self.follow_rival(options, target);
        let other = if self.challenge.update(rival.is_some(), tick) {
            BestOther::Winner
        } else if rival.is_some() {
            BestOther::Rival
        } else if best.is_some_and(|best| best.confidence == GainConfidence::Strong) {
            BestOther::Equal
        } else {
            BestOther::Lesser
        };
        // While a rival serves its hold, the target neither fires nor resolves. One more hold is
        // the limit, or a succession of rivals could put that off for ever.
        let tick =
            if other == BestOther::Rival { Tick { hold: 2 * tick.hold, ..tick } } else { tick };

        let was_firing = self.is_firing();
        match transition(self.stage(), target.confidence, other, redeployed) {
            Move::Hold => {
                let outcome = self.hold(Some(target), true, tick);
                MachineOutput {
                    shown: rival.filter(|_| !self.is_firing()).or(outcome.shown),
                    ..outcome
                }
            }
            Move::HoldBest => self.hold(best, true, tick),
            Move::Wait => {
                self.firing.skip(tick);
                MachineOutput { shown: if was_firing { Some(target) } else { best }, event: None }
            }
            Move::Fade(ending) => match self.firing.update(false, tick) {
                true => self.end(ending, options),
                false => MachineOutput { shown: Some(target), event: None },
            },
            Move::End(ending) => self.end(ending, options),
            Move::Promote => {
                *self =
                    Self { firing: self.challenge, target: self.rival.take(), ..Self::default() };
                let event = if was_firing { AlertEvent::Renamed } else { AlertEvent::Fired };
                MachineOutput { shown: rival, event: self.is_firing().then_some(event) }
            }
            Move::StartOver => self.start_over(options, tick),
        }
    }

    fn stage(&self) -> Stage {
        match self.firing {
            Debounce { on: true, .. } => Stage::Firing,
            Debounce { pending: Some(_), .. } => Stage::Pending,
            Debounce { pending: None, .. } => Stage::Idle,
        }
    }

    /// Why an alert is over whatever the measurements say, if it is.
    fn overtaken(&self, options: &KindOptions, redeployed: bool) -> Option<Ending> {
        let target = options.followed(self.target.as_ref().filter(|_| self.is_firing())?)?;
        if target.made {
            Some(Ending::Applied)
        } else if options.wanted && target.change.is_some() {
            None
        } else {
            Some(if redeployed { Ending::Superseded } else { Ending::Withdrawn })
        }
    }

    /// The same rival as last time if it still is one, or else the best option if that is.
    fn follow_rival<'a>(
        &mut self,
        options: &'a KindOptions,
        target: &Change,
    ) -> Option<&'a Change> {
        let best = options.best();
        let is_rival = |option: &&Change| {
            option.confidence == GainConfidence::Strong
                && (target.confidence < GainConfidence::Weak || option.outruns(target))
        };
        let is_outrun = |option: &Change| best.is_some_and(|best| best.outruns(option));
        let mut rival =
            find(&self.rival, options).filter(is_rival).filter(|known| !is_outrun(known));
        if rival.is_none() {
            self.challenge = Debounce::default();
            rival = best.filter(is_rival);
        }
        self.rival = rival.map(|rival| rival.layout.clone());
        rival
    }

    fn start_over<'a>(&mut self, options: &'a KindOptions, tick: Tick) -> MachineOutput<'a> {
        *self = Self::default();
        let best = options.best();
        let strong =
            options.wanted && best.is_some_and(|best| best.confidence == GainConfidence::Strong);
        self.hold(best, strong, tick)
    }

    fn hold<'a>(
        &mut self,
        target: Option<&'a Change>,
        strong: bool,
        tick: Tick,
    ) -> MachineOutput<'a> {
        self.target = target.map(|target| target.layout.clone());
        MachineOutput {
            shown: target,
            event: self.firing.update(strong, tick).then_some(AlertEvent::Fired),
        }
    }

    fn end<'a>(&mut self, ending: Ending, options: &'a KindOptions) -> MachineOutput<'a> {
        *self = Self::default();
        MachineOutput { shown: options.best(), event: Some(AlertEvent::Ended(ending)) }
    }
}

/// An option that was named earlier, as it stands now.
fn find<'a>(layout: &Option<Layout>, options: &'a KindOptions) -> Option<&'a Change> {
    options.followed(layout.as_ref()?)?.change.as_ref()
}

/// What to tell people of one kind of change.
pub struct AlertDecision<'a> {
    /// The option to show. With none, today's deployment stands for the kind.
    pub option: Option<&'a Change>,
    pub reason: Reason,
    /// Set if it fires for an option that cannot be judged, which is then shown as it last stood.
    pub frozen: Option<Pause>,
    /// What keeps the kind from firing or resolving, even if it has nothing to show.
    pub pause: Option<Pause>,
}

pub(super) struct DecisionInput<'a, 'b> {
    pub machine: &'b AlertMachine,
    pub today: &'a Prediction,
    pub options: &'a KindOptions,
    pub pause: Option<Pause>,
    pub hold: Millis,
}

impl<'a> DecisionInput<'a, '_> {
    pub fn decide(&self, shown: Option<&'a Change>) -> AlertDecision<'a> {
        let firing = self.machine.is_firing();
        let frozen = match shown {
            // There is nothing to hold it against.
            _ if self.pause == Some(Pause::StandbysUnknown) => self.pause,
            Some(Change { confidence: GainConfidence::Impaired, .. }) => {
                Some(Pause::OptionImpaired)
            }
            Some(option)
                if option.confidence != GainConfidence::Unknown
                    && option.prediction.latency.is_ok() =>
            {
                None
            }
            _ => Some(Pause::OptionUnknown),
        };
        let is_better = |option: &Change| {
            let is_faster = option.prediction.expected() < self.today.expected();
            option.confidence == GainConfidence::Strong
                || (is_faster && option.confidence >= GainConfidence::Gone)
        };
        let option = shown
            .filter(|option| option.prediction.latency.is_ok() && (firing || is_better(option)));
        let is_change = |option: &&Change| {
            self.options.kind.separates(&self.today.deployment, &option.prediction.deployment)
        };
        let reason =
            option.filter(is_change).map_or(Reason::NothingBetter, |change| self.reason(change));
        AlertDecision { option, reason, frozen: frozen.filter(|_| firing), pause: self.pause }
    }

    fn reason(&self, change: &Change) -> Reason {
        let baseline = &self.options.baseline;
        if !self.options.wanted {
            Reason::NotWanted
        } else if let Some(pause) = self.pause {
            Reason::Paused(pause)
        } else if self.machine.is_firing() {
            if change.confidence <= GainConfidence::Doubtful {
                Reason::GainGone
            } else {
                Reason::Held
            }
        } else if change.confidence == GainConfidence::Strong {
            Reason::Holding((self.hold - self.machine.holds().next().unwrap_or(0)).max(0))
        } else if change.lacks_evidence
            && baseline.expected() - change.prediction.expected() >= change.threshold
        {
            Reason::LacksEvidence
        } else if change.margin >= change.threshold {
            Reason::Noisy
        } else if change.tail_cost.is_some() && baseline.deployment == self.today.deployment {
            Reason::TailWorse
        } else if change.reachable_without_switch {
            Reason::ReachableWithoutSwitch
        } else if baseline.expected() - change.prediction.expected() >= change.threshold {
            Reason::Unsure
        } else if baseline.deployment == self.today.deployment {
            Reason::UnderThreshold
        } else {
            Reason::CheaperWillDo
        }
    }
}

//! Hold and resolve, for one kind of change.
//!
//! A track follows one option, its target. Near-equal options share the target's hold, so they can
//! trade places without restarting it. An option that is clearly better is a rival, and has to last
//! through a hold of its own before it is named. [`transition`] has all the rules.

use serde::{Deserialize, Serialize};

use super::latch::{Debounce, Tick};
use crate::assess::{Change, GainConfidence, Options};
use crate::cluster::Layout;
use crate::report::Ending;
use crate::util::clock::Millis;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Idle,
    Pending,
    Firing,
}

/// How the best of the other options stands to the target.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Other {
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
    Lapse(Ending),
    End(Ending),
    /// The rival becomes the target, with as much of a hold as it has served.
    Promote,
    StartOver,
}

/// `redeployed` says whether the deployment differs from the last that was judged.
#[rustfmt::skip]
fn transition(stage: Stage, target: GainConfidence, other: Other, redeployed: bool) -> Move {
    use {Ending::*, Move::*, Other::*, GainConfidence::*, Stage::*};
    match (stage, target, other, redeployed) {
        (_,              _,                           Winner,         _    ) => Promote,
        (Firing,         Strong | Uneven | Weak,      _,              _    ) => Hold,
        (Firing,         Gone | Doubtful,             Lesser | Equal, true ) => End(Superseded),
        (Firing,         Gone,                        _,              _    ) => Lapse(Faded),
        (Firing,         Unknown | Doubtful,          _,              _    ) => Wait,
        (Firing,         Impaired,                    _,              _    ) => Lapse(Withdrawn),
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
pub enum Event {
    Fired,
    /// It still fires, and names another option.
    Renamed,
    Ended(Ending),
}

pub struct Outcome<'a> {
    pub shown: Option<&'a Change>,
    pub event: Option<Event>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct AlertMachine {
    /// On while it fires.
    latch: Debounce,
    /// The option that it fires for, or will.
    target: Option<Layout>,
    /// An option that should take its place, and the hold that it is serving.
    rival: Option<Layout>,
    challenge: Debounce,
}

impl AlertMachine {
    pub fn is_firing(&self) -> bool {
        self.latch.on
    }

    /// The options that it must be told about at the next step.
    pub fn followed(&self) -> impl Iterator<Item = &Layout> {
        self.target.iter().chain(&self.rival)
    }

    /// For how long each hold that is under way has lasted. The first is that of the option shown.
    pub fn holds(&self) -> impl Iterator<Item = Millis> {
        self.challenge.pushed.into_iter().chain(self.latch.pushed)
    }

    /// Whether it fires or is about to, for an option that cannot be judged now.
    pub fn is_waiting(&self, options: &Options) -> bool {
        let unjudged = |target: &Change| {
            matches!(target.confidence, GainConfidence::Unknown | GainConfidence::Impaired)
        };
        self.stage() != Stage::Idle && find(&self.target, options).is_some_and(unjudged)
    }

    /// Lets time pass without an assessment.
    pub fn skip(&mut self, tick: Tick) {
        self.latch.skip(tick);
        self.challenge.skip(tick);
    }

    /// A step while advice is paused. Only a change that is plain to see can end an alert then.
    pub fn pause<'a>(&mut self, options: &'a Options, redeployed: bool, tick: Tick) -> Outcome<'a> {
        if let Some(ending) = self.overtaken(options, redeployed) {
            return self.end(ending, options);
        }
        self.skip(tick);
        let firing = find(&self.target, options).filter(|_| self.is_firing());
        Outcome { shown: firing.or(options.best()), event: None }
    }

    pub fn step<'a>(&mut self, options: &'a Options, redeployed: bool, tick: Tick) -> Outcome<'a> {
        if let Some(ending) = self.overtaken(options, redeployed) {
            return self.end(ending, options);
        }
        let Some(target) = find(&self.target, options).filter(|_| options.wanted) else {
            return self.start_over(options, tick);
        };
        let best = options.best();
        let rival = self.follow_rival(options, target);
        let other = if self.challenge.push(rival.is_some(), tick) {
            Other::Winner
        } else if rival.is_some() {
            Other::Rival
        } else if best.is_some_and(|best| best.confidence == GainConfidence::Strong) {
            Other::Equal
        } else {
            Other::Lesser
        };
        // While a rival serves its hold, the target neither fires nor resolves. One more hold is
        // the limit, or a succession of rivals could put that off for ever.
        let tick = if other == Other::Rival { Tick { hold: 2 * tick.hold, ..tick } } else { tick };

        let was_firing = self.is_firing();
        match transition(self.stage(), target.confidence, other, redeployed) {
            Move::Hold => {
                let outcome = self.hold(Some(target), true, tick);
                Outcome { shown: rival.filter(|_| !self.is_firing()).or(outcome.shown), ..outcome }
            }
            Move::HoldBest => self.hold(best, true, tick),
            Move::Wait => {
                self.latch.skip(tick);
                Outcome { shown: if was_firing { Some(target) } else { best }, event: None }
            }
            Move::Lapse(ending) => match self.latch.push(false, tick) {
                true => self.end(ending, options),
                false => Outcome { shown: Some(target), event: None },
            },
            Move::End(ending) => self.end(ending, options),
            Move::Promote => {
                *self =
                    Self { latch: self.challenge, target: self.rival.take(), ..Self::default() };
                let event = if was_firing { Event::Renamed } else { Event::Fired };
                Outcome { shown: rival, event: self.is_firing().then_some(event) }
            }
            Move::StartOver => self.start_over(options, tick),
        }
    }

    fn stage(&self) -> Stage {
        match self.latch {
            Debounce { on: true, .. } => Stage::Firing,
            Debounce { pushed: Some(_), .. } => Stage::Pending,
            Debounce { pushed: None, .. } => Stage::Idle,
        }
    }

    /// Why an alert is over whatever the measurements say, if it is.
    fn overtaken(&self, options: &Options, redeployed: bool) -> Option<Ending> {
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
    fn follow_rival<'a>(&mut self, options: &'a Options, target: &Change) -> Option<&'a Change> {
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

    fn start_over<'a>(&mut self, options: &'a Options, tick: Tick) -> Outcome<'a> {
        *self = Self::default();
        let best = options.best();
        let strong =
            options.wanted && best.is_some_and(|best| best.confidence == GainConfidence::Strong);
        self.hold(best, strong, tick)
    }

    fn hold<'a>(&mut self, target: Option<&'a Change>, strong: bool, tick: Tick) -> Outcome<'a> {
        self.target = target.map(|target| target.layout.clone());
        Outcome { shown: target, event: self.latch.push(strong, tick).then_some(Event::Fired) }
    }

    fn end<'a>(&mut self, ending: Ending, options: &'a Options) -> Outcome<'a> {
        *self = Self::default();
        Outcome { shown: options.best(), event: Some(Event::Ended(ending)) }
    }
}

/// An option that was named earlier, as it stands now.
fn find<'a>(layout: &Option<Layout>, options: &'a Options) -> Option<&'a Change> {
    options.followed(layout.as_ref()?)?.change.as_ref()
}

//! Hold and resolve, for one kind of change.
//!
//! Near-equal options share one hold, so they can trade places without restarting it. An option
//! that is clearly better has to last through a hold of its own before it is named.

use crate::model::{Deployment, Entry, Latency};
use serde::{Deserialize, Serialize};

use super::episode::Ending;
use super::latch::{Latch, Tick};
use super::options::{Judged, Options, Signal};
use super::{Kind, Layout};
use crate::clock::Millis;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Track {
    /// On while it fires.
    pub latch: Latch,
    /// The option that it fires for, or will.
    target: Option<Layout>,
    /// An option that should take its place, and the hold that it is serving.
    rival: Option<Layout>,
    challenge: Latch,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Fired,
    /// It still fires, and names another option.
    Renamed,
    Ended(Ending),
}

/// The option to show, and what became of the alert.
type Outcome = (Option<Judged>, Option<Event>);

impl Track {
    pub fn skip(&mut self, tick: Tick) {
        self.latch.skip(tick);
        self.challenge.skip(tick);
    }

    /// For how long each hold that is under way has lasted. The first is that of the option shown.
    pub fn holds(&self) -> impl Iterator<Item = Millis> {
        self.challenge.pushed.into_iter().chain(self.latch.pushed)
    }

    /// The target, as it stands now.
    pub fn kept(&self, kind: Kind, options: &Options) -> Option<Judged> {
        judge(self.target.as_ref(), kind, options)
    }

    /// Whether it fires or is about to, for an option that cannot be judged now.
    pub fn is_blind(&self, kind: Kind, options: &Options) -> bool {
        let blind = |kept: Judged| matches!(kept.signal, Signal::Unknown | Signal::Lossy);
        (self.latch.on || self.latch.pushed.is_some())
            && self.kept(kind, options).is_some_and(blind)
    }

    /// Why an alert is over whatever the measurements say, if it is. `changed` says whether the
    /// deployment differs from the last that was judged.
    pub fn overtaken(&self, kind: Kind, options: &Options, changed: bool) -> Option<Ending> {
        let (today, matrix) = (&options.situation.today, &options.situation.trusted);
        let target = self.target.as_ref().filter(|_| self.latch.on)?.on(matrix);
        match target {
            Some(target) if !kind.separates(today, &target) => {
                // A leader that only stands in for an unknown one has not been moved to.
                (kind != Kind::Leader || options.situation.leader_is_known())
                    .then_some(Ending::Applied)
            }
            Some(target)
                if options.wants(kind) && rebased(kind, today, target.clone()).is_some() =>
            {
                None
            }
            _ => Some(if changed { Ending::Superseded } else { Ending::Withdrawn }),
        }
    }

    pub fn step(&mut self, kind: Kind, options: &Options, changed: bool, tick: Tick) -> Outcome {
        let best = options.best_of(kind);
        if let Some(ending) = self.overtaken(kind, options, changed) {
            return self.end(ending, best);
        }
        let Some(kept) = self.kept(kind, options).filter(|_| options.wants(kind)) else {
            return self.start_over(options, best, options.wants(kind), tick);
        };
        let rival = self.follow_rival(kind, options, &kept, best.as_ref());
        if self.challenge.push(rival.is_some(), tick) {
            let event = if self.latch.on { Event::Renamed } else { Event::Fired };
            self.promote_rival();
            return (rival, Some(event));
        }
        if self.latch.on {
            return self.keep_firing(kept, best, rival.is_some(), changed, tick);
        }
        let best_is_strong = best.as_ref().is_some_and(|best| best.signal == Signal::Strong);
        match (kept.signal, rival) {
            (Signal::Strong, Some(rival)) => match self.latch.push(true, patient(tick)) {
                true => (Some(kept), Some(Event::Fired)),
                false => (Some(rival), None),
            },
            (_, Some(rival)) => {
                self.promote_rival();
                (Some(rival), None)
            }
            (Signal::Strong, None) => self.hold(options, Some(kept), true, tick),
            (Signal::Weak, None) if best_is_strong => self.hold(options, best, true, tick),
            (Signal::Unknown | Signal::Lossy, None) if self.latch.pushed.is_some() => {
                self.latch.skip(tick);
                (best, None)
            }
            _ => self.start_over(options, best, true, tick),
        }
    }

    /// The same rival as last time if it still is one, or else the best option if that is.
    fn follow_rival(
        &mut self,
        kind: Kind,
        options: &Options,
        kept: &Judged,
        best: Option<&Judged>,
    ) -> Option<Judged> {
        let rivals = |option: &Judged| {
            option.signal == Signal::Strong && (kept.signal < Signal::Weak || outruns(option, kept))
        };
        let stays =
            |known: &Judged| rivals(known) && !best.is_some_and(|best| outruns(best, known));
        let rival = judge(self.rival.as_ref(), kind, options).filter(stays).or_else(|| {
            self.challenge = Latch::default();
            best.cloned().filter(rivals)
        });
        self.rival = name(rival.as_ref(), options);
        rival
    }

    fn promote_rival(&mut self) {
        *self = Self { latch: self.challenge, target: self.rival.take(), ..Self::default() };
    }

    fn start_over(
        &mut self,
        options: &Options,
        best: Option<Judged>,
        wanted: bool,
        tick: Tick,
    ) -> Outcome {
        *self = Self::default();
        let strong = wanted && best.as_ref().is_some_and(|best| best.signal == Signal::Strong);
        self.hold(options, best, strong, tick)
    }

    fn hold(
        &mut self,
        options: &Options,
        target: Option<Judged>,
        strong: bool,
        tick: Tick,
    ) -> Outcome {
        self.target = name(target.as_ref(), options);
        (target, self.latch.push(strong, tick).then_some(Event::Fired))
    }

    fn keep_firing(
        &mut self,
        kept: Judged,
        best: Option<Judged>,
        rivalled: bool,
        changed: bool,
        tick: Tick,
    ) -> Outcome {
        let ending = match kept.signal {
            Signal::Barred => Some(if changed { Ending::Superseded } else { Ending::Withdrawn }),
            Signal::Gone if changed && !rivalled => Some(Ending::Superseded),
            Signal::Unknown => {
                self.latch.skip(tick);
                None
            }
            signal => {
                let lapsed = self
                    .latch
                    .push(signal >= Signal::Weak, if rivalled { patient(tick) } else { tick });
                lapsed.then_some(if signal == Signal::Lossy {
                    Ending::Withdrawn
                } else {
                    Ending::Faded
                })
            }
        };
        ending.map_or((Some(kept), None), |ending| self.end(ending, best))
    }

    fn end(&mut self, ending: Ending, best: Option<Judged>) -> Outcome {
        *self = Self::default();
        (best, Some(Event::Ended(ending)))
    }
}

/// While a rival serves its hold, the target neither fires nor resolves. One more hold is the
/// limit, or a succession of rivals could put that off for ever.
fn patient(tick: Tick) -> Tick {
    Tick { hold: 2 * tick.hold, ..tick }
}

fn name(option: Option<&Judged>, options: &Options) -> Option<Layout> {
    option.map(|option| Layout::of(&option.deployment, &options.situation.trusted))
}

fn judge(layout: Option<&Layout>, kind: Kind, options: &Options) -> Option<Judged> {
    let deployment = layout?.on(&options.situation.trusted)?;
    Some(options.judge(kind, rebased(kind, &options.situation.today, deployment)?))
}

/// Whether one option is better than another by too much to be its near-equal.
fn outruns(option: &Judged, other: &Judged) -> bool {
    let [own, others] = [option, other].map(|each| each.latency.unwrap_or(Latency::NEVER));
    option.signal >= other.signal && others - own > other.threshold * 0.5
}

/// The same change, made to what runs today. `None` if it no longer makes sense.
fn rebased(kind: Kind, today: &Deployment, target: Deployment) -> Option<Deployment> {
    match kind {
        Kind::Routing => Some(today.clone().with_entry(Entry::Leader)),
        Kind::Leader => target
            .leader
            .filter(|site| today.replicas.contains(site))
            .map(|site| today.clone().with_leader(site)),
        Kind::Placement => {
            (target.protocol == today.protocol).then(|| target.with_entry(today.entry))
        }
        Kind::Protocol => Some(target),
    }
}

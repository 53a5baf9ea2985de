//! A condition that must last for a hold before it counts.

use serde::{Deserialize, Serialize};

use crate::util::clock::Millis;

/// A pause this short never restarts a hold.
const SHORT_PAUSE: Millis = 60_000;

/// The time since the last evaluation, and how long something must last to count.
#[derive(Clone, Copy)]
pub struct Tick {
    pub elapsed: Millis,
    pub hold: Millis,
}

/// A switch that flips only once its input has differed from it for a whole hold.
///
/// It adds up durations and keeps no times, so it means the same after a restart or a step of
/// the clock. Time without data counts for neither side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Debounce {
    pub on: bool,
    /// For how long the input has differed.
    #[serde(rename = "pushed")]
    pub pending: Option<Millis>,
    /// For how long there has been no data.
    #[serde(rename = "blind")]
    paused: Option<Millis>,
}

impl Debounce {
    /// Returns whether it flipped.
    pub fn update(&mut self, on: bool, tick: Tick) -> bool {
        if self.paused.is_some() {
            self.skip(tick);
        }
        let elapsed = if self.paused.take().is_some() { 0 } else { tick.elapsed };
        self.pending = (on != self.on).then(|| self.pending.map_or(0, |pending| pending + elapsed));
        let flips = self.pending.is_some_and(|pending| pending >= tick.hold);
        if flips {
            self.on = on;
            self.pending = None;
        }
        flips
    }

    /// Lets time pass without data. After a long pause, a hold starts over.
    pub fn skip(&mut self, tick: Tick) {
        let paused = self.paused.unwrap_or(0).saturating_add(tick.elapsed);
        self.pending = self.pending.filter(|_| paused <= tick.hold.max(SHORT_PAUSE));
        self.paused = Some(paused);
    }
}

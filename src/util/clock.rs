//! Two clocks, both in Unix milliseconds. Windows and holds use the steady one, so that setting
//! the system's clock moves neither. Anything shown or stored uses the wall clock.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use chrono::{DateTime, SecondsFormat, Utc};

pub type Millis = i64;

/// When the steady clock was first read.
struct Start {
    instant: Instant,
    wall: Millis,
}

static START: LazyLock<Start> = LazyLock::new(|| Start { instant: Instant::now(), wall: wall() });

pub fn wall() -> Millis {
    Utc::now().timestamp_millis()
}

/// The wall clock as it was when the process started, plus the time since.
pub fn steady() -> Millis {
    START.wall + millis(START.instant.elapsed())
}

/// One instant, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub steady: Millis,
    pub wall: Millis,
}

impl Moment {
    pub fn now() -> Self {
        Self { steady: steady(), wall: wall() }
    }

    /// A moment in a recording, which has only one clock.
    pub fn recorded(time: Millis) -> Self {
        Self { steady: time, wall: time }
    }

    /// A wall-clock time on the steady clock, as far from this moment on both.
    pub fn steady_at(self, wall: Millis) -> Millis {
        wall - self.wall + self.steady
    }
}

pub fn millis(duration: Duration) -> Millis {
    duration.as_millis().min(1 << 50) as Millis
}

pub fn date(time: Millis) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(time).unwrap_or_default()
}

pub fn rfc3339(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// A span to the second, such as `4m 30s`.
pub fn span(seconds: f64) -> String {
    humantime::format_duration(Duration::from_secs(seconds.round() as u64)).to_string()
}

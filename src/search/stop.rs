use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// When to give up.
pub(super) struct Stop<'a> {
    deadline: Option<Instant>,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> Stop<'a> {
    pub fn new(time_limit: Option<Duration>, cancel: Option<&'a AtomicBool>) -> Self {
        let deadline = time_limit.and_then(|limit| Instant::now().checked_add(limit));
        Self { deadline, cancel }
    }

    pub fn has_deadline(&self) -> bool {
        self.deadline.is_some()
    }

    pub fn due(&self) -> bool {
        self.cancelled() || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// The same, with half the time that is left.
    pub fn halfway(&self) -> Self {
        let half =
            |deadline: Instant| deadline - deadline.saturating_duration_since(Instant::now()) / 2;
        Self { deadline: self.deadline.map(half), cancel: self.cancel }
    }
}

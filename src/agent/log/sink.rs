//! Where a log's bytes go, whether they come from files or from the journal.

use std::path::Path;

use crate::formats::log_rules::Scanner;
use crate::measure::record::Reading;
use crate::util::clock::Millis;

/// Takes a log's bytes, and sorts what is counted into current traffic and backlog.
pub struct LogSink<'a> {
    pub scanner: &'a mut Scanner,
    pub reading: &'a mut Reading,
    /// What was written before this wall time is backlog.
    pub horizon: Millis,
}

impl LogSink<'_> {
    /// `written` is the earliest that these bytes can have been written.
    pub fn feed(&mut self, bytes: &[u8], written: Millis) {
        let backlog = written < self.horizon;
        self.scanner.keys.paused = backlog;
        self.scanner.feed(bytes);
        let counts = if backlog { &mut self.reading.backlog } else { &mut self.reading.outcomes };
        *counts += std::mem::take(&mut self.scanner.tally.outcomes);
    }

    /// Notes that some of a file's lines may not have been counted.
    pub fn missed(&mut self, file: &Path, why: &str) {
        self.reading.log_missed = Some(format!("{:.150}: {why:.90}", file.display().to_string()));
    }
}

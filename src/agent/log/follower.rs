//! Follows the replica's log. The position is stored with the counts, so a restart neither drops
//! nor recounts a line.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use super::position::{self, SinglePath};
use super::sink::Sink;
use super::{file, journal, origins};
use crate::agent::local::Local;
use crate::formats::log_rules::{Carry, Matcher, Scanner};
use crate::measure::record::Reading;
use crate::measure::slow_path::keys::KeyLog;
use crate::runtime::daemon::{Setup, Trouble};
use crate::runtime::http::read_secret;
use crate::util::clock;

/// Lines that waited longer than this, or than the window, are backlog.
const CURRENT: Duration = Duration::from_secs(60);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    files: position::Position,
    #[serde(skip_serializing)]
    file: Option<SinglePath>,
    journal: journal::Position,
    /// The scanner's state for the journal. Each log file's is in `files`.
    carry: Carry,
}

pub struct Follower {
    file: file::Tail,
    journal: journal::Tail,
    scanner: Option<(Arc<Setup>, Scanner)>,
    /// The stored carry, until there is a scanner to hold it.
    carry: Carry,
    trouble: Trouble,
}

impl Follower {
    pub fn new(Position { files, file, journal, carry }: Position) -> Self {
        Self {
            file: file::Tail::new(file.map_or(files, |single| single.upgrade(carry.clone()))),
            journal: journal::Tail::new(journal),
            scanner: None,
            carry,
            trouble: Trouble::default(),
        }
    }

    pub fn position(&self) -> Position {
        let carry =
            self.scanner.as_ref().map_or(&self.carry, |(_, scanner)| &scanner.carry).clone();
        Position {
            files: self.file.position.clone(),
            file: None,
            journal: self.journal.position.clone(),
            carry,
        }
    }

    /// Adds what is new to `reading`. Returns whether that worked, or `None` if no log is expected.
    pub(super) fn read(
        &mut self,
        setup: &Arc<Setup>,
        local: &Local,
        reading: &mut Reading,
    ) -> Option<bool> {
        let result = self.try_read(setup, local, reading);
        if result.is_err() && !local.is_member {
            return None;
        }
        self.trouble.note(&local.describe("reading the replica's log"), result);
        reading.log_unread = self.trouble.current().map(|why| format!("{why:.200}"));
        Some(reading.log_unread.is_none())
    }

    fn try_read(&mut self, setup: &Arc<Setup>, local: &Local, reading: &mut Reading) -> Result<()> {
        let config = &setup.config;
        let replica = local.replica();
        let scanner = match &mut self.scanner {
            Some((built_for, scanner)) if Arc::ptr_eq(built_for, setup) => scanner,
            slot => {
                let secret = match &config.security.key_secret_file {
                    Some(path) => read_secret(path)?.concat(),
                    None => setup.access.tokens().first().unwrap_or(&config.cluster.name).clone(),
                };
                let mut scanner = Scanner::new(
                    Matcher::new(replica.rules()).map_err(|why| anyhow!(why))?,
                    KeyLog::new(secret.as_bytes())
                        .locating(origins::locator(setup.clone(), local.site)),
                );
                scanner.carry =
                    slot.take().map_or_else(|| self.carry.clone(), |(_, old)| old.carry);
                let (_, scanner) = slot.insert((setup.clone(), scanner));
                scanner
            }
        };
        let patience = CURRENT.min(config.controller.window).max(config.flush_interval() * 3);
        let mut sink = Sink { scanner, reading, horizon: clock::wall() - clock::millis(patience) };
        let result = match (&replica.log, &replica.journal_unit) {
            (Some(path), _) => self.file.read(path, &mut sink),
            (_, Some(unit)) => self.journal.read(unit, &mut sink),
            _ => Ok(()),
        };
        let keys = scanner.keys.take();
        reading.keys = keys.unplaced;
        reading.keys_from = keys.by_site;
        if let Some(missed) = &reading.log_missed {
            tracing::warn!(
                "{} may have missed lines of {missed}",
                local.describe("reading the log")
            );
        }
        result
    }
}

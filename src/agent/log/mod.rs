//! Polls every group's log at each flush, from files (`tail`) or from the `journal`.
//!
//! A log's position is stored with its counts, so a restart neither drops nor recounts a line. A
//! poll that hangs is left to finish, and its counts and position go into a later record.

mod file;
mod journal;
mod listing;
#[cfg(test)]
mod shuffle_tests;
mod sink;
mod stream;
mod tail;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::state::{LocalGroup, LocalSettings, SiteGroups};
use super::subnets::write_locator;
use crate::cluster::GroupId;
use crate::formats::log_rules::{CarryOver, Matcher, Scanner};
use crate::measure::record::Reading;
use crate::measure::slow_path::keys::KeyLog;
use crate::runtime::daemon::{FaultLog, LoadedConfig};
use crate::runtime::http::read_secret;
use crate::util::clock;

use journal::{JournalPosition, JournalTail};
use sink::LogSink;
use stream::{FilePosition, SinglePathPosition};
use tail::FileTail;

const MAX_CONCURRENT_POLLS: usize = 8;
/// How long a flush waits for a log, if other groups wait with it.
const POLL_TIMEOUT: Duration = Duration::from_secs(2);

/// How far each log has been read. The unnamed group's position is stored at the top level.
#[derive(Default, Serialize, Deserialize)]
pub struct LogPositions {
    #[serde(flatten)]
    unnamed: LogPosition,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    groups: BTreeMap<String, LogPosition>,
}

struct PollResult {
    follower: Follower,
    reading: Reading,
}

struct PendingPoll<'a> {
    id: &'a GroupId,
    poll: JoinHandle<Result<PollResult>>,
    deadline: Instant,
}

pub struct Logs {
    /// The positions that match the readings returned so far.
    pub positions: LogPositions,

    idle: HashMap<GroupId, Follower>,
    late: HashMap<GroupId, JoinHandle<Result<PollResult>>>,
    permits: Arc<Semaphore>,
}

impl Logs {
    pub fn new(positions: LogPositions) -> Self {
        let permits = Arc::new(Semaphore::new(MAX_CONCURRENT_POLLS));
        Self { positions, idle: HashMap::new(), late: HashMap::new(), permits }
    }

    /// What is new in each group's log.
    pub async fn read(&mut self, site_groups: &SiteGroups) -> Result<HashMap<GroupId, Reading>> {
        let started = Instant::now();
        let (mut idle, mut late) = (std::mem::take(&mut self.idle), std::mem::take(&mut self.late));
        let mut polls = Vec::new();
        let mut named = BTreeMap::new();
        for group in &site_groups.groups {
            let id = &group.local.id;
            if !group.local.has_log() {
                group.metrics.samplers.set_status("log", None);
                continue;
            }
            let position = match id.name() {
                Some(own) => {
                    let stored = self.positions.groups.remove(own).unwrap_or_default();
                    &*named.entry(own.to_owned()).or_insert(stored)
                }
                None => &self.positions.unnamed,
            };
            polls.push(match late.remove(id) {
                Some(poll) => PendingPoll { id, poll, deadline: started },
                None => {
                    let follower =
                        idle.remove(id).unwrap_or_else(|| Follower::new(position.clone()));
                    let poll = self.start(follower, &site_groups.setup, group);
                    PendingPoll { id, poll, deadline: started + POLL_TIMEOUT }
                }
            });
        }
        self.positions.groups = named;

        let mut readings = HashMap::new();
        for PendingPoll { id, mut poll, deadline } in polls {
            let done = match site_groups.groups.len() {
                1 => Ok((&mut poll).await),
                _ => timeout_at(deadline, &mut poll).await,
            };
            let Ok(done) = done else {
                self.late.insert(id.clone(), poll);
                readings.insert(id.clone(), Reading::default());
                continue;
            };
            let PollResult { follower, reading } = done??;
            match id.name() {
                Some(own) => drop(self.positions.groups.insert(own.into(), follower.position())),
                None => self.positions.unnamed = follower.position(),
            }
            self.idle.insert(id.clone(), follower);
            readings.insert(id.clone(), reading);
        }
        Ok(readings)
    }

    fn start(
        &self,
        mut follower: Follower,
        setup: &Arc<LoadedConfig>,
        group: &Arc<LocalGroup>,
    ) -> JoinHandle<Result<PollResult>> {
        let (permits, setup, group) = (self.permits.clone(), setup.clone(), group.clone());
        let read = move || {
            let mut reading = Reading::default();
            let working = follower.read(&setup, &group.local, &mut reading);
            group.metrics.samplers.set_status("log", working);
            PollResult { follower, reading }
        };
        tokio::spawn(async move {
            let _permit = permits.acquire().await?;
            Ok(tokio::task::spawn_blocking(read).await?)
        })
    }
}

/// Lines that waited longer than this, or than the window, are backlog.
const BACKLOG_AGE: Duration = Duration::from_secs(60);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LogPosition {
    files: FilePosition,
    #[serde(skip_serializing)]
    file: Option<SinglePathPosition>,
    journal: JournalPosition,
    /// The scanner's state for the journal. Each log file's is in `files`.
    carry: CarryOver,
}

pub struct Follower {
    file: FileTail,
    journal: JournalTail,
    scanner: Option<(Arc<LoadedConfig>, Scanner)>,
    /// The stored carry, until there is a scanner to hold it.
    carry: CarryOver,
    fault_log: FaultLog,
}

impl Follower {
    pub fn new(LogPosition { files, file, journal, carry }: LogPosition) -> Self {
        Self {
            file: FileTail::new(file.map_or(files, |single| single.upgrade(carry.clone()))),
            journal: JournalTail::new(journal),
            scanner: None,
            carry,
            fault_log: FaultLog::default(),
        }
    }

    pub fn position(&self) -> LogPosition {
        let carry =
            self.scanner.as_ref().map_or(&self.carry, |(_, scanner)| &scanner.carry).clone();
        LogPosition {
            files: self.file.position.clone(),
            file: None,
            journal: self.journal.position.clone(),
            carry,
        }
    }

    /// Adds what is new to `reading`. Returns whether that worked, or `None` if no log is expected.
    pub(super) fn read(
        &mut self,
        setup: &Arc<LoadedConfig>,
        local: &LocalSettings,
        reading: &mut Reading,
    ) -> Option<bool> {
        let result = self.try_read(setup, local, reading);
        if result.is_err() && !local.is_member {
            return None;
        }
        self.fault_log.note(&local.describe("reading the replica's log"), result);
        reading.log_unread = self.fault_log.current().map(|why| format!("{why:.200}"));
        Some(reading.log_unread.is_none())
    }

    fn try_read(
        &mut self,
        setup: &Arc<LoadedConfig>,
        local: &LocalSettings,
        reading: &mut Reading,
    ) -> Result<()> {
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
                        .locating(write_locator(setup.clone(), local.site)),
                );
                scanner.carry =
                    slot.take().map_or_else(|| self.carry.clone(), |(_, old)| old.carry);
                let (_, scanner) = slot.insert((setup.clone(), scanner));
                scanner
            }
        };
        let backlog_age =
            BACKLOG_AGE.min(config.controller.window).max(config.flush_interval() * 3);
        let mut sink =
            LogSink { scanner, reading, horizon: clock::wall() - clock::millis(backlog_age) };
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

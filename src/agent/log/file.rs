//! Follows the files of a log. Each look lists them, judges them, and reads what is new.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::mem::{swap, take};
use std::path::Path;

use anyhow::{Result, bail};

use super::listing::{Found, Listing, Role};
use super::names::{self, Successor};
use super::position::{Carried, Position};
use super::sink::Sink;
use super::stream::Stream;
use super::verdict::{Before, Verdict, Verdicts};
use super::version::{self, Nanos, Version};
use crate::formats::log_rules::Carry;

const CHUNK: usize = 128 << 10;
/// The most bytes read in one flush, so that a backlog cannot hold up the probes' records.
const BUDGET: u64 = 128 << 20;
/// How many streams are remembered without a file, in case the file comes back.
const MOST_DORMANT: usize = 16;

pub struct Tail {
    pub position: Position,
    /// The live files by stream id, kept open so that they can be finished even if they are
    /// deleted.
    held: HashMap<u64, File>,
    /// The bytes that this poll may still read.
    budget: u64,
}

impl Tail {
    pub fn new(position: Position) -> Self {
        Self { position, held: HashMap::new(), budget: 0 }
    }

    pub(super) fn read(&mut self, pattern: &Path, sink: &mut Sink) -> Result<()> {
        let now = version::now();
        let is_first = self.position.pattern != pattern;
        let mut listing = Listing::of(pattern, if is_first { &[] } else { &self.position.logs });
        if !is_first {
            self.read_news(&mut listing, now, sink);
        } else if listing.is_hidden {
            return listing.fault.map_or(Ok(()), Err);
        } else {
            // What a log held before the agent first saw it is of unknown age, and is not read.
            *self =
                Self::new(Position { pattern: pattern.into(), looked: now, ..Position::default() });
            self.budget = BUDGET;
            for found in take(&mut listing.files) {
                self.follow(found, Verdict::Old, now, sink);
            }
        }
        self.close_look(&mut listing, now);

        if let Some(Successor { path, wildcard }) = names::successor(pattern) {
            let newer = path.file_name().unwrap_or_default().display();
            bail!(
                "it has been left behind for {newer}; a wildcard would follow it, as in {wildcard:?}"
            );
        }
        listing.fault.map_or(Ok(()), Err)
    }

    fn read_news(&mut self, listing: &mut Listing, now: Nanos, sink: &mut Sink) {
        self.budget = BUDGET;
        let mut streams = take(&mut self.position.streams);
        let finished = self.finish_held(&mut streams, listing, now, sink);
        let Position { looked, linked_at, .. } = self.position;
        let is_relinked = listing.linked_at != linked_at || linked_at >= Some(looked);
        let before = Before { streams: &streams, looked, is_relinked };
        let Verdicts { files, mut homeless } = before.judge(&mut listing.files);
        let mut newly_rotated = Vec::new();
        for (found, verdict) in take(&mut listing.files).into_iter().zip(files) {
            if found.role == Role::Former && matches!(verdict, Verdict::New { .. }) {
                newly_rotated.push(found.log.clone());
            }
            if found.role == Role::Standby && is_relinked && found.version.changed >= looked {
                sink.missed(
                    &found.path,
                    "it was written to, and the link may have led there for a time",
                );
            }
            self.follow(found, verdict, now, sink);
        }

        for stream in homeless.iter_mut().filter(|stream| !self.held.contains_key(&stream.id)) {
            let lost = stream.log.take_if(|_| !listing.is_hidden);
            // A log that was empty cannot be recognised in its copy, which is read as a new file.
            let was_copied = |log: &_| stream.place.offset == 0 && newly_rotated.contains(log);
            if let Some(log) = lost.filter(|log| !finished.contains(&stream.id) && !was_copied(log))
            {
                sink.missed(&log, "it was cut or removed, and no plain or gzip copy is beside it");
            }
        }
        homeless.retain(|stream| stream.log.is_some() || stream.place.offset > 0);
        homeless.sort_by_key(|stream| Reverse((stream.log.is_some(), stream.caught_up)));
        let awaited = homeless.iter().filter(|stream| stream.log.is_some()).count();
        homeless.truncate(awaited + MOST_DORMANT);
        self.position.streams.append(&mut homeless);
    }

    fn close_look(&mut self, listing: &mut Listing, now: Nanos) {
        let Position { looked, linked_at, logs, carries, .. } = &mut self.position;
        *looked = now;
        *linked_at = listing.linked_at;
        let has_lines_left = self.budget == 0 || listing.is_hidden;
        logs.retain(|log| has_lines_left && !listing.logs.contains(log));
        logs.append(&mut listing.logs);
        carries.retain(|name, _| logs.iter().any(|log| log.name == *name));
    }

    /// Reads to the end of the live files that have since been deleted or moved away, and returns
    /// their streams' ids. Such a file stays open until a new log has content, since the writer may
    /// still be using it.
    fn finish_held(
        &mut self,
        streams: &mut [Stream],
        listing: &Listing,
        now: Nanos,
        sink: &mut Sink,
    ) -> Vec<u64> {
        let has_new_log =
            listing.files.iter().any(|found| found.role == Role::Live && found.version.len > 0);
        let mut held = take(&mut self.held);
        let mut finished = Vec::new();
        for stream in streams {
            let version = held.remove(&stream.id).and_then(|file| Version::of(file).ok());
            let Some((mut version, log)) = version.zip(stream.log.clone()) else { continue };
            let is_listed = listing.files.iter().any(|found| found.version.inode == version.inode);
            if !is_listed && stream.is_in(&mut version) {
                self.drain(stream, &mut version, &log, now, sink).ok();
                finished.push(stream.id);
                if self.budget == 0 || !has_new_log {
                    self.held.insert(stream.id, version.file);
                }
            }
        }
        finished
    }

    /// Reads or skips a file's new content, and keeps its stream.
    fn follow(&mut self, found: Found, verdict: Verdict, now: Nanos, sink: &mut Sink) {
        let Found { log, path, role, mut version } = found;
        let mut is_skipped = role == Role::Standby;
        let stream = match verdict {
            Verdict::Known(stream) => Some(stream),
            Verdict::New { since } => self.new_stream(&mut version, since),
            // Finding the end would mean decompressing the file, and the next poll will class it as
            // old again.
            Verdict::Old if version.is_packed() && version.changed < self.position.looked => None,
            Verdict::Old | Verdict::Mixed => {
                if matches!(verdict, Verdict::Mixed) && !is_skipped {
                    sink.missed(&path, "its new lines cannot be told from its old ones");
                }
                is_skipped = true;
                self.new_stream(&mut version, now)
            }
        };
        let Some(mut stream) = stream else { return };
        stream.place.inode = version.inode;
        if is_skipped {
            if let Some(end) = version.place(version.len) {
                stream.move_to(&mut version, end);
            }
            stream.caught_up = now;
            if role == Role::Live && version.len > 0 {
                let carried = Carried { carry: Carry::late(), stream: stream.id };
                self.position.carries.insert(log.clone(), carried);
            }
        } else if let Err(error) = self.drain(&mut stream, &mut version, &log, now, sink)
            && version.changed >= self.position.looked
        {
            sink.missed(&path, &error.to_string());
        }
        stream.log = (role == Role::Live || (self.budget == 0 && !is_skipped)).then_some(log);
        if role == Role::Live {
            self.held.insert(stream.id, version.file);
        }
        self.position.streams.push(stream);
    }

    fn new_stream(&mut self, version: &mut Version, caught_up: Nanos) -> Option<Stream> {
        self.position.last_id += 1;
        Some(Stream {
            id: self.position.last_id,
            place: version.place(0)?,
            head: None,
            ending: None,
            caught_up,
            log: None,
        })
    }

    fn drain(
        &mut self,
        stream: &mut Stream,
        version: &mut Version,
        log: &Path,
        now: Nanos,
        sink: &mut Sink,
    ) -> io::Result<()> {
        let written = stream.caught_up.min(version.changed) / 1_000_000;
        while self.budget > 0 {
            let place = stream.place;
            let is_at_end =
                stream.ends_with(version) || (!version.is_packed() && place.offset >= version.len);
            let bytes = if is_at_end { Vec::new() } else { version.read(place.offset, CHUNK)? };
            if bytes.is_empty() {
                stream.caught_up = now;
                break;
            }
            // The fingerprint is taken before counting, so that a truncation in between is noticed
            // and nothing is counted twice.
            let next = version.place(place.offset + bytes.len() as u64);
            let Some(next) = next.filter(|_| version.has(place)) else { break };
            let carried = self.position.carries.entry(log.to_owned()).or_default();
            swap(&mut carried.carry, &mut sink.scanner.carry);
            if carried.stream != stream.id {
                carried.stream = stream.id;
                sink.scanner.change_file();
            }
            sink.feed(&bytes, written);
            swap(&mut carried.carry, &mut sink.scanner.carry);
            stream.move_to(version, next);
            self.budget = self.budget.saturating_sub(bytes.len() as u64);
        }
        Ok(())
    }
}

//! Follows the files of a log. Each poll lists the files, classifies them, and reads what is new.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::mem::{swap, take};
use std::path::Path;

use anyhow::{Result, bail};

use super::file::{LogFile, Nanos, coarse_now};
use super::listing::{self, FileRole, ListedFile, Listing, NewerLog};
use super::sink::LogSink;
use super::stream::{Classification, Classifier, FileClass, FilePosition, LogStream, ScannerState};
use crate::formats::log_rules::CarryOver;

const CHUNK_BYTES: usize = 128 << 10;
/// The most bytes read in one flush, so that a backlog cannot hold up the probes' records.
const MAX_BYTES_PER_POLL: u64 = 128 << 20;
/// How many streams are remembered without a file, in case the file comes back.
const MAX_DORMANT_STREAMS: usize = 16;

pub struct FileTail {
    pub position: FilePosition,
    /// The live files by stream id, kept open so that they can be finished even if they are
    /// deleted.
    open_files: HashMap<u64, File>,
    /// The bytes that this poll may still read.
    budget: u64,
}

impl FileTail {
    pub fn new(position: FilePosition) -> Self {
        Self { position, open_files: HashMap::new(), budget: 0 }
    }

    pub(super) fn read(&mut self, pattern: &Path, sink: &mut LogSink) -> Result<()> {
        let now = coarse_now();
        let is_first = self.position.pattern != pattern;
        let mut listing = Listing::of(pattern, if is_first { &[] } else { &self.position.logs });
        if !is_first {
            self.read_changes(&mut listing, now, sink);
        } else if listing.is_unreadable {
            return listing.fault.map_or(Ok(()), Err);
        } else {
            // What a log held before the agent first saw it is of unknown age, and is not read.
            *self = Self::new(FilePosition {
                pattern: pattern.into(),
                polled_at: now,
                ..FilePosition::default()
            });
            self.budget = MAX_BYTES_PER_POLL;
            for found in take(&mut listing.files) {
                self.follow(found, FileClass::Old, now, sink);
            }
        }
        self.finish_poll(&mut listing, now);

        if let Some(NewerLog { path, wildcard }) = listing::newer_log(pattern) {
            let newer = path.file_name().unwrap_or_default().display();
            bail!(
                "it has been left behind for {newer}; a wildcard would follow it, as in {wildcard:?}"
            );
        }
        listing.fault.map_or(Ok(()), Err)
    }

    fn read_changes(&mut self, listing: &mut Listing, now: Nanos, sink: &mut LogSink) {
        self.budget = MAX_BYTES_PER_POLL;
        let mut streams = take(&mut self.position.streams);
        let finished = self.finish_open_files(&mut streams, listing, now, sink);
        let FilePosition { polled_at, linked_at, .. } = self.position;
        let is_relinked = listing.linked_at != linked_at || linked_at >= Some(polled_at);
        let classifier = Classifier { streams: &streams, polled_at, is_relinked };
        let Classification { files, mut unmatched } = classifier.classify(&mut listing.files);
        let mut newly_rotated = Vec::new();
        for (found, class) in take(&mut listing.files).into_iter().zip(files) {
            if found.role == FileRole::Rotated && matches!(class, FileClass::New { .. }) {
                newly_rotated.push(found.log.clone());
            }
            if found.role == FileRole::Alternate
                && is_relinked
                && found.content.modified >= polled_at
            {
                sink.missed(
                    &found.path,
                    "it was written to, and the link may have led there for a time",
                );
            }
            self.follow(found, class, now, sink);
        }

        for stream in
            unmatched.iter_mut().filter(|stream| !self.open_files.contains_key(&stream.id))
        {
            let lost = stream.log.take_if(|_| !listing.is_unreadable);
            // A log that was empty cannot be recognised in its copy, which is read as a new file.
            let was_copied =
                |log: &_| stream.fingerprint.offset == 0 && newly_rotated.contains(log);
            if let Some(log) = lost.filter(|log| !finished.contains(&stream.id) && !was_copied(log))
            {
                sink.missed(&log, "it was cut or removed, and no plain or gzip copy is beside it");
            }
        }
        unmatched.retain(|stream| stream.log.is_some() || stream.fingerprint.offset > 0);
        unmatched.sort_by_key(|stream| Reverse((stream.log.is_some(), stream.caught_up)));
        let awaited = unmatched.iter().filter(|stream| stream.log.is_some()).count();
        unmatched.truncate(awaited + MAX_DORMANT_STREAMS);
        self.position.streams.append(&mut unmatched);
    }

    fn finish_poll(&mut self, listing: &mut Listing, now: Nanos) {
        let FilePosition { polled_at, linked_at, logs, carries, .. } = &mut self.position;
        *polled_at = now;
        *linked_at = listing.linked_at;
        let has_lines_left = self.budget == 0 || listing.is_unreadable;
        logs.retain(|log| has_lines_left && !listing.logs.contains(log));
        logs.append(&mut listing.logs);
        carries.retain(|name, _| logs.iter().any(|log| log.name == *name));
    }

    /// Reads to the end of the live files that have since been deleted or moved away, and returns
    /// their streams' ids. Such a file stays open until a new log has content, since the writer may
    /// still be using it.
    fn finish_open_files(
        &mut self,
        streams: &mut [LogStream],
        listing: &Listing,
        now: Nanos,
        sink: &mut LogSink,
    ) -> Vec<u64> {
        let has_new_log =
            listing.files.iter().any(|found| found.role == FileRole::Live && found.content.len > 0);
        let mut open_files = take(&mut self.open_files);
        let mut finished = Vec::new();
        for stream in streams {
            let content = open_files.remove(&stream.id).and_then(|file| LogFile::of(file).ok());
            let Some((mut content, log)) = content.zip(stream.log.clone()) else { continue };
            let is_listed = listing.files.iter().any(|found| found.content.inode == content.inode);
            if !is_listed && stream.is_in(&mut content) {
                self.drain(stream, &mut content, &log, now, sink).ok();
                finished.push(stream.id);
                if self.budget == 0 || !has_new_log {
                    self.open_files.insert(stream.id, content.file);
                }
            }
        }
        finished
    }

    /// Reads or skips a file's new content, and keeps its stream.
    fn follow(&mut self, found: ListedFile, class: FileClass, now: Nanos, sink: &mut LogSink) {
        let ListedFile { log, path, role, mut content } = found;
        let mut is_skipped = role == FileRole::Alternate;
        let stream = match class {
            FileClass::Known(stream) => Some(stream),
            FileClass::New { since } => self.new_stream(&mut content, since),
            // Finding the end would mean decompressing the file, and the next poll will class it as
            // old again.
            FileClass::Old if content.is_gzip() && content.modified < self.position.polled_at => {
                None
            }
            FileClass::Old | FileClass::Mixed => {
                if matches!(class, FileClass::Mixed) && !is_skipped {
                    sink.missed(&path, "its new lines cannot be told from its old ones");
                }
                is_skipped = true;
                self.new_stream(&mut content, now)
            }
        };
        let Some(mut stream) = stream else { return };
        stream.fingerprint.inode = content.inode;
        if is_skipped {
            if let Some(end) = content.fingerprint(content.len) {
                stream.move_to(&mut content, end);
            }
            stream.caught_up = now;
            if role == FileRole::Live && content.len > 0 {
                let carried = ScannerState { carry: CarryOver::late(), stream: stream.id };
                self.position.carries.insert(log.clone(), carried);
            }
        } else if let Err(error) = self.drain(&mut stream, &mut content, &log, now, sink)
            && content.modified >= self.position.polled_at
        {
            sink.missed(&path, &error.to_string());
        }
        stream.log = (role == FileRole::Live || (self.budget == 0 && !is_skipped)).then_some(log);
        if role == FileRole::Live {
            self.open_files.insert(stream.id, content.file);
        }
        self.position.streams.push(stream);
    }

    fn new_stream(&mut self, content: &mut LogFile, caught_up: Nanos) -> Option<LogStream> {
        self.position.last_id += 1;
        Some(LogStream {
            id: self.position.last_id,
            fingerprint: content.fingerprint(0)?,
            head: None,
            tail_hash: None,
            caught_up,
            log: None,
        })
    }

    fn drain(
        &mut self,
        stream: &mut LogStream,
        content: &mut LogFile,
        log: &Path,
        now: Nanos,
        sink: &mut LogSink,
    ) -> io::Result<()> {
        let written = stream.caught_up.min(content.modified) / 1_000_000;
        while self.budget > 0 {
            let fingerprint = stream.fingerprint;
            let is_at_end = stream.ends_with(content)
                || (!content.is_gzip() && fingerprint.offset >= content.len);
            let bytes = if is_at_end {
                Vec::new()
            } else {
                content.read(fingerprint.offset, CHUNK_BYTES)?
            };
            if bytes.is_empty() {
                stream.caught_up = now;
                break;
            }
            // The fingerprint is taken before counting, so that a truncation in between is noticed
            // and nothing is counted twice.
            let next = content.fingerprint(fingerprint.offset + bytes.len() as u64);
            let Some(next) = next.filter(|_| content.has(fingerprint)) else { break };
            let carried = self.position.carries.entry(log.to_owned()).or_default();
            swap(&mut carried.carry, &mut sink.scanner.carry);
            if carried.stream != stream.id {
                carried.stream = stream.id;
                sink.scanner.change_file();
            }
            sink.feed(&bytes, written);
            swap(&mut carried.carry, &mut sink.scanner.carry);
            stream.move_to(content, next);
            self.budget = self.budget.saturating_sub(bytes.len() as u64);
        }
        Ok(())
    }
}

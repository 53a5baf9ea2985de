//! Follows a file through rotations. A place is known by the bytes before it as well as by its
//! inode, so it is found again in a copy, and not mistaken in a file that was cut and has regrown.

use std::cmp::Reverse;
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use super::sink::Sink;
use crate::clock::{self, Millis};

const CHUNK: usize = 128 << 10;
/// The most read in one flush, so that a backlog cannot hold up the probes' records.
const BUDGET: u64 = 128 << 20;
const MARK_BYTES: u64 = 1024;
const FINISHED: usize = 4;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    path: PathBuf,
    /// `None` before any byte is read.
    place: Option<Place>,
    /// Where the last few files ended, in case one gets a late write.
    finished: Vec<Place>,
    /// Rotated files last changed at or before this, in nanoseconds, are done with.
    done_until: i64,
    /// When there was last nothing left to read.
    caught_up: Millis,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Place {
    inode: u64,
    offset: u64,
    mark: u64,
}

/// The log, or one of its rotated files.
struct Version {
    file: File,
    inode: u64,
    len: u64,
    changed: i64,
}

impl Version {
    fn of(file: File) -> std::io::Result<Self> {
        let about = file.metadata()?;
        Ok(Self {
            file,
            inode: about.ino(),
            len: about.len(),
            changed: about.mtime().saturating_mul(1_000_000_000) + about.mtime_nsec(),
        })
    }

    fn open(path: &Path) -> Result<Self> {
        // Opening a pipe would block.
        ensure!(std::fs::metadata(path)?.is_file(), "it is not a regular file");
        Ok(Self::of(File::open(path)?)?)
    }

    /// A hash of the first bytes, and of the last ones before `offset`.
    fn place(&self, offset: u64) -> Option<Place> {
        let length = offset.min(MARK_BYTES);
        let mut bytes = vec![0; 2 * length as usize];
        let (head, tail) = bytes.split_at_mut(length as usize);
        self.file
            .read_exact_at(head, 0)
            .and_then(|()| self.file.read_exact_at(tail, offset - length))
            .ok()?;
        Some(Place { inode: self.inode, offset, mark: SipHasher13::new().hash(&bytes) })
    }

    fn has(&self, place: Place) -> bool {
        self.place(place.offset).is_some_and(|found| found.mark == place.mark)
    }
}

pub struct Tail {
    pub position: Position,
    /// Held open, so that it can be finished even if it is deleted.
    open: Option<File>,
}

impl Tail {
    pub fn new(position: Position) -> Self {
        Self { position, open: None }
    }

    pub(super) fn read(&mut self, path: &Path, sink: &mut Sink) -> Result<()> {
        let now = clock::wall();
        let live = Version::open(path).with_context(|| path.display().to_string());
        let absent = |error: &anyhow::Error| {
            error
                .downcast_ref()
                .is_some_and(|error: &std::io::Error| error.kind() == ErrorKind::NotFound)
        };
        // A file that is there and cannot be opened may hold any amount, of any age.
        let hidden = live.as_ref().is_err_and(|error| !absent(error));
        if self.position.path != path {
            if hidden {
                return live.map(drop);
            }
            self.start_at_end(path, live.as_ref().ok(), sink);
        }
        let mut budget = BUDGET;
        let mut version = self.resume(path);
        loop {
            if let Some(version) = version.take() {
                let is_live = live.as_ref().is_ok_and(|live| live.inode == version.inode);
                self.drain(version, &mut budget, sink)?;
                if is_live || budget == 0 {
                    break;
                }
            }
            // Move on only to a file with something in it: until then the writer may use the old.
            let done = |next: &Version| {
                next.changed <= self.position.done_until
                    || self.position.place.is_some_and(|place| place.inode == next.inode)
            };
            let mut later =
                rotated(path).into_iter().filter(|next| !done(next)).chain(Version::open(path));
            let Some(next) = later.find(|next| next.len > 0) else { break };
            sink.scanner.change_file();
            let finished = &mut self.position.finished;
            let known = finished
                .iter()
                .copied()
                .rfind(|&old| old.inode == next.inode && old.offset > 0 && next.has(old));
            finished.extend(self.position.place);
            finished.drain(..finished.len().saturating_sub(FINISHED));
            self.position.place = known.or(next.place(0));
            let is_live = Version::open(path).is_ok_and(|live| live.inode == next.inode);
            if is_live {
                self.drain(next, &mut budget, sink)?;
                break;
            }
            version = Some(next);
        }
        if budget > 0 && !hidden {
            self.position.caught_up = now;
        }
        live.map(drop)
    }

    /// What a log held before the agent first saw it is of unknown age, and is not read.
    fn start_at_end(&mut self, path: &Path, live: Option<&Version>, sink: &mut Sink) {
        let place = live.filter(|live| live.len > 0).and_then(|live| live.place(live.len));
        let done_until = rotated(path).last().map_or(0, |newest| newest.changed);
        *self = Self::new(Position {
            path: path.to_owned(),
            place,
            finished: Vec::new(),
            done_until,
            caught_up: clock::wall(),
        });
        sink.scanner.carry = Default::default();
        sink.scanner.carry.joined_late = place.is_some();
    }

    /// The file that holds our place: the same one, under any name, or else a copy of it.
    fn resume(&mut self, path: &Path) -> Option<Version> {
        let place = self.position.place?;
        let held =
            self.open.take().and_then(|file| Version::of(file).ok()).filter(|held| held.has(place));
        let found = held.or_else(|| {
            let is_copy = |other: &Version| {
                other.inode == place.inode || other.changed >= self.position.done_until
            };
            let versions = rotated(path).into_iter().filter(is_copy).chain(Version::open(path));
            versions
                .filter(|version| version.has(place))
                .min_by_key(|version| version.inode != place.inode)
        });
        self.position.place = found.as_ref().map(|found| Place { inode: found.inode, ..place });
        found
    }

    fn drain(&mut self, version: Version, budget: &mut u64, sink: &mut Sink) -> Result<()> {
        let written = self.position.caught_up.min(version.changed / 1_000_000);
        let mut buffer = Vec::new();
        while let Some(place) = self.position.place.filter(|_| *budget > 0) {
            buffer.resize(CHUNK, 0);
            let count = version.file.read_at(&mut buffer, place.offset)?;
            // Marking before counting means that a cut in between is noticed, and nothing recounted.
            let Some(next) = version
                .place(place.offset + count as u64)
                .filter(|_| count > 0 && version.has(place))
            else {
                break;
            };
            sink.feed(&buffer[..count], written);
            self.position.place = Some(next);
            *budget = budget.saturating_sub(count as u64);
        }
        let version = Version::of(version.file)?;
        self.position.done_until = self.position.done_until.max(version.changed);
        self.open = Some(version.file);
        Ok(())
    }
}

/// Uncompressed rotations such as `a.log.1`, `a.log-20250630` and `a-2025-06-30.log`, oldest first.
fn rotated(path: &Path) -> Vec<Version> {
    let [name, stem] =
        [path.file_name(), path.file_stem()].map(|part| part.unwrap_or_default().to_string_lossy());
    let is_stamp = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_digit())
            && text.chars().all(|c| c.is_ascii_digit() || "-_.:TZ".contains(c))
    };
    let is_rotation = |other: &str| {
        let suffix = other.strip_prefix(&*name).and_then(|rest| rest.strip_prefix(['.', '-', '_']));
        let date = || {
            other
                .strip_prefix(&*stem)?
                .strip_prefix("-20")?
                .strip_suffix(name.strip_prefix(&*stem)?)
        };
        suffix.is_some_and(|suffix| suffix == "old" || is_stamp(suffix))
            || date().is_some_and(|date| date.len() >= 6 && is_stamp(date))
    };
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<PathBuf> = entries
        .filter(|entry| is_rotation(&entry.file_name().to_string_lossy()))
        .map(|entry| entry.path())
        .collect();
    names.sort_by_cached_key(|name| {
        (std::fs::metadata(name).and_then(|about| about.modified()).ok(), Reverse(name.clone()))
    });
    names
        .iter()
        .skip(names.len().saturating_sub(32))
        .filter_map(|name| Version::open(name).ok())
        .collect()
}

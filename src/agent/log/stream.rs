//! How far a log has been read, and how each run of lines is found again among the files on disk.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::file::{FINGERPRINT_BYTES, Fingerprint, LogFile, Nanos};
use super::listing::{self, FileRole, ListedFile, LogPath};
use crate::formats::log_rules::CarryOver;
use crate::util::clock::Millis;

/// A run of lines, which keeps its identity through renames, copies and compression.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LogStream {
    pub id: u64,
    /// How far the stream has been read.
    #[serde(rename = "place")]
    pub fingerprint: Fingerprint,
    /// A fingerprint near the start, which is quick to check.
    pub head: Option<Fingerprint>,
    /// A hash of the last bytes read, which a copy without the stream's head still has.
    #[serde(default, rename = "ending")]
    pub tail_hash: Option<u64>,
    /// When there was last nothing left to read.
    pub caught_up: Nanos,
    /// The log that the stream was, or had lines left for, at the last poll. `None` for a dormant
    /// stream.
    pub log: Option<PathBuf>,
}

impl LogStream {
    pub fn move_to(&mut self, content: &mut LogFile, fingerprint: Fingerprint) {
        self.fingerprint = fingerprint;
        self.tail_hash = content.tail_hash(fingerprint.offset);
        if self.head.is_none_or(|head| head.offset < FINGERPRINT_BYTES) {
            self.head = content.fingerprint(fingerprint.offset.min(FINGERPRINT_BYTES));
        }
    }

    pub fn begins(&self, content: &mut LogFile) -> bool {
        self.head.is_none_or(|head| content.has(head))
    }

    /// Whether a gzip file ends where the stream was read to, so that it need not be decompressed.
    pub fn ends_with(&self, content: &LogFile) -> bool {
        content.is_gzip()
            && self.head.is_some()
            && content.len == self.fingerprint.offset & 0xffff_ffff
    }

    pub fn is_in(&self, content: &mut LogFile) -> bool {
        self.begins(content) && (self.ends_with(content) || content.has(self.fingerprint))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FilePosition {
    pub pattern: PathBuf,
    /// When the last poll began. That poll saw whatever was written before.
    #[serde(rename = "looked")]
    pub polled_at: Nanos,
    /// The logs of the last poll, and any earlier ones with lines left to read.
    pub logs: Vec<LogPath>,
    pub linked_at: Option<Nanos>,
    pub streams: Vec<LogStream>,
    pub last_id: u64,
    /// By the log's name.
    pub carries: BTreeMap<PathBuf, ScannerState>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ScannerState {
    pub carry: CarryOver,
    /// The id of the stream that was read last.
    pub stream: u64,
}

/// The position as stored by releases that followed a single path.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct SinglePathPosition {
    path: PathBuf,
    /// `None` before any byte was read.
    #[serde(rename = "place")]
    fingerprint: Option<Fingerprint>,
    finished: Vec<Fingerprint>,
    caught_up: Millis,
}

impl SinglePathPosition {
    pub fn upgrade(self, carry: CarryOver) -> FilePosition {
        let Self { path, fingerprint, finished, caught_up } = self;
        let caught_up = caught_up.saturating_mul(1_000_000);
        let live = fingerprint.or_else(|| LogFile::open(&path).ok()?.fingerprint(0));
        let fingerprints = finished.into_iter().map(|fingerprint| (fingerprint, None));
        let fingerprints =
            fingerprints.chain(live.map(|fingerprint| (fingerprint, Some(path.clone()))));
        let stream = |((fingerprint, log), id)| LogStream {
            id,
            fingerprint,
            head: None,
            tail_hash: None,
            caught_up,
            log,
        };
        let streams: Vec<LogStream> = fingerprints.zip(1..).map(stream).collect();
        let last_id = streams.len() as u64;
        FilePosition {
            polled_at: caught_up,
            logs: vec![LogPath { name: path.clone(), real: listing::real_path(&path) }],
            linked_at: listing::linked_at(&path),
            streams,
            last_id,
            carries: [(path.clone(), ScannerState { carry, stream: last_id })].into(),
            pattern: path,
        }
    }
}

pub enum FileClass {
    Known(LogStream),
    /// The whole file was written after `since`.
    New {
        since: Nanos,
    },
    /// Nothing in the file is to be read.
    Old,
    /// The file has new lines, which cannot be told from its old ones.
    Mixed,
}

pub struct Classification {
    /// In the order of the files.
    pub files: Vec<FileClass>,
    /// The streams that no file holds.
    pub unmatched: Vec<LogStream>,
}

/// Classifies files by what was known at the last poll.
pub struct Classifier<'a> {
    pub streams: &'a [LogStream],
    pub polled_at: Nanos,
    /// Whether a symlink in the log's path has changed since the last poll.
    pub is_relinked: bool,
}

impl Classifier<'_> {
    pub fn classify(&self, files: &mut [ListedFile]) -> Classification {
        let matched = self.match_up(files);
        let mut unmatched = Vec::new();
        for (index, stream) in self.streams.iter().enumerate() {
            unmatched.extend((!matched.contains(&Some(index))).then(|| stream.clone()));
        }
        let class = |at: usize| match matched[at] {
            Some(index) => FileClass::Known(self.streams[index].clone()),
            None if files[at].content.modified < self.polled_at => FileClass::Old,
            None if files[at].role == FileRole::Rotated && is_copy(files, at, &matched) => {
                FileClass::Old
            }
            None => self.classify_unmatched(&mut files[at], &unmatched),
        };
        Classification { files: (0..matched.len()).map(class).collect(), unmatched }
    }

    /// Classifies a file that holds no known stream, and has changed since the last poll.
    fn classify_unmatched(
        &self,
        ListedFile { content, role, .. }: &mut ListedFile,
        unmatched: &[LogStream],
    ) -> FileClass {
        let is_new = content.created.map_or(!self.is_relinked, |created| created >= self.polled_at);
        // The file may be an old rotation at the symlink's new target, compressed just now.
        if self.is_relinked && content.is_gzip() && *role == FileRole::Rotated {
            return FileClass::Mixed;
        }
        // A copy that has lost its head, as `tail` makes, still has the last lines that were read.
        let lost = unmatched.iter().filter(|stream| stream.log.is_some());
        if lost
            .filter_map(|stream| stream.tail_hash)
            .any(|tail_hash| content.has_tail_hash(tail_hash))
        {
            return FileClass::Mixed;
        }
        let same_inode =
            self.streams.iter().filter(|stream| stream.fingerprint.inode == content.inode);
        if let Some(cut) = same_inode.max_by_key(|stream| stream.caught_up) {
            return FileClass::New { since: if is_new { self.polled_at } else { cut.caught_up } };
        }
        // An edited copy begins as the log did, but differs at the offset that was read to.
        let is_edited = unmatched.iter().any(|stream| {
            let has_begun = stream.head.is_some_and(|head| head.offset > 0);
            stream.log.is_some() && has_begun && stream.begins(content)
        });
        if is_new && !is_edited {
            FileClass::New { since: self.polled_at }
        } else {
            FileClass::Mixed
        }
    }

    /// For each file, the index of its stream. Lines may repeat, so two files can both seem to hold
    /// one stream. The stream then stays with its inode, and failing that goes to the longest copy.
    fn match_up(&self, files: &mut [ListedFile]) -> Vec<Option<usize>> {
        let streams = self.streams;
        let mut matched: Vec<Option<usize>> = vec![None; files.len()];
        let (begun, empty): (Vec<usize>, Vec<usize>) =
            (0..streams.len()).partition(|&index| streams[index].fingerprint.offset > 0);
        let mut unmatched = Vec::new();
        for index in begun {
            let stream = &streams[index];
            let home = (0..files.len()).find(|&at| {
                let content = &mut files[at].content;
                matched[at].is_none()
                    && content.inode == stream.fingerprint.inode
                    && stream.is_in(content)
            });
            match home {
                Some(at) => matched[at] = Some(index),
                None => unmatched.push(index),
            }
        }

        unmatched.sort_by_key(|&index| Reverse(streams[index].fingerprint.offset));
        let mut longest_first: Vec<usize> = (0..files.len()).collect();
        longest_first
            .sort_by_key(|&at| (files[at].role == FileRole::Live, Reverse(files[at].content.len)));
        for index in unmatched {
            let stream = &streams[index];
            // A new log may begin with the same banner as one that is long gone.
            let may_go_live = stream.log.is_some()
                || stream.fingerprint.offset >= FINGERPRINT_BYTES
                || self.is_relinked;
            let copy = longest_first.iter().copied().find(|&at| {
                let ListedFile { role, content, .. } = &mut files[at];
                matched[at].is_none()
                    && (may_go_live || *role != FileRole::Live)
                    && stream.is_in(content)
            });
            if let Some(at) = copy {
                matched[at] = Some(index);
            }
        }

        // An empty stream is known only by its inode, which a younger file may have been given.
        for index in empty {
            let stream = &streams[index];
            let home = (0..files.len()).find(|&at| {
                let content = &files[at].content;
                matched[at].is_none()
                    && content.inode == stream.fingerprint.inode
                    && content.created.is_none_or(|created| created <= self.polled_at)
            });
            if let Some(at) = home {
                matched[at] = Some(index);
            }
        }
        matched
    }
}

/// Whether all of one file is also at the start of another, which is read in its place.
fn is_copy(files: &mut [ListedFile], at: usize, matched: &[Option<usize>]) -> bool {
    let len = files[at].content.len;
    let Some(head) = files[at].content.fingerprint(len.min(FINGERPRINT_BYTES)) else {
        return false;
    };
    (0..files.len()).any(|other| {
        let ListedFile { role, content, .. } = &mut files[other];
        let goes_first = content.len > len || other > at || matched[other].is_some();
        other != at
            && *role != FileRole::Alternate
            && content.len >= len
            && goes_first
            && content.has(head)
            && files[at].content.fingerprint(len).is_some_and(|end| files[other].content.has(end))
    })
}

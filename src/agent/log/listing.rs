//! Finds and opens the files that `replica.log` leads to, through wildcards, symlinks and
//! rotations.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use super::file::{LogFile, Nanos, nanos};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileRole {
    /// The file that has the log's name now.
    Live,
    /// A file that was the log until a rotation, or until a symlink moved.
    Rotated,
    /// A file that a symlink might be pointed at. It is not read.
    Alternate,
}

/// A path that `replica.log` matches, and the path that it resolves to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogPath {
    pub name: PathBuf,
    pub real: PathBuf,
}

pub struct ListedFile {
    /// The name of the log that the file belongs to.
    pub log: PathBuf,
    pub path: PathBuf,
    pub role: FileRole,
    pub content: LogFile,
}

#[derive(Default)]
pub struct Listing {
    pub logs: Vec<LogPath>,
    /// In the order to read them: each log's oldest first.
    pub files: Vec<ListedFile>,
    /// When a symlink in any log's path was last created.
    pub linked_at: Option<Nanos>,
    /// Why there is no log, or why one cannot be opened.
    pub fault: Option<anyhow::Error>,
    /// Whether a log exists but cannot be opened or listed. It may hold any amount, of any age.
    pub is_unreadable: bool,
    /// Devices and inodes, since several names may lead to one file.
    seen: HashSet<(u64, u64)>,
}

impl Listing {
    /// Opens every file that bears on `pattern`. `earlier` are the logs that may still have lines
    /// to read, whatever the pattern matches now.
    pub fn of(pattern: &Path, earlier: &[LogPath]) -> Self {
        let mut listing = Self::default();
        match matching_logs(pattern) {
            Ok(names) => {
                let log = |name: PathBuf| LogPath { real: real_path(&name), name };
                listing.logs = names.into_iter().map(log).collect();
            }
            Err(error) => listing.mark_unreadable(error.context(pattern.display().to_string())),
        }
        let logs = listing.logs.clone();
        for log in &logs {
            listing.add(&log.name, log.name.clone(), FileRole::Live);
        }
        let live = std::mem::take(&mut listing.files);
        if live.is_empty() && listing.fault.is_none() {
            let why = match &logs[..] {
                [only] if only.name == pattern => "No such file or directory",
                _ => "no file matches",
            };
            listing.fault = Some(anyhow!("{}: {why}", pattern.display()));
        }
        for log in earlier.iter().filter(|log| !logs.contains(log)).chain(&logs) {
            let mut rotated = rotations(&log.real);
            if log.name.is_symlink() {
                rotated.extend(rotations(&log.name));
            }
            for path in rotated.into_iter().chain([log.real.clone()]) {
                listing.add(&log.name, path, FileRole::Rotated);
            }
        }
        listing.files.extend(live);
        for log in &logs {
            for path in alternates(&log.name) {
                listing.add(&log.name, path, FileRole::Alternate);
            }
        }
        listing.linked_at = logs.iter().filter_map(|log| linked_at(&log.name)).max();
        listing
    }

    fn mark_unreadable(&mut self, why: anyhow::Error) {
        self.fault = Some(why);
        self.is_unreadable = true;
    }

    fn add(&mut self, log: &Path, path: PathBuf, role: FileRole) {
        match LogFile::open(&path) {
            Ok(content) => {
                let device = content.file.metadata().map_or(0, |metadata| metadata.dev());
                if self.seen.insert((device, content.inode)) {
                    self.files.push(ListedFile { log: log.to_owned(), path, role, content });
                }
            }
            Err(error) if role == FileRole::Live && error.kind() != ErrorKind::NotFound => {
                self.mark_unreadable(anyhow!("{}: {error}", path.display()));
            }
            Err(_) => {}
        }
    }
}

const MAX_MATCHES: usize = 256;
const MAX_ROTATIONS: usize = 32;
const MAX_ALTERNATES: usize = 32;

fn has_wildcards(pattern: &Path) -> bool {
    pattern.to_string_lossy().contains(['*', '?', '[']) && !pattern.exists()
}

/// The logs that `pattern` matches, without those that are rotations of another match.
fn matching_logs(pattern: &Path) -> Result<Vec<PathBuf>> {
    if !has_wildcards(pattern) {
        return Ok(vec![pattern.to_owned()]);
    }
    // A folder that exists is taken literally, even if its name has wildcard characters.
    let folder = pattern.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new(""));
    let escaped = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    let rest = pattern.strip_prefix(folder)?;
    let found =
        glob::glob(&escaped.join(rest).to_string_lossy()).context("its wildcards are wrong")?;
    let mut paths = Vec::new();
    for path in found {
        let path = path?;
        if !path.is_dir() {
            let is_gzip = path.extension().is_some_and(|extension| extension == "gz");
            paths.push(if is_gzip { path.with_extension("") } else { path });
        }
        ensure!(paths.len() <= MAX_MATCHES, "over {MAX_MATCHES} files match; narrow the wildcard");
    }
    paths.dedup();
    let is_rotation = |path: &PathBuf| {
        paths
            .iter()
            .any(|log| log != path && log.parent() == path.parent() && is_rotation_of(log, path))
    };
    Ok(paths.iter().filter(|path| !is_rotation(path)).cloned().collect())
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Such as `a.log.1`, `a.log-20250630`, `a.log.old` or `a-2025-06-30.log`, each perhaps with `.gz`.
fn is_rotation_of(log: &Path, other: &Path) -> bool {
    let (log_name, other_name) = (file_name(log), file_name(other));
    let stem = log.file_stem().unwrap_or_default().to_string_lossy();
    let without_gz = other_name.strip_suffix(".gz");
    let other_name = without_gz.unwrap_or(&other_name);
    let is_stamp = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_digit())
            && text.chars().all(|c| c.is_ascii_digit() || "-_.:TZ".contains(c))
    };
    let suffix =
        other_name.strip_prefix(&log_name).and_then(|rest| rest.strip_prefix(['.', '-', '_']));
    let date = || {
        let rest = other_name.strip_prefix(&*stem)?.strip_prefix("-20")?;
        rest.strip_suffix(log_name.strip_prefix(&*stem)?)
    };
    without_gz == Some(&log_name)
        || suffix.is_some_and(|suffix| suffix == "old" || is_stamp(suffix))
        || date().is_some_and(|date| date.len() >= 6 && is_stamp(date))
}

fn siblings(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn modified(path: &Path) -> Option<Nanos> {
    nanos(fs::metadata(path).and_then(|metadata| metadata.modified()))
}

/// The newest of some files, oldest first.
fn newest(mut paths: Vec<PathBuf>, most: usize) -> Vec<PathBuf> {
    paths.sort_by_cached_key(|path| (modified(path), Reverse(path.clone())));
    paths.split_off(paths.len().saturating_sub(most))
}

/// A log's rotated files, oldest first. Of a file that is being compressed, only the plain one is
/// listed.
fn rotations(log: &Path) -> Vec<PathBuf> {
    let is_being_compressed = |path: &Path| {
        path.extension().is_some_and(|extension| extension == "gz")
            && path.with_extension("").exists()
    };
    let rotated =
        siblings(log).filter(|other| is_rotation_of(log, other) && !is_being_compressed(other));
    newest(rotated.collect(), MAX_ROTATIONS)
}

fn links(log: &Path) -> impl Iterator<Item = &Path> {
    log.ancestors().filter(|part| part.is_symlink())
}

/// A log's path with symlinks resolved, even if the file does not exist.
pub fn real_path(log: &Path) -> PathBuf {
    let folder = log.parent().unwrap_or(Path::new(""));
    let target = fs::read_link(log).map_or(log.to_owned(), |target| folder.join(target));
    let in_real_folder = || {
        let folder = Path::new(".").join(target.parent()?).canonicalize().ok()?;
        Some(folder.join(target.file_name()?))
    };
    log.canonicalize().ok().or_else(in_real_folder).unwrap_or(target)
}

/// When a symlink in a log's path was last created.
pub fn linked_at(log: &Path) -> Option<Nanos> {
    links(log)
        .filter_map(|link| nanos(link.symlink_metadata().and_then(|metadata| metadata.modified())))
        .max()
}

/// The files that a log's path would lead to, if a symlink in it were pointed at a sibling of its
/// target. Knowing where each file ends tells its old lines from new ones, should that happen.
fn alternates(log: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for link in links(log) {
        let rest = log.strip_prefix(link).unwrap_or(log);
        let in_place_of_target = |other: PathBuf| match link == log {
            true => other,
            false => other.join(rest),
        };
        paths.extend(
            siblings(&real_path(link)).map(in_place_of_target).filter(|path| path.is_file()),
        );
    }
    paths.retain(|path| path.extension().is_none_or(|extension| extension != "gz"));
    newest(paths, MAX_ALTERNATES)
}

/// A file that has taken over from a log, as a restarted container's `1.log` does from `0.log`,
/// and the wildcard that would match both.
pub struct NewerLog {
    pub path: PathBuf,
    pub wildcard: PathBuf,
}

/// Finds a sibling file whose name differs only in its numbers, and which began after the log had
/// stopped.
pub fn newer_log(pattern: &Path) -> Option<NewerLog> {
    if has_wildcards(pattern) {
        return None;
    }
    let shape = |path: &Path| {
        let name = file_name(path);
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let part = |run: &[u8]| match run[0].is_ascii_digit() {
            true => "*".to_owned(),
            false => String::from_utf8_lossy(run).into_owned(),
        };
        runs.map(part).collect::<String>()
    };
    let wildcard = Some(shape(pattern)).filter(|shape| shape.contains('*'))?;
    let stopped = modified(pattern);
    let takes_over = |other: &PathBuf| {
        let Ok(metadata) = fs::metadata(other) else { return false };
        metadata.len() > 0
            && nanos(metadata.modified()) > stopped
            && nanos(metadata.created().or(metadata.modified())) >= stopped
    };
    let mut alike = siblings(pattern).filter(|other| shape(other) == wildcard);
    Some(NewerLog { path: alike.find(takes_over)?, wildcard: pattern.with_file_name(wildcard) })
}

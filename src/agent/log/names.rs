//! The names that lead from `replica.log` to files: wildcards, links and rotations.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::version::{Nanos, nanos};

const MOST_MATCHES: usize = 256;
const MOST_ROTATIONS: usize = 32;
const MOST_STANDBYS: usize = 32;

fn has_wildcards(pattern: &Path) -> bool {
    pattern.to_string_lossy().contains(['*', '?', '[']) && !pattern.exists()
}

/// The logs that `pattern` matches, without those that are rotations of another match.
pub fn logs(pattern: &Path) -> Result<Vec<PathBuf>> {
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
            let is_packed = path.extension().is_some_and(|extension| extension == "gz");
            paths.push(if is_packed { path.with_extension("") } else { path });
        }
        ensure!(
            paths.len() <= MOST_MATCHES,
            "over {MOST_MATCHES} files match; narrow the wildcard"
        );
    }
    paths.dedup();
    let is_rotation = |path: &PathBuf| {
        paths
            .iter()
            .any(|log| log != path && log.parent() == path.parent() && is_rotation_of(log, path))
    };
    Ok(paths.iter().filter(|path| !is_rotation(path)).cloned().collect())
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Such as `a.log.1`, `a.log-20250630`, `a.log.old` or `a-2025-06-30.log`, each perhaps with `.gz`.
fn is_rotation_of(log: &Path, other: &Path) -> bool {
    let (log_name, other_name) = (name(log), name(other));
    let stem = log.file_stem().unwrap_or_default().to_string_lossy();
    let unpacked = other_name.strip_suffix(".gz");
    let other_name = unpacked.unwrap_or(&other_name);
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
    unpacked == Some(&log_name)
        || suffix.is_some_and(|suffix| suffix == "old" || is_stamp(suffix))
        || date().is_some_and(|date| date.len() >= 6 && is_stamp(date))
}

fn neighbours(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn changed(path: &Path) -> Option<Nanos> {
    nanos(fs::metadata(path).and_then(|about| about.modified()))
}

/// The newest of some files, oldest first.
fn newest(mut paths: Vec<PathBuf>, most: usize) -> Vec<PathBuf> {
    paths.sort_by_cached_key(|path| (changed(path), Reverse(path.clone())));
    paths.split_off(paths.len().saturating_sub(most))
}

/// A log's rotated files, oldest first. Of a file that is being compressed, only the plain one is
/// listed.
pub fn rotations(log: &Path) -> Vec<PathBuf> {
    let is_being_packed = |path: &Path| {
        path.extension().is_some_and(|extension| extension == "gz")
            && path.with_extension("").exists()
    };
    let rotated =
        neighbours(log).filter(|other| is_rotation_of(log, other) && !is_being_packed(other));
    newest(rotated.collect(), MOST_ROTATIONS)
}

fn links(log: &Path) -> impl Iterator<Item = &Path> {
    log.ancestors().filter(|part| part.is_symlink())
}

/// A log's path with symlinks resolved, even if the file does not exist.
pub fn real(log: &Path) -> PathBuf {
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
        .filter_map(|link| nanos(link.symlink_metadata().and_then(|about| about.modified())))
        .max()
}

/// The files that a log's path would lead to, if a symlink in it were pointed at a sibling of its
/// target. Knowing where each file ends tells its old lines from new ones, should that happen.
pub fn standbys(log: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for link in links(log) {
        let rest = log.strip_prefix(link).unwrap_or(log);
        let in_place_of_target = |other: PathBuf| match link == log {
            true => other,
            false => other.join(rest),
        };
        paths.extend(neighbours(&real(link)).map(in_place_of_target).filter(|path| path.is_file()));
    }
    paths.retain(|path| path.extension().is_none_or(|extension| extension != "gz"));
    newest(paths, MOST_STANDBYS)
}

/// A file that has taken over from a log, as a restarted container's `1.log` does from `0.log`,
/// and the wildcard that would match both.
pub struct Successor {
    pub path: PathBuf,
    pub wildcard: PathBuf,
}

/// Finds a sibling file whose name differs only in its numbers, and which began after the log had
/// stopped.
pub fn successor(pattern: &Path) -> Option<Successor> {
    if has_wildcards(pattern) {
        return None;
    }
    let shape = |path: &Path| {
        let name = name(path);
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let part = |run: &[u8]| match run[0].is_ascii_digit() {
            true => "*".to_owned(),
            false => String::from_utf8_lossy(run).into_owned(),
        };
        runs.map(part).collect::<String>()
    };
    let wildcard = Some(shape(pattern)).filter(|shape| shape.contains('*'))?;
    let stopped = changed(pattern);
    let takes_over = |other: &PathBuf| {
        let Ok(about) = fs::metadata(other) else { return false };
        about.len() > 0
            && nanos(about.modified()) > stopped
            && nanos(about.created().or(about.modified())) >= stopped
    };
    let mut alike = neighbours(pattern).filter(|other| shape(other) == wildcard);
    Some(Successor { path: alike.find(takes_over)?, wildcard: pattern.with_file_name(wildcard) })
}

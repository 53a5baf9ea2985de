//! Several files or folders as one input, under one limit on size.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::text::{self, MIB};
use crate::util::error::bad;

/// The endings that say what a file is. Any other may be part of a host's name.
const ENDINGS: [&str; 14] = [
    "gz", "txt", "dat", "log", "out", "csv", "tsv", "md", "json", "jsonl", "ndjson", "ping",
    "fping", "mtr",
];

pub struct File {
    /// As messages give it.
    pub name: String,
    /// The site that it is named after. Standard input has none.
    pub site: Option<String>,
    pub text: String,
}

/// The files themselves, and those in each folder that are not hidden. Each comes once.
pub fn list(paths: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
    let mut files = indexmap::IndexSet::new();
    for path in paths.iter().map(AsRef::as_ref) {
        if path == Path::new("-") || !path.is_dir() {
            files.insert(path.to_owned());
            continue;
        }
        let unreadable = |error| bad!("cannot read {}: {error}", path.display());
        let mut inside = Vec::new();
        for entry in path.read_dir().map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            if !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file() {
                inside.push(entry.path());
            }
        }
        if inside.is_empty() {
            return Err(bad!("{} has no files; name the folder that holds them", path.display()));
        }
        inside.sort();
        files.extend(inside);
    }
    Ok(files.into_iter().collect())
}

/// Reads one file at a time. Together they may unpack to `limit` bytes.
pub fn read(files: &[PathBuf], limit: u64) -> impl Iterator<Item = Result<File>> {
    let mut bytes = 0;
    files.iter().enumerate().map(move |(index, path)| {
        let name = path.display().to_string();
        let text = text::read(path, limit)?;
        bytes += text.len() as u64;
        if index > 0 && bytes > limit {
            return Err(bad!(
                "{name} and the files before it are larger than {} MiB; keep those that you need",
                limit / MIB
            ));
        }
        Ok(File { name, site: site_in(path), text })
    })
}

/// `paris` from `logs/paris.ping.txt.gz`, and from `paris.log.1` as logrotate leaves it.
fn site_in(path: &Path) -> Option<String> {
    let is_ending = |word: &str| ENDINGS.contains(&word.to_lowercase().as_str());
    let mut name = path.file_name()?.to_str().filter(|_| !is_stream(path))?;
    while let Some((stem, ending)) = name.rsplit_once('.') {
        let is_rotated = ending.parse::<u16>().is_ok()
            && stem.rsplit_once('.').is_some_and(|(_, before)| is_ending(before));
        if !is_ending(ending) && !is_rotated {
            break;
        }
        name = stem;
    }
    Some(name.to_owned())
}

/// Such as `-`, `/dev/stdin` and a shell's `<(…)`.
fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path.starts_with("/dev/fd") || path == Path::new("/dev/stdin")
}

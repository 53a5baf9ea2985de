//! One look at the disk: every file that bears on a log, opened.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use serde::{Deserialize, Serialize};

use super::names;
use super::version::{Nanos, Version};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The file that has the log's name now.
    Live,
    /// A file that was the log until a rotation, or until a symlink moved.
    Former,
    /// A file that a symlink might be pointed at. It is not read.
    Standby,
}

/// A path that `replica.log` matches, and the path that it resolves to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Log {
    pub name: PathBuf,
    pub real: PathBuf,
}

pub struct Found {
    /// The name of the log that the file belongs to.
    pub log: PathBuf,
    pub path: PathBuf,
    pub role: Role,
    pub version: Version,
}

#[derive(Default)]
pub struct Listing {
    pub logs: Vec<Log>,
    /// In the order to read them: each log's oldest first.
    pub files: Vec<Found>,
    /// When a symlink in any log's path was last created.
    pub linked_at: Option<Nanos>,
    /// Why there is no log, or why one cannot be opened.
    pub fault: Option<anyhow::Error>,
    /// Whether a log exists but cannot be opened or listed. It may hold any amount, of any age.
    pub is_hidden: bool,
    /// Devices and inodes, since several names may lead to one file.
    seen: HashSet<(u64, u64)>,
}

impl Listing {
    /// Opens every file that bears on `pattern`. `earlier` are the logs that may still have lines
    /// to read, whatever the pattern matches now.
    pub fn of(pattern: &Path, earlier: &[Log]) -> Self {
        let mut listing = Self::default();
        match names::logs(pattern) {
            Ok(names) => {
                let log = |name: PathBuf| Log { real: names::real(&name), name };
                listing.logs = names.into_iter().map(log).collect();
            }
            Err(error) => listing.hide(error.context(pattern.display().to_string())),
        }
        let logs = listing.logs.clone();
        for log in &logs {
            listing.add(&log.name, log.name.clone(), Role::Live);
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
            let mut former = names::rotations(&log.real);
            if log.name.is_symlink() {
                former.extend(names::rotations(&log.name));
            }
            for path in former.into_iter().chain([log.real.clone()]) {
                listing.add(&log.name, path, Role::Former);
            }
        }
        listing.files.extend(live);
        for log in &logs {
            for path in names::standbys(&log.name) {
                listing.add(&log.name, path, Role::Standby);
            }
        }
        listing.linked_at = logs.iter().filter_map(|log| names::linked_at(&log.name)).max();
        listing
    }

    fn hide(&mut self, why: anyhow::Error) {
        self.fault = Some(why);
        self.is_hidden = true;
    }

    fn add(&mut self, log: &Path, path: PathBuf, role: Role) {
        match Version::open(&path) {
            Ok(version) => {
                let device = version.file.metadata().map_or(0, |about| about.dev());
                if self.seen.insert((device, version.inode)) {
                    self.files.push(Found { log: log.to_owned(), path, role, version });
                }
            }
            Err(error) if role == Role::Live && error.kind() != ErrorKind::NotFound => {
                self.hide(anyhow!("{}: {error}", path.display()));
            }
            Err(_) => {}
        }
    }
}

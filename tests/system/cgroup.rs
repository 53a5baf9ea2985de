//! A cgroup of a test's own, with a CPU quota, on either version.

use std::fs::{create_dir, read_to_string, remove_dir, write};
use std::path::{Path, PathBuf};

const ROOT: &str = "/sys/fs/cgroup";
const PERIOD_US: u32 = 100_000;

/// Removed when dropped, so its processes must be dropped first.
pub struct Cgroup {
    /// As in `/proc/PID/cgroup`.
    pub name: String,
    folder: PathBuf,
    is_version_2: bool,
}

impl Cgroup {
    pub fn new() -> Self {
        let root = Path::new(ROOT);
        let delegated = read_to_string(root.join("cgroup.subtree_control")).ok();
        let is_version_2 = delegated.is_some();
        if delegated.is_some_and(|names| !names.split_whitespace().any(|name| name == "cpu")) {
            write(root.join("cgroup.subtree_control"), "+cpu").expect("the CPU controller");
        }
        let name = format!("quorumscope-test-{}", std::process::id());
        let folder = if is_version_2 { root.join(&name) } else { root.join("cpu").join(&name) };
        create_dir(&folder).unwrap_or_else(|error| panic!("cannot make {folder:?}: {error}"));
        Self { name: format!("/{name}"), folder, is_version_2 }
    }

    pub fn add(&self, process: u32) {
        self.set("cgroup.procs", process.to_string());
    }

    /// In percent of a core. `None` lifts the quota.
    pub fn limit(&self, percent: Option<u32>) {
        let quota = percent.map(|percent| (percent * PERIOD_US / 100).to_string());
        if self.is_version_2 {
            self.set("cpu.max", format!("{} {PERIOD_US}", quota.unwrap_or("max".into())));
        } else {
            self.set("cpu.cfs_period_us", PERIOD_US.to_string());
            self.set("cpu.cfs_quota_us", quota.unwrap_or("-1".into()));
        }
    }

    fn set(&self, file: &str, value: String) {
        write(self.folder.join(file), value).unwrap_or_else(|error| panic!("{file}: {error}"));
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let removed = remove_dir(&self.folder);
        assert!(removed.is_ok() || std::thread::panicking(), "{:?}: {removed:?}", self.folder);
    }
}

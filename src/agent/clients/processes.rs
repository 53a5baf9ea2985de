//! Whose a socket on this host is.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::diag::Socket;

/// Sockets, by their inodes.
type Inodes = HashSet<u32>;

/// Finds which process owns a socket. Reads `/proc` on demand, and at most once for each process in
/// a snapshot.
#[derive(Default)]
pub struct Processes {
    /// The `/proc` folder of each listener's process, by the listener's cookie. `None` if the
    /// process is hidden.
    holders: HashMap<u64, Option<PathBuf>>,
    /// The sockets of each listener's process and of its forks, in the current snapshot.
    replicas: HashMap<u64, Option<Inodes>>,
    agent: Option<Inodes>,
}

impl Processes {
    /// Starts a new snapshot, which has these listeners.
    pub fn refresh(&mut self, listeners: &[&Socket]) {
        self.holders.retain(|cookie, _| listeners.iter().any(|one| one.cookie == *cookie));
        self.replicas.clear();
        self.agent = None;
    }

    pub fn is_the_agents(&mut self, socket: &Socket) -> bool {
        socket.owner.user == rustix::process::geteuid().as_raw()
            && self
                .agent
                .get_or_insert_with(|| inodes("/proc/self".as_ref()))
                .contains(&socket.inode)
    }

    /// Whether a socket belongs to the replica that has this listener. Another user's processes
    /// are hidden from an agent, and then whatever shares the replica's user and cgroup is taken
    /// for the replica.
    pub fn is_the_replicas(&mut self, socket: &Socket, listener: &Socket) -> bool {
        if socket.owner != listener.owner {
            return false;
        }
        let holder = self.holders.entry(listener.cookie).or_insert_with(|| holder(listener.inode));
        let held = self.replicas.entry(listener.cookie);
        let held = held.or_insert_with(|| holder.as_deref().map(inodes_with_forks));
        held.as_ref().is_none_or(|inodes| inodes.contains(&socket.inode))
    }
}

/// The first process that has a socket open.
fn holder(inode: u32) -> Option<PathBuf> {
    let is_process =
        |entry: &fs::DirEntry| entry.file_name().to_string_lossy().parse::<u32>().is_ok();
    let processes = fs::read_dir("/proc").ok()?.flatten().filter(is_process);
    processes.map(|entry| entry.path()).find(|process| inodes(process).contains(&inode))
}

/// A fork is a child that runs the same program, as PostgreSQL's replication does.
fn inodes_with_forks(process: &Path) -> Inodes {
    let program = |process: &Path| fs::read_link(process.join("exe")).ok();
    let main_thread = process.join("task").join(process.file_name().unwrap_or_default());
    let children = fs::read_to_string(main_thread.join("children")).unwrap_or_default();
    let mut all = inodes(process);
    for child in children.split_whitespace().map(|id| process.with_file_name(id)) {
        if program(&child) == program(process) {
            all.extend(inodes(&child));
        }
    }
    all
}

fn inodes(process: &Path) -> Inodes {
    let inode = |descriptor: fs::DirEntry| {
        let target = fs::read_link(descriptor.path()).ok()?;
        target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok()
    };
    fs::read_dir(process.join("fd")).into_iter().flatten().flatten().filter_map(inode).collect()
}

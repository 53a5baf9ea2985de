//! A log is rotated, copied, compressed and relinked at random, while its follower restarts.
//!
//! Each line has a key of its own, so the keys that are reported say which lines were counted.
//! `SHUFFLE_SEEDS=2000 cargo test shuffle` goes further.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write as _};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use Action::*;
use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::Follower;
use super::file::{coarse_now, nanos};
use crate::agent::state::LocalSettings;
use crate::measure::record::Reading;
use crate::measure::slow_path::keys::KeyLog;
use crate::runtime::daemon::LoadedConfig;

const CONFIG: &str = r#"
cluster = { name = "kv", protocol = "epaxos", replicas = ["a", "b", "c"] }
sites = { a.address = "127.0.0.1", b.address = "127.0.0.2", c.address = "127.0.0.3" }
[replica]
log = "current/NAME"
rules = [{ match = '^put (?<key>\d+) x+$', event = "fast" }]
"#;
const RELEASES: usize = 3;
/// Few enough that every key of a poll is in the poll's sample.
const MAX_UNREAD: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Write,
    Poll,
    Restart,
    Rename,
    CopyTruncate,
    Compress,
    ReplaceByCopy,
    Relink,
    Truncate,
}

const ACTIONS: [Action; 14] = [
    Write,
    Write,
    Write,
    Write,
    Poll,
    Poll,
    Poll,
    Restart,
    Rename,
    CopyTruncate,
    Compress,
    ReplaceByCopy,
    Relink,
    Truncate,
];

struct TestHost {
    folder: tempfile::TempDir,
    rng: Rng,
    setup: Arc<LoadedConfig>,
    follower: Follower,
    lines: u64,
    /// The hashes of the keys written since the last poll.
    unread: HashSet<u64>,
    /// The keys reported as missed. One may yet be counted, with its true age, if the symlink
    /// returns.
    missed: HashSet<u64>,
    /// The steps since the last poll.
    actions: Vec<Action>,
    /// Whether the last poll saw lines in the log. Truncating an empty log leaves no trace.
    had_lines: bool,
}

/// Files are dated by a coarse clock. Letting it tick makes a seed's outcome the same every time.
fn let_the_clock_tick() {
    let now = nanos(Ok(SystemTime::now())).unwrap();
    while coarse_now() <= now {
        std::thread::sleep(Duration::from_millis(1));
    }
}

impl TestHost {
    /// Every release has old lines, in its log and in a rotation.
    fn new(seed: u64) -> io::Result<Self> {
        let (folder, mut rng) = (tempfile::tempdir()?, Rng::with_seed(seed));
        let config = folder.path().join("quorumscope.toml");
        fs::write(&config, CONFIG.replace("NAME", ["kv.log", "*.log", "kv*"][rng.usize(..3)]))?;
        let mut host = Self {
            folder,
            rng,
            setup: Arc::new(LoadedConfig::load(&config).unwrap()),
            follower: Follower::new(Default::default()),
            lines: 0,
            unread: HashSet::new(),
            missed: HashSet::new(),
            actions: Vec::new(),
            had_lines: false,
        };
        for release in 0..RELEASES {
            fs::create_dir(host.folder.path().join(format!("v{release}")))?;
            host.link_to(release)?;
            host.write(".1")?;
            host.write("")?;
        }
        host.unread.clear();
        host.poll()?;
        Ok(host)
    }

    fn path(&self, suffix: &str) -> PathBuf {
        self.folder.path().join(format!("current/kv.log{suffix}"))
    }

    fn link_to(&self, release: usize) -> io::Result<()> {
        let next = self.folder.path().join("next");
        symlink(format!("v{release}"), &next)?;
        fs::rename(next, self.folder.path().join("current"))
    }

    fn write(&mut self, suffix: &str) -> io::Result<()> {
        let mut file = File::options().create(true).append(true).open(self.path(suffix))?;
        for _ in 0..self.rng.usize(1..6) {
            self.lines += 1;
            writeln!(file, "put {} {}", self.lines, "x".repeat(self.rng.usize(1..600)))?;
            self.unread.insert(KeyLog::new(b"kv").hash(self.lines.to_string().as_bytes()));
        }
        Ok(())
    }

    /// Frees the name `.1`, as logrotate does.
    fn shift(&self) -> io::Result<()> {
        for number in (1..30).rev() {
            for extension in ["", ".gz"] {
                let from = self.path(&format!(".{number}{extension}"));
                if from.exists() {
                    fs::rename(from, self.path(&format!(".{}{extension}", number + 1)))?;
                }
            }
        }
        Ok(())
    }

    /// gzip and logrotate keep the file's date. Container runtimes do not.
    fn compress(&self, plain: &Path, keeps_date: bool) -> io::Result<()> {
        let gzip = File::create(format!("{}.gz", plain.display()))?;
        let mut encoder = GzEncoder::new(gzip, Compression::fast());
        encoder.write_all(&fs::read(plain)?)?;
        let gzip = encoder.finish()?;
        if keeps_date {
            gzip.set_modified(plain.metadata()?.modified()?)?;
        }
        fs::remove_file(plain)
    }

    fn take(&mut self, action: Action) -> io::Result<()> {
        let log = self.path("");
        let is_as_seen = self.actions.iter().all(|action| [Write, Restart].contains(action));
        match action {
            Poll => return self.poll(),
            Write if self.unread.len() < MAX_UNREAD => self.write("")?,
            Restart => {
                let stored = serde_json::to_string(&self.follower.position())?;
                self.follower = Follower::new(serde_json::from_str(&stored)?);
            }
            Rename => {
                self.shift()?;
                fs::rename(&log, self.path(".1"))?;
                File::create(&log)?;
                if self.rng.bool() {
                    self.write(".1")?;
                }
            }
            CopyTruncate => {
                self.shift()?;
                fs::copy(&log, self.path(".1"))?;
                File::create(&log)?;
            }
            Compress => {
                let keeps_date = self.rng.bool();
                for plain in [".2", ".1"].map(|suffix| self.path(suffix)) {
                    if plain.exists() {
                        self.compress(&plain, keeps_date)?;
                    }
                }
            }
            ReplaceByCopy => {
                fs::copy(&log, self.path("~"))?;
                fs::rename(self.path("~"), &log)?;
            }
            Relink => {
                let release = self.rng.usize(..RELEASES);
                self.link_to(release)?;
            }
            Truncate if self.had_lines && is_as_seen => drop(File::create(&log)?),
            Write | Truncate => return Ok(()),
        }
        self.actions.push(action);
        Ok(())
    }

    /// Fails if a line is counted that is old or was counted before, or one is lost in silence.
    fn poll(&mut self) -> io::Result<()> {
        let local = LocalSettings::all(&self.setup.config, "a").remove(0);
        let mut reading = Reading::default();
        let_the_clock_tick();
        self.follower.read(&self.setup, &local, &mut reading);
        let_the_clock_tick();

        let actions = std::mem::take(&mut self.actions);
        let fail = |what: &str| {
            let Reading { log_missed, log_unread, .. } = &reading;
            Err(io::Error::other(format!(
                "{what} after {actions:?}: {log_missed:?} {log_unread:?}"
            )))
        };
        let sample = reading.keys.as_ref().map_or(&[][..], |keys| &keys.sample);
        if !sample.iter().all(|key| self.unread.remove(&key.hash) || self.missed.remove(&key.hash))
        {
            return fail("an old line was counted");
        }
        if reading.outcomes.total() != sample.len() as u64 {
            return fail("a line was counted twice");
        }
        if !self.unread.is_empty() && reading.log_missed.is_none() {
            return fail("a line was lost in silence");
        }
        let may_lose = actions.contains(&Truncate) || actions.contains(&Relink);
        if reading.log_unread.is_some() || !(self.unread.is_empty() || may_lose) {
            return fail("it gave up on lines that were there to read");
        }
        // An empty log that vanishes while nobody holds it may have been written to first.
        if reading.log_missed.is_some() && !may_lose && self.had_lines {
            return fail("it raised a false alarm");
        }
        self.missed.extend(self.unread.drain());
        self.had_lines = self.path("").metadata()?.len() > 0;
        Ok(())
    }
}

fn shuffle(seed: u64) -> io::Result<()> {
    let mut host = TestHost::new(seed)?;
    for _ in 0..40 {
        let action = ACTIONS[host.rng.usize(..ACTIONS.len())];
        host.take(action)?;
    }
    host.poll()
}

#[test]
fn each_line_is_counted_once_or_reported_as_missed() {
    // Most of the time goes on waiting for the clock, so several hosts wait together.
    const AT_ONCE: usize = 8;
    let seeds = std::env::var("SHUFFLE_SEEDS").map_or(80, |seeds| seeds.parse().unwrap());
    let failures = std::sync::Mutex::new(Vec::new());
    let run_from = |first: u64| {
        for seed in (first..seeds).step_by(AT_ONCE) {
            if let Err(why) = shuffle(seed) {
                failures.lock().unwrap().push(format!("seed {seed}: {why}"));
            }
        }
    };
    std::thread::scope(|scope| {
        for first in 0..AT_ONCE as u64 {
            scope.spawn(move || run_from(first));
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_position_stored_by_the_release_that_followed_one_path_resumes() {
    let mut host = TestHost::new(1).unwrap();
    let read = "put 0 x\n";
    fs::write(host.path(""), read).unwrap();
    let config = host.folder.path().join("quorumscope.toml");
    fs::write(&config, CONFIG.replace("NAME", "kv.log")).unwrap();
    host.setup = Arc::new(LoadedConfig::load(&config).unwrap());
    let_the_clock_tick();
    let inode = std::os::unix::fs::MetadataExt::ino(&host.path("").metadata().unwrap());
    let hash = siphasher::sip::SipHasher13::new().hash(read.repeat(2).as_bytes());
    let stored = serde_json::json!({
        "file": {
            "path": host.path(""),
            "place": { "inode": inode, "offset": read.len(), "mark": hash },
            "finished": [],
            "done_until": 0,
            "caught_up": crate::util::clock::wall(),
        },
        "journal": { "unit": "", "cursor": null, "since": 0 },
        "carry": { "partial": "", "totals": {}, "joined_late": true },
    });
    let_the_clock_tick();
    for action in [Write, Rename, Write] {
        host.take(action).unwrap();
    }
    host.follower = Follower::new(serde_json::from_value(stored).unwrap());
    host.poll().unwrap();
}

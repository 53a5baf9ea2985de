use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::sink::LogSink;
use super::tail::FileTail;
use crate::formats::log_rules::{Matcher, Scanner};
use crate::measure::record::Reading;
use crate::measure::slow_path::keys::KeyLog;
use crate::util::clock::Millis;

struct TestLog {
    folder: tempfile::TempDir,
    tail: FileTail,
    scanner: Scanner,
    reading: Reading,
    lines: u32,
}

impl TestLog {
    fn new() -> Self {
        let preset = crate::config::Replica::preset("domino-epaxos", Path::new("")).unwrap();
        let scanner = Scanner::new(Matcher::new(preset.rules()).unwrap(), KeyLog::new(b""));
        let tail = FileTail::new(Default::default());
        Self {
            folder: tempfile::tempdir().unwrap(),
            tail,
            scanner,
            reading: Reading::default(),
            lines: 0,
        }
    }

    fn path(&self, suffix: &str) -> PathBuf {
        self.folder.path().join(format!("a.log{suffix}"))
    }

    /// Dates the file by the count of lines, as a real clock may not tick between two steps.
    fn touch(&self, suffix: &str) {
        let time =
            std::time::UNIX_EPOCH + Duration::from_secs(4_000_000_000 + u64::from(self.lines));
        std::fs::File::open(self.path(suffix)).unwrap().set_modified(time).unwrap();
    }

    fn append(&mut self, suffix: &str, text: &str) {
        let mut file =
            std::fs::File::options().create(true).append(true).open(self.path(suffix)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
        self.touch(suffix);
    }

    fn commit(&mut self, suffix: &str, count: u32) {
        let text: String =
            (0..count).map(|i| format!("fast path for instance {}\n", self.lines + i)).collect();
        self.lines += count;
        self.append(suffix, &text);
    }

    fn read(&mut self, horizon: Millis) -> u64 {
        let path = self.path("");
        self.tail
            .read(
                &path,
                &mut LogSink { scanner: &mut self.scanner, reading: &mut self.reading, horizon },
            )
            .ok();
        self.reading.outcomes.fast
    }

    fn restart(&mut self) {
        let stored = serde_json::to_string(&self.tail.position).unwrap();
        self.tail = FileTail::new(serde_json::from_str(&stored).unwrap());
    }
}

#[test]
fn every_line_counts_once_through_any_mix_of_rotations_and_restarts() {
    for seed in 0..150 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut log = TestLog::new();
        log.read(0);
        log.commit("", 1);
        for step in 0..25 {
            let rotated = format!(".{step}");
            match rng.u8(..8) {
                0 => {
                    std::fs::rename(log.path(""), log.path(&rotated)).unwrap();
                    log.commit(&rotated, 1);
                    log.append("", "");
                }
                1 => {
                    std::fs::copy(log.path(""), log.path(&rotated)).unwrap();
                    log.touch(&rotated);
                    std::fs::write(log.path(""), "").unwrap();
                    log.touch("");
                }
                2 => log.restart(),
                3 | 4 => assert_eq!(log.read(0), u64::from(log.lines), "seed {seed}, step {step}"),
                _ => log.commit("", rng.u32(1..60)),
            }
        }
    }
}

#[test]
fn what_was_there_is_skipped_and_what_waited_is_backlog() {
    let mut log = TestLog::new();
    log.commit(".1", 5);
    log.commit("", 5);
    assert_eq!(log.read(0), 0);
    log.append("", "fast path f");
    assert_eq!(log.read(0), 0);
    log.append("", "or instance\n");
    assert_eq!(log.read(0), 1);
    log.commit("", 3);
    assert_eq!((log.read(Millis::MAX), log.reading.backlog.fast), (1, 3));
}

#[test]
fn a_deleted_file_is_finished() {
    let mut log = TestLog::new();
    log.read(0);
    log.commit("", 2);
    log.read(0);
    log.commit("", 3);
    std::fs::remove_file(log.path("")).unwrap();
    log.commit("", 4);
    assert_eq!(log.read(0), 9);
}

#[test]
fn neighbours_and_backups_are_no_rotations_and_a_late_write_counts_alone() {
    let mut log = TestLog::new();
    let rotate = |log: &TestLog, suffix| std::fs::rename(log.path(""), log.path(suffix)).unwrap();
    log.read(0);
    log.commit("", 10);
    rotate(&log, ".1");
    log.commit("", 1);
    assert_eq!(log.read(0), 11);
    log.commit(".wf", 100);
    log.commit(".1.bak", 100);
    log.commit(".1", 1);
    rotate(&log, ".2");
    log.commit("", 1);
    assert_eq!(log.read(0), 13);
}

#[test]
fn a_log_that_could_not_be_opened_at_first_is_not_read_from_its_start() {
    let mut log = TestLog::new();
    std::fs::create_dir(log.path("")).unwrap();
    log.read(0);
    std::fs::remove_dir(log.path("")).unwrap();
    log.commit("", 100);
    log.read(0);
    log.commit("", 2);
    assert_eq!((log.read(0), log.reading.backlog.fast), (2, 0));
}

#[test]
fn a_copy_without_its_head_is_reported_and_not_counted_again() {
    for is_in_place in [false, true] {
        let mut log = TestLog::new();
        log.commit("", 0);
        log.read(0);
        log.commit("", 100);
        assert_eq!(log.read(0), 100);
        let text = std::fs::read_to_string(log.path("")).unwrap();
        let kept: String = text.split_inclusive('\n').skip(70).collect();
        match is_in_place {
            true => std::fs::write(log.path(""), "").unwrap(),
            false => std::fs::remove_file(log.path("")).unwrap(),
        }
        log.append("", &kept);
        assert_eq!(log.read(0), 100);
        assert!(log.reading.log_missed.is_some());
        log.commit("", 5);
        assert_eq!(log.read(0), 105);
    }
}

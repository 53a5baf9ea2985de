//! CPU load from the kernel's running totals: the host's use, steal and pressure, and the use,
//! throttling and pressure of a replica's cgroup, on version 1, version 2 or both.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};

use crate::config::Replica;
use crate::measure::slow_path::Load;

#[derive(Default)]
pub struct HostSampler {
    last: Option<(Instant, HostTotals)>,
}

#[derive(Clone, Copy)]
struct HostTotals {
    /// In the kernel's ticks.
    all: f64,
    idle: f64,
    steal: f64,
    /// In microseconds.
    pressure: Option<f64>,
}

impl HostSampler {
    /// The load since the last call. The first call has nothing to compare with.
    pub fn sample(&mut self) -> Result<Load> {
        Ok(load_since(&mut self.last, HostTotals::read(Path::new("/proc"))?, HostTotals::since))
    }
}

impl HostTotals {
    fn read(proc: &Path) -> Result<Self> {
        let stat = read_to_string(proc.join("stat")).context("/proc/stat")?;
        let ticks: Vec<f64> =
            stat.split_whitespace().skip(1).take(8).map_while(|word| word.parse().ok()).collect();
        let &[_, _, _, idle, io_wait, _, _, steal] = &ticks[..] else {
            bail!("/proc/stat has an unknown layout")
        };
        let pressure = read_to_string(proc.join("pressure/cpu")).unwrap_or_default();
        Ok(Self {
            all: ticks.iter().sum(),
            idle: idle + io_wait,
            steal,
            pressure: number_after(&pressure, "total="),
        })
    }

    fn since(self, before: Self, micros: f64) -> Load {
        let all = self.all - before.all;
        let idle = self.idle - before.idle;
        let steal = self.steal - before.steal;
        Load {
            cpu: share(all - idle - steal, all),
            steal: share(steal, all),
            pressure: share_of_time(self.pressure, before.pressure, micros),
            ..Load::default()
        }
    }
}

const ROOT: &str = "/sys/fs/cgroup";
/// The mount points of version 1's controllers, and of version 2 in a hybrid setup.
const HIERARCHIES: [&str; 4] = ["cpu", "cpuacct", "cpu,cpuacct", "unified"];

#[derive(Default)]
pub struct CgroupSampler {
    last: Option<(Instant, CgroupTotals)>,
}

/// Times are in microseconds.
#[derive(Clone, Copy, Debug)]
struct CgroupTotals {
    used: Option<f64>,
    throttled: Option<f64>,
    waiting: Option<f64>,
    /// How many CPUs the cgroup may use.
    cpus: f64,
}

/// Whether a replica's settings lead to a cgroup.
pub fn has_cgroup(replica: &Replica) -> bool {
    replica.cgroup.is_some() || replica.journal_unit.is_some()
}

impl CgroupSampler {
    /// The load since the last call. The first call has nothing to compare with.
    pub fn sample(&mut self, replica: &Replica) -> Result<Load> {
        let of_unit = || unit_path(replica.journal_unit.as_deref().unwrap_or_default());
        let totals =
            CgroupTotals::read(Path::new(ROOT), &replica.cgroup.clone().unwrap_or_else(of_unit))?;
        Ok(load_since(&mut self.last, totals, CgroupTotals::since))
    }
}

/// systemd puts the instances of a template in a slice of their own.
fn unit_path(unit: &str) -> PathBuf {
    let unit = unit.trim_end_matches(".service");
    let slice = unit.split_once('@').map(|(template, _)| template.replace('-', "\\x2d"));
    let slice = slice.map(|template| format!("system-{template}.slice/")).unwrap_or_default();
    format!("system.slice/{slice}{unit}.service").into()
}

/// Every folder that may hold the cgroup's files. The cgroup may be named by its whole path in any
/// one hierarchy, or as systemctl prints it.
fn folders(root: &Path, cgroup: &Path) -> Vec<PathBuf> {
    let below = cgroup.strip_prefix(root).or(cgroup.strip_prefix("/")).unwrap_or(cgroup);
    let in_hierarchy = HIERARCHIES.iter().find_map(|name| below.strip_prefix(name).ok());
    let hierarchies = HIERARCHIES.map(|name| root.join(name).join(in_hierarchy.unwrap_or(below)));
    [root.join(cgroup), root.join(below)].into_iter().chain(hierarchies).collect()
}

impl CgroupTotals {
    fn read(root: &Path, cgroup: &Path) -> Result<Self> {
        let folders = folders(root, cgroup);
        let number = |file: &str, key: &str| {
            folders
                .iter()
                .find_map(|folder| number_after(&read_to_string(folder.join(file)).ok()?, key))
        };
        let from_nanos = |file: &str, key: &str| Some(number(file, key)? / 1e3);
        let quota_2 = || Some(number("cpu.max", "")? / number("cpu.max", " ")?);
        let quota_1 = || Some(number("cpu.cfs_quota_us", "")? / number("cpu.cfs_period_us", "")?);
        let all_cpus = || {
            let stat = read_to_string("/proc/stat").unwrap_or_default();
            stat.lines().skip(1).filter(|line| line.starts_with("cpu")).count().max(1) as f64
        };
        let totals = Self {
            used: from_nanos("cpuacct.usage", "").or_else(|| number("cpu.stat", "usage_usec")),
            throttled: number("cpu.stat", "throttled_usec")
                .or_else(|| from_nanos("cpu.stat", "throttled_time")),
            waiting: number("cpu.pressure", "total="),
            cpus: quota_2().or_else(quota_1).filter(|&cpus| cpus > 0.0).unwrap_or_else(all_cpus),
        };
        ensure!(
            totals.used.or(totals.throttled).is_some(),
            "{} is no cgroup of version 1 or 2; set replica.cgroup to the path in the replica's \
             /proc/PID/cgroup",
            cgroup.display()
        );
        Ok(totals)
    }

    fn since(self, before: Self, micros: f64) -> Load {
        Load {
            cgroup: share_of_time(self.used, before.used, micros * self.cpus),
            throttled: share_of_time(self.throttled, before.throttled, micros),
            waiting: share_of_time(self.waiting, before.waiting, micros),
            ..Load::default()
        }
    }
}

/// The load between the `last` totals and these, which take their place.
fn load_since<T: Copy>(
    last: &mut Option<(Instant, T)>,
    now: T,
    since: fn(T, T, f64) -> Load,
) -> Load {
    let Some((then, before)) = last.replace((Instant::now(), now)) else { return Load::default() };
    since(now, before, then.elapsed().as_secs_f64() * 1e6)
}

/// The number that follows `key`.
fn number_after(text: &str, key: &str) -> Option<f64> {
    let (_, rest) = text.split_once(key)?;
    rest.split_whitespace().next()?.parse().ok()
}

/// `part / whole`, to four decimals. A negative `part` means that a counter was reset, and gives
/// `None`.
pub fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0 && part >= 0.0).then(|| ((part / whole).min(1.0) * 1e4).round() / 1e4)
}

/// The share of `micros` by which a total in microseconds has risen.
fn share_of_time(now: Option<f64>, before: Option<f64>, micros: f64) -> Option<f64> {
    share(now? - before?, micros)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_come_from_the_change_in_each_total() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path();
        std::fs::create_dir(root.join("pressure")).unwrap();
        let totals = |n: u32| {
            let write = |name, text: String| std::fs::write(root.join(name), text).unwrap();
            write("stat", format!("cpu  {} 0 0 {} 0 0 0 {} 9 9\ncpu0 1\n", 60 * n, 30 * n, 10 * n));
            write(
                "pressure/cpu",
                format!("some avg10=0.00 total={}\nfull avg10=0.00 total=0\n", 250_000 * n),
            );
            HostTotals::read(root).unwrap()
        };
        assert_eq!(totals(2).since(totals(1), 1e6).values()[..3], [0.6, 0.1, 0.25].map(Some));
    }

    /// The load of a second in which each file's `#` goes from 1 to 2.
    fn load(files: &[(&str, &str)], cgroup: impl Fn(&Path) -> PathBuf) -> Result<Load> {
        let root = tempfile::tempdir().unwrap();
        let totals = |n: &str| {
            for (name, text) in files {
                let path = root.path().join(name);
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, text.replace('#', n)).unwrap();
            }
            CgroupTotals::read(root.path(), &cgroup(root.path()))
        };
        let before = totals("1")?;
        Ok(totals("2")?.since(before, 1e6))
    }

    #[test]
    fn both_versions_give_the_same_figures_however_the_cgroup_is_named() {
        let pressure = "some avg10=0.00 total=#00000\nfull avg10=0.00 total=0\n";
        let version_2 = [
            ("s.slice/kv/cpu.stat", "usage_usec #00000\nthrottled_usec #0000\n"),
            ("s.slice/kv/cpu.max", "50000 100000\n"),
            ("s.slice/kv/cpu.pressure", pressure),
        ];
        let version_1 = [
            ("cpu/s.slice/kv/cpu.stat", "nr_throttled 7\nthrottled_time #0000000\n"),
            ("cpu/s.slice/kv/cpu.cfs_quota_us", "50000\n"),
            ("cpu/s.slice/kv/cpu.cfs_period_us", "100000\n"),
            ("cpuacct/s.slice/kv/cpuacct.usage", "#00000000\n"),
            ("unified/s.slice/kv/cpu.pressure", pressure),
        ];
        let expected = Load {
            cgroup: Some(0.2),
            throttled: Some(0.01),
            waiting: Some(0.1),
            ..Load::default()
        };
        for (files, whole) in [(&version_2[..], "s.slice/kv"), (&version_1[..], "cpu/s.slice/kv")] {
            assert_eq!(load(files, |_| "s.slice/kv".into()).unwrap(), expected);
            assert_eq!(load(files, |_| "/s.slice/kv".into()).unwrap(), expected);
            assert_eq!(load(files, |root| root.join(whole)).unwrap(), expected);
            let why = load(files, |_| "s.slice".into()).unwrap_err().to_string();
            assert!(why.starts_with("s.slice is no cgroup"), "{why}");
        }
    }

    #[test]
    fn without_a_quota_use_is_a_share_of_all_cpus_on_both_versions() {
        let version_2 = [
            ("kv/cpu.stat", "usage_usec #000000\nthrottled_usec 0\n"),
            ("kv/cpu.max", "max 100000\n"),
        ];
        let version_1 = [
            ("cpu,cpuacct/kv/cpu.stat", "throttled_time 0\n"),
            ("cpu,cpuacct/kv/cpu.cfs_quota_us", "-1\n"),
            ("cpu,cpuacct/kv/cpu.cfs_period_us", "100000\n"),
            ("cpu,cpuacct/kv/cpuacct.usage", "#000000000\n"),
        ];
        let one_core = load(&version_2, |_| "kv".into()).unwrap();
        assert!(one_core.cgroup > Some(0.0), "{one_core:?}");
        assert_eq!((one_core.throttled, one_core.waiting), (Some(0.0), None));
        assert_eq!(load(&version_1, |_| "kv".into()).unwrap(), one_core);
    }

    #[test]
    fn a_cgroup_that_was_made_anew_says_nothing_of_that_interval() {
        let at =
            |n| CgroupTotals { used: Some(n), throttled: Some(n), waiting: Some(n), cpus: 1.0 };
        assert_eq!(at(10.0).since(at(5e6), 1e6), Load::default());
    }

    #[test]
    fn a_unit_is_where_systemd_puts_it() {
        assert_eq!(unit_path("etcd.service"), Path::new("system.slice/etcd.service"));
        assert_eq!(unit_path("etcd@a"), Path::new("system.slice/system-etcd.slice/etcd@a.service"));
        let dashed = Path::new("system.slice/system-my\\x2dkv.slice/my-kv@a.service");
        assert_eq!(unit_path("my-kv@a"), dashed);
    }
}

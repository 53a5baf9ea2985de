//! CPU use of the host and of the replica's cgroup, from the kernel's running totals.

use std::fs::read_to_string;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::config::Replica;
use crate::slow_path::Load;

#[derive(Default)]
pub struct Sampler {
    last: Option<(Instant, Totals)>,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    /// In the kernel's ticks.
    all: f64,
    idle: f64,
    steal: f64,
    /// In microseconds. The cgroup's use is per CPU that it may use.
    pressure: Option<f64>,
    cgroup: Option<f64>,
    throttled: Option<f64>,
}

/// Whether a replica's settings lead to a cgroup.
pub fn has_cgroup(replica: &Replica) -> bool {
    replica.cgroup.is_some() || replica.journal_unit.is_some()
}

impl Sampler {
    /// The load since the last call. The first call has nothing to compare with.
    pub fn sample(&mut self, replica: &Replica) -> Result<Load> {
        let unit = replica
            .journal_unit
            .as_ref()
            .map(|unit| format!("system.slice/{}.service", unit.trim_end_matches(".service")));
        let cgroup = replica
            .cgroup
            .clone()
            .or(unit.map(Into::into))
            .map(|path| Path::new("/sys/fs/cgroup").join(path));
        let totals = Totals::read(Path::new("/proc"), cgroup.as_deref())?;
        let last = self.last.replace((Instant::now(), totals));
        Ok(last.map_or_else(Load::default, |(then, before)| {
            totals.since(before, then.elapsed().as_secs_f64() * 1e6)
        }))
    }
}

impl Totals {
    fn read(proc: &Path, cgroup: Option<&Path>) -> Result<Self> {
        let stat = read_to_string(proc.join("stat")).context("/proc/stat")?;
        let ticks: Vec<f64> =
            stat.split_whitespace().skip(1).take(8).map_while(|word| word.parse().ok()).collect();
        let &[_, _, _, idle, io_wait, _, _, steal] = &ticks[..] else {
            anyhow::bail!("/proc/stat has an unknown layout")
        };
        let after = |text: &str, key: &str| {
            let (_, rest) = text.split_once(key)?;
            rest.split_whitespace().next()?.parse::<f64>().ok()
        };
        let of_cgroup = |name: &str| read_to_string(cgroup?.join(name)).ok();
        let quota =
            of_cgroup("cpu.max").and_then(|text| Some(after(&text, "")? / after(&text, " ")?));
        let cpus = quota.unwrap_or_else(|| {
            stat.lines().skip(1).filter(|line| line.starts_with("cpu")).count() as f64
        });
        let used = of_cgroup("cpu.stat").unwrap_or_default();
        Ok(Self {
            all: ticks.iter().sum(),
            idle: idle + io_wait,
            steal,
            pressure: read_to_string(proc.join("pressure/cpu"))
                .ok()
                .and_then(|text| after(&text, "total=")),
            cgroup: after(&used, "usage_usec").map(|micros| micros / cpus),
            throttled: after(&used, "throttled_usec"),
        })
    }

    fn since(self, before: Self, micros: f64) -> Load {
        // A total that falls has been reset, and says nothing of this interval.
        let share = |part: f64, whole: f64| {
            (whole > 0.0 && part >= 0.0).then(|| ((part / whole).min(1.0) * 1e4).round() / 1e4)
        };
        let timed = |now: Option<f64>, before: Option<f64>| share(now? - before?, micros);
        let all = self.all - before.all;
        let idle = self.idle - before.idle;
        let steal = self.steal - before.steal;
        Load {
            cpu: share(all - idle - steal, all),
            steal: share(steal, all),
            pressure: timed(self.pressure, before.pressure),
            cgroup: timed(self.cgroup, before.cgroup),
            throttled: timed(self.throttled, before.throttled),
            jitter_ms: None,
        }
    }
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
            write(
                "stat",
                format!("cpu  {} 0 0 {} 0 0 0 {} 9 9\ncpu0 1\ncpu1 1\n", 60 * n, 30 * n, 10 * n),
            );
            write(
                "pressure/cpu",
                format!("some avg10=0.00 total={}\nfull avg10=0.00 total=0\n", 250_000 * n),
            );
            write(
                "cpu.stat",
                format!("usage_usec {}\nthrottled_usec {}\n", 400_000 * n, 50_000 * n),
            );
            write("cpu.max", "50000 100000\n".into());
            Totals::read(root, Some(root)).unwrap()
        };
        assert_eq!(
            totals(2).since(totals(1), 1e6).values()[..5],
            [0.6, 0.1, 0.25, 0.8, 0.05].map(Some)
        );
    }
}

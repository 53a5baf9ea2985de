//! The whole host's CPU use, steal and pressure.

use std::fs::read_to_string;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};

use super::figures::{after, rise, share};
use crate::measure::slow_path::Load;

#[derive(Default)]
pub struct Host {
    last: Option<(Instant, Totals)>,
}

#[derive(Clone, Copy)]
struct Totals {
    /// In the kernel's ticks.
    all: f64,
    idle: f64,
    steal: f64,
    /// In microseconds.
    pressure: Option<f64>,
}

impl Host {
    /// The load since the last call. The first call has nothing to compare with.
    pub fn sample(&mut self) -> Result<Load> {
        let totals = Totals::read(Path::new("/proc"))?;
        let last = self.last.replace((Instant::now(), totals));
        Ok(last.map_or_else(Load::default, |(then, before)| {
            totals.since(before, then.elapsed().as_secs_f64() * 1e6)
        }))
    }
}

impl Totals {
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
            pressure: after(&pressure, "total="),
        })
    }

    fn since(self, before: Self, micros: f64) -> Load {
        let all = self.all - before.all;
        let idle = self.idle - before.idle;
        let steal = self.steal - before.steal;
        Load {
            cpu: share(all - idle - steal, all),
            steal: share(steal, all),
            pressure: rise(self.pressure, before.pressure, micros),
            ..Load::default()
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
            write("stat", format!("cpu  {} 0 0 {} 0 0 0 {} 9 9\ncpu0 1\n", 60 * n, 30 * n, 10 * n));
            write(
                "pressure/cpu",
                format!("some avg10=0.00 total={}\nfull avg10=0.00 total=0\n", 250_000 * n),
            );
            Totals::read(root).unwrap()
        };
        assert_eq!(totals(2).since(totals(1), 1e6).values()[..3], [0.6, 0.1, 0.25].map(Some));
    }
}

//! What the daemons cost. Name the parts to run, as in `cargo bench --bench daemons -- replay`.
//! `agent`, `busy` and `connections` need root, and they, `engine` and `soak` need the second suite's packages.

mod agent;
#[path = "../../tests/common/mod.rs"]
mod common;
mod controller;
mod engine;
mod groups;
mod replay;
mod soak;
#[path = "../../tests/system/victoria_server.rs"]
#[expect(dead_code, reason = "the benchmarks use a part of it")]
mod victoria_server;
#[path = "../../tests/system/wan.rs"]
#[expect(dead_code, reason = "the benchmarks use a part of it")]
mod wan;

use std::time::Duration;

use common::Process;

const PARTS: [(&str, fn()); 8] = [
    ("replay", replay::run),
    ("controller", controller::run),
    ("groups", groups::run),
    ("engine", engine::run),
    ("agent", agent::cost),
    ("busy", agent::on_a_busy_host),
    ("connections", agent::beside_connections),
    ("soak", soak::run),
];

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in PARTS
        .into_iter()
        .filter(|part| wanted.is_empty() || wanted.iter().any(|name| name == part.0))
    {
        println!("\n## {name}");
        // A thread of its own, as some parts move theirs to a network namespace.
        std::thread::spawn(run).join().expect("the part runs to its end");
    }
}

/// The most resident memory that a process has had.
fn peak_mb(process: &Process) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.split_whitespace().next().unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// What a process has used so far.
#[derive(Clone, Copy)]
struct Usage {
    cpu_seconds: f64,
    resident_mb: f64,
    descriptors: usize,
}

impl Usage {
    fn of(process: &Process) -> Self {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
        // Counted from the field after the command's name.
        let field = |index: usize| -> f64 {
            stat.rsplit(") ").next().unwrap().split(' ').nth(index).unwrap().parse().unwrap()
        };
        Self {
            cpu_seconds: (field(11) + field(12)) / rustix::param::clock_ticks_per_second() as f64,
            resident_mb: field(21) * rustix::param::page_size() as f64 / 1e6,
            descriptors: std::fs::read_dir(format!("/proc/{}/fd", process.id())).unwrap().count(),
        }
    }

    /// The CPU time that each uses over one period, and its memory at the end.
    fn over<const N: usize>(seconds: u64, processes: [&Process; N]) -> [Self; N] {
        let before = processes.map(Self::of);
        std::thread::sleep(Duration::from_secs(seconds));
        let after = processes.map(Self::of);
        std::array::from_fn(|i| Self {
            cpu_seconds: after[i].cpu_seconds - before[i].cpu_seconds,
            ..after[i]
        })
    }
}

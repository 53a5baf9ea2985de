//! `slow-path` against `grep -c -E` on a 1 GB log, on wrapped logs against plain ones, and its memory
//! as distinct keys grow. Then `forecast` as writes grow.
//!
//! `cargo bench --bench logs` needs 1 GB free in the temporary folder.

#[path = "../tests/common/wrappers.rs"]
mod wrappers;

use std::fs::File;
use std::io::{BufWriter, Result, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use wrappers::Wrapper;

const LOG_BYTES: usize = 1_000_000_000;
/// A log is one block of lines, over and over.
const BLOCK_LINES: u32 = 100_000;
const WRAPPED_BLOCKS: usize = 20;

/// A preset, the same patterns for grep, and a log in which one line in twelve is an outcome.
struct Case {
    preset: &'static str,
    patterns: &'static str,
    /// What comes before and after the time on each line.
    prefix: [&'static str; 2],
    /// A fast write, a slow one and any other line; each `#` becomes a number.
    lines: [&'static str; 3],
}

const CASES: [Case; 2] = [
    Case {
        preset: "domino-fastpaxos",
        patterns: "Fast-path succeeds for opId|Slow-path sets the failure of the fast-path",
        prefix: ["\x1b[36mDEBU ", " fastpaxos fast_path.go:171 >\x1b[0m "],
        lines: [
            "Fast-path succeeds for opId = (6-#)",
            "Slow-path sets the failure of the fast-path at idx = (0-#)",
            "Fast-path processes vote opId = (6-#) at idx = (0-#)",
        ],
    },
    Case {
        preset: "otrack-epaxos",
        patterns: r"Fast path [0-9]+\.[0-9]+, w\. deps|Slow path [0-9]+\.[0-9]+ \(",
        prefix: ["2025/06/30 ", " "],
        lines: [
            "Fast path 0.#, w. deps [# -1 -1]",
            "Slow path 0.# (allEqual=false)",
            "Sending PreAccept 0.# w. ballot 0 and deps [# -1 -1] to 2",
        ],
    },
];

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let log = folder.path().join("replica.log");
    println!("Files are in the page cache, and each time is the best of three runs.");
    for case in CASES {
        against_grep(&log, &case)?;
        in_wrappers(&log, &case)?;
    }

    let rules = folder.path().join("keys.toml");
    std::fs::write(&rules, r"rules = [{ match = 'put (?<key>\S+)', event = 'fast' }]")?;
    for keys in [100_000, 1_000_000, 10_000_000] {
        println!("{keys:10} distinct keys: peak memory {}", peak_memory(&rules, keys)?);
    }

    for method in ["overlaps", "poisson"] {
        let few = forecast_seconds(folder.path(), 200_000, method)?;
        let many = forecast_seconds(folder.path(), 2_000_000, method)?;
        let ratio = many / few;
        println!(
            "forecast by {method}: 200,000 writes {few:.2} s, ten times {many:.2} s, {ratio:.1}×"
        );
    }
    Ok(())
}

fn against_grep(log: &Path, case: &Case) -> Result<()> {
    let block = block(case);
    write_log(log, &block, LOG_BYTES.div_ceil(block.len()))?;
    let mut grep = Command::new("grep");
    // grep is quickest in the C locale.
    let (theirs, count) =
        best_of_three(grep.env("LC_ALL", "C").args(["-c", "-E", case.patterns]).arg(log))?;
    let (ours, outcomes) = scan(log, case)?;
    assert_eq!(count, outcomes);
    let (preset, ratio) = (case.preset, ours / theirs);
    println!("{preset}, 1 GB: grep {theirs:.2} s, slow-path {ours:.2} s, {ratio:.2}×");
    Ok(())
}

fn in_wrappers(log: &Path, case: &Case) -> Result<()> {
    let block = block(case);
    let nanos_a_line = |seconds| seconds * 1e9 / (f64::from(BLOCK_LINES) * WRAPPED_BLOCKS as f64);
    write_log(log, &block, WRAPPED_BLOCKS)?;
    let (plain, expected) = scan(log, case)?;
    println!("  Plain    {:4.0} ns a line", nanos_a_line(plain));
    for wrapper in Wrapper::ALL {
        write_log(log, &wrapper.wrap(&block, 16 << 10), WRAPPED_BLOCKS)?;
        let (wrapped, outcomes) = scan(log, case)?;
        assert_eq!(outcomes, expected);
        let name = format!("{wrapper:?}");
        println!("  {name:8} {:4.0} ns a line, {:.2}×", nanos_a_line(wrapped), wrapped / plain);
    }
    Ok(())
}

/// The seconds, and the outcomes that were counted.
fn scan(log: &Path, case: &Case) -> Result<(f64, u64)> {
    let (seconds, report) = best_of_three(slow_path(case.preset.as_ref()).arg(log))?;
    Ok((seconds, ["fast", "slow"].map(|key| report[key].as_u64().expect(key)).iter().sum()))
}

/// Five sites write 1,000 keys, a tenth of the time the same one, at 500 writes a second.
fn forecast_seconds(folder: &Path, writes: u32, method: &str) -> Result<f64> {
    let table = "rtt,a,b,c,d,e\na,,50,90,130,170\nb,50,,40,80,120\nc,90,40,,60,100\n\
        d,130,80,60,,70\ne,170,120,100,70,\n";
    std::fs::write(folder.join("rtt.csv"), table)?;
    let mut trace = BufWriter::new(File::create(folder.join("writes.csv"))?);
    let mut rng = fastrand::Rng::with_seed(1);
    let decimals = if method == "overlaps" { 3 } else { 0 };
    writeln!(trace, "time,site,key")?;
    for write in 0..writes {
        let key = if rng.u8(..10) == 0 { 0 } else { rng.u32(..1000) };
        writeln!(trace, "{:.decimals$},{},k{key}", f64::from(write) / 500.0, rng.char('a'..='e'))?;
    }
    trace.flush()?;
    let line = "forecast --rtt rtt.csv --writes writes.csv --replicas a,b,c,d,e --protocol epaxos \
        --format json";
    let mut command = Command::new(env!("CARGO_BIN_EXE_quorumscope"));
    let (seconds, forecast) = best_of_three(command.args(line.split(' ')).current_dir(folder))?;
    assert_eq!(forecast["method"], method);
    Ok(seconds)
}

fn slow_path(preset: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_quorumscope"));
    command.args(["slow-path", "--format", "json", "--preset"]).arg(preset);
    command
}

fn block(case: &Case) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut block = String::new();
    for ms in 0..BLOCK_LINES {
        let text = case.lines[rng.usize(..24).min(2)].replace('#', &rng.u32(..99_999).to_string());
        let [before, after] = case.prefix;
        block += &format!("{before}09:55:{:06.3}{after}{text}\n", f64::from(ms % 60_000) / 1e3);
    }
    block
}

fn write_log(path: &Path, block: &str, times: usize) -> Result<()> {
    let mut log = File::create(path)?;
    for _ in 0..times {
        log.write_all(block.as_bytes())?;
    }
    log.sync_all()
}

/// The seconds, and the output as JSON.
fn best_of_three(command: &mut Command) -> Result<(f64, serde_json::Value)> {
    let (mut best, mut output) = (f64::INFINITY, Vec::new());
    for _ in 0..3 {
        let start = Instant::now();
        output = command.output()?.stdout;
        best = best.min(start.elapsed().as_secs_f64());
    }
    Ok((best, serde_json::from_slice(&output)?))
}

fn peak_memory(rules: &Path, keys: u64) -> Result<String> {
    let mut child =
        slow_path(rules).arg("-").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let mut log = BufWriter::new(child.stdin.take().expect("piped"));
    (0..keys).try_for_each(|key| writeln!(log, "put user/{key}"))?;
    log.flush()?;
    // All but a pipe's worth has been read, and the process is still there to be asked.
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()))?;
    drop(log);
    let report: serde_json::Value = serde_json::from_slice(&child.wait_with_output()?.stdout)?;
    assert_eq!(report["keyed_writes"], keys);
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    Ok(peak.unwrap_or("unknown").trim().to_owned())
}

//! How the time to read a file grows with its size, for each form of file.
//!
//! `cargo bench --bench files`

#[path = "../tests/common/table_forms.rs"]
mod table_forms;

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use table_forms::{FORMS, random_rtts};

/// The second has ten times the links of the first.
const SITES: [usize; 2] = [100, 316];
const PROBES: [u32; 2] = [20_000, 200_000];
const ONE_LINK: &str =
    "estimate --protocol raft --replicas a,a,b --leader a --clients a --source a --target b";

/// What a tool prints of its nth probe.
struct Tool {
    name: &'static str,
    print: fn(u32) -> String,
}

const TOOLS: [Tool; 4] = [
    Tool {
        name: "ping",
        print: |n| format!("[{n}.5] 64 bytes from b: icmp_seq={} ttl=5 time=20 ms\n", n % 65_536),
    },
    Tool { name: "fping", print: |n| format!("[{n}.5] b : [{n}], 64 bytes, 20 ms\n") },
    Tool { name: "mtr", print: |_| "HOST: a Loss% Snt Avg\n 1.|-- b 0.0% 10 20.0\n".into() },
    Tool {
        name: "RIPE Atlas",
        print: |n| {
            format!(r#"{{"prb_id":1,"dst_addr":"b","timestamp":{n},"result":[{{"rtt":20}}]}}"#)
                + "\n"
        },
    },
];

fn main() {
    println!("{:<24} {:>9} {:>9} {:>7} {:>7}", "form", "small, s", "large, s", "input", "time");
    for form in FORMS {
        let rtts = |sites| random_rtts(sites, &mut fastrand::Rng::with_seed(1));
        let site = |number: usize| format!("{}{number}", form.prefix);
        let replicas = [0, 1, 2].map(site).join(",");
        let line =
            format!("estimate --protocol raft --replicas {replicas} --clients {} --rtt", site(0));
        compare(form.name, &line, SITES.map(|sites| (form.write)(&rtts(sites))));
    }
    for Tool { name, print } in TOOLS {
        for flag in ["--rtt", "--series"] {
            let line = format!("{ONE_LINK} {flag}");
            let files = PROBES.map(|count| (0..count).map(print).collect::<String>().into_bytes());
            compare(&format!("{name} {flag}"), &line, files);
        }
    }
}

/// Prints a row for a command that ends with the path of each file in turn.
fn compare(name: &str, line: &str, files: [Vec<u8>; 2]) {
    let folder = tempfile::tempdir().expect("a folder");
    let path = folder.path().join("input");
    let [small, large] = files.each_ref().map(|bytes| {
        std::fs::write(&path, bytes).expect("room for the file");
        (0..3).map(|_| seconds(line, &path)).fold(f64::INFINITY, f64::min)
    });
    let input = files[1].len() as f64 / files[0].len() as f64;
    println!("{name:<24} {small:>9.3} {large:>9.3} {input:>6.1}x {:>6.1}x", large / small);
}

fn seconds(line: &str, path: &Path) -> f64 {
    let mut command = Command::new(env!("CARGO_BIN_EXE_quorumscope"));
    let start = Instant::now();
    let output = command.args(line.split(' ')).arg(path).output().expect("quorumscope runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    start.elapsed().as_secs_f64()
}

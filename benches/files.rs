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

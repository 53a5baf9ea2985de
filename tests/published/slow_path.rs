//! The cases in `slow-path`: each one's own command, run in a copy of its folder.

use std::path::Path;

use crate::common::{BINARY, Desk, Outcome, assert_says, command, project, success};

/// Takes the place of the scripts' pauses, which a busy machine would outlast. It waits for the
/// stand-in replica to answer, and for the agent to make three more records.
const SLEEP: &str = r#"
get() { curl -sf --noproxy '*' "$1"; }
records() { get "http://127.0.9.1:$(sed -n 's/^port = //p' quorumscope.toml)/api/v1/records" | jq '.records | length'; }
await() { for _ in $(seq 600); do eval "$1" && return; command sleep 0.1; done; echo "gave up on: $1" >&2; exit 1; }
sleep() {
    [ -z "$server" ] || await 'get "$(grep -o "http://[^\"]*" quorumscope.toml)" > /dev/null'
    [ -n "$agent" ] || return 0
    await 'before=$(records); [ -n "$before" ]'
    await '[ "$(records)" -ge $((before + 3)) ]'
}
"#;

fn copy_of(case: &str) -> Desk {
    let folder = project("../shared/cases/slow-path").join(case);
    assert!(folder.is_dir(), "this suite needs {}", folder.display());
    let mut desk = Desk::new();
    for file in folder.read_dir().unwrap() {
        let file = file.unwrap();
        let name = file.file_name().into_string().unwrap();
        let opening = if name == "run.sh" { SLEEP } else { "" };
        desk =
            desk.with(&name, opening.to_owned() + &std::fs::read_to_string(file.path()).unwrap());
    }
    desk
}

fn run_in(desk: &Desk) -> Outcome {
    let binaries = Path::new(BINARY).parent().unwrap().display();
    let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
    success(command(["sh", "cmd"]).env("PATH", path).current_dir(desk.path("")))
}

fn run(case: &str) -> Outcome {
    run_in(&copy_of(case))
}

/// The sum of the series that have `name` and `label`, of which there must be one at least.
#[track_caller]
fn metric(outcome: &Outcome, name: &str, label: &str) -> f64 {
    let start = format!("quorumscope_{name}");
    let lines = outcome.out.lines().filter(|line| line.starts_with(&start) && line.contains(label));
    let values: Vec<f64> =
        lines.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect();
    assert!(!values.is_empty(), "no {name} with {label} in {outcome:?}");
    values.iter().sum()
}

#[track_caller]
fn assert_counted(outcome: &Outcome, fast: f64, slow: f64) {
    let counts = ["\"fast\"", "\"slow\""].map(|path| metric(outcome, "commits_total", path));
    assert_eq!(counts, [fast, slow], "{outcome:?}");
    assert!(!outcome.errors.contains("missed"), "{outcome:?}");
}

#[test]
fn bursty_writes() {
    assert_says(&run("bursty-writes").out, "p_slow 1.000 for epaxos");
}

#[test]
fn clients_not_sites() {
    let out = run("clients-not-sites").out;
    assert_says(&out, "p_slow 0.152");
    assert_says(&out, "too coarse to show overlaps");
}

#[test]
fn reads_in_trace() {
    let out = run("reads-in-trace").out;
    assert_says(&out, "p_slow 0.000");
    assert_says(&out, "90 reads are left out");
}

#[test]
fn relative_milliseconds() {
    let desk = copy_of("relative-milliseconds");
    let out = run_in(&desk).out;
    assert!(out.split(' ').nth(1).unwrap().parse::<f64>().unwrap() > 0.7, "{out}");

    let mut in_seconds = String::from("time,site,key\n");
    for row in desk.read("w.csv").lines().skip(1) {
        let (ms, rest) = row.split_once(',').unwrap();
        in_seconds += &format!("{},{rest}\n", ms.parse::<f64>().unwrap() / 1e3);
    }
    assert_eq!(run_in(&desk.with("w.csv", in_seconds)).out, out);
}

#[test]
fn cri_partial_lines() {
    assert_says(&run("cri-partial-lines").out, "\n6 fast and 2 slow");
}

#[test]
fn docker_nested_json() {
    assert_says(&run("docker-nested-json").out, "\n6 fast and 2 slow");
}

#[test]
fn syslog_repeats() {
    assert_says(&run("syslog-repeats").out, "\n95 fast and 5 slow");
}

#[test]
fn docker_key_suffix() {
    assert_says(&run("docker-key-suffix").out, r#"{"writes":20,"distinct_keys":1}"#);
}

#[test]
fn container_restart() {
    let outcome = run("container-restart");
    assert_says(&outcome.errors, "left behind for 1.log; a wildcard would follow it");
    assert!(!outcome.out.contains("\"active\""), "{outcome:?}");
}

#[test]
fn copytruncate_compress() {
    assert_counted(&run("copytruncate-compress"), 10.0, 10.0);
}

#[test]
fn log_glob() {
    assert_counted(&run("log-glob"), 10.0, 10.0);
}

#[test]
fn log_replaced_by_copy() {
    assert_counted(&run("log-replaced-by-copy"), 20.0, 0.0);
}

#[test]
fn symlink_rollback() {
    assert_counted(&run("symlink-rollback"), 20.0, 0.0);
}

#[test]
fn latency_in_milliseconds() {
    let outcome = run("latency-in-milliseconds");
    let [seconds, writes] =
        ["seconds_total", "writes_total"].map(|ending| metric(&outcome, "replica_write", ending));
    assert_eq!([seconds, writes], [2.0, 50.0]);
}

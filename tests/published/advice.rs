//! Incidents taken from public bug reports, each with the answer that it should get.

use serde_json::Value;

use crate::common::{Outcome, assert_says, list};

fn run(case: &str, line: &str) -> Outcome {
    crate::run_case(&format!("advice/{case}"), line)
}

const REPLAY: &str = "replay --config quorumscope.toml --series series.csv";

fn replay(case: &str) -> Value {
    serde_json::from_str(&run(case, &format!("{REPLAY} --format json")).out).unwrap()
}

#[test]
fn these_get_no_recommendation() {
    for case in [
        "clients-monitor-dies",
        "jittery-leader",
        "reads-follow-clients",
        "switch-for-little",
        "switch-in-disguise",
        "zero-is-loss",
    ] {
        let replayed = replay(case);
        assert!(list(&replayed["alerts"]).is_empty(), "{case}: {replayed}");
        assert!(replayed["informed_evaluations"].as_u64() > Some(20), "{case}: {replayed}");
    }
}

#[test]
fn these_get_one_move_of_the_leader_that_lasts() {
    for (case, leader, purpose) in [
        ("cap-mutes-leader", "b", "speed"),
        ("leader-plus-routing", "a", "speed"),
        ("lossy-leader", "b", "health"),
        ("partial-partition", "b", "health"),
    ] {
        let replayed = replay(case);
        let [alert] = list(&replayed["alerts"]) else { panic!("{case}: {replayed}") };
        let found = ["kind", "leader", "purpose", "entry"].map(|field| &alert[field]);
        assert_eq!(found, ["leader", leader, purpose, "leader"], "{case}");
        assert!(alert["ended_at"].is_null(), "{case}: {alert}");
    }
}

#[test]
fn problems_and_pauses_are_stated() {
    assert_eq!(replay("partial-partition")["problems"][0]["alert"], "LinkDown");
    assert_eq!(replay("jittery-leader")["problems"][0]["site"], "a");
    for line in ["check --config quorumscope.toml", REPLAY] {
        let said = run("two-datacentres", line).out;
        assert_says(&said, "loses its quorum with region a");
        assert_says(&said, "a third region");
    }
    assert_says(&run("replay-without-leader", REPLAY).errors, "set cluster.leader");
    assert_eq!(replay("replay-without-leader")["pauses"][0]["reason"], "it is unclear who leads");
}

#[test]
fn plans_are_safe() {
    let plan = "plan --rtt t.csv --protocols";
    let unsafe_quorum =
        run("unsafe-fast-quorum", &format!("{plan} fastpaxos -n 7 --fast-quorum 4"));
    assert!(
        unsafe_quorum.code == 2 && unsafe_quorum.errors.contains('6'),
        "{}",
        unsafe_quorum.errors
    );
    let witness =
        "raft -n 3 --exclude app --leaders main,dr --clients app --max-failure-latency-ms 60";
    assert_says(
        &run("witness-successor", &format!("{plan} {witness}")).errors,
        "no placement is possible",
    );
    let only_client = format!("{plan} raft -n 3 --clients d1 --max-failure-latency-ms 250");
    assert_eq!(run("only-client-lost", &only_client).code, 0);
}

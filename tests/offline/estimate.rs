//! `estimate` and `validate`, on figures worked by hand.

use serde_json::json;

use crate::common::{assert_near, assert_says};
use crate::desk;

const THREE: &str = "estimate --rtt four.csv --replicas paris,virginia,tokyo";

#[test]
fn every_flag_moves_the_latency_as_the_formulas_say() {
    let desk = desk();
    // Oregon is 60 ms from Virginia, whose nearest majority is 80 ms away.
    for (flags, ms) in [
        ("multipaxos --leader virginia", 140.0),
        ("multipaxos --leader tokyo", 240.0),
        ("multipaxos --response full", 142.0),
        ("multipaxos --overhead-ms 6", 146.0),
        ("multipaxos --leader paris --model paper", 70.0 + 80.0 + 70.0),
        ("multipaxos --leader paris --write-ratio 0.5", 110.0 + 70.0),
        ("multipaxos --leader paris --write-ratio 0.5 --reads local", 110.0 + 30.0),
        ("multipaxos --leader paris --write-ratio 0.5 --reads quorum", 110.0 + 45.0),
        ("raft --leader tokyo --entry nearest", 60.0 + 150.0 + 150.0),
        ("raft --leader paris --entry any", (140.0 + 140.0 + 310.0) / 3.0 + 80.0),
        ("mencius", 140.0),
        ("mencius --early-ack false", 210.0),
        ("mencius --response full", 217.6),
        ("mencius --response full --execution-delay-ms mencius=10", 150.0),
        ("epaxos", 156.0),
        ("epaxos --p-slow 0.9,epaxos=0.5", 180.0),
        ("epaxos --fast-quorum 3", 226.0),
        ("epaxos --write-ratio 0 --reads consensus", 140.0),
        ("fastpaxos --leader virginia", 0.8 * 140.0 + 0.2 * 230.0),
        ("domino", 140.0),
    ] {
        let estimate = desk.json(&format!("{THREE} --clients oregon --protocol {flags}"));
        assert_near(&estimate["latency_ms"], ms, 1e-5, flags);
    }
}

#[test]
fn the_result_spells_names_as_the_table_does_and_explains_each_client() {
    let line = format!("{THREE} --clients OREGON=3,tokyo --protocol Multi-Paxos");
    let estimate = desk().json(&line);
    assert_eq!(estimate["protocol"], "multipaxos");
    assert_eq!(estimate["replicas"], json!(["Paris", "Virginia", "Tokyo"]));
    assert_eq!(estimate["leader"], "Virginia");
    assert_eq!(estimate["latency_ms"], 162.5);
    assert_eq!(estimate["clients"][0]["site"], "Oregon");
    assert_eq!(estimate["clients"][0]["latency_ms"], 140.0);
    assert_eq!(estimate["worst_client"], json!({"site": "Tokyo", "latency_ms": 230.0}));
    assert_says(&desk().ok(&line).out, "Oregon ↔ Virginia 60.0 + Virginia ↔ Paris 80.0");
    assert_eq!(desk().json(&format!("{THREE} --protocol epaxos"))["leader"], json!(null));
}

#[test]
fn an_unknown_link_is_never_predicted() {
    let desk = desk().with("four.csv", crate::FOUR.replace("60", ""));
    desk.refuses(&format!("{THREE} --protocol mencius --clients oregon"), "Oregon and Virginia");
}

#[test]
fn mistakes_name_their_fix() {
    for (flags, words) in [
        ("raft --leader oregon", "add it to --replicas, or choose among Paris, Virginia, Tokyo"),
        ("raft --clients tokio", "did you mean \"Tokyo\""),
        ("raft --clients paris=0", "weight above 0"),
        ("raft --p-slow 20", "from 0 to 1"),
        ("paxos", "use one of multipaxos"),
    ] {
        desk().refuses(&format!("{THREE} --protocol {flags}"), words);
    }
}

#[test]
fn validate_reports_the_fit_of_each_protocol() {
    let runs = "\
table,protocol,replicas,leader,client,p_slow,mean_ms
four.csv,raft,paris virginia tokyo,paris,paris,,83
four.csv,raft,paris virginia tokyo,paris,oregon,,216
four.csv,epaxos,paris virginia tokyo,,oregon,0.5,180
";
    let desk = desk().with("runs.csv", runs).with("bad.csv", runs.replace("0.5", "5"));
    let fit = desk.json("validate --measurements runs.csv --svg fit.svg");
    assert_eq!(fit["count"], 3);
    assert_near(&fit["rmse_ms"], (25.0f64 / 3.0).sqrt(), 1e-9, "all");
    assert_near(&fit["protocols"]["raft"]["rmse_ms"], 12.5f64.sqrt(), 1e-9, "raft");
    assert_near(&fit["protocols"]["raft"]["correlation"], 1.0, 1e-9, "raft");
    assert_eq!(fit["protocols"]["epaxos"]["correlation"], json!(null));
    assert_says(&desk.read("fit.svg"), "Measured (ms)");
    desk.refuses("validate --measurements bad.csv", "bad.csv:4: column 6");
    desk.refuses("validate --measurements four.csv", "table,protocol,replicas,client,mean_ms");
}

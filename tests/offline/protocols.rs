//! The protocols beyond the paper's five.

use serde_json::Value;

use crate::common::{assert_says, list};
use crate::desk;

const FIVE: &str =
    "--rtt aws.csv --replicas us-east-1,us-west-2,eu-west-1,ap-northeast-1,sa-east-1";

fn names(sites: &Value) -> String {
    list(sites).iter().flat_map(Value::as_str).collect::<Vec<_>>().join(",")
}

#[test]
fn all_ten_are_planned_and_agree_with_estimate_on_the_set_that_was_chosen() {
    let desk = desk();
    let workload = "--rtt aws.csv --clients us-east-1,eu-west-1 --p-slow 0.05";
    let plan = desk.json(&format!("plan {workload} -n 3 --protocols all --fast-set best"));
    assert_eq!(list(&plan["results"]).len(), 10);
    let mut chosen = 0;
    for result in list(&plan["results"]) {
        let (protocol, replicas) = (&result["protocol"], names(&result["replicas"]));
        let line = format!("estimate {workload} --protocol {protocol} --replicas {replicas}");
        assert_eq!(
            desk.json(&format!("{line} --fast-set best"))["latency_ms"],
            result["latency_ms"]
        );
        if let Some(set) = result.get("fast_set").map(names) {
            let estimate = desk.json(&format!("{line} --fast-set {set}"));
            assert_eq!(estimate["latency_ms"], result["latency_ms"], "{protocol}");
            assert!(desk.json(&line)["latency_ms"].as_f64() > result["latency_ms"].as_f64());
            chosen += 1;
        }
    }
    assert!(chosen > 0);
}

#[test]
fn atlas_with_one_failure_is_no_plain_gain() {
    let desk = desk();
    let flags = "--protocols atlas,epaxos --faults 1";
    let plan = format!("plan --rtt aws.csv -n 5 {flags}");
    let results = desk.json(&plan)["results"].clone();
    assert_eq!(results[0]["protocol"], "atlas");
    assert_eq!([0, 1].map(|rank| results[rank]["survives"]["commits"]["members"].clone()), [1, 2]);
    assert_says(&desk.ok(&plan).out, "atlas is no plain gain");
    assert_says(&desk.ok(&format!("estimate {FIVE} --protocol raft {flags}")).out, "no plain gain");
    assert_says(&desk.ok(&format!("sweep --rtt aws.csv -n 5 {flags}")).errors, "no plain gain");
}

#[test]
fn a_fast_set_that_the_protocol_cannot_have_is_refused() {
    let desk = desk();
    let swift = format!("estimate {FIVE} --protocol swiftpaxos --fast-set us-east-1,us-west-2");
    desk.refuses(&swift, "must have 3 of the 5 replicas, not 2");
    desk.refuses(&format!("{swift},eu-central-1"), "must be among its replicas");
    desk.refuses(&format!("{swift},eu-west-1 --leader sa-east-1"), "must include the leader");
    desk.refuses("plan --rtt aws.csv -n 3 --fast-set us-east-1,us-west-2", "--fast-set best");
}

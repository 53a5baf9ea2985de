use serde_json::{Value, json};

use crate::common::{assert_says, list};
use crate::desk;

const RAFT: &str = "plan --rtt aws.csv --protocols raft --clients us-east-1";

fn latency(result: &Value) -> f64 {
    result["latency_ms"].as_f64().unwrap()
}

#[test]
fn five_protocols_come_fastest_first_and_agree_with_estimate() {
    let desk = desk();
    let plan = desk.json("plan --rtt aws.csv -n 5");
    let results: Vec<_> = list(&plan["results"]).iter().collect();
    assert_eq!(results.len(), 5);
    assert!(results.is_sorted_by_key(|result| latency(result)));
    for result in results {
        let replicas: Vec<_> = list(&result["replicas"]).iter().flat_map(Value::as_str).collect();
        let (replicas, protocol) = (replicas.join(","), &result["protocol"]);
        let estimate = desk
            .json(&format!("estimate --rtt aws.csv --protocol {protocol} --replicas {replicas}"));
        assert_eq!(estimate["latency_ms"], result["latency_ms"], "{protocol}");
        assert_eq!(estimate["leader"], result["leader"], "{protocol}");
        assert_eq!(result["optimal"], true);
    }
}

#[test]
fn each_constraint_changes_the_optimum() {
    let desk = desk();
    // From us-east-1: us-east-2 is 9 ms away, us-west-2 51, eu-west-1 78 and eu-central-1 94.
    let far = "--current ap-south-1,ap-southeast-1,sa-east-1";
    for (flags, ms) in [
        ("-n 3", 9.0),
        ("-n 4", 51.0),
        ("-n 4-7", 51.0),
        ("-n 7", 78.0),
        ("-n 3 --exclude us-east-2", 51.0),
        ("-n 3 --min-distance-km 1000", 51.0),
        ("-n 3 --min-distance-km 4000", 78.0),
        ("-n 3 --candidates us-east-1,eu-central-1,sa-east-1", 94.0),
        ("-n 3 --require sa-east-1,ap-south-1", 109.0),
        ("-n 3 --leaders eu-west-1", 78.0 + 17.0),
        (&format!("-n 3 {far} --max-moves 1"), 109.0),
        (&format!("-n 3 {far} --max-moves 2"), 9.0),
    ] {
        assert_eq!(latency(&desk.json(&format!("{RAFT} {flags}"))["results"][0]), ms, "{flags}");
    }
}

#[test]
fn a_replica_that_no_quorum_needs_goes_near_the_clients() {
    let plan = desk().json(&format!("{RAFT} -n 3"));
    assert_eq!(plan["results"][0]["replicas"], json!(["us-east-1", "us-east-2", "us-west-2"]));
}

#[test]
fn todays_replicas_win_a_tie() {
    let plan = desk().json(&format!("{RAFT} -n 3 --current us-east-1,us-east-2,sa-east-1 --top 3"));
    assert_eq!(plan["results"][0]["replicas"], json!(["sa-east-1", "us-east-1", "us-east-2"]));
    assert_eq!(
        list(&plan["results"]).iter().map(|result| &result["moves"]).collect::<Vec<_>>(),
        [0, 1, 1]
    );
}

#[test]
fn an_impossible_request_names_its_constraint() {
    for (flags, words) in [
        ("-n 3 --min-distance-km 15000", "minimum distance of 15000 km rules it out"),
        ("-n 11", "11 replicas need 11 sites"),
        ("-n 3 --require us-east-2 --exclude us-east-2", "us-east-2 is required, but is excluded"),
        ("-n 3 --max-client-latency-ms 5", "worst client"),
        ("-n 2", "3 to 15"),
    ] {
        desk().refuses(&format!("{RAFT} {flags}"), words);
    }
    desk().refuses("plan --rtt four.csv -n 3 --min-distance-km 1", "give --locations");
}

#[test]
fn zones_of_one_region_fail_together_once_their_region_is_given() {
    let links = "source,target,rtt_ms\nus-east-1a,us-east-1b,1\nus-east-1a,us-west-2,60\n\
        us-east-1a,eu-west-1,70\nus-east-1b,us-west-2,60\nus-east-1b,eu-west-1,70\n\
        us-west-2,eu-west-1,120\n";
    let regions = "site,region\nus-east-1a,virginia\nus-east-1b,virginia\n";
    let desk = desk().with("zones.csv", links).with("regions.csv", regions);
    let line = "plan --rtt zones.csv -n 3 --protocols raft --clients us-east-1a";
    assert_says(&desk.ok(line).errors, "us-east-1a and us-east-1b");
    for (flags, ms) in [("", 60.0), ("--survive-region-loss false", 1.0)] {
        let line = format!("{line} --locations regions.csv {flags}");
        assert_eq!(latency(&desk.json(&line)["results"][0]), ms);
        assert_eq!(desk.ok(&line).errors, "");
    }
}

#[test]
fn a_search_that_runs_out_of_time_shows_its_gap_in_every_format() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let pairs = (0..20).flat_map(|a| (0..a).map(move |b| (a, b)));
    let links: String = pairs.map(|(a, b)| format!("s{a},s{b},{}\n", rng.u8(10..))).collect();
    let desk = desk().with("hard.csv", format!("source,target,rtt_ms\n{links}"));
    let line = "plan --rtt hard.csv -n 7 --protocols epaxos --time-limit 0";
    let result = &desk.json(line)["results"][0];
    assert_eq!(result["optimal"], false);
    assert!(result["lower_bound_ms"].as_f64().unwrap() < latency(result));
    assert_says(&desk.ok(line).out, "not proven optimal");
    assert_says(&desk.ok(&format!("{line} --format csv")).out, ",false,");
    assert_says(&desk.ok(&line.replace("plan", "sweep")).out, "epaxos?");
}

#[test]
fn explain_finds_the_p_slow_at_which_the_winner_changes() {
    // MultiPaxos in Oregon takes 90 + 60 ms for Tokyo and 60 for Oregon; EPaxos takes 90 and 60,
    // and as much again when slow. So it is 105 against 75 (1 + p), and they meet at 0.4.
    let line = "plan --rtt four.csv -n 3 --clients tokyo,oregon --protocols epaxos,multipaxos";
    let plan = desk().json(&format!("{line} --explain"));
    let spans = json!([
        {"from": 0.0, "to": 0.39, "protocols": ["epaxos"]},
        {"from": 0.4, "to": 0.4, "protocols": ["multipaxos", "epaxos"]},
        {"from": 0.41, "to": 1.0, "protocols": ["multipaxos"]},
    ]);
    assert_eq!(plan["winners_by_p_slow"], spans);
    let full = desk().ok(&format!("{line} --response full")).out;
    assert_says(&full, "Disagrees here: epaxos beats multipaxos by 15.00 ms");
}

//! Fast quorums, successors, failures that leave no client, and the steps to a placement.

use serde_json::{Value, json};

use crate::common::{assert_says, list};
use crate::desk;

const SIX: &str = "us-east-1,us-east-2,us-west-2,eu-west-1,eu-central-1,sa-east-1";

#[test]
fn an_unsafe_fast_quorum_is_never_offered() {
    let desk = desk();
    for command in ["plan", "sweep"] {
        let line = format!("{command} --rtt aws.csv --fast-quorum 4");
        desk.refuses(&format!("{line} -n 6 --protocols domino"), "the least safe size is 5");
        desk.refuses(&format!("{line} -n 7 --protocols epaxos"), "the least safe size is 5");
    }
    let line = "plan --rtt aws.csv --fast-quorum 4 -n 5-7 --protocols fastpaxos --top 300";
    let plan = desk.json(line);
    assert_eq!(list(&plan["results"]).len(), 252, "every five of the ten sites, and no more");
    assert_says(&desk.ok(line).errors, "with 7 replicas");

    let plan = desk.json("plan --rtt aws.csv --fast-quorum 4 -n 6");
    let unplaced: Vec<_> = list(&plan["unplaced"]).iter().map(|u| &u["protocol"]).collect();
    assert_eq!(unplaced, ["fastpaxos", "domino"]);
}

#[test]
fn an_unsafe_fast_quorum_is_predicted_with_a_warning() {
    let runs = "table,protocol,replicas,leader,client,p_slow,fast_quorum,mean_ms\n\
        four.csv,fastpaxos,paris virginia oregon,paris,paris,0,2,83\n\
        four.csv,fastpaxos,paris virginia oregon,paris,oregon,0,2,63\n";
    let desk = desk().with("runs.csv", runs);
    let line = "validate --measurements runs.csv";
    assert_eq!(desk.json(line)["mean_error_ms"], 3.0);
    assert_eq!(desk.ok(line).errors.matches("the least safe size is 3").count(), 1);

    let line = format!("estimate --rtt aws.csv --replicas {SIX} --clients us-east-1 --p-slow 0");
    let small = format!("{line} --protocol fastpaxos --fast-quorum 4");
    assert_eq!(desk.json(&small)["latency_ms"], 78.0);
    assert_says(&desk.ok(&small).errors, "unsafe for fastpaxos with 6 replicas");
    let alternative = desk.ok(&format!("{line} --protocol raft --fast-quorum domino=4"));
    assert_says(&alternative.errors, "unsafe for domino");
    assert_eq!(desk.ok(&format!("{line} --protocol fastpaxos")).errors, "");
}

const TRIO: &str = "plan --rtt four.csv -n 3 --protocols raft --exclude tokyo";

fn after_losing<'a>(result: &'a Value, site: &str) -> &'a Value {
    list(&result["failures"]).iter().find(|failure| failure["lost"] == site).unwrap()
}

#[test]
fn a_site_that_may_not_lead_is_no_successor() {
    // For Tokyo, without Oregon: Virginia leads in 150 + 80 ms, and Paris in 220 + 80.
    let desk = desk();
    let line = format!("{TRIO} --clients tokyo");
    let capped = |leaders: &str, cap: u32| {
        format!("{line} --leaders {leaders} --max-failure-latency-ms {cap}")
    };
    let plan = desk.json(&capped("oregon,paris", 300));
    let failure = after_losing(&plan["results"][0], "Oregon");
    assert_eq!(failure["successors"], json!([{"leader": "Paris", "latency_ms": 300.0}]));
    desk.refuses(&capped("oregon,paris", 299), "no placement is possible");
    assert_eq!(desk.json(&capped("oregon,virginia", 230))["results"][0]["leader"], "Oregon");

    // With no one allowed, the election may pick either.
    let plan = desk.json(&capped("oregon", 300));
    let failure = after_losing(&plan["results"][0], "Oregon");
    assert_eq!(failure["latency_ms"], 300.0);
    assert_eq!(failure["next_leader"], Value::Null);
    assert_eq!(failure["no_allowed_successor"], true);
    assert_says(
        &desk.ok(&format!("{} --explain", capped("oregon", 300))).out,
        "no survivor may lead",
    );
    desk.refuses(&capped("oregon", 299), "no placement is possible");
}

#[test]
fn a_failure_that_leaves_no_client_has_no_figure_in_text_and_breaks_no_cap() {
    // Virginia's clients see 80 ms at worst. Stand-ins at Paris and Oregon would see 140 and 280.
    let desk = desk().with("regions.csv", "site,region\nvirginia,us\noregon,us\n");
    let line = format!("{TRIO} --clients virginia --max-failure-latency-ms 80");
    let result = &desk.json(&line)["results"][0];
    assert_eq!(after_losing(result, "Virginia")["latency_ms"], 210.0);
    assert_eq!(after_losing(result, "Virginia")["no_clients"], true);
    assert_eq!(after_losing(result, "Oregon")["no_clients"], false);
    let text = desk.ok(&format!("{line} --explain")).out;
    assert_says(&text, "no client is left");
    assert!(!text.contains("210"), "{text}");

    let with_the_quorum = format!("{line} --locations regions.csv --survive-region-loss false");
    desk.refuses(&with_the_quorum, "no placement is possible");
}

#[test]
fn a_plan_gives_the_steps_from_todays_replicas() {
    let desk = desk().with("regions.csv", "site,region\ntokyo,pacific\noregon,pacific\n");
    let line =
        format!("{TRIO} --clients oregon --current tokyo,paris,virginia --current-leader tokyo");
    let steps = json!([
        "Add a replica at Oregon, and wait until it has caught up.",
        "Move the leader to Oregon.",
        "Remove the replica at Tokyo.",
    ]);
    assert_eq!(desk.json(&line)["results"][0]["steps"], steps);
    assert_says(&desk.ok(&line).out, "  3. Remove the replica at Tokyo.\n");

    let text = desk.ok(&format!("{line} --locations regions.csv")).out;
    assert_says(&text, "caught up. Until the next step, fault tolerance is lower: losing pacific");
    assert_says(&text, "  3. Remove the replica at Tokyo.\n");

    assert_eq!(desk.json(TRIO)["results"][0].get("steps"), None);
    let alone = &desk.json(&format!("{TRIO} --current paris"))["results"][0];
    assert_eq!(alone.get("steps"), None);
    assert_says(alone["no_safe_steps"].as_str().unwrap(), "too few replicas work");
}

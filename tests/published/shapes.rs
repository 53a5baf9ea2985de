//! Clusters from public reports that are not one equal voter a site.

use serde_json::Value;

use crate::common::{assert_says, list};

fn estimate(case: &str, flags: &str) -> Value {
    let line = format!("estimate --rtt t.csv --format json {flags}");
    serde_json::from_str(&crate::run_case(&format!("shapes/{case}"), &line).out).unwrap()
}

#[test]
fn two_of_three_in_two_of_three_regions_beats_a_flat_majority() {
    let flags = "--protocol multipaxos --replicas a1,a2,a3,b1,b2,b3,c1,c2,c3 --locations regions.csv \
                 --leader a1 --clients a1 --commit";
    let ms =
        |rule| estimate("hierarchical-quorum", &format!("{flags} {rule}"))["latency_ms"].take();
    assert_eq!(["regions", "majority"].map(ms), [20.0, 50.0]);
}

#[test]
fn a_learner_serves_its_sites_reads_and_is_no_successor() {
    let flags = "--protocol raft --replicas b1,b2,b3 --learners sat --leader b1 --clients sat \
                 --reads local --write-ratio 0.1";
    let estimate = estimate("learner", flags);
    assert_eq!(estimate["latency_ms"], 20.1);
    let failures = list(&estimate["failures"]);
    assert_eq!((&failures[1]["lost"], &failures[1]["latency_ms"]), (&"b2".into(), &20.1.into()));
    let successors: Vec<_> =
        list(&failures[0]["successors"]).iter().map(|s| &s["leader"]).collect();
    assert_eq!(successors, ["b2", "b3"]);
}

#[test]
fn a_write_waits_for_the_followers_disk() {
    let flags = "--protocol raft --replicas d1,d2,far --leader d1 --clients d1 --disk-ms d2=40";
    assert_eq!(estimate("slow-disk", flags)["latency_ms"], 41.0);
}

#[test]
fn a_second_replica_at_the_leaders_site_makes_the_majority() {
    let flags = "--protocol raft --replicas near,near,far --leader near --clients near";
    assert_eq!(estimate("two-in-one-site", flags)["latency_ms"], 1.0);
}

#[test]
fn round_trips_of_650_ms_need_ten_times_that_between_elections() {
    let flags = "--protocol raft --replicas a,b,c --election-timeout 1s --leader a --clients a";
    let warning = estimate("election-timeout", flags)["timeout_warnings"][0].take();
    assert_says(
        warning.as_str().unwrap(),
        "heartbeat to 650 ms and the election time-out to 6500 ms",
    );
}

//! Small tables of the kinds that people have, each with its known answer.

use serde_json::{Value, json};

use crate::common::{assert_near, assert_says};
use crate::run_case;

const FROM_A: &str = "--protocol raft --replicas a,b,c --leader a --clients a";

struct Answer {
    json: Value,
    warnings: String,
}

fn answer(case: &str, line: &str) -> Answer {
    let outcome = run_case(&format!("files/{case}"), &format!("{line} --format json"));
    assert_eq!(outcome.code, 0, "{case}: {}", outcome.errors);
    Answer { json: serde_json::from_str(&outcome.out).unwrap(), warnings: outcome.errors }
}

/// Asserts the latency, and gives the warnings.
fn estimates(case: &str, flags: &str, ms: f64) -> String {
    let Answer { json, warnings } = answer(case, &format!("estimate {flags}"));
    assert_near(&json["latency_ms"], ms, 0.01, case);
    warnings
}

fn plans(case: &str, flags: &str, replicas: [&str; 3], ms: f64) -> String {
    let Answer { json, warnings } = answer(case, &format!("plan -n 3 --protocols raft {flags}"));
    let best = &json["results"][0];
    assert_eq!((&best["replicas"], &best["leader"]), (&json!(replicas), &json!(replicas[1])));
    assert_near(&best["latency_ms"], ms, 0.01, case);
    warnings
}

#[test]
fn lists_with_other_headings_or_none() {
    for (case, file) in
        [("mean-column", "t.csv"), ("time-column", "t.csv"), ("space-separated-list", "t.txt")]
    {
        assert_eq!(estimates(case, &format!("--rtt {file} {FROM_A}"), 10.0), "");
    }
}

#[test]
fn a_title_or_key_that_says_one_way_doubles_the_delays() {
    for (case, file) in [("one-way-title", "t.csv"), ("one-way-json", "t.json")] {
        assert_says(&estimates(case, &format!("--rtt {file} {FROM_A}"), 20.0), "doubled");
    }
}

#[test]
fn cities_closer_than_light_allows_lead_to_the_flag() {
    let flags = "--rtt t.csv --protocol raft --replicas Paris,Toronto,Tokyo --leader Toronto --clients Tokyo";
    let warnings = estimates("one-way-table", flags, 125.0);
    assert_says(&warnings, "Toronto–Tokyo (80 ms");
    assert_says(&warnings, "add --one-way");
    assert_eq!(estimates("one-way-table", &format!("{flags} --one-way"), 250.0), "");
}

#[test]
fn a_bare_matrix_numbers_its_sites() {
    plans("bare-matrix", "--rtt t.tsv", ["0", "1", "2"], 20.0);
}

#[test]
fn locations_join_on_ids() {
    let flags = "--rtt t.csv --locations loc.csv --min-distance-km 1000";
    assert_eq!(plans("locations-by-id", flags, ["1", "2", "3"], 173.33), "");
}

#[test]
fn a_column_of_zeros_is_unmeasured() {
    let warnings = plans("zero-column", "--rtt t.md --clients a,b,c", ["a", "b", "c"], 76.67);
    assert_says(&warnings, "unmeasured: a–z, b–z and c–z");
}

//! Probes as people have them: a file for each source, tools' output, and a whole fleet's log.

use serde_json::Value;

use crate::common::{assert_near, list};
use crate::run_case;

const RAFT: &str = "estimate --protocol raft --replicas a,b,c --leader a --clients a --format json";

fn estimate(case: &str, flags: &str) -> Value {
    let outcome = run_case(&format!("files/{case}"), &format!("{RAFT} {flags}"));
    assert_eq!(outcome.code, 0, "{}", outcome.errors);
    serde_json::from_str(&outcome.out).unwrap()
}

#[test]
fn flags_name_the_ends_of_one_path() {
    for file in ["ping.txt", "trace.csv"] {
        let flags = format!("--series {file} --source a --target b --rtt t.csv");
        assert_near(&estimate("one-path-series", &flags)["latency_ms"], 20.2, 0.005, file);
    }
}

#[test]
fn summaries_take_their_source_from_the_files_name() {
    let estimate = estimate("ping-summary-files", "--rtt a.dat --rtt b.dat");
    assert_near(&estimate["latency_ms"], 10.5, 1e-9, "the mean from a to b");
}

#[test]
fn replay_skips_the_sites_of_other_clusters_with_one_warning() {
    let line = "replay --config quorumscope.toml --series series.csv --format json";
    let outcome = run_case("files/replay-extra-sites", line);
    assert_eq!(outcome.errors.matches("elsewhere").count(), 1, "{}", outcome.errors);
    let replayed: Value = serde_json::from_str(&outcome.out).unwrap();
    let alert = list(&replayed["alerts"]).iter().find(|alert| alert["kind"] == "leader").unwrap();
    assert_eq!(alert["leader"], "a");
    assert_near(&alert["gain_ms"], 20.0, 1e-9, "the gain");
}

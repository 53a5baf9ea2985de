//! Real systems on links that queue and lose packets.

use crate::common::{Desk, list, number};
use crate::{data, path};

#[test]
fn probes_predict_the_mean_and_p99_of_the_noisy_runs() {
    let desk = Desk::new();
    let fit = desk.json(&format!("validate --runs {} --overhead-ms 3", data("noisy/runs.csv")));
    println!("average {}, worst {}", fit["average_error"], fit["worst_error"]);
    assert_eq!(fit["count"], 24);
    assert!(number(&fit["average_error"]["mean"]) <= 0.05);
    assert!(number(&fit["worst_error"]["mean"]) <= 0.15);
    assert!(number(&fit["average_error"]["p99"]) <= 0.10);

    let runs = std::fs::read_to_string(path("noisy/runs.csv")).unwrap();
    for (row, validated) in runs.lines().skip(1).zip(list(&fit["runs"])) {
        let cells: Vec<&str> = row.split(',').collect();
        let [run, _, replicas, leader, client, entry] = cells[..] else { panic!("{row}") };
        let estimate = desk.json(&format!(
            "estimate --series {} --protocol raft --replicas {} --leader {leader} \
             --clients {client} --entry {entry} --overhead-ms 3",
            data(&format!("noisy/{run}/probes.csv")),
            replicas.replace(' ', ","),
        ));
        for figure in ["latency_ms", "p50_ms", "p99_ms"] {
            assert_eq!(number(&estimate[figure]), number(&validated["predicted"][figure]), "{run}");
        }
    }
}

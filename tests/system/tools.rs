//! What the real `ping`, `fping` and `mtr` print about loopback, as a table and as a series.

use crate::common::{Desk, command, number, success};

const RAFT: &str = "estimate --protocol raft --replicas a,b,c --leader a --clients a \
    --rtt rest.csv --source a --target b";

#[test]
fn each_tools_output_is_read_with_no_flag_for_its_format() {
    for tool in [
        "ping -c3 -i0.01",
        "ping -c3 -i0.01 -D -O",
        "ping -c3 -i0.01 -q",
        "fping -c3 -p20",
        "fping -c3 -p20 -q",
        "fping -C3 -p20 -D",
        "fping -C3 -p20 -q",
        "fping -e -s",
        "mtr -n -c2 -i0.1 -G0.1 --report",
        "mtr -n -c2 -i0.1 -G0.1 --json",
        "mtr -n -c2 -i0.1 -G0.1 --csv",
    ] {
        let printed = success(&mut command(tool.split(' ').chain(["127.0.0.1"])));
        let desk = Desk::new()
            .with("printed", printed.out + &printed.errors)
            .with("rest.csv", "source,target,rtt_ms\na,c,900\nb,c,900\n");
        for flag in ["--rtt", "--series"] {
            let line = format!("{RAFT} {flag} printed");
            // A probe wrongly taken as lost would cost 200 ms.
            let p99_ms = number(&desk.json(&line)["p99_ms"]);
            assert!(p99_ms < 150.0, "{tool} {flag}: {p99_ms}\n{}", desk.read("printed"));
            let warnings = desk.ok(&line).errors;
            assert!(!warnings.contains("skipped"), "{tool}: {warnings}");
        }
    }
}

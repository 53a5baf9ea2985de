//! The search against an independent exhaustive implementation, on the Azure table.

use std::collections::HashMap;

use crate::common::{Desk, assert_near, list};
use crate::{GLOBAL_CLIENTS, data, path};

const PROTOCOLS: [&str; 5] = ["multipaxos", "mencius", "fastpaxos", "domino", "epaxos"];

fn rows(file: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(path(file)).unwrap().deserialize().map(Result::unwrap).collect()
}

fn assert_optima(flags: &str, expected: [f64; 5]) {
    let table = data("tables/azure-2025-06.csv");
    let plan = Desk::new().json(&format!("plan --rtt {table} --time-limit 1h {flags}"));
    for (protocol, ms) in PROTOCOLS.into_iter().zip(expected) {
        let result =
            list(&plan["results"]).iter().find(|result| result["protocol"] == protocol).unwrap();
        assert_near(&result["latency_ms"], ms, 0.01, &format!("{protocol} with {flags}"));
        assert_eq!(result["optimal"], true);
    }
}

#[test]
fn every_expected_optimum_on_the_papers_regions() {
    let sites: Vec<_> = rows("paper-sites.csv").iter().map(|row| row["site"].clone()).collect();
    let (sites, expected) = (sites.join(","), rows("expected-optima.csv"));
    assert_eq!(expected.len(), 70);
    for row in expected {
        let clients =
            if row["clients"] == "us" { "eastus,westus,centralus" } else { GLOBAL_CLIENTS };
        let [model, n, km, p_slow] = ["model", "n", "min_distance_km", "p_slow"].map(|c| &row[c]);
        // The built-in locations stand in for those that the answers were computed with.
        let flags = format!(
            "--candidates {sites} --clients {clients} --model {model} -n {n} \
             --min-distance-km {km} --p-slow {p_slow}"
        );
        assert_optima(&flags, PROTOCOLS.map(|protocol| row[protocol].parse().unwrap()));
    }
}

const COMPLETE_REGIONS: &str = "--model paper --exclude indonesiacentral,westindia,jioindiawest";

#[test]
fn all_48_regions_for_the_global_clients() {
    for (n, expected) in [
        (3, [128.6, 123.8, 140.28, 123.8, 137.98]),
        (5, [137.6, 121.6, 143.0, 121.6, 137.58]),
        (7, [139.6, 121.6, 147.3, 121.6, 139.88]),
    ] {
        assert_optima(&format!("{COMPLETE_REGIONS} -n {n} --clients {GLOBAL_CLIENTS}"), expected);
    }
}

#[test]
fn all_48_regions_with_clients_at_each() {
    assert_optima(
        &format!("{COMPLETE_REGIONS} -n 7"),
        [123.656, 118.125, 132.465, 118.969, 131.358],
    );
}

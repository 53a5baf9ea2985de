//! The three published tables load unchanged.

use serde_json::json;

use crate::common::{Desk, assert_says, list};
use crate::data;

/// How many sites are clients by default, those that are not, and the warnings.
fn load(table: &str, replicas: &str) -> (usize, serde_json::Value, String) {
    let table = data(&format!("tables/{table}"));
    let line =
        format!("estimate --rtt {table} --protocol raft --replicas {replicas} --format json");
    let outcome = Desk::new().ok(&line);
    let estimate: serde_json::Value = serde_json::from_str(&outcome.out).unwrap();
    (list(&estimate["clients"]).len(), estimate["left_out"].clone(), outcome.errors)
}

#[test]
fn azure_has_48_complete_regions_and_names_the_rest() {
    let (clients, left_out, warnings) = load("azure-2025-06.csv", "japaneast,westus,uksouth");
    assert_eq!((clients, list(&left_out).len()), (48, 3));
    for name in ["Indonesia Central", "West India", "Jio India West"] {
        assert_says(&left_out.to_string(), name);
        assert_says(&warnings, name);
    }
}

#[test]
fn aws_loads_without_a_warning() {
    let loaded = load("aws-2025-07.json", "us-east-1,eu-west-1,ap-northeast-1");
    assert_eq!(loaded, (33, json!([]), String::new()));
}

#[test]
fn the_cities_load_with_their_zeros_unmeasured() {
    let (clients, left_out, warnings) = load("cities.csv", "tokyo,'new york',london");
    assert_eq!((clients, left_out), (216, json!(["Wellington"])));
    assert_says(&warnings, "unmeasured: Vancouver–Wellington and Wellington–Frosinone");
}

#[test]
fn every_cloud_region_in_the_tables_has_a_location() {
    for (table, client) in [("azure-2025-06.csv", "eastus"), ("aws-2025-07.json", "us-east-1")] {
        let table = data(&format!("tables/{table}"));
        let flags = "-n 3 --protocols raft --min-distance-km 1000";
        let plan = Desk::new().json(&format!("plan --rtt {table} --clients {client} {flags}"));
        assert_eq!(plan["results"][0]["optimal"], true);
    }
}

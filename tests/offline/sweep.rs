use serde_json::json;

use crate::common::{assert_says, list};
use crate::desk;

const PAIR: &str = "sweep --rtt four.csv --clients tokyo,oregon --protocols epaxos,multipaxos";

#[test]
fn every_point_is_what_plan_gives_there() {
    let desk = desk();
    let shared = "--rtt aws.csv --clients us-east-1,eu-west-1,ap-northeast-1 --response full";
    let sweep = desk.json(&format!("sweep {shared} -n 3,4 --min-distance-km 0,3000 --p-slow 0,1"));
    assert_eq!(list(&sweep["points"]).len(), 8);
    for point in list(&sweep["points"]).iter() {
        let [n, km, p_slow] = ["n", "min_distance_km", "p_slow"].map(|key| &point[key]);
        let flags = format!("-n {n} --min-distance-km {km} --p-slow {p_slow}");
        let plan = desk.json(&format!("plan {shared} {flags}"));
        for key in ["protocol", "replicas", "leader", "latency_ms"] {
            let column =
                |results| list(results).iter().map(|result| &result[key]).collect::<Vec<_>>();
            assert_eq!(column(&point["results"]), column(&plan["results"]), "{flags}");
        }
    }
}

#[test]
fn a_map_shows_its_ties() {
    let (desk, line) = (desk(), format!("{PAIR} -n 3,4 --p-slow 0.3..0.5"));
    assert_eq!(desk.json(&line)["points"][1]["winners"], json!(["multipaxos", "epaxos"]));
    assert_says(&desk.ok(&format!("{line} --svg map.svg")).out, "multipaxos=epaxos");
    assert_says(&desk.read("map.svg"), "Fastest protocol");
    assert_eq!(desk.ok(&format!("{line} --format csv")).out.lines().count(), 1 + 2 * 3 * 2);
}

#[test]
fn an_impossible_point_is_marked_and_the_rest_are_drawn() {
    let desk = desk();
    assert_says(&desk.ok(&format!("{PAIR} -n 3..5 --svg n.svg")).out, "5 replicas need 5 sites");
    assert_says(&desk.read("n.svg"), "Mean latency (ms)");
    desk.refuses(&format!("{PAIR} -n 5..6"), "5 replicas need 5 sites");
    desk.refuses(&format!("{PAIR} --svg n.svg"), "a chart needs a range");
}

#[test]
fn a_point_without_a_placement_has_a_whole_row_of_csv() {
    let text = desk().ok(&format!("{PAIR} -n 3,5 --format csv")).out;
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> =
        reader.deserialize().map(Result::unwrap).collect();
    let unplaced: Vec<_> = rows.iter().filter(|row| row["n"] == "5").collect();
    assert_eq!(unplaced.len(), 2, "{text}");
    assert!(unplaced.iter().all(|row| !row["note"].is_empty() && row["objective"] == "mean"));
}

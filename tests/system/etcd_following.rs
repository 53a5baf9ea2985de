//! A real etcd is discovered, and the placement that is advised is then seen without an edit.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::etcd_members::{Member, add_voter, leader_among, move_leader_among, remove};
use crate::first_advice::{Advice, discover, put_clients_at, start_daemons};
use crate::wan::{Wan, ipv4};

/// On a line. The clients are at the first, and the last has no member yet.
const PLACES: [f64; 4] = [0.0, 80.0, 130.0, -10.0];

#[test]
fn etcd_is_discovered_and_an_applied_placement_is_followed() {
    let data = TempDir::new_in("/dev/shm").unwrap();
    let wan = Wan::new(PLACES.len(), |a, b| 2.0 + (PLACES[a] - PLACES[b]).abs());
    let members = Member::at_sites(&[0, 1, 2, 3]);
    let start =
        |site: usize| Process::start(&mut members[site].command(&wan, site, &data, &members[..3]));
    let _first = [0, 1, 2].map(start);
    move_leader_among(&members[..3], 0);

    let mut cluster = discover(&wan, &[&format!("etcd={}", ipv4(1))]);
    assert_eq!(cluster.names, ["s0", "s1", "s2", "site-3"]);
    assert_eq!(cluster.json(&["check"])["ok"], true);
    put_clients_at(&mut cluster, 0);
    cluster.set("advice.protocols = []\nadvice.require = ['s0', 's1']");
    let daemons = start_daemons(&wan, &cluster);
    let advice = Advice::firing(&cluster, None, "placement");
    let goal = json!(["s0", "s1", "site-3"]);
    assert_eq!(advice.recommendation["replicas"], goal);
    cluster.status_when("steps that ask for no edit", |status| {
        !option(status, "placement")["steps"].to_string().contains("Update")
    });
    assert!(!daemons[3].log().contains("reading the replica"), "{}", daemons[3].log());

    add_voter(&members[0], &members[3]);
    let mut joining = members[3].command(&wan, 3, &data, &members);
    let _joined = Process::start(joining.args(["--initial-cluster-state", "existing"]));
    cluster.status_when("four members", |status| list(&status["current"]["replicas"]).len() == 4);
    remove(&members[leader_among(&members[..2])], &members[2]);
    cluster.status_when("the new placement", |status| {
        status["current"]["replicas"] == goal
            && option(status, "placement")["firing"] == false
            && list(&status["problems"]).is_empty()
    });
    let history = cluster.json(&["history"]);
    let placements = list(&history["episodes"]).iter().filter(|each| each["kind"] == "placement");
    let endings: Vec<&Value> = placements.map(|episode| &episode["ending"]).collect();
    assert_eq!(endings, ["applied"], "{history}");

    let now = Member::at_sites(&[0, 1, 3]);
    move_leader_among(&now, 2);
    cluster.status_when("the new member to lead", |status| {
        status["current"]["leader"] == "site-3"
            && status["current"]["leader_source"] == "discovered"
    });
}

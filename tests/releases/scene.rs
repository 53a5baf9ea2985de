//! A cluster with something to say of everything: a change of each kind pays, and a site is silent.

use serde_json::json;

use crate::common::*;

pub const SITES: [&str; 5] = ["a", "b", "c", "d", "e"];
/// On a line, so that a round trip is the distance in milliseconds.
pub const PLACES: [f64; 5] = [0.0, 40.0, 140.0, 45.0, 55.0];
pub const SILENT: usize = 4;

const SETTINGS: &str = "
    cluster = { leader = 'unset', entry = 'any' }
    replica.preset = 'etcd'
    workload.clients = { b = 1 }
    model = { overhead_ms = 1, max_error_ms = 1000 }
    advice.alert_on = ['routing', 'leader']
    controller.stale_after = '4s'
    storage = { raw_retention = '3650d', retention = '3650d' }";

pub fn cluster(binary: &str) -> Cluster {
    let mut cluster = Cluster::new(&SITES, SETTINGS);
    cluster.binary = binary.into();
    cluster
}

/// Agents in their `run`th start, beside replicas of which the third leads.
pub fn agents(cluster: &Cluster, run: u32) -> FakeAgents {
    let agents = FakeAgents::start(cluster, |a, b| (PLACES[a] - PLACES[b]).abs());
    agents.tamper(move |site, answer| {
        answer["agent"]["run"] = run.into();
        for record in answer["records"].as_array_mut().unwrap() {
            let load = json!({"cpu": 0.1, "steal": 0.01, "pressure": 0.01, "cgroup": 0.1, "throttled": 0.01});
            record["reading"] = json!({"load": load});
            if site < 3 {
                record["reading"]["leader"] = (site == 2).into();
                record["reading"]["member_id"] = format!("id{site}").into();
                record["reading"]["timed"] = json!([10.0, 10.0]);
            }
        }
    });
    agents
}

/// Waits until routing and leader fire, and the silent site has its alert.
pub fn unfold(cluster: &Cluster, agents: &mut FakeAgents) {
    cluster.status_when("every agent", |status| {
        list(&status["sites"]).iter().all(|site| site["reporting"] == true)
    });
    agents.servers[SILENT] = None;
    cluster.firing("routing");
    cluster.firing("leader");
    cluster.problem("AgentSilent");
}

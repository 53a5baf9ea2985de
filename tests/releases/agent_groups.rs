//! What an agent serves and stores of named groups and described systems, which began with release 2.

use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::{Value, json};

use crate::common::*;
use crate::databases::{KEEP_ALL, assert_serves_inherited_records, query};
use crate::offers::{Offers, binary, recording, releases_from};

const SYSTEM: &str = r#"
    latency_unit = "ms"
    pages.status.path = "/status"
    values.zone = ".status.zone"

    [read]
    unfit = ".status.unfit"
    leads = ".status.leads | need"
    has_leader = "true"
    learner = "false"
    synchronous = "false"
    applied = ".status.count"
    id = ".status.id | hex"
    name = ".status.name"
    latency_count = ".status.count"
    latency_sum = ".status.count * 5"
    disk_count = ".status.count"
    disk_sum = ".status.count * 2"
    writes = ".status.count"
    reads = ".status.count"
    members = "[.status.peers[] | {id, name, address: (.url | host), role, healthy}]"
    commit = '"majority"'"#;

/// A part of a record from each group, which is there once the group has been read twice.
const PARTS: [&str; 12] = [
    "/reading/view",
    "/reading/requests",
    "/groups/shared/members/voters",
    "/groups/shared/synced",
    "/groups/sealed/unfit",
    "/groups/unreadable/unread",
    "/groups/unreadable/log_unread",
    "/groups/unreadable/cgroup_unread",
    "/groups/logged/outcomes",
    "/groups/logged/keys_from",
    "/groups/stream/leader",
    "/clients/ports/7600",
];

/// Starts the first site's agent, and waits until its records have all of the [`PARTS`]. Returns
/// it, its metrics, and the record that each part was found in.
fn read_every_part(cluster: &mut Cluster) -> (Process, String, Vec<Value>) {
    let looks = AtomicU32::new(0);
    let replica = Mock::start(format!("{}:7600", cluster.host), move |request| {
        let count = looks.fetch_add(1, Ordering::Relaxed);
        let peer = |name: &str| json!({"id": name, "name": name, "url": format!("http://{name}.example:1"), "role": "voter", "healthy": name != "c"});
        let status = json!({"leads": true, "id": 255, "name": "a", "zone": "one", "count": count, "peers": (["a", "b", "c"].map(peer))});
        match request.path.as_str() {
            "/status" => (200, status.to_string()),
            "/first" | "/second" => {
                let leads = u8::from(request.path == "/first");
                (200, format!("leads {leads}\nlearner 0\nsync_count {count}\nsync_sum {count}\n"))
            }
            _ => (404, String::new()),
        }
    });
    let url = replica.url();
    cluster.write("system.toml", SYSTEM);
    cluster.write("replica.log", "");
    cluster.set(&format!(
        r#"workload.clients = 'observed'
        replica = {{ preset = 'system.toml', address = '{url}', client_ports = [7600] }}
        [groups.sealed]
        replicas = ['a', 'b', 'c']
        replica.read.unfit = '"is sealed"'
        [groups.stream]
        replicas = ['a', 'b', 'c']
        replica = {{ stream = 'orders', read.groups = '{{orders: {{leads: true, applied: 3}}}}' }}
        [groups.shared]
        replicas = ['a', 'a', 'b']
        replica = {{ preset = 'plain.toml', disk_metric = 'sync', learner_metric = 'learner' }}
        sites.a.members = [{{ metrics_url = '{url}/first' }}, {{ metrics_url = '{url}/second' }}]
        [groups.unreadable]
        replicas = ['a', 'b', 'c']
        replica = {{ preset = 'plain.toml', metrics_url = '{url}/none', cgroup = 'none', log = 'none/replica.log', rules = [{{ match = 'fast', event = 'fast' }}] }}
        [groups.logged]
        replicas = ['a', 'b', 'c']
        protocol = 'epaxos'
        clients = {{ a = 1 }}
        replica = {{ preset = 'otrack-epaxos', log = 'replica.log', rules = [{{ match = 'fast', event = 'fast' }}, {{ match = 'put (?<key>.+)', own_clients = true }}] }}"#
    ));
    cluster.write(
        "plain.toml",
        &format!("leader_metric = 'leads'\nmetrics_url = '{url}/first'\nclient_ports = [7600]"),
    );

    let agent = cluster.agent(0);
    let records = PARTS.map(|part| {
        wait_for(part, || {
            cluster.append("replica.log", b"fast\nput key\n");
            let page = cluster.ask_agent(0, "records");
            list(&page["records"]).iter().find(|record| record.pointer(part).is_some()).cloned()
        })
    });
    (agent, cluster.agent_metrics(0), records.into())
}

#[test]
fn the_agent_keeps_what_it_serves_of_groups_and_described_systems() {
    let mut cluster = Cluster::new(&["a", "b", "c"], KEEP_ALL);
    cluster.binary = binary();
    let (agent, metrics, records) = read_every_part(&mut cluster);
    agent.stop();
    let mut offers = Offers::default();
    offers.add_metrics(&metrics);
    for (part, record) in PARTS.into_iter().zip(&records) {
        offers
            .add_json(&format!("record{}", part.replace('/', ".")), record.pointer(part).unwrap());
    }
    // Which kinds of load there are depends on the kernel.
    let mut reading = records[1]["reading"].clone();
    reading.as_object_mut().unwrap().remove("load");
    offers.add_json("record.reading", &reading);
    let database = cluster.path("agent-0/agent.db");
    let position = format!(
        "SELECT replace(value -> '$.groups.logged', '{}', 'FOLDER') FROM state WHERE key = 'log position'",
        cluster.folder.path().display()
    );
    offers.add_json("stored log position", &query(&database, &position)[0]);
    offers.assert_kept_from(2, "groups-agent.txt");

    if let Some(release) = recording() {
        std::fs::copy(database, release.file("groups-agent.db")).unwrap();
    }
    for release in releases_from(2) {
        assert_serves_inherited_records(&release, "groups-agent.db", |cluster| {
            read_every_part(cluster).0
        });
    }
}

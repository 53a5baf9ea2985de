//! Named groups beside the unnamed one. Each has a shape, a kind of advice or a problem of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::common::*;
use crate::databases::KEEP_ALL;
use crate::scene::{PLACES, SILENT, SITES};

/// Site c, the farthest, leads at first. The clients are at b unless a group says otherwise.
const SETTINGS: &str = "
    cluster.leader = 'c'
    workload.clients = { b = 1 }
    model = { overhead_ms = 1, max_error_ms = 1000 }
    advice = { protocols = [], alert_on = ['leader'], probation = '1h' }
    controller = { window = '2s', stale_after = '2s' }
    sites.a = { region = 'west', location = [45.8, -119.7] }
    sites.d.region = 'west'

    [groups]
    # Follows its advice, and is the worse for it.
    regretted = { replicas = ['a', 'b', 'c'], replica.preset = 'etcd' }
    # Follows its advice just before the controller stops.
    reviewed = { replicas = ['a', 'b', 'c'], replica.preset = 'etcd' }
    # Its advice comes to name another site, and then has a rival.
    moving = { replicas = ['a', 'b', 'c'], leader = 'c' }
    holding = { replicas = ['a', 'b', 'c'], leader = 'c', advice.hold = '5m' }
    roles = { replicas = ['a', 'c', 'd'], leader = 'c', witnesses = ['d'], learners = ['b'], advice.alert_on = ['role'], advice.survive_region_loss = false }
    primary = { replicas = ['a', 'b', 'c'], leader = 'c', commit = 'sync:1', synchronous = ['a'] }
    gateway = { replicas = ['a', 'b', 'c'], leader = 'b', protocol = 'raft', entry = 'c', advice.alert_on = ['routing'] }
    electorate = { replicas = ['a', 'b', 'c'], protocol = 'accord', fast_set = ['b', 'c'], advice.alert_on = ['role'] }
    observed = { replicas = ['a', 'b', 'c'], leader = 'b', protocol = 'raft', advice.alert_on = ['routing'], clients = 'observed', clients_window = '5s', replica.client_ports = [2379] }
    ailing = { replicas = ['a', 'b', 'c', 'd', 'd'], replica.preset = 'etcd' }
    stranger = { replicas = ['a', 'b', 'c'], replica.preset = 'etcd' }

    [groups.conflicts]
    replicas = ['a', 'b', 'c']
    protocol = 'epaxos'
    clients = { a = 1, c = 1 }
    replica = { preset = 'otrack-epaxos', log = 'replica.log' }

    [groups.assuming]
    replicas = ['a', 'b', 'c']
    leader = 'b'
    clients = { a = 1, b = 1, c = 1 }
    advice = { protocols = ['mencius'], alert_on = [], candidates = ['a', 'b', 'c'], protocol_margin_ms = 0 }

    [groups.switch]
    replicas = ['a', 'b', 'c']
    leader = 'b'
    faults = 1
    p_slow = 0.05
    clients = { a = 1, c = 1 }
    advice = { protocols = ['epaxos', 'atlas'], alert_on = ['protocol'], candidates = ['a', 'b', 'c'], protocol_margin_ms = 0 }";

/// The advice that fires once the scene has unfolded, by group.
const ADVICE: [(&str, &str); 10] = [
    ("", "leader"),
    ("reviewed", "leader"),
    ("moving", "leader"),
    ("roles", "role"),
    ("primary", "leader"),
    ("gateway", "routing"),
    ("electorate", "role"),
    ("observed", "routing"),
    ("switch", "protocol"),
    ("ailing", "leader"),
];

/// The problems that fire by then, by group.
const PROBLEMS: [(&str, &str); 8] = [
    ("ailing", "ReplicaStopped"),
    ("ailing", "ReplicaUnfit"),
    ("ailing", "QuorumInOneRegion"),
    ("stranger", "MemberUnknown"),
    ("stranger", "ReplicaUnreadable"),
    ("conflicts", "LogUnreadable"),
    ("", "SiteUnreachable"),
    ("regretted", "ChangeMadeThingsWorse"),
];

const MOVED_CLIENTS: &str = "groups.moving.clients = { a = 1 }";
/// The window now outlasts the run, so a review waits, and so does its news for the end of a hold.
pub const AT_THE_END: &str =
    "controller.window = '10m'\ngroups.moving = { clients = { a = 0, b = 1 }, advice.hold = '1h' }";

/// What has happened so far.
#[derive(Default)]
pub struct Events {
    /// Whether each of these groups has moved its leader to b.
    pub regretted: AtomicBool,
    pub reviewed: AtomicBool,
    /// The replica of `ailing` at a.
    pub replica_stopped: AtomicBool,
}

pub fn cluster(binary: &str) -> Cluster {
    let mut cluster = Cluster::new(&SITES, SETTINGS);
    cluster.set(KEEP_ALL);
    cluster.binary = binary.into();
    cluster
}

/// What an agent reads of an etcd member whose group has these members.
fn member(site: usize, leader: usize, write_ms: f64, members: &[&str]) -> Value {
    let mut reading = json!({
        "leader": site == leader,
        "member_id": format!("id-{}", SITES[site]),
        "member_name": SITES[site],
        "fitness": {"has_leader": true, "learner": false, "applied": 7},
        "timed": [10.0, write_ms / 100.0],
        "synced": [[40.0, 0.08]],
    });
    if site == leader {
        let peer = |name| json!({"id": format!("id-{name}"), "name": name, "address": format!("{name}.example"), "role": "voter"});
        reading["view"] =
            json!({"members": members.iter().map(peer).collect::<Value>(), "commit": "majority"});
    }
    reading
}

fn readings(site: usize, events: &Events) -> Value {
    let mut groups = json!({});
    if site < 3 {
        let three = &SITES[..3];
        groups["regretted"] = match events.regretted.load(Ordering::Relaxed) {
            false => member(site, 2, 105.0, three),
            true => member(site, 1, 500.0, three),
        };
        groups["reviewed"] = match events.reviewed.load(Ordering::Relaxed) {
            false => member(site, 2, 105.0, three),
            true => member(site, 1, 45.0, three),
        };
        groups["stranger"] = member(site, 2, 105.0, &["a", "b", "c", "y", "z"]);
        groups["conflicts"] =
            json!({"protocol": "epaxos", "outcomes": {"fast": 90, "conflict": 10}});
    }
    if site < 4 {
        groups["ailing"] = json!({"leader": site == 2});
    }
    match site {
        0 => {
            if events.replica_stopped.load(Ordering::Relaxed) {
                groups["ailing"] =
                    json!({"unread": {"why": "it refuses connections", "down": true}});
            }
            groups["stranger"] = json!({"unread": {"why": "http://a.example/metrics: it answers 404", "down": false}});
            groups["conflicts"] = json!({"log_unread": "permission denied"});
        }
        1 => groups["ailing"]["unfit"] = "is sealed".into(),
        3 => groups["ailing"]["members"] = json!({"voters": 2}),
        _ => {}
    }
    groups
}

/// Agents in their `run`th start.
pub fn agents(cluster: &Cluster, run: u32, events: Arc<Events>) -> FakeAgents {
    let agents = FakeAgents::start(cluster, |a, b| (PLACES[a] - PLACES[b]).abs());
    agents.tamper(move |site, answer| {
        answer["agent"]["run"] = run.into();
        for record in answer["records"].as_array_mut().unwrap() {
            record["reading"] = json!({"load": {"cpu": 0.1, "cgroup": 0.1, "waiting": 0.01}});
            record["groups"] = readings(site, &events);
            if site < 3 {
                let mut traffic = json!({"span_ms": 200.0});
                if site == 2 {
                    traffic["from"] = json!({"b": 100.0});
                    traffic["unmapped"] = 1.0.into();
                }
                record["clients"] = json!({"ports": {"2379": traffic}});
            }
        }
    });
    agents
}

/// The last site, which has no member, stalls for longer than an election time-out.
pub fn stall_a_site(cluster: &Cluster, agents: &FakeAgents) {
    cluster.evaluations(3);
    for extra_ms in [1500.0, 0.0] {
        for (site, place) in PLACES[..SILENT].iter().enumerate() {
            agents.set_rtt(site, SILENT, (place - PLACES[SILENT]).abs() + extra_ms);
        }
        cluster.evaluations(1);
    }
}

/// The last site drops off the network.
pub fn lose_a_site(agents: &mut FakeAgents) {
    agents.servers[SILENT] = None;
    for site in 0..SILENT {
        agents.set_rtt(site, SILENT, f64::NAN);
    }
}

#[track_caller]
pub fn status_when(
    cluster: &Cluster,
    group: &str,
    what: &str,
    holds: impl Fn(&Value) -> bool,
) -> Value {
    let what = format!("{what} in the group {group:?}");
    cluster.answer_when(&format!("/api/v1/status?group={group}"), &what, holds)
}

#[track_caller]
pub fn episode_when(cluster: &Cluster, group: &str, what: &str, holds: impl Fn(&Value) -> bool) {
    let route = format!("/api/v1/history?group={group}");
    cluster.answer_when(&route, what, |history| list(&history["episodes"]).iter().any(&holds));
}

/// Waits for all the advice and problems, while `regretted` follows its advice and the clients
/// of `moving` move. Returns each group's status with its advice or its problem.
pub fn unfold(
    cluster: &mut Cluster,
    controller: &Process,
    agents: &mut FakeAgents,
    events: &Events,
) -> Vec<Value> {
    cluster.status_when("every link", |status| {
        list(&status["links"]).iter().filter(|link| link["health"] == "good").count() == 20
    });
    lose_a_site(agents);
    events.replica_stopped.store(true, Ordering::Relaxed);
    let mut statuses = Vec::new();
    let fires = |status: &Value, kind| option(status, kind)["phase"] == "firing";
    for group in ["regretted", "reviewed", "moving"] {
        statuses.push(status_when(cluster, group, "advice on all that is read", |status| {
            let current = &status["current"];
            let is_read = current["observed"].is_object() && current["disk_ms"]["c"].is_number();
            fires(status, "leader") && (is_read || group == "moving")
        }));
    }
    events.regretted.store(true, Ordering::Relaxed);
    cluster.set(MOVED_CLIENTS);
    controller.reload();

    episode_when(cluster, "moving", "another target", |episode| {
        !list(&episode["earlier"]).is_empty()
    });
    for (group, problem) in PROBLEMS {
        statuses.push(status_when(cluster, group, problem, |status| {
            problems(status).contains(&problem)
        }));
    }
    statuses.push(status_when(cluster, "assuming", "an assumption", |status| {
        option(status, "protocol")["assumptions"][0].is_object()
    }));
    for (group, kind) in ADVICE {
        statuses.push(status_when(cluster, group, kind, |status| fires(status, kind)));
    }
    statuses
}

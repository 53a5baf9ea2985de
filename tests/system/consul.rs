//! A real Consul with ACLs on, from `init --discover` to its first recommendation. The packaged
//! version cannot be told whom to elect, so the advice is not followed.

use std::time::Instant;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::first_advice::{Advice, discover, put_clients_at, start_daemons, typical_ms};
use crate::four_cities::{CHICAGO, LONDON, OHIO, RTTS, VIRGINIA};
use crate::wan::{Wan, ipv4};

/// Installed by `tests/system/run`.
const PROGRAM: &str = "target/hashicorp/bin/consul";
const ROOT_TOKEN: &str = "root";

const SITES: [&str; 4] = ["london", "virginia", "ohio", "chicago"];
const SERVERS: usize = 3;

fn url(path: &str) -> String {
    format!("http://{}:8500/v1/{path}", ipv4(LONDON))
}

/// London starts alone, so it leads.
fn start_server(wan: &Wan, data: &TempDir, site: usize) -> Process {
    let folder = data.path().join(SITES[site]);
    let settings = json!({
        "server": true,
        "bootstrap": site == LONDON,
        "node_name": SITES[site],
        "data_dir": folder,
        "bind_addr": ipv4(site),
        "client_addr": "0.0.0.0",
        "retry_join": [ipv4(LONDON)],
        "retry_interval": "500ms",
        "disable_update_check": true,
        "disable_anonymous_signature": true,
        "performance": {"raft_multiplier": 1},
        "autopilot": {"server_stabilization_time": "1ms"},
        "telemetry": {"prometheus_retention_time": "1h", "disable_hostname": true},
        "acl": {"enabled": true, "default_policy": "deny", "tokens": {"master": ROOT_TOKEN}},
    });
    let file = folder.with_extension("json");
    std::fs::write(&file, settings.to_string()).unwrap();
    let mut server = wan.command(site, &[]);
    server.arg(project(PROGRAM)).args(["agent", "-config-file"]).arg(file);
    Process::start(server.env("CHECKPOINT_DISABLE", "1"))
}

fn all_vote() -> Option<()> {
    let raft = get_json(&url("operator/raft/configuration"), Some(ROOT_TOKEN))?;
    let voters = list(&raft["Servers"]).iter().filter(|server| server["Voter"] == true);
    (voters.count() == SERVERS).then_some(())
}

fn put(client: &reqwest::blocking::Client, path: &str, body: Value) -> Value {
    let request = client.put(url(path)).bearer_auth(ROOT_TOKEN).body(body.to_string());
    let answer = request.send().unwrap().error_for_status().unwrap();
    serde_json::from_str(&answer.text().unwrap()).unwrap()
}

/// A token with the policy that the manual gives.
fn documented_token() -> String {
    let page = std::fs::read_to_string(project("docs/guide/consul.md")).unwrap();
    let rules: Vec<&str> = page.lines().filter(|line| line.contains(r#"= "read""#)).collect();
    put(&client(), "acl/policy", json!({"Name": "quorumscope", "Rules": rules.join("\n")}));
    let token = put(&client(), "acl/token", json!({"Policies": [{"Name": "quorumscope"}]}));
    token["SecretID"].as_str().unwrap().into()
}

/// A client in Chicago that keeps its connection to the leader. It gives a write's milliseconds.
fn writer(wan: &Wan) -> impl Fn() -> f64 + use<> {
    let keeping = || client_builder().pool_max_idle_per_host(1).tls_certs_only([]).build();
    let client = wan.within(CHICAGO, keeping).unwrap();
    let write = move || {
        let started = Instant::now();
        assert_eq!(put(&client, "kv/key", json!("value")), true);
        started.elapsed().as_secs_f64() * 1e3
    };
    write();
    write
}

#[test]
fn the_best_leader_is_named_with_no_token_and_a_token_adds_timings() {
    let wan = Wan::new(SITES.len(), |a, b| RTTS[a][b]);
    // In memory, so that no disk adds to a write.
    let data = TempDir::new_in("/dev/shm").unwrap();
    let _servers: Vec<Process> = (0..SERVERS).map(|site| start_server(&wan, &data, site)).collect();
    wait_for("all to vote", all_vote);
    assert_eq!(get(&url("agent/self"), None), None, "ACLs are on");

    let follower = format!("consul={}", ipv4(VIRGINIA));
    let named = |(site, name)| format!("{name}={}", ipv4(site));
    let sites: Vec<String> = SITES.iter().enumerate().map(named).collect();
    let mut cluster = discover(&wan, &[&follower, &sites.join(",")]);
    put_clients_at(&mut cluster, CHICAGO);
    let daemons = start_daemons(&wan, &cluster);

    let advice = Advice::to_lead_from(&cluster, None, OHIO).recommendation;
    assert_says(&advice["steps"].to_string(), "transfer-leader");
    assert_says(&advice["steps"].to_string(), "restart the leader");
    let status = cluster.status();
    assert_eq!(status["current"]["leader"], "london");
    assert_eq!(status["current"]["leader_source"], "discovered");
    assert_eq!(problems(&status), [""; 0]);
    assert_says(&status.to_string(), "50 ms");
    let predicted_ms = number(&status["current"]["latency_ms"]);
    let write = writer(&wan);
    let measured_ms = typical_ms(&write);
    println!("a write: predicted {predicted_ms:.1} ms, measured {measured_ms:.1}");
    assert_near(&measured_ms.into(), predicted_ms, 0.1 * predicted_ms, "a write");

    cluster.write("consul-token", &documented_token());
    cluster.set("replica.token_file = 'consul-token'");
    daemons.iter().for_each(Process::reload);
    let status = cluster.status_when("Consul's own timings", |status| {
        write();
        status["current"]["observed"]["latency_ms"].is_number()
    });
    println!("{}", outcome(&mut cluster.command(&["status"])).out);
    let commit_ms = measured_ms - RTTS[CHICAGO][LONDON];
    assert_near(
        &status["current"]["observed"]["latency_ms"],
        commit_ms,
        0.2 * commit_ms,
        "a commit",
    );
    assert_eq!(problems(&status), [""; 0]);
    let steps = option(&status, "leader")["steps"].to_string();
    assert!(steps.contains("restart the leader") && !steps.contains("transfer-leader"), "{steps}");

    // As if it were a version that can transfer the lead.
    cluster.set(r#"replica.values.transfers = '"yes"'"#);
    daemons.iter().for_each(Process::reload);
    let id = std::fs::read_to_string(data.path().join("ohio/node-id")).unwrap();
    cluster.status_when("the command", |status| {
        let steps = option(status, "leader")["steps"].to_string();
        steps.contains(&format!("consul operator raft transfer-leader -id={id}"))
    });
}

#[test]
fn a_server_that_cannot_be_told_from_the_others_is_not_guessed_at() {
    for (peer, advice) in
        [("192.0.2.1", "no Consul server has"), ("HOST", "several Consul servers")]
    {
        let mut cluster = Cluster::new(&["a", "b", "c"], "replica.preset = 'consul'");
        let peers =
            [8300, 8301].map(|port| format!("{peer}:{port}").replace("HOST", &cluster.host));
        let server = Mock::start((cluster.host.as_str(), 0), move |request| match &*request.path {
            "/v1/status/leader" => (200, json!(peers[0]).to_string()),
            "/v1/status/peers" => (200, json!(peers).to_string()),
            _ => (403, "Permission denied".into()),
        });
        cluster.set(&format!("replica.address = '{}'", server.address));
        cluster.agent(0).says(advice);
    }
}

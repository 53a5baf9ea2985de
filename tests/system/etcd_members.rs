//! Real etcd members on the emulated network: starting them, moving the lead, and timing puts.

use std::process::Command;
use std::time::{Duration, Instant};

use reqwest::blocking::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

/// A member named for its place among `addresses`, to run at `site`.
pub fn member_command(
    wan: &Wan,
    site: usize,
    data: &TempDir,
    addresses: &[String],
    member: usize,
) -> Command {
    let peers: Vec<String> =
        addresses.iter().enumerate().map(|(i, ip)| format!("s{i}=http://{ip}:2380")).collect();
    let line = format!(
        "etcd --name s{member} --data-dir {ip} --metrics extensive --initial-cluster {} --election-timeout 2000 \
         --listen-peer-urls http://{ip}:2380 --initial-advertise-peer-urls http://{ip}:2380 \
         --listen-client-urls http://{ip}:2379{local} --advertise-client-urls http://{ip}:2379",
        peers.join(","),
        ip = addresses[member],
        local = if site == wan.hub() { "" } else { ",http://127.0.0.1:2379" },
    );
    let mut command = wan.command(site, &line.split_whitespace().collect::<Vec<_>>());
    command.current_dir(data);
    command
}

fn member_status(site: usize) -> Option<Value> {
    let url = format!("http://{}:2379/v3/maintenance/status", ipv4(site));
    client().post(url).body("{}").send().ok()?.json().ok()
}

/// Waits for one of the members, which are at the first sites, to lead.
pub fn leader(members: usize) -> usize {
    let leads = |&site: &usize| {
        member_status(site).is_some_and(|member| {
            member["leader"].is_string() && member["leader"] == member["header"]["member_id"]
        })
    };
    wait_for("a leader", || (0..members).find(leads))
}

pub fn move_leader(members: usize, to: usize) {
    until("the leader to move", || {
        let from = leader(members);
        let id = wait_for("the member", || member_status(to))["header"]["member_id"].take();
        client()
            .post(format!("http://{}:2379/v3/maintenance/transfer-leadership", ipv4(from)))
            .json(&json!({"targetID": id}))
            .send()
            .ok();
        from == to
    });
}

/// Waits for the controller to say what a leader move achieved.
pub fn reviewed_move(cluster: &Cluster) -> Value {
    let is_reviewed =
        |episode: &&Value| episode["kind"] == "leader" && episode["achieved_gain_ms"].is_number();
    wait_for("the review", || {
        cluster.evaluations(1);
        list(&cluster.json(&["history"])["episodes"]).iter().find(is_reviewed).cloned()
    })
}

/// A client at the calling thread's site. It keeps one connection, so only its first put waits for
/// a handshake.
pub struct Writer {
    http: Client,
    url: String,
}

pub struct Put {
    pub started: Instant,
    pub ms: f64,
}

impl Writer {
    pub fn new(address: &str) -> Self {
        let builder = client_builder().tls_certs_only([]).pool_max_idle_per_host(1);
        Self {
            http: builder.timeout(Duration::from_secs(3)).build().unwrap(),
            url: format!("http://{address}:2379/v3/kv/put"),
        }
    }

    pub fn put(&self) -> reqwest::Result<Put> {
        let started = Instant::now();
        let request = self.http.post(&self.url).json(&json!({"key": "aw==", "value": "dg=="}));
        request.send()?.error_for_status()?.bytes()?;
        Ok(Put { started, ms: started.elapsed().as_secs_f64() * 1e3 })
    }
}

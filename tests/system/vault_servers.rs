//! Real Vault nodes on the emulated network, with integrated storage.

use std::time::Instant;

use reqwest::blocking::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

/// Installed by `tests/system/run`.
const PROGRAM: &str = "target/hashicorp/bin/vault";

/// A node at each of the network's first sites, known by its site.
pub struct Vault<'a> {
    wan: &'a Wan,
    running: Vec<Option<Process>>,
    data: TempDir,
    unseal_key: String,
    root_token: String,
}

impl<'a> Vault<'a> {
    /// Returns once all vote. The first is the one that is initialised, so it leads.
    pub fn start(wan: &'a Wan, names: &[&str]) -> Self {
        let mut vault = Self {
            wan,
            running: names.iter().map(|_| None).collect(),
            // In memory, so that no disk adds to a write.
            data: TempDir::new_in("/dev/shm").unwrap(),
            unseal_key: String::new(),
            root_token: String::new(),
        };
        for (node, name) in names.iter().enumerate() {
            vault.configure(node, name);
            vault.start_sealed(node);
        }
        let keys = vault.post(0, "sys/init", json!({"secret_shares": 1, "secret_threshold": 1}));
        vault.unseal_key = keys["keys"][0].as_str().unwrap().into();
        vault.root_token = keys["root_token"].as_str().unwrap().into();
        vault.unseal(0);
        until("an active node", || vault.is_active(0));
        let hurry = json!({"server_stabilization_time": "1s"});
        vault.post(0, "sys/storage/raft/autopilot/configuration", hurry);
        for node in 1..names.len() {
            vault.post(node, "sys/storage/raft/join", json!({"leader_api_addr": url(0, "")}));
            vault.unseal(node);
        }
        until("all to vote", || {
            let state = vault.get(0, "sys/storage/raft/autopilot/state");
            state["data"]["voters"].as_array().map(Vec::len) == Some(names.len())
        });
        vault
    }

    /// Nothing is reported to anyone: this edition has no update check, and its usage report is off.
    fn configure(&self, node: usize, name: &str) {
        let (folder, address) = (self.data.path().join(node.to_string()), ipv4(node));
        let settings = json!({
            "disable_mlock": true,
            "api_addr": url(node, ""),
            "cluster_addr": format!("https://{address}:8201"),
            "storage": {"raft": {
                "path": folder,
                "node_id": name,
                "performance_multiplier": "1",
                "autopilot_reconcile_interval": "500ms",
                "autopilot_update_interval": "500ms",
            }},
            "listener": [{"tcp": {
                "address": "0.0.0.0:8200",
                "tls_disable": true,
                "telemetry": {"unauthenticated_metrics_access": true},
            }}],
            "telemetry": {"prometheus_retention_time": "1h", "disable_hostname": true},
        });
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.with_extension("json"), settings.to_string()).unwrap();
    }

    pub fn start_sealed(&mut self, node: usize) {
        let mut server = self.wan.command(node, &[]);
        server.arg(project(PROGRAM)).args(["server", "-config"]);
        server.arg(self.data.path().join(format!("{node}.json")));
        server.env("CHECKPOINT_DISABLE", "1").env("OPTOUT_LICENSE_REPORTING", "true");
        self.running[node] = Some(Process::start(&mut server));
        until("Vault to listen", || self.get(node, "sys/seal-status")["sealed"] == true);
    }

    pub fn unseal(&self, node: usize) {
        self.post(node, "sys/unseal", json!({"key": self.unseal_key}));
    }

    /// As systemd does it.
    pub fn stop(&mut self, node: usize) {
        self.running[node].take().unwrap().stop();
    }

    pub fn is_active(&self, node: usize) -> bool {
        self.get(node, "sys/health")["standby"] == false
    }

    /// Runs a shell command as an operator who is logged in.
    pub fn run(&self, line: &str) -> String {
        let path = format!("{}:/usr/bin:/bin", project(PROGRAM).parent().unwrap().display());
        let mut shell = command(["sh", "-ec", line]);
        shell.env_clear().env("PATH", path).env("HOME", self.data.path());
        output(shell.env("VAULT_TOKEN", &self.root_token).env("CHECKPOINT_DISABLE", "1"))
    }

    /// A token with this policy and no other.
    pub fn token(&self, policy: &str) -> String {
        self.post(0, "sys/policies/acl/quorumscope", json!({"policy": policy}));
        let wanted = json!({"policies": ["quorumscope"], "no_default_policy": true});
        self.post(0, "auth/token/create", wanted)["auth"]["client_token"].as_str().unwrap().into()
    }

    /// A client at `site` that keeps its connection to a node. It gives a write's milliseconds, and
    /// writes a new key under `prefix` each time.
    pub fn writer(&self, site: usize, node: usize, prefix: &str) -> impl FnMut() -> f64 + use<> {
        let keeping = || client_builder().pool_max_idle_per_host(1).tls_certs_only([]).build();
        let client: Client = self.wan.within(site, keeping).unwrap();
        let (token, prefix) = (self.root_token.clone(), url(node, &format!("/v1/{prefix}")));
        let mut key = 0;
        let mut write = move || {
            key += 1;
            let request = client.post(format!("{prefix}/{node}-{key}")).bearer_auth(&token);
            let started = Instant::now();
            let answer = request.body(r#"{"data": {"a": "b"}}"#).send().unwrap();
            answer.error_for_status().unwrap().bytes().unwrap();
            started.elapsed().as_secs_f64() * 1e3
        };
        write();
        write
    }

    /// Null if the node does not answer.
    pub fn get(&self, node: usize, path: &str) -> Value {
        let request = client().get(url(node, &format!("/v1/{path}"))).bearer_auth(&self.root_token);
        let body = request.send().and_then(|answer| answer.text()).unwrap_or_default();
        serde_json::from_str(&body).unwrap_or_default()
    }

    #[track_caller]
    pub fn post(&self, node: usize, path: &str, body: Value) -> Value {
        let request = client().post(url(node, &format!("/v1/{path}"))).body(body.to_string());
        let answer = request.header("X-Vault-Token", &self.root_token).send().unwrap();
        let (status, text) = (answer.status(), answer.text().unwrap());
        assert!(status.is_success(), "{path}: {status} {text}");
        serde_json::from_str(&text).unwrap_or_default()
    }
}

fn url(node: usize, path: &str) -> String {
    format!("http://{}:8200{path}", ipv4(node))
}

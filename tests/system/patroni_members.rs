//! Three PostgreSQL servers under Patroni, with one etcd at the hub as their lock service.

use std::cell::Cell;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

const POSTGRES: &str = "/usr/lib/postgresql/15/bin";
/// PostgreSQL refuses to run as root, and outlives a Patroni that is killed. In namespaces of its
/// own it sees another user, and ends with the first process.
const CONTAINED: &str =
    "unshare --map-user=postgres --map-group=postgres --ipc --pid --mount-proc --fork --kill-child";
/// Behind each median.
const WRITES: usize = 15;

pub struct Patroni<'a> {
    wan: &'a Wan,
    names: &'a [&'a str],
    processes: Vec<Process>,
    data: TempDir,
    highest_priority: Cell<u32>,
}

fn programs() -> PathBuf {
    let folder = project("target/patroni/bin");
    assert!(folder.join("patroni").exists(), "tests/system/run installs Patroni in {folder:?}");
    folder
}

impl<'a> Patroni<'a> {
    /// In synchronous mode, with a member at each site.
    pub fn start(wan: &'a Wan, names: &'a [&'a str], leader: usize, synchronous: usize) -> Self {
        // In memory, as the models know nothing of a slow disk.
        let data = TempDir::new_in("/dev/shm").unwrap();
        let url = format!("http://{}:2379", ipv4(wan.hub()));
        let mut etcd =
            command(["etcd", "--listen-client-urls", &url, "--advertise-client-urls", &url]);
        let etcd = Process::start(etcd.arg("--data-dir").arg(data.path().join("etcd")));
        etcd.says("ready to serve client requests");
        let mut patroni =
            Self { wan, names, processes: vec![etcd], data, highest_priority: Cell::new(1) };
        for site in 0..names.len() {
            patroni.configure(site, 1);
        }
        patroni.prefer(synchronous);
        patroni.start_member(leader);
        patroni.has_role(leader, "leader");
        for site in (0..names.len()).filter(|&site| site != leader) {
            patroni.start_member(site);
        }
        until("every standby to stream", || {
            let members = patroni.members(leader);
            members.iter().filter(|member| member["state"] == "streaming").count()
                == names.len() - 1
        });
        patroni.has_role(synchronous, "sync_standby");
        output(patroni.psql(leader, leader).args(["-c", "CREATE TABLE writes (n int)"]));
        patroni
    }

    /// A shell command, run as by an operator whose `patronictl` is set up for this cluster.
    pub fn run(&self, line: &str) -> String {
        let path = format!("{}:{}", programs().display(), std::env::var("PATH").unwrap());
        let mut shell = command(["sh", "-ec", line]);
        output(shell.env("PATH", path).env("PATRONICTL_CONFIG_FILE", self.file(0)))
    }

    /// Gives one member the highest `sync_priority`, in its file alone.
    pub fn prefer(&self, standby: usize) {
        self.highest_priority.update(|highest| highest + 1);
        self.configure(standby, self.highest_priority.get());
    }

    /// Waits until a member runs in a role, as `patronictl list` would show it.
    #[track_caller]
    pub fn has_role(&self, site: usize, role: &str) {
        until(&format!("{} to be {role}", self.names[site]), || {
            self.members(site).iter().any(|member| {
                let works = member["state"] == "running" || member["state"] == "streaming";
                member["name"] == self.names[site] && member["role"] == role && works
            })
        });
    }

    /// The median time of a one-row insert, on a connection that is already open.
    pub fn write_ms(&self, client: usize, leader: usize) -> f64 {
        let mut psql = self.psql(client, leader);
        psql.args(["-c", "\\timing on"]);
        psql.args([["-c", "INSERT INTO writes VALUES (1)"]; WRITES].concat());
        let printed = output(&mut psql);
        let times = printed.split("Time: ").skip(1).map(|rest| rest.split(' ').next().unwrap());
        median(times.map(|ms| ms.parse().unwrap()).collect())
    }

    fn psql(&self, client: usize, server: usize) -> Command {
        let psql = format!("{POSTGRES}/psql");
        let mut psql = self.wan.command(client, &[&psql, "-XU", "postgres", "-h", &ipv4(server)]);
        psql.env("LC_ALL", "C");
        psql
    }

    fn members(&self, asked: usize) -> Vec<Value> {
        let cluster = get_json(&format!("http://{}:8008/cluster", ipv4(asked)), None);
        cluster.and_then(|cluster| cluster["members"].as_array().cloned()).unwrap_or_default()
    }

    fn start_member(&mut self, site: usize) {
        let mut member = self.wan.command(site, &CONTAINED.split(' ').collect::<Vec<_>>());
        member.arg(programs().join("patroni")).arg(self.file(site)).env("LC_ALL", "C");
        self.processes.push(Process::start(&mut member));
    }

    fn file(&self, site: usize) -> PathBuf {
        self.data.path().join(format!("{site}.yml"))
    }

    /// JSON is YAML too.
    fn configure(&self, site: usize, sync_priority: u32) {
        let settings = json!({
            "scope": "orders",
            "name": self.names[site],
            "restapi": { "listen": "0.0.0.0:8008", "connect_address": format!("{}:8008", ipv4(site)) },
            "etcd3": { "host": format!("{}:2379", ipv4(self.wan.hub())) },
            "bootstrap": {
                "dcs": { "loop_wait": 1, "synchronous_mode": true },
                "initdb": ["no-sync", { "encoding": "UTF8" }],
            },
            "postgresql": {
                "listen": "0.0.0.0:5432",
                "connect_address": format!("{}:5432", ipv4(site)),
                "bin_dir": POSTGRES,
                "data_dir": self.data.path().join(site.to_string()),
                "pgpass": self.data.path().join(format!("{site}.pgpass")),
                "authentication": {
                    "superuser": { "username": "postgres" },
                    "replication": { "username": "replicator" },
                },
                "basebackup": { "checkpoint": "fast" },
                "pg_hba": ["host all all all trust", "host replication all all trust"],
                "parameters": {
                    "unix_socket_directories": "",
                    "shared_buffers": "16MB",
                    "dynamic_shared_memory_type": "mmap",
                },
            },
            "tags": { "sync_priority": sync_priority },
        });
        std::fs::write(self.file(site), settings.to_string()).unwrap();
    }
}

//! Real etcd members on the emulated network: starting them, moving the lead, and timing puts.

use std::process::Command;
use std::time::{Duration, Instant};

use reqwest::blocking::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

/// Where a member listens.
pub struct Member {
    name: String,
    pub ip: String,
    /// For clients. Peers use the next one.
    port: u16,
}

const USUAL_PORT: u16 = 2379;

impl Member {
    /// A member at each address, named for its place. Those that share one have ports of their own.
    fn at(addresses: &[String]) -> Vec<Self> {
        let member = |(index, ip): (usize, &String)| {
            let earlier = addresses[..index].iter().filter(|other| *other == ip).count() as u16;
            Self { name: format!("s{index}"), ip: ip.clone(), port: USUAL_PORT + 10 * earlier }
        };
        addresses.iter().enumerate().map(member).collect()
    }

    pub fn at_sites(sites: &[usize]) -> Vec<Self> {
        Self::at(&sites.iter().copied().map(ipv4).collect::<Vec<_>>())
    }

    pub fn client_url(&self) -> String {
        format!("http://{}:{}", self.ip, self.port)
    }

    fn peer_url(&self) -> String {
        format!("http://{}:{}", self.ip, self.port + 1)
    }

    fn folder(&self) -> String {
        format!("{}-{}", self.ip, self.port)
    }

    /// Runs it at `site`, as one of `all`.
    pub fn command(&self, wan: &Wan, site: usize, data: &TempDir, all: &[Self]) -> Command {
        let peers: Vec<String> =
            all.iter().map(|member| format!("{}={}", member.name, member.peer_url())).collect();
        let (peer, client) = (self.peer_url(), self.client_url());
        let local = if site == wan.hub() {
            String::new()
        } else {
            format!(",http://127.0.0.1:{}", self.port)
        };
        let line = format!(
            "etcd --name {} --data-dir {} --metrics extensive --initial-cluster {} --election-timeout 2000 \
             --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} \
             --listen-client-urls {client}{local} --advertise-client-urls {client}",
            self.name,
            self.folder(),
            peers.join(","),
        );
        let mut command = wan.command(site, &line.split_whitespace().collect::<Vec<_>>());
        command.current_dir(data);
        command
    }

    /// Its command, with each sync of its log held up as a slow disk would. The process is still
    /// etcd's own, so that killing it ends both.
    pub fn with_slow_syncs(&self, etcd: &Command, ms: u32) -> Command {
        let data = etcd.get_current_dir().unwrap();
        let log = data.join(self.folder()).join("member/wal/0000000000000000-0000000000000000.wal");
        let line = format!(
            "strace --daemonize --follow-forks --seccomp-bpf --output=/dev/null --trace=fdatasync \
             --inject=fdatasync:delay_exit={ms}ms --trace-path"
        );
        let mut strace = command(line.split_whitespace());
        strace.arg(log).arg(etcd.get_program()).args(etcd.get_args()).current_dir(data);
        strace
    }

    fn ask(&self, route: &str, request: &Value) -> Option<Value> {
        let response =
            client().post(format!("{}/v3/{route}", self.client_url())).json(request).send();
        response.ok()?.error_for_status().ok()?.json().ok()
    }

    fn status(&self) -> Option<Value> {
        self.ask("maintenance/status", &json!({}))
    }
}

/// A member named for its place among `addresses`, to run at `site`.
pub fn member_command(
    wan: &Wan,
    site: usize,
    data: &TempDir,
    addresses: &[String],
    member: usize,
) -> Command {
    let members = Member::at(addresses);
    members[member].command(wan, site, data, &members)
}

fn at_the_first_sites(members: usize) -> Vec<Member> {
    Member::at_sites(&(0..members).collect::<Vec<_>>())
}

/// Waits for one of the members, which are at the first sites, to lead.
pub fn leader(members: usize) -> usize {
    leader_among(&at_the_first_sites(members))
}

pub fn leader_among(members: &[Member]) -> usize {
    let leads = |member: &Member| {
        member.status().is_some_and(|status| {
            status["leader"].is_string() && status["leader"] == status["header"]["member_id"]
        })
    };
    wait_for("a leader", || members.iter().position(leads))
}

pub fn move_leader(members: usize, to: usize) {
    move_leader_among(&at_the_first_sites(members), to);
}

pub fn move_leader_among(members: &[Member], to: usize) {
    until("the leader to move", || {
        let from = leader_among(members);
        let id = wait_for("the member", || members[to].status())["header"]["member_id"].take();
        members[from].ask("maintenance/transfer-leadership", &json!({"targetID": id}));
        from == to
    });
}

/// etcd refuses a change of members until they have all been connected for five seconds.
pub fn add_learner(voter: &Member, learner: &Member) {
    let request = json!({"peerURLs": [learner.peer_url()], "isLearner": true});
    wait_for("etcd to accept the learner", || voter.ask("cluster/member/add", &request));
}

pub fn add_voter(voter: &Member, new: &Member) {
    let request = json!({"peerURLs": [new.peer_url()]});
    wait_for("etcd to accept the member", || voter.ask("cluster/member/add", &request));
}

pub fn remove(voter: &Member, old: &Member) {
    let id = wait_for("the member", || old.status())["header"]["member_id"].take();
    wait_for("etcd to remove the member", || {
        voter.ask("cluster/member/remove", &json!({"ID": id}))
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
        Self::to(&Member::at(&[address.into()])[0])
    }

    pub fn to(member: &Member) -> Self {
        let builder = client_builder().tls_certs_only([]).pool_max_idle_per_host(1);
        Self {
            http: builder.timeout(Duration::from_secs(3)).build().unwrap(),
            url: member.client_url(),
        }
    }

    pub fn put(&self) -> reqwest::Result<Put> {
        let started = Instant::now();
        Ok(Put { started, ms: self.time("put", &json!({"key": "aw==", "value": "dg=="}))? })
    }

    /// A read that the member answers from its own copy.
    pub fn serializable_read_ms(&self) -> reqwest::Result<f64> {
        self.time("range", &json!({"key": "aw==", "serializable": true}))
    }

    fn time(&self, method: &str, request: &Value) -> reqwest::Result<f64> {
        let started = Instant::now();
        let request = self.http.post(format!("{}/v3/kv/{method}", self.url)).json(request);
        request.send()?.error_for_status()?.bytes()?;
        Ok(started.elapsed().as_secs_f64() * 1e3)
    }
}

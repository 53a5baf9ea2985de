//! Systems that are described as data, against fake replicas.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::common::*;

const SITES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Copy, PartialEq)]
enum Is {
    Well,
    Slow,
    Garbled,
    Huge,
}

/// Gives one answer to anything, over HTTP or plain TCP, until it is dropped.
struct Fake {
    address: String,
    state: Arc<Mutex<Is>>,
    stopped: Arc<AtomicBool>,
}

impl Fake {
    fn start(host: &str, is_http: bool, answer: String) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let (state, stopped) = (Arc::new(Mutex::new(Is::Well)), Arc::new(AtomicBool::new(false)));
        let fake = Self { address, state: state.clone(), stopped: stopped.clone() };
        std::thread::spawn(move || {
            let streams = listener.incoming().flatten();
            for stream in streams.take_while(|_| !stopped.load(Ordering::Relaxed)) {
                let (state, answer) = (*state.lock().unwrap(), answer.clone());
                std::thread::spawn(move || Self::serve(stream, is_http, state, answer));
            }
        });
        fake
    }

    fn serve(mut stream: TcpStream, is_http: bool, state: Is, answer: String) -> Option<()> {
        stream.read(&mut [0; 4096]).ok().filter(|&bytes| bytes > 0)?;
        let body = match state {
            Is::Well => answer.into_bytes(),
            Is::Slow => return stream.read(&mut [0]).ok().map(drop),
            Is::Garbled => b"<html>\0\xff{{{ a=b".into(),
            Is::Huge => vec![b' '; 17 << 20],
        };
        if is_http {
            stream.write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n").ok()?;
        }
        stream.write_all(&body).ok()
    }
}

impl Drop for Fake {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        TcpStream::connect(&self.address).ok();
    }
}

fn described(preset: &str) -> Cluster {
    let mut cluster = Cluster::new(&SITES, ONE_PROTOCOL);
    cluster.set("cluster.leader = 'unset'\nreplica.preset = 'own.toml'");
    cluster.write("own.toml", preset);
    cluster
}

#[track_caller]
fn problem_at(cluster: &Cluster, site: &str, alert: &str, words: &str) -> Value {
    cluster.status_when(&format!("{alert} at {site}: {words}"), |status| {
        list(&status["problems"]).iter().any(|problem| {
            (problem["alert"] == alert && problem["site"] == site && problem["firing"] == true)
                && problem["summary"].as_str().unwrap().contains(words)
        })
    })
}

/// `answer` has `LEADS` where a 1 or a 0 goes.
fn every_fault_is_a_problem(page: &str, leads: &str, answer: &str) {
    let mut cluster = described(&format!("pages.p = {{ {page} }}\nread.leads = '{leads}'"));
    let mut fakes = Vec::from(SITES.map(|site| {
        let answer = answer.replace("LEADS", if site == "a" { "1" } else { "0" });
        let fake = Fake::start(&cluster.host, page.contains("path"), answer);
        cluster.set(&format!("sites.{site}.replica.address = '{}'", fake.address));
        fake
    }));
    let (_agents, _controller) = (cluster.agents(), cluster.controller());
    let is_well = |status: &Value| {
        status["current"]["leader_source"] == "discovered" && list(&status["problems"]).is_empty()
    };
    let set = |site: usize, state| *fakes[site].state.lock().unwrap() = state;
    cluster.status_when("the leader", is_well);

    set(0, Is::Garbled);
    problem_at(&cluster, "a", "ReplicaUnreadable", &fakes[0].address);
    set(0, Is::Well);
    set(1, Is::Huge);
    let status = problem_at(&cluster, "b", "ReplicaUnreadable", "larger than");
    assert!(option(&status, "leader")["ruled_out"].to_string().contains("b does not report"));
    set(1, Is::Well);
    cluster.status_when("recovery", is_well);

    set(1, Is::Slow);
    fakes.pop();
    problem_at(&cluster, "c", "ReplicaStopped", "counts as down");
    problem_at(&cluster, "b", "ReplicaStopped", "counts as down");
    let status = cluster.problem("QuorumLost");
    assert!(status["notes"].to_string().contains("no answer in time"), "{status}");
}

#[test]
fn every_fault_of_json_is_a_problem() {
    every_fault_is_a_problem("path = '/'", ".p.leads", r#"{"leads": LEADS}"#);
}

#[test]
fn every_fault_of_prometheus_text_is_a_problem() {
    let page = "path = '/', format = 'prometheus'";
    every_fault_is_a_problem(page, r#".p | metric("leads")"#, "leads LEADS\n");
}

#[test]
fn every_fault_of_pairs_over_tcp_is_a_problem() {
    every_fault_is_a_problem("word = 'mntr', format = 'pairs'", ".p.leads", "leads\tLEADS\n");
}

#[test]
fn a_sealed_replica_is_out_and_a_wrong_unit_is_named() {
    let mut cluster = described(
        r#"pages.health = { path = '/', statuses = [200, 429, 503] }
        implies.protocol = 'raft'
        [read]
        leads = '._status.health == 200'
        unfit = 'if ._status.health == 503 then "is sealed" else null end'
        latency_count = '.health.count'
        latency_sum = '.health.count * 3'"#,
    );
    let _replicas = [("a", 200), ("b", 429), ("c", 503)].map(|(site, status)| {
        let count = AtomicU32::new(0);
        let mock = Mock::start((cluster.host.as_str(), 0), move |_| {
            (status, json!({"count": count.fetch_add(10, Ordering::Relaxed)}).to_string())
        });
        cluster.set(&format!("sites.{site}.replica.metrics_url = '{}/x'", mock.url()));
        mock
    });
    let (agents, _controller) = (cluster.agents(), cluster.controller());
    problem_at(&cluster, "c", "ReplicaUnfit", "it is sealed");
    let status = cluster.problem("ModelDoesNotFit");
    assert!(status["problems"].to_string().contains("replica.latency_unit"));

    cluster.set("replica.latency_unit = 'ms'");
    agents.iter().for_each(Process::reload);
    cluster.status_when("the model to fit", |status| {
        let observed = status["current"]["observed"]["latency_ms"].as_f64();
        observed.is_some_and(|ms| (ms - 3.0).abs() < 0.01) && problems(status) == ["ReplicaUnfit"]
    });
}

#[test]
fn a_token_goes_only_where_the_preset_says_and_parts_are_followed() {
    const SECRET: &str = "hvs.secret";
    let mut cluster = described(
        r#"token_header = 'X-Token'
        pages.moved = { path = '/moved', token = true, optional = true }
        pages.open = { path = '/open' }
        pages.list = { path = '/list?all=1&offset=0', token = true, next = 'select(.at < 2) | {offset: (.at + 1)}' }
        read = { leads = 'true', id = '[.list[].at] | join("")', unfit = '.list[0].echo' }"#,
    );
    let elsewhere = Mock::start((cluster.host.as_str(), 0), |_| (200, "{}".into()));
    let location = elsewhere.url();
    let replica = Mock::raw((cluster.host.as_str(), 0), move |request, stream| {
        let (status, body) = match (&*request.path, request.headers.get("x-token")) {
            ("/moved", _) => (307, json!({})),
            ("/open", None) => (200, json!({})),
            ("/list", Some(token)) if request.parameters["all"] == "1" => {
                let at: u32 = request.parameters["offset"].parse().unwrap();
                (200, json!({"at": at, "echo": format!("got {token}")}))
            }
            _ => (403, json!({})),
        };
        let head = format!("HTTP/1.1 {status} X\r\nLocation: {location}\r\nConnection: close");
        write!(stream, "{head}\r\n\r\n{body}").ok();
    });
    cluster.set(&format!("replica.address = '{}'", replica.address));
    let agent = cluster.agent(0);
    agent.says("it needs a read-only token, in replica.token_file");

    cluster.write("replica-token", SECRET);
    cluster.set("replica.token_file = 'replica-token'");
    agent.reload();
    let records = wait_for("the list", || {
        let records = cluster.ask_agent(0, "records").to_string();
        records.contains(r#""member_id":"012""#).then_some(records)
    });
    assert!(records.contains("got (the token)") && !records.contains(SECRET), "{records}");
    assert!(replica.requests().iter().any(|request| request.path == "/moved"));
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn check_names_the_key_and_line_of_a_bad_expression() {
    let cluster =
        described("address = '127.0.0.1:1'\npages.p.path = '/'\n[read]\nleads = '.p | lenght'");
    let Outcome { code, errors, .. } = outcome(&mut cluster.command(&["check"]));
    let expected = "own.toml:4: read.leads: this is not jq: there is no filter lenght";
    assert!(code != 0 && errors.contains(expected), "{errors}");
}

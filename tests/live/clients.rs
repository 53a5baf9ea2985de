//! Observed clients, from the kernel to the status.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::{Child, Stdio};
use std::time::Duration;

use serde_json::{Value, json};
use socket2::{Domain, Socket, Type};

use crate::common::*;

const REQUEST: &str =
    "PUT /a/key/that/is/long/enough/to/be/no/keep-alive/at/all/on/any/system HTTP/1.1";
const ANSWER: &str = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nup 1\n";
/// How long the replica takes over a request, which sets each client's rate.
const WORK: Duration = Duration::from_millis(20);

/// A replica in the test's own process, which keeps its connections open.
fn replica() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let serve = |stream: TcpStream| {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        for _ in lines.filter(String::is_empty) {
            std::thread::sleep(WORK);
            (&stream).write_all(ANSWER.as_bytes()).ok();
        }
    };
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            std::thread::spawn(move || serve(stream));
        }
    });
    address
}

fn connect(from: &str, to: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(from.parse().unwrap(), 0).into()).unwrap();
    socket.connect(&to.into()).unwrap();
    socket.into()
}

/// Another process, which sends one request after another.
struct Client(Child);

impl Client {
    fn start(from: &str, to: SocketAddr) -> Self {
        let socket = OwnedFd::from(connect(from, to));
        let script =
            r#"while printf '%s\n\n' "$0" && read a && read b && read c && read d; do :; done"#;
        let mut shell = command(["sh", "-c", script, REQUEST]);
        shell.stdin(socket.try_clone().unwrap()).stdout(socket).stderr(Stdio::null());
        Self(shell.spawn().unwrap())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// As etcd's gateway does. It ends when the stream is shut down.
fn talk_to_itself(replica: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(replica).unwrap();
    let own = stream.try_clone().unwrap();
    std::thread::spawn(move || {
        let mut lines = BufReader::new(&own).lines();
        let request = format!("{REQUEST}\n\n");
        while (&own).write_all(request.as_bytes()).is_ok() && lines.nth(3).is_some() {}
    });
    stream
}

fn observing(replicas: &[SocketAddr; 3]) -> Cluster {
    let mut cluster = Cluster::new(
        &["a", "b", "c", "d"],
        "workload = { clients = 'observed', clients_window = '5s' }
         cluster.protocol = 'raft'\nadvice.protocols = []
         sites.b.networks = ['127.252.0.0/16']\nsites.d.networks = ['127.252.4.0/24']",
    );
    for (site, replica) in ["a", "b", "c"].iter().zip(replicas) {
        let port = replica.port();
        cluster.set(&format!(
            "sites.{site}.replica = {{ client_ports = [{port}], metrics_url = 'http://{replica}/' }}"
        ));
    }
    cluster
}

fn share(status: &Value, site: &str) -> f64 {
    let shares = list(&status["observed_clients"]["shares"]);
    shares.iter().find(|share| share["site"] == site).map_or(0.0, |share| number(&share["share"]))
}

#[test]
fn traffic_is_weighed_by_site_and_no_address_is_kept() {
    let replicas = [replica(), replica(), replica()];
    let cluster = observing(&replicas);
    let sources = ["127.252.4.77", "127.252.4.77", "127.252.4.78", "127.252.9.79"];
    let _clients = sources.map(|from| Client::start(from, replicas[2]));
    let _idle: Vec<TcpStream> = (0..50).map(|_| connect("127.252.9.80", replicas[0])).collect();
    let gateway = talk_to_itself(replicas[0]);
    let (agents, controller) = (cluster.agents(), cluster.controller());

    let status = cluster.status_when("a whole window", |status| {
        status["observed_clients"]["observed_seconds"].as_f64() > Some(4.9)
            && status["state"] == "ok"
    });
    let sites: Vec<&Value> =
        list(&status["current"]["clients"]).iter().map(|one| &one["site"]).collect();
    assert_eq!(sites, ["b", "d"], "scrapes and the gateway are no clients");
    assert!((share(&status, "d") - 0.75).abs() < 0.1, "{status}");
    let entries = &status["observed_clients"]["shares"][1]["entries"];
    assert_eq!(*entries, json!([{"replica": "c", "share": 1.0}]));
    assert_eq!(status["observed_clients"]["paused"], Value::Null);
    assert_eq!(cluster.metric("clients_unmapped_ratio", &[]), Some(0.0));
    assert!(cluster.metric("client_share_ratio", &["site=\"d\""]) > Some(0.6));
    assert_says(&output(&mut cluster.command(&["status"])), "0 % of all traffic maps to no site");

    let _beside_the_replica = Client::start("127.0.0.1", replicas[0]);
    cluster.status_when("a's own client", |status| share(status, "a") > 0.1);
    // At c's agent this address, which every site has, can only be c's.
    let _at_a_sites_address = Client::start(&cluster.host, replicas[2]);
    cluster.status_when("c's client", |status| share(status, "c") > 0.1);

    gateway.shutdown(std::net::Shutdown::Both).unwrap();
    let mut kept = [cluster.metrics(), cluster.status().to_string(), controller.log()].concat();
    kept.extend(agents.iter().map(Process::log));
    for folder in ["agent-0", "agent-2", "controller"] {
        for file in std::fs::read_dir(cluster.path(folder)).unwrap() {
            kept += &String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap());
        }
    }
    assert!(kept.contains("\"from\":{\"b\":") && !kept.contains("127.252."));
}

#[test]
fn a_port_that_nothing_listens_on_fails_the_sampler_and_pauses_advice() {
    let replicas = [replica(), replica(), replica()];
    let mut cluster = observing(&replicas);
    cluster.set("sites.a.replica.client_ports = [1]");
    let (agents, _controller) = (cluster.agents(), cluster.controller());
    let sampler_is = |cluster: &Cluster, status: &str| {
        metric(&cluster.agent_metrics(0), "sampler_status", &["\"clients\"", status]) == Some(1.0)
    };
    agents[0].says("nothing listens on port 1 in the agent's network namespace");
    until("the sampler to fail", || sampler_is(&cluster, "failed"));
    let status = cluster.status_when("the note", |status| {
        status["state"] == "ok"
            && status["notes"].to_string().contains("at a cannot be observed: nothing")
    });
    assert_says(status["verdict"].as_str().unwrap(), "have not been observed yet");

    cluster.set(&format!("sites.a.replica.client_ports = [{}]", replicas[0].port()));
    agents[0].reload();
    until("the sampler to work", || sampler_is(&cluster, "active"));
}

//! Real NATS servers on the emulated network, and a client that speaks just enough of their protocol.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

const PATIENCE: Duration = Duration::from_secs(5);

/// A JetStream server at each of the first sites, named after it.
pub struct Servers {
    _running: Vec<Process>,
    _data: TempDir,
}

impl Servers {
    /// Returns once JetStream can place a stream on all of them.
    pub fn start(wan: &Wan, names: &[&str], settings: &str) -> Self {
        // In memory, so that no disk adds to a publish.
        let data = TempDir::new_in("/dev/shm").unwrap();
        let routes: Vec<_> =
            (0..names.len()).map(|site| format!("nats://{}:6222", ipv4(site))).collect();
        let start = |(site, name): (usize, &&str)| {
            let (folder, file) = (data.path().join(name), data.path().join(format!("{name}.conf")));
            let text = format!(
                "server_name: {name}\nhttp_port: 8222\njetstream {{ store_dir: {folder:?} }}\n\
                 cluster {{ name: wide, port: 6222, routes: {routes:?} }}\n{settings}"
            );
            std::fs::write(&file, text).unwrap();
            Process::start(wan.command(site, &["nats-server", "-c"]).arg(file))
        };
        let running = names.iter().enumerate().map(start).collect();
        let knows_all = |site| {
            let jsz =
                get_json(&format!("http://{}:8222/jsz", ipv4(site)), None).unwrap_or_default();
            let (meta, is_current) =
                (&jsz["meta_cluster"], |peer: &&Value| peer["current"] == true);
            let peers = meta["replicas"].as_array().into_iter().flatten();
            meta["leader"] == names[site] && peers.filter(is_current).count() + 1 == names.len()
        };
        until("JetStream's own leader", || (0..names.len()).any(knows_all));
        Self { _running: running, _data: data }
    }
}

pub struct Client {
    stream: BufReader<TcpStream>,
    requests: u32,
}

impl Client {
    /// A connection from `site` to the server at another.
    pub fn connect(wan: &Wan, site: usize, server: usize) -> Self {
        let mut stream = wan.within(site, || TcpStream::connect((ipv4(server), 4222))).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(stream, "CONNECT {}\r\nSUB inbox.* 1\r\n", json!({"verbose": false})).unwrap();
        Self { stream: BufReader::new(stream), requests: 0 }
    }

    fn request(&mut self, subject: &str, body: &str) -> io::Result<Value> {
        self.requests += 1;
        let inbox = format!("inbox.{}", self.requests);
        let message = format!("PUB {subject} {inbox} {}\r\n{body}\r\n", body.len());
        self.stream.get_mut().write_all(message.as_bytes())?;
        loop {
            let mut line = String::new();
            self.stream.read_line(&mut line)?;
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["MSG", to, .., length] => {
                    let mut reply = vec![0; length.parse::<usize>().unwrap() + 2];
                    self.stream.read_exact(&mut reply)?;
                    if to == inbox {
                        return Ok(serde_json::from_slice(&reply)?);
                    }
                }
                ["PING"] => self.stream.get_mut().write_all(b"PONG\r\n")?,
                ["INFO", ..] => {}
                _ => return Err(io::Error::other(format!("NATS says {line:?}"))),
            }
        }
    }

    #[track_caller]
    fn granted(&mut self, subject: &str, body: &str) -> Value {
        let reply = self.request(subject, body).unwrap();
        assert!(reply["error"].is_null(), "{subject}: {reply}");
        reply
    }

    /// It stores what is published under its own name.
    pub fn create(&mut self, stream: &str, replicas: usize) {
        let settings = json!({"name": stream, "num_replicas": replicas});
        self.granted(&format!("$JS.API.STREAM.CREATE.{stream}"), &settings.to_string());
    }

    pub fn delete(&mut self, stream: &str) {
        self.granted(&format!("$JS.API.STREAM.DELETE.{stream}"), "");
    }

    /// Waits for a leader whose followers are all current, and returns its name.
    pub fn leader(&mut self, stream: &str) -> String {
        wait_for("the stream's leader", || {
            let info = self.request(&format!("$JS.API.STREAM.INFO.{stream}"), "").ok()?;
            let followers = info["cluster"]["replicas"].as_array()?;
            let is_settled = followers.iter().all(|follower| follower["current"] == true);
            Some(info["cluster"]["leader"].as_str().filter(|_| is_settled)?.into())
        })
    }

    /// Sends the request of `nats stream cluster step-down` until `server` leads. Returns how often.
    pub fn step_down_until(&mut self, stream: &str, server: &str) -> usize {
        let (mut leader, mut count) = (self.leader(stream), 0);
        until("the lead to land", || {
            if leader != server {
                self.granted(&format!("$JS.API.STREAM.LEADER.STEPDOWN.{stream}"), "");
                (leader, count) = (self.leader(stream), count + 1);
            }
            leader == server
        });
        count
    }

    /// The milliseconds until a publish is acknowledged.
    pub fn publish(&mut self, stream: &str) -> f64 {
        let started = Instant::now();
        self.granted(stream, "value");
        started.elapsed().as_secs_f64() * 1e3
    }
}

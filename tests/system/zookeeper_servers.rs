//! Real ZooKeeper servers on the emulated network: starting them, asking who leads, and timing writes.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::common::*;
use crate::wan::{Wan, ipv4};

/// Small and quick to start, as several share a few cores.
const JAVA: &str = "java -Xmx64m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData \
    -Dzookeeper.jmx.log4j.disable=true -Dorg.slf4j.simpleLogger.defaultLogLevel=warn \
    -cp /usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar \
    org.apache.zookeeper.server.quorum.QuorumPeerMain";
/// A silent leader is given up after 3 s.
const SETTINGS: &str = "tickTime=500\ninitLimit=20\nsyncLimit=6\nmaxSessionTimeout=120000\n\
    preAllocSize=1024\nadmin.enableServer=false\n4lw.commands.whitelist=mntr,conf\n";
const PATIENCE: Duration = Duration::from_secs(10);

/// Servers are known by their place in `sites`. The first at each site serves clients on port 2181.
pub struct Ensemble<'a> {
    wan: &'a Wan,
    sites: Vec<usize>,
    running: Vec<Option<Process>>,
    data: TempDir,
}

/// A server's part in a hierarchical quorum.
#[derive(Clone, Copy)]
pub struct Vote {
    pub group: usize,
    pub weight: usize,
}

impl<'a> Ensemble<'a> {
    /// Configures a server at each of `sites`. With no `votes`, they commit by a plain majority.
    pub fn new(wan: &'a Wan, sites: &[usize], votes: &[Vote]) -> Self {
        // In memory, so that no disk adds to a write.
        let data = TempDir::new_in("/dev/shm").unwrap();
        let running = sites.iter().map(|_| None).collect();
        let ensemble = Self { wan, sites: sites.into(), running, data };
        let shared = [SETTINGS, &ensemble.server_lines(), &ensemble.vote_lines(votes)].concat();
        for server in 0..sites.len() {
            let folder = ensemble.data.path().join(server.to_string());
            let port = ensemble.address(server).port();
            let settings = format!("{shared}dataDir={}\nclientPort={port}\n", folder.display());
            std::fs::create_dir(&folder).unwrap();
            std::fs::write(folder.join("myid"), ensemble.id(server).to_string()).unwrap();
            std::fs::write(folder.join("zoo.cfg"), settings).unwrap();
        }
        ensemble
    }

    /// The first server has the highest id, so it wins an election among equal logs.
    fn id(&self, server: usize) -> usize {
        self.sites.len() - server
    }

    /// Where its clients connect.
    pub fn address(&self, server: usize) -> SocketAddr {
        let site = self.sites[server];
        let earlier = self.sites[..server].iter().filter(|&&other| other == site).count();
        SocketAddr::new(ipv4(site).parse().unwrap(), 2181 + earlier as u16)
    }

    fn server_lines(&self) -> String {
        let line = |server| {
            let (id, ip) = (self.id(server), self.address(server).ip());
            format!("server.{id}={ip}:{}:{}\n", 2888 + server, 3888 + server)
        };
        (0..self.sites.len()).map(line).collect()
    }

    fn vote_lines(&self, votes: &[Vote]) -> String {
        let mut lines = String::new();
        let mut groups: HashMap<usize, Vec<String>> = HashMap::new();
        for (server, vote) in votes.iter().enumerate() {
            lines += &format!("weight.{}={}\n", self.id(server), vote.weight);
            groups.entry(vote.group).or_default().push(self.id(server).to_string());
        }
        for (group, ids) in groups {
            lines += &format!("group.{group}={}\n", ids.join(":"));
        }
        lines
    }

    /// Overrides a line of a server's `zoo.cfg`, from its next start.
    pub fn set(&self, server: usize, line: &str) {
        let path = self.data.path().join(format!("{server}/zoo.cfg"));
        writeln!(std::fs::File::options().append(true).open(path).unwrap(), "{line}").unwrap();
    }

    /// Takes a server's vote, before any has started.
    pub fn make_observer(&self, observer: usize) {
        let line = format!("{}:observer", self.server_lines().lines().nth(observer).unwrap());
        (0..self.sites.len()).for_each(|server| self.set(server, &line));
    }

    /// Starts them all, with the first as leader. No command moves ZooKeeper's lead, so the first
    /// `quorum` servers, which must be just enough for one, hold the election before the rest start.
    pub fn start_under_the_first(&mut self, quorum: usize) {
        (0..quorum).for_each(|server| self.start(server));
        assert_eq!(self.leader(), 0);
        (quorum..self.sites.len()).for_each(|server| self.start(server));
        assert_eq!(self.leader(), 0);
    }

    pub fn start(&mut self, server: usize) {
        let words: Vec<&str> = JAVA.split_whitespace().collect();
        let mut java = self.wan.command(self.sites[server], &words);
        java.arg(self.data.path().join(format!("{server}/zoo.cfg")));
        self.running[server] = Some(Process::start(&mut java));
    }

    pub fn kill(&mut self, server: usize) {
        self.running[server] = None;
    }

    /// What a server answers to `mntr`. It is empty unless the server is part of a quorum.
    pub fn mntr(&self, server: usize) -> HashMap<String, String> {
        let ask = || {
            let mut stream = connect(self.address(server))?;
            stream.write_all(b"mntr")?;
            io::read_to_string(stream)
        };
        let answer = ask().unwrap_or_default();
        let pairs = answer.lines().filter_map(|line| line.split_once('\t'));
        pairs.map(|(key, value)| (key.into(), value.into())).collect()
    }

    /// Waits for a server to lead, and for all others that run to follow.
    pub fn leader(&self) -> usize {
        let running = || (0..self.sites.len()).filter(|&server| self.running[server].is_some());
        wait_for("a leader that all follow", || {
            let state = |server| self.mntr(server).remove("zk_server_state").unwrap_or_default();
            let follows = |server| ["follower", "observer"].contains(&state(server).as_str());
            let mut others = running().filter(|&server| !follows(server));
            others.next().filter(|&server| state(server) == "leader" && others.next().is_none())
        })
    }

    /// A session from `site` with a server, warmed up.
    pub fn session(&self, site: usize, server: usize) -> Session {
        let open = || Session::open(self.address(server)).ok();
        let mut session = self.wan.within(site, || wait_for("a session", open));
        session.warm_up().unwrap();
        session
    }
}

fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// A client that speaks just enough of ZooKeeper's protocol to set the root's data.
pub struct Session {
    stream: TcpStream,
    last_request: i32,
}

/// Bytes after their length, as the protocol has strings, buffers and whole messages.
fn framed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as i32).to_be_bytes(), bytes].concat()
}

impl Session {
    fn open(address: SocketAddr) -> io::Result<Self> {
        let mut session = Self { stream: connect(address)?, last_request: 0 };
        let (version, last_zxid, timeout_ms, id) = (0_i32, 0_i64, 120_000_i32, 0_i64);
        session.send(&[
            &version.to_be_bytes(),
            &last_zxid.to_be_bytes(),
            &timeout_ms.to_be_bytes(),
            &id.to_be_bytes(),
            &framed(&[0; 16]),
        ])?;
        session.receive()?;
        Ok(session)
    }

    fn send(&mut self, fields: &[&[u8]]) -> io::Result<()> {
        self.stream.write_all(&framed(&fields.concat()))
    }

    fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length)?;
        let mut message = vec![0; u32::from_be_bytes(length) as usize];
        self.stream.read_exact(&mut message)?;
        Ok(message)
    }

    fn ask_to_write(&mut self) -> io::Result<()> {
        const SET_DATA: i32 = 5;
        const ANY_VERSION: i32 = -1;
        self.last_request += 1;
        self.send(&[
            &self.last_request.to_be_bytes(),
            &SET_DATA.to_be_bytes(),
            &framed(b"/"),
            &framed(b"value"),
            &ANY_VERSION.to_be_bytes(),
        ])
    }

    fn await_the_write(&mut self) -> io::Result<()> {
        // The error follows the request's number and a zxid.
        match i32::from_be_bytes(self.receive()?[12..16].try_into().unwrap()) {
            0 => Ok(()),
            code => Err(io::Error::other(format!("ZooKeeper's error {code}"))),
        }
    }

    /// Writes enough, without waiting for each answer, for the servers to compile that path.
    fn warm_up(&mut self) -> io::Result<()> {
        const WRITES: usize = 500;
        (0..WRITES).try_for_each(|_| self.ask_to_write())?;
        (0..WRITES).try_for_each(|_| self.await_the_write())
    }

    /// The milliseconds that one write takes.
    pub fn write(&mut self) -> io::Result<f64> {
        let started = Instant::now();
        self.ask_to_write()?;
        self.await_the_write()?;
        Ok(started.elapsed().as_secs_f64() * 1e3)
    }
}

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::Usage;
use crate::common::*;
use crate::wan::{Wan, ipv4};

const PEERS: usize = 100;
const SECONDS: u64 = 130;
const CONNECTIONS: usize = 10_000;
const DATABASE: &str = "agent-0/agent.db";

/// Three probers side by side, each sending 100 echoes a second over datagram sockets on loopback.
pub fn cost() {
    let _network = Wan::alone();
    std::fs::write("/proc/sys/net/ipv4/ping_group_range", "0 0").unwrap();
    let peers: Vec<String> = (1..=PEERS).map(|peer| format!("127.0.1.{peer}")).collect();
    let addresses: String = peers
        .iter()
        .enumerate()
        .map(|(i, peer)| format!("sites.s{}.address = '{peer}'\n", i + 1))
        .collect();
    let mut cluster = Cluster::of_size(PEERS + 1, &addresses);
    let agent = cluster.agent(0);
    let smokeping = Process::start(
        command(["prometheus-smokeping-prober", "--no-privileged", "--ping.interval=1s"])
            .args(&peers),
    );
    let fping = Process::start(
        command(["fping", "--loop", "--quiet", "--period=1000", "--interval=9"]).args(&peers),
    );
    let replies =
        || metric(&cluster.agent_metrics(0), "probe_rtt_seconds_count", &["icmp"]).unwrap_or(0.0);
    until("every prober to settle", || replies() > 1000.0);

    let before = replies();
    let usages = Usage::over(SECONDS, [&agent, &smokeping, &fping]);
    let probes = (PEERS as u64 * SECONDS) as f64;
    assert!(replies() - before > 0.98 * probes);
    println!("| prober | CPU a probe, µs | memory, MB |");
    for (name, usage) in ["quorumscope", "smokeping_prober", "fping"].iter().zip(usages) {
        println!("| {name} | {:.0} | {:.1} |", usage.cpu_seconds * 1e6 / probes, usage.resident_mb);
    }
    let [own, other, _] = usages;
    println!(
        "against smokeping_prober: CPU {:.2}, memory {:.2}",
        own.cpu_seconds / other.cpu_seconds,
        own.resident_mb / other.resident_mb
    );

    let bytes = |cluster: &Cluster, which: &str| {
        let daily =
            |part: &str| format!("round(sum(length({part})) * 86400.0 / sum(body ->> 'span_ms'))");
        let (links, rest) = (daily("body -> 'links'"), daily("json_remove(body, '$.links')"));
        cluster.sql(DATABASE, &format!("SELECT ({links} / {PEERS}) || ' kB a link and ' || {rest} || ' kB a site' FROM records WHERE minute IS {which}"))
    };
    println!("a day of raw records: {}", bytes(&cluster, "NOT NULL"));
    println!("file against records: {}", cluster.sql(DATABASE, "SELECT round(page_count * page_size * 1.0 / sum(length(body)), 2) FROM pragma_page_count, pragma_page_size, records"));
    cluster.set("storage.raw_retention = '1s'");
    agent.reload();
    println!(
        "a day of rolled-up records: {}",
        wait_for("a roll-up", || Some(bytes(&cluster, "NULL")).filter(|text| !text.is_empty()))
    );
}

/// The median round trip of one link, by the agent and by ping at once, without and with load.
pub fn on_a_busy_host() {
    let wan = Wan::new(3, |_, _| 40.0);
    let cluster = wan.cluster(&["a", "b", "c"], "agent.flush_interval = '2s'");
    let _agents = wan.agents(&cluster);
    let medians = || -> [f64; 2] {
        let newest = cluster.sql(DATABASE, "SELECT max(time) + 2000 FROM records");
        let ping = wan.ping_ms(0, &ipv4(1), 300, 0.1);
        let own = cluster.sql(
            DATABASE,
            &format!("SELECT rtt_ms FROM rtts WHERE target = 'b' AND time > {newest}"),
        );
        [median(own.lines().map(|ms| ms.parse().unwrap()).collect()), ping]
    };
    let (idle, stop) = (medians(), AtomicBool::new(false));
    let busy = std::thread::scope(|scope| {
        for _ in 0..2 * std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| while !std::hint::black_box(&stop).load(Ordering::Relaxed) {});
        }
        let busy = medians();
        stop.store(true, Ordering::Relaxed);
        busy
    });
    println!("| | idle, ms | busy, ms | moved, ms |");
    for (i, name) in ["quorumscope", "ping"].iter().enumerate() {
        println!("| {name} | {:.2} | {:.2} | {:.2} |", idle[i], busy[i], busy[i] - idle[i]);
    }
}

/// An agent at the default intervals, whose replica has 10,000 clients at another site. Every one
/// of them has traffic at every look.
pub fn beside_connections() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let wan = Wan::new(3, |_, _| 0.0);
    let settings = "workload.clients = 'observed'\nreplica.client_ports = [2379]
        agent = 'unset'\ncontroller.window = 'unset'";
    let mut cluster = wan.cluster(&["a", "b", "c"], settings);
    let observing = listening(&mut cluster.agent_command(&wan.at(0), 0));
    cluster.set("workload.clients = 'unset'");
    let plain = listening(&mut cluster.agent_command(&wan.at(2), 2));

    wan.enter(0);
    let replica = TcpListener::bind((ipv4(0), 2379)).unwrap();
    // The clients are a process of their own, so that neither needs 20,000 descriptors.
    let script = format!(
        "for _ in $(seq {CONNECTIONS}); do exec {{one}}<>/dev/tcp/{}/2379; all+=($one); done
         while sleep 2; do for one in ${{all[@]}}; do printf %100s >&$one; done; done",
        ipv4(0)
    );
    let _clients = Process::start(&mut wan.command(1, &["bash", "-ec", &script]));
    let connections: Vec<TcpStream> = replica.incoming().flatten().take(CONNECTIONS).collect();
    let stop = AtomicBool::new(false);
    let usages = std::thread::scope(|scope| {
        scope.spawn(|| {
            for mut client in
                connections.iter().cycle().take_while(|_| !stop.load(Ordering::Relaxed))
            {
                client.read_exact(&mut [0; 100]).unwrap();
                client.write_all(b"ok").unwrap();
            }
        });
        let usages = Usage::over(60, [&observing, &plain]);
        stop.store(true, Ordering::Relaxed);
        usages
    });
    let counted = "SELECT sum(body ->> '$.clients.ports.2379.from.b') FROM records";
    let exchanges: f64 = cluster.sql(DATABASE, counted).parse().unwrap();
    assert!(exchanges > 5.0 * CONNECTIONS as f64);
    println!("{exchanges} exchanges were counted\n| agent | % of a core | memory, MB |");
    for (name, usage) in ["observing", "not observing"].iter().zip(usages) {
        println!("| {name} | {:.2} | {:.1} |", usage.cpu_seconds / 60.0 * 100.0, usage.resident_mb);
    }
}

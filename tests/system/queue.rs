//! A real etcd whose best link, by its median, queues in a third of the seconds.
//!
//! The schedule repeats. The controller's window and each measurement last for whole cycles of it,
//! so the controller and the client meet the same link, whenever each of them starts.

use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;
use crate::etcd_members::{Writer, member_command, move_leader, reviewed_move};
use crate::wan::{Wan, ipv4};

const NAMES: [&str; 4] = ["near", "steady", "far", "client"];
/// The replica behind the link that queues.
const NEAR: usize = 0;
const STEADY: usize = 1;
const CLIENT: usize = 3;
const REPLICAS: usize = 3;
/// A calm put takes 80 ms if `near` leads, and 150 ms if `steady` does.
const RTT_MS: [[f64; 4]; 4] = [
    [0.0, 60.0, 80.0, 20.0],
    [60.0, 0.0, 80.0, 90.0],
    [80.0, 80.0, 0.0, 150.0],
    [20.0, 90.0, 150.0, 0.0],
];
/// What the queue adds to a round trip. It dwarfs what a busy host adds, and is still under etcd's
/// election timeout, past which `near` would be barred as unfit and never predicted.
const QUEUE_MS: f64 = 600.0;
const SEED: u64 = 14;
const CYCLE_SECONDS: u32 = 30;
const WINDOW_SECONDS: u32 = 2 * CYCLE_SECONDS;
const PROBES_A_SECOND: u32 = 5;
const PUTS_A_SECOND: u32 = 10;
/// Enough that a slow put never delays the start of another.
const CONNECTIONS: u32 = 15;
const TOLERANCE: f64 = 0.15;

fn queue_ms_each_way(age: Duration) -> f64 {
    let mut seconds: [u32; CYCLE_SECONDS as usize] = std::array::from_fn(|second| second as u32);
    fastrand::Rng::with_seed(SEED).shuffle(&mut seconds);
    let queued = &seconds[..seconds.len() / 3];
    if queued.contains(&(age.as_secs() as u32 % CYCLE_SECONDS)) { QUEUE_MS / 2.0 } else { 0.0 }
}

struct Figures {
    mean_ms: f64,
    p50_ms: f64,
    p99_ms: f64,
}

impl Figures {
    fn measured(mut puts_ms: Vec<f64>) -> Self {
        puts_ms.sort_by(f64::total_cmp);
        let percentile = |percent: usize| puts_ms[(puts_ms.len() * percent).div_ceil(100) - 1];
        Self { mean_ms: mean(&puts_ms), p50_ms: percentile(50), p99_ms: percentile(99) }
    }

    fn predicted(deployment: &Value) -> Self {
        Self {
            mean_ms: number(&deployment["latency_ms"]),
            p50_ms: number(&deployment["p50_ms"]),
            p99_ms: number(&deployment["p99_ms"]),
        }
    }

    fn print(&self, what: &str) {
        let Self { mean_ms, p50_ms, p99_ms } = self;
        println!("| {what} | {mean_ms:.1} | {p50_ms:.1} | {p99_ms:.1} |");
    }
}

/// Puts at a fixed rate for a cycle. A client that waited for each answer would send few puts
/// while the link queues, and so hide the queue.
fn measure(wan: &Wan, leader: usize) -> Figures {
    let connect = || {
        wan.enter(CLIENT);
        let writer = Writer::new(&ipv4(leader));
        writer.put().unwrap();
        writer
    };
    let writers: Vec<Writer> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..CONNECTIONS).map(|_| scope.spawn(connect)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let started = Instant::now();
    let take_turns = |first: u32, writer: Writer| {
        let mut puts_ms = Vec::new();
        for turn in (first..CYCLE_SECONDS * PUTS_A_SECOND).step_by(CONNECTIONS as usize) {
            let due = started + Duration::from_secs(1) * turn / PUTS_A_SECOND;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            puts_ms.push(writer.put().unwrap().ms);
        }
        puts_ms
    };
    Figures::measured(std::thread::scope(|scope| {
        let start = |(first, writer)| scope.spawn(move || take_turns(first, writer));
        let threads: Vec<_> = (0..).zip(writers).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    }))
}

fn status_under(cluster: &Cluster, leader: usize) -> Value {
    cluster.status_when("the leader to be discovered", |status| {
        status["current"]["leader"] == NAMES[leader]
    })
}

/// Watches a full window slide over the whole schedule.
fn stay_off_the_link(cluster: &Cluster) {
    status_under(cluster, STEADY);
    let nearly_all = u64::from((WINDOW_SECONDS - 2) * PROBES_A_SECOND);
    let status = cluster.status_when("a full window", |status| {
        link(status, "client", "near")["samples"].as_u64() >= Some(nearly_all)
    });
    let median_ms = |replica: &str| number(&link(&status, "client", replica)["rtt_ms"]);
    let (near_ms, steady_ms) = (median_ms("near"), median_ms("steady"));
    println!("median round trips from the client: near {near_ms:.1} ms, steady {steady_ms:.1}");
    assert!(near_ms < steady_ms / 2.0, "by medians, near should be clearly the best leader");

    for _ in 0..CYCLE_SECONDS {
        cluster.evaluations(1);
        let status = cluster.status();
        assert_eq!(status["current"]["leader"], "steady");
        let advice = option(&status, "leader");
        assert_eq!(advice["phase"], "keep", "{advice}");
        assert!(list(&advice["ruled_out"]).is_empty(), "near must lose on latency: {advice}");
    }
    let history = cluster.json(&["history"]);
    assert!(list(&history["episodes"]).is_empty(), "{history}");
}

fn move_off_the_link(wan: &Wan, cluster: &Cluster) {
    move_leader(REPLICAS, NEAR);
    status_under(cluster, NEAR);
    let before = measure(wan, NEAR);
    let advice = cluster.firing("leader");
    let today = cluster.status()["current"].take();
    assert_eq!(advice["leader"], "steady");
    let mut tail_link = list(&today["tail"]["link"]).to_vec();
    tail_link.sort_by_key(Value::to_string);
    assert_eq!(tail_link, ["client", "near"]);

    output(&mut wan.command(wan.hub(), &["sh", "-c", advice["command"].as_str().unwrap()]));
    status_under(cluster, STEADY);
    let after = measure(wan, STEADY);
    let episode = reviewed_move(cluster);

    println!("| leader | mean, ms | p50 | p99 |");
    Figures::predicted(&today).print("near, predicted");
    before.print("near, measured");
    Figures::predicted(&advice).print("steady, predicted");
    after.print("steady, measured");
    let measured_ms = before.mean_ms - after.mean_ms;
    let gains = [
        ("the advice", &advice["gain_ms"]),
        ("the history, before the move", &episode["predicted_gain_ms"]),
        ("the history, after the move", &episode["achieved_gain_ms"]),
    ];
    for (source, gain_ms) in gains {
        let gain_ms = number(gain_ms);
        let line = format!("gain in {source}: {gain_ms:.1} ms, measured {measured_ms:.1}");
        println!("{line}");
        assert!((gain_ms - measured_ms).abs() <= TOLERANCE * measured_ms, "{line}");
    }
    assert!(before.p50_ms < after.p50_ms, "the median put should be faster at near");
    assert_eq!(episode["ending"], "applied");
    assert_eq!(episode["achieved_observed"], false, "etcd's histogram has no client leg");
    assert_eq!(episode["measured"]["at"], "server");
    assert_eq!(episode["way_back"], Value::Null);
}

#[test]
fn the_lead_is_kept_off_a_link_that_queues_and_clients_see_the_predicted_gain() {
    // In memory, as the models know nothing of a slow disk.
    let data = TempDir::new_in("/dev/shm").unwrap();
    let wan = Wan::new(NAMES.len(), |a, b| RTT_MS[a][b]);
    wan.change_both(CLIENT, NEAR, |path| path.queue_ms = Some(queue_ms_each_way));
    let settings = format!(
        "cluster.leader = 'unset'
         replica.preset = 'etcd'
         workload.clients.client = 1
         agent = {{ probe_interval = '{probe_ms}ms', flush_interval = '1s' }}
         controller.window = '{WINDOW_SECONDS}s'
         advice = {{ hold = '15s', protocols = [], candidates = {replicas:?} }}",
        probe_ms = 1000 / PROBES_A_SECOND,
        replicas = &NAMES[..REPLICAS],
    );
    let cluster = wan.cluster(&NAMES, &settings);
    let addresses: Vec<String> = (0..REPLICAS).map(ipv4).collect();
    let start = |site| Process::start(&mut member_command(&wan, site, &data, &addresses, site));
    let _members: Vec<Process> = (0..REPLICAS).map(start).collect();
    move_leader(REPLICAS, STEADY);
    let _agents = wan.agents(&cluster);
    let _controller = cluster.controller();

    stay_off_the_link(&cluster);
    move_off_the_link(&wan, &cluster);
}

//! Predictions against a real etcd, on the emulated network.
//!
//! Each figure is measured once, and must be within 2 % of its prediction. A second etcd, with no
//! delay between its members, takes puts at the same time. What they cost beyond the model's
//! processing time is the host's doing, and is allowed on top.

use std::collections::HashMap;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::monitoring::Alertmanager;
use crate::wan::{Wan, ipv4};

/// Replicas, then two sites with only clients. A round trip is 2 ms more than the distance.
const PLACES: [(f64, f64); 7] =
    [(0., 0.), (45., 10.), (150., 40.), (80., 70.), (-40., 45.), (5., 20.), (25., -30.)];
const BEST: usize = 0;
const WORST: usize = 2;
/// The least number of puts behind each median.
const PUTS: usize = 21;
const TOLERANCE: f64 = 0.02;
/// What the model already allows for etcd to apply a write.
const MODELLED_PROCESSING_MS: f64 = 2.0;

struct Etcd<'a> {
    wan: &'a Wan,
    cluster: Cluster,
    replicas: usize,
    puts: &'a Puts,
    /// When the controller began to learn its overhead.
    started: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Route {
    /// From a client's site to the replica that it enters at.
    Delayed { client: usize, replica: usize },
    /// To a member of the etcd on the hub's loopback.
    Undelayed,
}

struct Put {
    started: Instant,
    ms: f64,
}

type Puts = Mutex<HashMap<Route, Vec<Put>>>;

/// A latency that clients saw, and how far from it a prediction may be.
#[derive(Clone, Copy)]
struct Measured {
    ms: f64,
    /// What a busy host added to the undelayed puts meanwhile.
    host_ms: f64,
}

impl Measured {
    fn margin_ms(self) -> f64 {
        TOLERANCE * self.ms + self.host_ms
    }

    #[track_caller]
    fn assert_predicted(self, what: &str, predicted: f64) {
        let Self { ms, host_ms } = self;
        let line = format!(
            "{what}: predicted {predicted:.1} ms, measured {ms:.1}, allowed for the host {host_ms:.1}"
        );
        println!("{line}");
        assert!((predicted - ms).abs() <= self.margin_ms(), "{line}");
    }
}

fn undelayed_address(member: usize) -> String {
    format!("127.0.1.{}", member + 1)
}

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

/// Over one connection, so that no handshake is timed.
fn keep_putting(address: &str, route: Route, puts: &Puts, stop: &AtomicBool) {
    let http = client_builder()
        .tls_certs_only([])
        .pool_max_idle_per_host(1)
        .timeout(Duration::from_secs(3))
        .build()
        .unwrap();
    while !stop.load(Ordering::Relaxed) {
        let started = Instant::now();
        let put = http
            .post(format!("http://{address}:2379/v3/kv/put"))
            .json(&json!({"key": "aw==", "value": "dg=="}));
        if put.send().and_then(|answer| answer.error_for_status()?.bytes()).is_ok() {
            let ms = started.elapsed().as_secs_f64() * 1e3;
            puts.lock().unwrap().entry(route).or_default().push(Put { started, ms });
        }
        // Think time, which keeps the load light.
        std::thread::sleep(Duration::from_millis(fastrand::u64(50..150)));
    }
}

impl Etcd<'_> {
    fn clients(&self) -> [usize; 2] {
        [self.replicas, self.replicas + 1]
    }

    fn member(&self, site: usize) -> Option<Value> {
        client()
            .post(format!("http://{}:2379/v3/maintenance/status", ipv4(site)))
            .body("{}")
            .send()
            .ok()?
            .json()
            .ok()
    }

    fn leader(&self) -> usize {
        let leads = |&site: &usize| {
            self.member(site).is_some_and(|member| {
                member["leader"].is_string() && member["leader"] == member["header"]["member_id"]
            })
        };
        wait_for("a leader", || (0..self.replicas).find(leads))
    }

    fn move_leader(&self, to: usize) {
        until("the leader to move", || {
            let (from, id) = (
                self.leader(),
                wait_for("the member", || self.member(to))["header"]["member_id"].take(),
            );
            client()
                .post(format!("http://{}:2379/v3/maintenance/transfer-leadership", ipv4(from)))
                .json(&json!({"targetID": id}))
                .send()
                .ok();
            from == to
        });
    }

    /// The milliseconds of the puts that started after `since`, once there are enough.
    fn puts_since(&self, route: Route, since: Instant) -> Vec<f64> {
        wait_for("puts", || {
            let puts = self.puts.lock().unwrap();
            let recent = puts.get(&route)?.iter().filter(|put| put.started > since);
            Some(recent.map(|put| put.ms).collect::<Vec<f64>>()).filter(|ms| ms.len() >= PUTS)
        })
    }

    /// What the host adds to a put. A busy spell before `since` counts too, if it was long enough
    /// for the controller to have learned it as overhead.
    fn host_ms(&self, since: Instant) -> f64 {
        let mut meanwhile = self.puts_since(Route::Undelayed, since);
        meanwhile.sort_by(f64::total_cmp);
        // The upper quartile, as the median of a few delayed puts can fall that high by chance.
        let now = meanwhile[meanwhile.len() * 3 / 4];
        let learned = median(self.puts_since(Route::Undelayed, self.started));
        (now.max(learned) - MODELLED_PROCESSING_MS).max(0.0)
    }

    /// The mean, over these clients and the replicas that they enter at, of the median put.
    fn measure(&self, clients: &[usize], entries: &[usize], since: Instant) -> Measured {
        let mut medians = Vec::new();
        for &client in clients {
            for &replica in entries {
                medians.push(median(self.puts_since(Route::Delayed { client, replica }, since)));
            }
        }
        Measured {
            ms: medians.iter().sum::<f64>() / medians.len() as f64,
            host_ms: self.host_ms(since),
        }
    }

    /// The mean over the clients from now on, entering at the leader.
    fn mean_at(&self, leader: usize) -> Measured {
        self.measure(&self.clients(), &[leader], Instant::now())
    }

    fn status_under(&self, leader: usize, entry: &str) -> Value {
        self.cluster.status_when("the leader to be discovered", |status| {
            let current = &status["current"];
            current["leader"] == format!("s{leader}")
                && current["leader_source"] == "discovered"
                && current["entry"] == entry
        })
    }
}

fn run(replicas: usize) {
    // In memory, as the models know nothing of a slow disk.
    let data = TempDir::new_in("/dev/shm").unwrap();
    let places: Vec<(f64, f64)> = PLACES[..replicas].iter().chain(&PLACES[5..]).copied().collect();
    let rtt =
        |a: usize, b: usize| 2.0 + (places[a].0 - places[b].0).hypot(places[a].1 - places[b].1);
    let (wan, names) = (
        Wan::new(places.len(), rtt),
        (0..places.len()).map(|i| format!("s{i}")).collect::<Vec<_>>(),
    );
    let settings = format!(
        "cluster = {{ replicas = {0:?}, leader = 'unset' }}\nreplica.preset = 'etcd'\nadvice.candidates = {0:?}\n\
         workload.clients = {{ s{1} = 1, s{2} = 1 }}\nagent.probe_interval = '250ms'\ncontroller.window = '6s'",
        &names[..replicas],
        replicas,
        replicas + 1
    );
    let cluster = wan.cluster(&names.iter().map(String::as_str).collect::<Vec<_>>(), &settings);
    let delayed: Vec<String> = (0..replicas).map(ipv4).collect();
    let undelayed: Vec<String> = (0..replicas).map(undelayed_address).collect();
    let mut members: Vec<Process> = (0..replicas)
        .map(|site| Process::start(&mut member_command(&wan, site, &data, &delayed, site)))
        .collect();
    let _baseline: Vec<Process> = (0..replicas)
        .map(|member| {
            Process::start(&mut member_command(&wan, wan.hub(), &data, &undelayed, member))
        })
        .collect();
    let puts = Puts::default();
    let stop = AtomicBool::new(false);
    let mut etcd = Etcd { wan: &wan, cluster, replicas, puts: &puts, started: Instant::now() };
    etcd.move_leader(WORST);

    std::thread::scope(|scope| {
        let _stop = SetOnDrop(&stop);
        let (wan, puts, stop) = (&wan, &puts, &stop);
        for client in etcd.clients() {
            for (replica, address) in delayed.iter().enumerate() {
                scope.spawn(move || {
                    wan.enter(client);
                    keep_putting(address, Route::Delayed { client, replica }, puts, stop);
                });
            }
        }
        let address = &undelayed[0];
        scope.spawn(move || keep_putting(address, Route::Undelayed, puts, stop));
        let alertmanager = Alertmanager::start(&etcd.cluster, 9093);
        etcd.cluster.set(&format!("alerts.alertmanagers = ['{}']", alertmanager.url));
        let _agents = wan.agents(&etcd.cluster);
        let controller = etcd.cluster.controller();
        follow_the_advice(&etcd, &alertmanager);
        compare_every_leader_and_entry(&mut etcd, &controller, rtt);
        stop_the_leader(&etcd, members.remove(BEST));
    });
}

fn follow_the_advice(etcd: &Etcd, alertmanager: &Alertmanager) {
    etcd.status_under(WORST, "leader");
    let before = etcd.mean_at(WORST);
    etcd.cluster
        .status_when("observed latency", |status| status["current"]["observed"].is_object());
    let alert = alertmanager.receives("LeaderMoveRecommended");
    assert_eq!(alert["annotations"]["leader"], format!("s{BEST}"));
    etcd.cluster.evaluations(2);
    let command = alert["annotations"]["command"].as_str().unwrap();
    output(&mut etcd.wan.command(etcd.wan.hub(), &["sh", "-c", command]));
    etcd.status_under(BEST, "leader");
    alertmanager.resolves("LeaderMoveRecommended");
    let after = etcd.mean_at(BEST);
    let episode = wait_for("the review", || {
        let history = etcd.cluster.json(&["history"]);
        let reviewed = |episode: &&Value| {
            episode["kind"] == "leader" && episode["achieved_gain_ms"].is_number()
        };
        list(&history["episodes"]).iter().find(reviewed).cloned()
    });
    assert_eq!(episode["achieved_observed"], true);

    let gain = Measured { ms: before.ms - after.ms, host_ms: before.host_ms + after.host_ms };
    let replicas = etcd.replicas;
    gain.assert_predicted(&format!("n = {replicas}, gain"), number(&episode["predicted_gain_ms"]));
    gain.assert_predicted(
        &format!("n = {replicas}, gain in the history"),
        number(&episode["achieved_gain_ms"]),
    );
}

fn stop_the_leader(etcd: &Etcd, member: Process) {
    etcd.move_leader(BEST);
    etcd.status_under(BEST, "leader");
    etcd.cluster.evaluations(3);
    let table = etcd.status_under(BEST, "leader")["current"]["failures"][BEST]["successors"].take();
    drop(member);
    let next = etcd.leader();
    let row = list(&table).iter().find(|row| row["leader"] == format!("s{next}")).unwrap();
    etcd.cluster.problem("ReplicaStopped");
    let measured = etcd.mean_at(next);
    let shown = number(&etcd.status_under(next, "leader")["current"]["latency_ms"]);
    let replicas = etcd.replicas;
    measured.assert_predicted(
        &format!("n = {replicas}, the failure table"),
        number(&row["latency_ms"]),
    );
    measured.assert_predicted(&format!("n = {replicas}, after the failure"), shown);
}

fn compare_every_leader_and_entry(
    etcd: &mut Etcd,
    controller: &Process,
    rtt: impl Fn(usize, usize) -> f64,
) {
    let replicas = etcd.replicas;
    for leader in 0..replicas {
        etcd.move_leader(leader);
        let since = Instant::now();
        for entry in ["any", "nearest", "leader"] {
            let measured = etcd.clients().map(|client| {
                let nearest =
                    (0..replicas).min_by(|&a, &b| rtt(client, a).total_cmp(&rtt(client, b)));
                let entries = match entry {
                    "any" => (0..replicas).collect(),
                    "nearest" => vec![nearest.unwrap()],
                    _ => vec![leader],
                };
                etcd.measure(&[client], &entries, since)
            });
            etcd.cluster.set(&format!("cluster.entry = '{entry}'"));
            controller.reload();
            let current = etcd.status_under(leader, entry)["current"].take();
            let overhead = number(&current["overhead_ms"]);
            let what = format!("n = {replicas}, leader {leader}, {entry}, overhead {overhead:.1}");
            for (index, measured) in measured.into_iter().enumerate() {
                measured.assert_predicted(&what, number(&current["clients"][index]["latency_ms"]));
            }
        }
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn three_replicas() {
    run(3);
}

#[test]
fn five_replicas() {
    run(5);
}

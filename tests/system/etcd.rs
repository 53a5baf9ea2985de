//! Predictions against a real etcd, on the emulated network.
//!
//! Each figure is measured once, and must be within 2 % of its prediction. A second etcd, with no
//! delay between its members, takes puts at the same time. What they cost beyond the model's
//! processing time is the host's doing, and is allowed on top, up to a ceiling.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;
use crate::etcd_members::{Put, Writer, leader, member_command, move_leader, reviewed_move};
use crate::measured::{Measured, Tolerance, host_ms, upper_quartile};
use crate::monitoring::Alertmanager;
use crate::wan::{Wan, ipv4};

/// Replicas, then two sites with only clients. A round trip is 2 ms more than the distance.
const PLACES: [(f64, f64); 7] =
    [(0., 0.), (45., 10.), (150., 40.), (80., 70.), (-40., 45.), (5., 20.), (25., -30.)];
const BEST: usize = 0;
const WORST: usize = 2;
/// The least number of puts behind each median.
const PUTS: usize = 21;
const TOLERANCE: Tolerance = Tolerance { ratio: 0.02, ms: 0.0 };

struct Etcd<'a> {
    wan: &'a Wan,
    cluster: Cluster,
    replicas: usize,
    load: &'a Load,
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

/// What the test shares with its clients.
#[derive(Default)]
struct Load {
    puts: Mutex<HashMap<Route, Vec<Put>>>,
    /// While this is set, clients enter at no other replica.
    only_entry: Mutex<Option<usize>>,
    stop: AtomicBool,
}

impl Load {
    fn enter_only_at(&self, replica: Option<usize>) {
        *self.only_entry.lock().unwrap() = replica;
    }

    fn uses(&self, route: Route) -> bool {
        match (route, *self.only_entry.lock().unwrap()) {
            (Route::Delayed { replica, .. }, Some(entry)) => replica == entry,
            _ => true,
        }
    }

    fn keep_putting(&self, address: &str, route: Route) {
        let writer = Writer::new(address);
        while !self.stop.load(Ordering::Relaxed) {
            if self.uses(route)
                && let Ok(put) = writer.put()
            {
                self.puts.lock().unwrap().entry(route).or_default().push(put);
            }
            // Think time, which keeps the load light.
            std::thread::sleep(Duration::from_millis(fastrand::u64(50..150)));
        }
    }
}

fn undelayed_address(member: usize) -> String {
    format!("127.0.1.{}", member + 1)
}

impl Etcd<'_> {
    fn clients(&self) -> [usize; 2] {
        [self.replicas, self.replicas + 1]
    }

    /// The milliseconds of the puts that started after `since`, once there are enough.
    fn puts_since(&self, route: Route, since: Instant) -> Vec<f64> {
        wait_for("puts", || {
            let puts = self.load.puts.lock().unwrap();
            let recent = puts.get(&route)?.iter().filter(|put| put.started > since);
            Some(recent.map(|put| put.ms).collect::<Vec<f64>>()).filter(|ms| ms.len() >= PUTS)
        })
    }

    /// What the host adds to a put. A busy spell before `since` counts too, if it was long enough
    /// for the controller to have learned it as overhead.
    fn host_ms(&self, since: Instant) -> f64 {
        let now = upper_quartile(self.puts_since(Route::Undelayed, since));
        let learned = median(self.puts_since(Route::Undelayed, self.started));
        host_ms(now.max(learned))
    }

    /// The median put of each of these clients, at each of the replicas that they enter at.
    fn medians(&self, clients: &[usize], entries: &[usize], since: Instant) -> Vec<f64> {
        let mut medians = Vec::new();
        for &client in clients {
            for &replica in entries {
                medians.push(median(self.puts_since(Route::Delayed { client, replica }, since)));
            }
        }
        medians
    }

    /// The mean of the clients' medians from now on, entering at the leader.
    fn mean_at(&self, leader: usize) -> Measured {
        let since = Instant::now();
        let ms = mean(&self.medians(&self.clients(), &[leader], since));
        Measured { ms, host_ms: self.host_ms(since) }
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
    let load = Load::default();
    load.enter_only_at(Some(WORST));
    let mut etcd = Etcd { wan: &wan, cluster, replicas, load: &load, started: Instant::now() };
    move_leader(replicas, WORST);

    std::thread::scope(|scope| {
        let _stop = SetOnDrop(&load.stop);
        let (wan, load) = (&wan, &load);
        for client in etcd.clients() {
            for (replica, address) in delayed.iter().enumerate() {
                scope.spawn(move || {
                    wan.enter(client);
                    load.keep_putting(address, Route::Delayed { client, replica });
                });
            }
        }
        let address = &undelayed[0];
        scope.spawn(move || load.keep_putting(address, Route::Undelayed));
        let alertmanager = Alertmanager::start(&etcd.cluster, 9093);
        etcd.cluster.set(&format!("alerts.alertmanagers = ['{}']", alertmanager.url));
        let _agents = wan.agents(&etcd.cluster);
        let controller = etcd.cluster.controller();
        follow_the_advice(&etcd, &alertmanager);
        load.enter_only_at(None);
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
    let status = etcd.cluster.status();
    let p50_gain_ms = mean_p50_ms(&status["current"]) - mean_p50_ms(option(&status, "leader"));
    let command = alert["annotations"]["command"].as_str().unwrap();
    // An operator's shell often has this exported, and not for the leader.
    let mut shell = etcd.wan.command(etcd.wan.hub(), &["sh", "-c", command]);
    output(shell.env("ETCDCTL_ENDPOINTS", format!("http://{}:2379", ipv4(BEST))));
    etcd.load.enter_only_at(Some(BEST));
    etcd.status_under(BEST, "leader");
    alertmanager.resolves("LeaderMoveRecommended");
    let after = etcd.mean_at(BEST);
    let episode = reviewed_move(&etcd.cluster);
    assert_eq!(episode["achieved_observed"], false, "etcd's histogram has no client leg");
    assert_eq!(episode["measured"]["at"], "server");
    assert_eq!(episode["way_back"], Value::Null);

    // The host only ever adds time, so it moves a difference by the larger of its two parts at most.
    let gain = Measured { ms: before.ms - after.ms, host_ms: before.host_ms.max(after.host_ms) };
    let replicas = etcd.replicas;
    gain.assert_predicted(TOLERANCE, &format!("n = {replicas}, gain in p50"), p50_gain_ms);
    gain.assert_predicted(
        TOLERANCE,
        &format!("n = {replicas}, gain"),
        number(&episode["predicted_gain_ms"]),
    );
    gain.assert_predicted(
        TOLERANCE,
        &format!("n = {replicas}, gain in the history"),
        number(&episode["achieved_gain_ms"]),
    );
    let at_server = &episode["measured"];
    Measured { ms: number(&at_server["gain_ms"]), ..gain }.assert_predicted(
        TOLERANCE,
        &format!("n = {replicas}, gain at the server"),
        number(&at_server["predicted_gain_ms"]),
    );
}

/// The prediction that matches [`Etcd::mean_at`].
fn mean_p50_ms(deployment: &Value) -> f64 {
    let p50_ms = |client: &Value| number(&client["p50_ms"]);
    mean(&list(&deployment["clients"]).iter().map(p50_ms).collect::<Vec<_>>())
}

fn stop_the_leader(etcd: &Etcd, member: Process) {
    move_leader(etcd.replicas, BEST);
    etcd.status_under(BEST, "leader");
    etcd.cluster.evaluations(3);
    let table = etcd.status_under(BEST, "leader")["current"]["failures"][BEST]["successors"].take();
    drop(member);
    let next = leader(etcd.replicas);
    let row = list(&table).iter().find(|row| row["leader"] == format!("s{next}")).unwrap();
    etcd.cluster.problem("ReplicaStopped");
    let measured = etcd.mean_at(next);
    let shown = mean_p50_ms(&etcd.status_under(next, "leader")["current"]);
    let replicas = etcd.replicas;
    measured.assert_predicted(
        TOLERANCE,
        &format!("n = {replicas}, the failure table"),
        number(&row["latency_ms"]),
    );
    measured.assert_predicted(TOLERANCE, &format!("n = {replicas}, after the failure"), shown);
}

fn compare_every_leader_and_entry(
    etcd: &mut Etcd,
    controller: &Process,
    rtt: impl Fn(usize, usize) -> f64,
) {
    let replicas = etcd.replicas;
    for leader in 0..replicas {
        move_leader(replicas, leader);
        let since = Instant::now();
        for entry in ["any", "nearest", "leader"] {
            let medians = etcd.clients().map(|client| {
                let nearest =
                    (0..replicas).min_by(|&a, &b| rtt(client, a).total_cmp(&rtt(client, b)));
                let entries = match entry {
                    "any" => (0..replicas).collect(),
                    "nearest" => vec![nearest.unwrap()],
                    _ => vec![leader],
                };
                etcd.medians(&[client], &entries, since)
            });
            let host_ms = etcd.host_ms(since);
            etcd.cluster.set(&format!("cluster.entry = '{entry}'"));
            controller.reload();
            let current = etcd.status_under(leader, entry)["current"].take();
            let overhead = number(&current["overhead_ms"]);
            let what = format!("n = {replicas}, leader {leader}, {entry}, overhead {overhead:.1}");
            for (index, medians) in medians.into_iter().enumerate() {
                let client = &current["clients"][index];
                // Of several entries, p50 shows only the middle one. The mean shows them all.
                if medians.len() > 1 {
                    Measured { ms: mean(&medians), host_ms }.assert_predicted(
                        TOLERANCE,
                        &format!("{what}, mean"),
                        number(&client["latency_ms"]),
                    );
                }
                Measured { ms: median(medians), host_ms }.assert_predicted(
                    TOLERANCE,
                    &format!("{what}, p50"),
                    number(&client["p50_ms"]),
                );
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

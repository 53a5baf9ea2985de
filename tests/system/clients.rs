//! Observed clients of a real etcd, on the emulated network.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;
use crate::etcd_members::{Writer, member_command, move_leader};
use crate::wan::{Wan, ipv4};

const SITES: [&str; 6] = ["west", "middle", "east", "far-west", "far-east", "watchers"];
/// On a line. The first three hold the replicas.
const PLACES: [f64; 6] = [0.0, 50.0, 100.0, -5.0, 105.0, 55.0];
const WEST: usize = 0;
const MIDDLE: usize = 1;
const EAST: usize = 2;
const FAR_WEST: usize = 3;
const FAR_EAST: usize = 4;
const WATCHERS: usize = 5;
/// Each writer's pace, however long its puts take.
const PERIOD: Duration = Duration::from_millis(300);

/// Where the writers are. Each site has two that always write, and four that write only while it
/// is the busy one.
#[derive(Default)]
struct Load {
    busy: AtomicUsize,
    stop: AtomicBool,
}

impl Load {
    fn write(&self, site: usize, replica: usize, always: bool) {
        let writer = Writer::new(&ipv4(replica));
        while !self.stop.load(Relaxed) {
            let next = Instant::now() + PERIOD;
            if always || self.busy.load(Relaxed) == site {
                writer.put().ok();
            }
            std::thread::sleep(next.saturating_duration_since(Instant::now()));
        }
    }
}

struct StopOnDrop<'a>(&'a Load);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.stop.store(true, Relaxed);
    }
}

fn share(status: &Value, site: usize) -> f64 {
    let shares = list(&status["observed_clients"]["shares"]);
    let own = shares.iter().find(|share| share["site"] == SITES[site]);
    own.map_or(0.0, |share| number(&share["share"]))
}

/// Waits until the window has only the present load, and then reads the shares once.
fn assert_three_to_one(cluster: &Cluster, busy: usize, quiet: usize) {
    cluster.evaluations(12);
    let status = cluster.status();
    let shares: Vec<f64> = (0..SITES.len()).map(|site| share(&status, site)).collect();
    println!("shares of {SITES:?}: {shares:.3?}\n{:#}", status["notes"]);
    assert!((shares[busy] - 0.75).abs() <= 0.1 && (shares[quiet] - 0.25).abs() <= 0.1);
    assert!(shares[busy] + shares[quiet] > 0.9, "watchers, scrapes and gateways count for little");
    assert_eq!(status["current"]["entry"], "nearest");
}

fn watcher(wan: &Wan, key: &str) -> Process {
    let endpoint = format!("--endpoints={}:2379", ipv4(MIDDLE));
    let words = ["etcdctl", &endpoint, "--keepalive-time=10s", "watch", key];
    Process::start(wan.command(WATCHERS, &words).env("ETCDCTL_API", "3"))
}

#[test]
fn shares_are_learned_and_advice_follows_the_traffic() {
    let data = TempDir::new_in("/dev/shm").unwrap();
    let wan = Wan::new(SITES.len(), |a, b| (PLACES[a] - PLACES[b]).abs());
    let cluster = wan.cluster(
        &SITES,
        "cluster.leader = 'unset'\nreplica.preset = 'etcd'\nadvice.alert_on = ['leader']
         workload = { clients = 'observed', clients_window = '10s' }
         agent.probe_interval = '250ms'\ncontroller.window = '6s'\nmodel.max_error_ms = 100",
    );
    let addresses = [WEST, MIDDLE, EAST].map(ipv4);
    let _members = [WEST, MIDDLE, EAST]
        .map(|site| Process::start(&mut member_command(&wan, site, &data, &addresses, site)));
    move_leader(3, MIDDLE);
    // The first sees every put, and the rest none.
    let watchers = ["k", "a", "b", "c", "d", "e", "f", "g"].map(|key| watcher(&wan, key));
    let load = Load { busy: FAR_WEST.into(), ..Load::default() };

    std::thread::scope(|scope| {
        let _stop = StopOnDrop(&load);
        let (wan, load) = (&wan, &load);
        for (site, replica) in [(FAR_WEST, WEST), (FAR_EAST, EAST)] {
            for always in [true, true, false, false, false, false] {
                scope.spawn(move || {
                    wan.enter(site);
                    load.write(site, replica, always);
                });
            }
        }
        watchers[0].says("PUT");
        let (_agents, _controller) = (wan.agents(&cluster), cluster.controller());
        let advises = |site: usize| {
            cluster.status_when(SITES[site], |status| {
                let advice = option(status, "leader");
                advice["phase"] == "firing" && advice["leader"] == SITES[site]
            })
        };
        advises(WEST);
        assert_three_to_one(&cluster, FAR_WEST, FAR_EAST);
        load.busy.store(FAR_EAST, Relaxed);
        assert_three_to_one(&cluster, FAR_EAST, FAR_WEST);
        advises(EAST);
    });
}

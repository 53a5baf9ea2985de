//! Advice to switch protocol, from real agents that read logs as they are written.

use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::Value;

use crate::common::*;

const SITES: [&str; 3] = ["a", "b", "c"];
/// MultiPaxos takes 120 ms here. EPaxos takes 73 ms on its fast path, and twice that on its slow one.
const RTTS_MS: [f64; 3] = [70.0, 80.0, 90.0];
const COMMON: &str = "workload.response = 'full'
    model.thrifty = false
    advice = { protocols = ['multipaxos', 'epaxos'], protocol_margin_ms = 0 }";
const EPAXOS: &str = "cluster = { protocol = 'epaxos', leader = 'unset' }
    replica.rules = [{ match = 'fast path', event = 'fast' }, { match = 'slow path', event = 'conflict' }]";
const MULTIPAXOS: &str = r"cluster = { protocol = 'multipaxos', leader = 'a' }
    replica.rules = [{ match = 'PUT (?<key>\S+)' }]";

/// A controller, and an agent that follows a log at each site.
struct Watched {
    controller: Option<Process>,
    agents: DistantAgents,
    cluster: Cluster,
}

impl Watched {
    fn start(settings: &[&str]) -> Self {
        let logs = SITES.map(|site| format!("sites.{site}.replica.log = '{site}.log'\n")).concat();
        let settings = format!("{COMMON}\n{logs}{}", settings.join("\n"));
        let cluster = Cluster::new(&SITES, &settings);
        let agents = DistantAgents::start(&cluster, &settings, triangle(RTTS_MS));
        for site in SITES {
            agents.hosts.append(&format!("{site}.log"), b"started\n");
        }
        Self { controller: Some(cluster.controller()), agents, cluster }
    }

    /// Changes the configuration, and reloads every daemon.
    fn set(&mut self, settings: &str) {
        self.cluster.set(settings);
        self.controller.iter().for_each(Process::reload);
        self.agents.set(settings);
    }

    fn restart_controller(&mut self) {
        self.controller.take().unwrap().stop();
        self.controller = Some(self.cluster.controller());
    }

    /// Has the replicas at these sites log 200 writes a second each. `line` is given their number.
    fn traffic(&self, sites: &[&str], line: fn(u32) -> String) -> Traffic {
        let log = |site: &&str| self.agents.hosts.path(&format!("{site}.log"));
        Traffic::start(sites.iter().map(log).collect(), line)
    }

    /// What `quorumscope status` prints.
    fn text(&self) -> String {
        output(&mut self.cluster.command(&["status"]))
    }

    /// Checks every status for longer than a window and a hold together.
    #[track_caller]
    fn throughout(&self, check: impl Fn(&Value)) {
        for _ in 0..=EVALUATIONS_IN_A_WINDOW {
            self.cluster.evaluations(1);
            check(&self.cluster.status());
        }
    }

    /// The protocols that a switch was ever advised to.
    fn switches_advised(&self) -> Vec<Value> {
        let history = self.cluster.json(&["history"]);
        let switches = list(&history["episodes"]).iter().filter(|each| each["kind"] == "protocol");
        switches.map(|episode| episode["protocol"].clone()).collect()
    }
}

/// Lines that are appended to logs until it is dropped.
struct Traffic {
    stop: Sender<()>,
    writer: Option<JoinHandle<()>>,
}

impl Traffic {
    fn start(logs: Vec<PathBuf>, line: fn(u32) -> String) -> Self {
        let (stop, stopped) = channel();
        let writer = std::thread::spawn(move || {
            let mut numbers = 0..;
            while stopped.recv_timeout(Duration::from_millis(50)) == Err(RecvTimeoutError::Timeout)
            {
                let lines: String = numbers.by_ref().take(10).map(|n| line(n) + "\n").collect();
                for log in &logs {
                    let mut file = std::fs::File::options().append(true).open(log).unwrap();
                    file.write_all(lines.as_bytes()).unwrap();
                }
            }
        });
        Self { stop, writer: Some(writer) }
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.stop.send(()).ok();
        self.writer.take().unwrap().join().ok();
    }
}

fn nearly_all_slow(number: u32) -> String {
    if number % 100 == 99 { "fast path" } else { "slow path" }.into()
}

fn one_in_ten_slow(number: u32) -> String {
    if number % 10 == 9 { "slow path" } else { "fast path" }.into()
}

/// EPaxos's p_slow over all sites, or null.
fn epaxos(status: &Value) -> &Value {
    let is_pooled = |path: &&Value| path["protocol"] == "epaxos" && path["site"].is_null();
    list(&status["slow_paths"]).iter().find(is_pooled).unwrap_or(&Value::Null)
}

fn verdict(status: &Value) -> &str {
    status["verdict"].as_str().unwrap()
}

#[track_caller]
fn assert_no_switch(status: &Value) {
    let switch = option(status, "protocol");
    assert!(switch["firing"] != true && switch["phase"] != "pending", "{switch}");
}

/// Leaves EPaxos on advice.
fn flee_epaxos(settings: &str) -> Watched {
    let mut watched = Watched::start(&[EPAXOS, settings]);
    let traffic = watched.traffic(&SITES, nearly_all_slow);
    let switch = watched.cluster.firing("protocol");
    assert_eq!(switch["protocol"], "multipaxos");
    assert_says(&switch["caveats"].to_string(), "measured in its logs");
    drop(traffic);
    watched.set(MULTIPAXOS);
    watched
}

/// Checks that nothing calls us back to EPaxos, and returns the age of its evidence in seconds.
#[track_caller]
fn remembers_epaxos(watched: &Watched) -> f64 {
    watched.cluster.status_when("MultiPaxos", |now| now["current"]["protocol"] == "multipaxos");
    watched.throughout(|status| {
        assert_no_switch(status);
        assert_eq!(epaxos(status)["source"], "remembered");
        assert_near(&epaxos(status)["p_slow"], 0.99, 0.02, "EPaxos's p_slow");
    });
    watched.cluster.metric("slow_path_age_seconds", &["epaxos"]).unwrap()
}

#[test]
fn what_epaxos_measured_is_remembered_across_a_reload_and_a_restart() {
    let mut watched = flee_epaxos("");
    let after_reload = remembers_epaxos(&watched);
    watched.restart_controller();
    let after_restart = remembers_epaxos(&watched);
    assert!(after_reload >= 4.0, "{after_reload}");
    assert!(after_restart >= after_reload + 4.0, "{after_reload}, then {after_restart}");
    assert_says(&watched.text(), "remembered from ");
    assert_eq!(watched.switches_advised(), ["multipaxos"]);
}

#[test]
fn a_measurement_outweighs_the_p_slow_set_before_it_and_not_one_set_after() {
    let mut watched = flee_epaxos("workload.p_slow = 0.1");
    remembers_epaxos(&watched);
    watched.set("workload.p_slow = 0.05");
    assert_eq!(watched.cluster.firing("protocol")["protocol"], "epaxos");
}

#[test]
fn a_switch_on_the_default_prior_says_what_to_measure_and_fires_once_p_slow_is_set() {
    let mut watched = Watched::start(&[MULTIPAXOS]);
    watched.cluster.state("ok");
    watched.throughout(assert_no_switch);
    let text = watched.text();
    assert_says(text.lines().next().unwrap(), "a p_slow that has not been measured");
    assert_says(&text, "rests on the default prior alone");
    assert_says(&text, "To measure epaxos's");

    watched.set("workload.p_slow = 0.2");
    assert_eq!(watched.cluster.firing("protocol")["protocol"], "epaxos");
    assert_says(&watched.text(), "set cluster.protocol = \"epaxos\"; remove cluster.leader");
}

#[test]
fn keys_logged_at_the_leader_alone_are_spread_over_the_clients() {
    let watched = Watched::start(&[MULTIPAXOS]);
    let contended = watched.traffic(&["a"], |_| "PUT counter".into());
    // The first forecasts are lower, since the writes have filled only a part of their window.
    watched.cluster.status_when("a forecast of the whole load", |status| {
        epaxos(status)["source"] == "forecast" && number(&epaxos(status)["p_slow"]) > 0.8
    });
    watched.throughout(|status| {
        assert_no_switch(status);
        assert!(number(&epaxos(status)["p_slow"]) > 0.8, "{}", epaxos(status));
    });
    assert_says(&watched.text(), "spreads them over the clients by weight");
    assert_eq!(watched.switches_advised(), [] as [&str; 0]);

    drop(contended);
    let _uncontended = watched.traffic(&["a"], |number| format!("PUT user{number}"));
    let switch = watched.cluster.firing("protocol");
    assert_eq!(switch["protocol"], "epaxos");
    assert_says(switch["cause"].as_str().unwrap(), "epaxos's p_slow went from");
    assert_says(&switch["caveats"].to_string(), "spreads them over the clients by weight");
}

#[test]
fn logs_that_stop_show_in_the_headline_until_they_go_on() {
    const STOPPED: &str = "the logs or the writes have stopped";
    let watched = Watched::start(&[EPAXOS]);
    let traffic = watched.traffic(&SITES, one_in_ten_slow);
    watched.cluster.status_when("a measurement", |status| {
        epaxos(status)["source"] == "measured" && number(&epaxos(status)["high"]) < 0.15
    });
    drop(traffic);

    watched.cluster.status_when("the headline", |status| verdict(status).contains(STOPPED));
    // This outlasts the two windows for which an estimate or an inference can stand.
    watched.throughout(|status| {
        assert_says(verdict(status), STOPPED);
        assert_eq!(epaxos(status)["source"], "remembered");
        assert!(number(&epaxos(status)["age_seconds"]) >= 3.0, "{}", epaxos(status));
        for path in list(&status["slow_paths"]) {
            assert_eq!(path["source"], "remembered", "{path}");
        }
    });
    assert_says(watched.text().lines().next().unwrap(), STOPPED);

    let _traffic = watched.traffic(&SITES, nearly_all_slow);
    assert_eq!(watched.cluster.firing("protocol")["protocol"], "multipaxos");
    assert!(!verdict(&watched.cluster.status()).contains(STOPPED));
}

#[test]
fn rules_that_find_only_slow_writes_measure_nothing() {
    let watched = Watched::start(&["cluster = { protocol = 'epaxos', leader = 'unset' }
        replica.rules = [{ match = 'slow path', event = 'conflict' }]"]);
    let _traffic = watched.traffic(&SITES, one_in_ten_slow);
    let counted = |path| metric(&watched.agents.hosts.agent_metrics(0), "commits_total", &[path]);
    until("slow writes to be counted", || counted("conflict") > Some(20.0));
    assert_eq!(counted("fast"), None);
    watched.throughout(|status| assert_ne!(epaxos(status)["source"], "measured"));
}

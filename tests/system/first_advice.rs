//! What every system's test does: discover a running cluster, wait for its first recommendation,
//! follow it, and compare the gain with what clients measure. Each figure is measured once.

use std::time::Duration;

use serde_json::Value;

use crate::common::*;
use crate::wan::{Wan, ipv4};

/// The requests behind each figure of [`typical_ms`].
const REQUESTS: usize = 31;

/// Runs `init --discover`, given `SYSTEM=ADDRESS` and any other flags. The window and the hold are
/// then shortened. The cluster's `names` go by the network's sites: one that holds no member, as
/// for clients alone, is added as `site-N`.
pub fn discover(wan: &Wan, arguments: &[&str]) -> Cluster {
    let mut cluster = Cluster::initialised(&[&["--discover"], arguments].concat());
    let file: toml::Table = cluster.read("quorumscope.toml").parse().unwrap();
    let sites = file["sites"].as_table().unwrap();
    for site in 0..wan.hub() {
        let address = ipv4(site);
        let found = sites.iter().find(|(_, table)| table["address"].as_str() == Some(&address));
        let name = found.map_or_else(|| format!("site-{site}"), |(name, _)| name.clone());
        cluster.set(&format!("sites.{name:?}.address = '{address}'"));
        cluster.names.push(name);
    }
    assert!(sites.keys().all(|name| cluster.names.contains(name)), "a stray site in {file}");
    cluster
}

/// Puts all of the workload's clients at one site.
pub fn put_clients_at(cluster: &mut Cluster, site: usize) {
    cluster.set("workload.clients = 'unset'");
    cluster.set(&format!("workload.clients = {{ {:?} = 1 }}", cluster.names[site]));
}

/// An agent at each site, and the controller at the hub.
pub fn start_daemons(wan: &Wan, cluster: &Cluster) -> Vec<Process> {
    let mut daemons = wan.agents(cluster);
    daemons.push(cluster.controller());
    daemons
}

/// Waits for the status of a named group, or of `[cluster]`, to be one that `holds`.
#[track_caller]
pub fn status_when(
    cluster: &Cluster,
    group: Option<&str>,
    what: &str,
    holds: impl Fn(&Value) -> bool,
) -> Value {
    let query = group.map(|name| format!("?group={name}")).unwrap_or_default();
    cluster.answer_when(&format!("/api/v1/status{query}"), what, holds)
}

/// A recommendation that fires.
pub struct Advice<'a> {
    cluster: &'a Cluster,
    group: Option<&'a str>,
    pub recommendation: Value,
}

/// One printed step.
pub struct Step {
    pub sentence: String,
    pub command: Option<String>,
}

impl<'a> Advice<'a> {
    /// Waits for the alert about the leader, which must name `best`, and prints `status`.
    #[track_caller]
    pub fn to_lead_from(cluster: &'a Cluster, group: Option<&'a str>, best: usize) -> Self {
        let advice = Self::firing(cluster, group, "leader");
        let Self { recommendation, .. } = &advice;
        assert_eq!(recommendation["leader"], cluster.names[best], "{recommendation}");
        assert_says(recommendation["summary"].as_str().unwrap(), &cluster.names[best]);
        advice
    }

    /// Waits for an alert of any kind, and prints `status`.
    #[track_caller]
    pub fn firing(cluster: &'a Cluster, group: Option<&'a str>, kind: &str) -> Self {
        let fires = |status: &Value| option(status, kind)["firing"] == true;
        let status = status_when(cluster, group, &format!("{kind} to fire"), fires);
        let flag = group.into_iter().flat_map(|name| ["--group", name]);
        println!("{}", outcome(cluster.command(&["status"]).args(flag)).out);
        Self { cluster, group, recommendation: option(&status, kind).clone() }
    }

    pub fn steps(&self) -> Vec<Step> {
        let step = |line: &Value| {
            let line = line.as_str().unwrap();
            // A sentence ends with a full stop, unless a command follows it.
            match line.split_once(": ").filter(|_| !line.ends_with('.')) {
                Some((say, run)) => Step { sentence: say.into(), command: Some(run.into()) },
                None => Step { sentence: line.into(), command: None },
            }
        };
        list(&self.recommendation["steps"]).iter().map(step).collect()
    }

    /// Waits for the controller to see the advised leader by itself, and for the alert to resolve.
    #[track_caller]
    pub fn resolves(&self) -> Value {
        let kind = self.recommendation["kind"].as_str().unwrap();
        status_when(self.cluster, self.group, &format!("{kind} to resolve"), |status| {
            status["current"]["leader"] == self.recommendation["leader"]
                && option(status, kind)["firing"] == false
        })
    }

    /// The gain that clients measured must be within 10 % or 6 ms of the one that the alert gave.
    #[track_caller]
    pub fn assert_gain(&self, before_ms: f64, after_ms: f64) {
        let predicted = number(&self.recommendation["gain_ms"]);
        let predicted_after = number(&self.recommendation["latency_ms"]);
        let measured = before_ms - after_ms;
        let figures = format!(
            "before: predicted {:.1} ms, measured {before_ms:.1}\n\
             after: predicted {predicted_after:.1} ms, measured {after_ms:.1}\n\
             gain: predicted {predicted:.1} ms, measured {measured:.1}",
            predicted + predicted_after
        );
        println!("{figures}");
        assert!((measured - predicted).abs() <= (0.1 * predicted).max(6.0), "{figures}");
    }
}

/// The median of a request under light load, one at a time. It gives its own milliseconds.
pub fn typical_ms(mut request: impl FnMut() -> f64) -> f64 {
    let mut rng = fastrand::Rng::with_seed(16);
    let timed = |_| {
        // Think time, which keeps the requests out of step with the servers' timers.
        std::thread::sleep(Duration::from_millis(rng.u64(5..25)));
        request()
    };
    median((0..REQUESTS).map(timed).collect())
}

//! From `init --discover` to advice on a real Patroni, in each of its three modes.
//!
//! Each figure is measured once.

use serde_json::Value;

use crate::common::*;
use crate::first_advice::{Advice, Step, discover, start_daemons};
use crate::measured::{Measured, Tolerance};
use crate::patroni_members::Patroni;
use crate::wan::{Wan, ipv4};

const NAMES: [&str; 3] = ["ohio", "tokyo", "virginia"];
const OHIO: usize = 0;
const TOKYO: usize = 1;
const VIRGINIA: usize = 2;
const TOLERANCE: Tolerance = Tolerance { ratio: 0.1, ms: 6.0 };

fn rtt_ms(a: usize, b: usize) -> f64 {
    match [a.min(b), a.max(b)] {
        [OHIO, VIRGINIA] => 20.0,
        [OHIO, TOKYO] => 110.0,
        _ => 120.0,
    }
}

struct Watched<'a> {
    patroni: Patroni<'a>,
    cluster: Cluster,
}

impl Watched<'_> {
    /// Over the clients, by their weights.
    fn write_ms(&self, leader: usize) -> f64 {
        0.75 * self.patroni.write_ms(OHIO, leader) + 0.25 * self.patroni.write_ms(VIRGINIA, leader)
    }

    fn runs(&self, leader: usize, synchronous: usize) -> Value {
        self.cluster.status_when("the roles to be seen", |status| {
            let current = &status["current"];
            current["leader"] == NAMES[leader] && current["synchronous"][0] == NAMES[synchronous]
        })
    }

    /// Does what each step says, and runs its command.
    fn follow(&self, advice: &Advice) {
        for Step { sentence, command } in advice.steps() {
            let site = NAMES.iter().position(|name| sentence.contains(name)).unwrap();
            if sentence.contains("set tags.sync_priority higher") {
                self.patroni.prefer(site);
            }
            self.patroni.run(&command.expect("each step has a command"));
            if sentence.contains("is listed as Sync Standby") {
                self.patroni.has_role(site, "sync_standby");
            }
        }
    }

    /// Follows advice of one kind to its end, and compares its gain with what the clients get.
    fn gains_as_advised(&self, kind: &str, action: &str, leader: usize) -> Value {
        let before_ms = self.write_ms(leader);
        let advice = Advice::firing(&self.cluster, None, kind);
        assert_eq!(advice.recommendation["action"], action);
        self.follow(&advice);
        self.runs(OHIO, VIRGINIA);
        advice.resolves();
        advice.assert_gain(before_ms, self.write_ms(OHIO));
        advice.recommendation
    }

    /// Changes the mode under the running controller, which must then predict writes at `model_ms`.
    fn follows_mode(&self, change: &str, model_ms: f64) -> Value {
        self.patroni.run(&format!("patronictl edit-config orders --force {change}"));
        let status = self.cluster.status_when("the new mode to be seen", |status| {
            status["current"]["latency_ms"].as_f64().is_some_and(|ms| (ms - model_ms).abs() < 4.0)
                && status["current"]["synchronous"].is_null()
        });
        let predicted_ms = number(&status["current"]["latency_ms"]);
        let measured = Measured { ms: self.write_ms(OHIO), host_ms: 0.0 };
        measured.assert_predicted(TOLERANCE, change, predicted_ms);
        assert_eq!(problems(&status), [""; 0]);
        status
    }
}

#[test]
fn advice_on_the_leader_and_the_standby_gains_what_it_says_and_each_mode_is_predicted() {
    let wan = Wan::new(NAMES.len(), rtt_ms);
    let patroni = Patroni::start(&wan, &NAMES, TOKYO, VIRGINIA);
    let mut cluster = discover(&wan, &[&format!("patroni={}", ipv4(VIRGINIA))]);
    assert_eq!(cluster.names, NAMES);
    cluster.set("workload.clients = 'unset'");
    cluster.set("workload.clients = { ohio = 3, virginia = 1 }");
    let _daemons = start_daemons(&wan, &cluster);
    let watched = Watched { patroni, cluster };

    watched.runs(TOKYO, VIRGINIA);
    let action = "Move the leader from tokyo to ohio, with virginia as the synchronous standby";
    let advice = watched.gains_as_advised("leader", action, TOKYO);
    assert_says(&advice["caveats"].to_string(), "drops every connection");

    watched.patroni.prefer(TOKYO);
    watched.patroni.run("patronictl reload orders tokyo --force");
    watched.runs(OHIO, TOKYO);
    let action = "Use virginia as the synchronous standby, in place of tokyo";
    watched.gains_as_advised("role", action, OHIO);

    watched.follows_mode("-s synchronous_mode=quorum -s synchronous_node_count=2", 115.0);
    watched.follows_mode("-s synchronous_node_count=1", 25.0);
    let status = watched.follows_mode("-s synchronous_mode=false", 5.0);
    assert_says(&status["notes"].to_string(), "can lose acknowledged writes");
}

//! A real ZooKeeper, from `init --discover` to a measured gain.

use std::time::Instant;

use serde_json::json;

use crate::common::*;
use crate::first_advice::{self, Advice, Step, typical_ms};
use crate::wan::{Wan, ipv4};
use crate::zookeeper_servers::{Ensemble, Vote};

/// By falling id, so the best leader is the voter that elections favour least.
const NAMES: [&str; 4] = ["sydney", "london", "ohio", "toronto"];
const WORST: usize = 0;
const BEST: usize = 2;
/// The clients are here too.
const OBSERVER: usize = 3;
const RTT_MS: [[f64; 4]; 4] =
    [[0., 140., 110., 120.], [140., 0., 50., 60.], [110., 50., 0., 20.], [120., 60., 20., 0.]];

fn discover(wan: &Wan, asked: usize) -> Cluster {
    let mut arguments = vec![format!("zookeeper={}", ipv4(asked))];
    arguments.extend((0..wan.hub()).map(|site| format!("{}={}", NAMES[site], ipv4(site))));
    first_advice::discover(wan, &arguments.iter().map(String::as_str).collect::<Vec<_>>())
}

/// Runs each command as it is printed. The test stands in for systemd.
fn follow(steps: Vec<Step>, ensemble: &mut Ensemble) {
    let mut last_stop = Instant::now();
    for Step { sentence, command: line } in steps {
        let Some(line) = line else { continue };
        let place = || NAMES.iter().position(|name| sentence.starts_with(&format!("At {name},")));
        let mut shell =
            command(["sh", "-c", &format!("PATH=$PATH:/usr/share/zookeeper/bin; {line}")]);
        if line == "systemctl stop zookeeper" {
            ensemble.kill(place().unwrap());
            last_stop = Instant::now();
        } else if line == "systemctl start zookeeper" {
            ensemble.start(place().unwrap());
        } else if sentence.starts_with("Check that 2 followers") {
            assert_eq!(output(&mut shell), "zk_synced_followers\t2\n");
        } else if sentence.starts_with("Wait until") {
            until("the target to lead", || outcome(&mut shell).out == "Mode: leader\n");
            println!("no leader for {:.1} s", last_stop.elapsed().as_secs_f64());
        } else {
            success(&mut shell);
        }
    }
}

#[test]
fn the_printed_steps_elect_the_best_voter_and_gain_what_was_predicted() {
    let wan = Wan::new(NAMES.len(), |a, b| RTT_MS[a][b]);
    let mut ensemble = Ensemble::new(&wan, &[0, 1, 2, 3], &[]);
    ensemble.make_observer(OBSERVER);
    ensemble.start_under_the_first(2);

    // Clients measure while no daemon runs. With this short a window, those would slow the servers.
    let mut session = ensemble.session(OBSERVER, OBSERVER);
    let before = typical_ms(|| session.write().unwrap());

    let mut cluster = discover(&wan, OBSERVER);
    first_advice::put_clients_at(&mut cluster, OBSERVER);
    let daemons = first_advice::start_daemons(&wan, &cluster);
    let advice = Advice::to_lead_from(&cluster, None, BEST);
    let today = &cluster.status()["current"];
    assert_eq!(today["leader"], NAMES[WORST]);
    assert_eq!(today["learners"], json!([NAMES[OBSERVER]]));
    assert_says(&advice.recommendation["caveats"].to_string(), "Every client is disconnected");
    assert_says(&advice.recommendation["steps"].to_string(), "Plan for an outage");

    let observed = wait_for("ZooKeeper's own timings", || {
        session.write().unwrap();
        cluster.status()["current"]["observed"]["latency_ms"].as_f64()
    });
    assert!((0.5..2.0).contains(&(observed / before)), "{observed} ms is in the wrong unit");

    follow(advice.steps(), &mut ensemble);
    assert_eq!(ensemble.leader(), BEST);
    advice.resolves();
    drop(daemons);
    let mut session = ensemble.session(OBSERVER, OBSERVER);
    advice.assert_gain(before, typical_ms(|| session.write().unwrap()));
}

#[test]
fn weights_are_discovered_and_a_missing_word_names_the_whitelist() {
    let wan = Wan::new(3, |_, _| 0.0);
    let votes = [(1, 3), (2, 1), (3, 1)].map(|(group, weight)| Vote { group, weight });
    let mut ensemble = Ensemble::new(&wan, &[0, 1, 2], &votes);
    let (without_conf, without_mntr) = (1, 2);
    ensemble.set(without_conf, "4lw.commands.whitelist=mntr");
    ensemble.start_under_the_first(2);
    ensemble.kill(without_mntr);
    ensemble.set(without_mntr, "4lw.commands.whitelist=srvr");
    ensemble.start(without_mntr);

    for (server, word) in [(without_conf, "conf"), (without_mntr, "mntr")] {
        let line = format!("init --discover zookeeper={}", ipv4(server));
        let refusal = wait_for("the server to listen", || {
            Some(Desk::new().run(&line).errors).filter(|why| !why.contains("no answer from"))
        });
        assert_says(&refusal, &format!("add {word} to 4lw.commands.whitelist"));
    }

    let cluster = discover(&wan, 0);
    let file: toml::Table = cluster.read("quorumscope.toml").parse().unwrap();
    assert_eq!(file["cluster"]["commit"].as_str(), Some("regions"));
    assert_eq!(file["cluster"]["votes"][NAMES[0]].as_integer(), Some(3));
    assert_eq!(file["cluster"]["election_timeout"].as_str(), Some("3000ms"));
    assert_eq!(file["sites"][NAMES[1]]["region"].as_str(), Some("group-2"));

    let _daemons = first_advice::start_daemons(&wan, &cluster);
    let status = cluster.problem("ReplicaUnreadable");
    let problems = status["problems"].to_string();
    assert_says(&problems, "add mntr to 4lw.commands.whitelist");
    assert!(!problems.contains("add conf"), "mntr alone is enough to be read: {problems}");
}

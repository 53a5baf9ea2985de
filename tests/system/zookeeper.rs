//! `estimate` against a real ZooKeeper with weights and groups, on the emulated network.
//!
//! Every prediction is made before a server starts, and each figure is measured once.

use serde_json::Value;

use crate::common::*;
use crate::measured::{Measured, SHAPES, after_loss_ms};
use crate::wan::{Wan, rtt_table};
use crate::zookeeper_servers::{Ensemble, Vote};

const NAMES: [&str; 5] = ["heavy", "near", "far", "light", "clients"];
const HEAVY: usize = 0;
const NEAR: usize = 1;
const FAR: usize = 2;
const LIGHT: usize = 3;
const CLIENTS: usize = 4;
const RTT_MS: [[f64; 5]; 5] = [
    [0., 40., 80., 130., 20.],
    [40., 0., 60., 140., 30.],
    [80., 60., 0., 110., 70.],
    [130., 140., 110., 0., 135.],
    [20., 30., 70., 135., 0.],
];
/// `heavy` carries its group without `light`, and then needs one of the two other groups.
const VOTES: [Vote; 4] = [
    Vote { group: 1, weight: 4 },
    Vote { group: 2, weight: 1 },
    Vote { group: 3, weight: 1 },
    Vote { group: 1, weight: 1 },
];

fn estimate(flags: &str) -> Value {
    let region = |(name, vote): (&&str, Vote)| format!("{name},group-{}\n", vote.group);
    let regions: String = NAMES.iter().zip(VOTES).map(region).collect();
    let desk = Desk::new()
        .with("rtt.csv", rtt_table(&NAMES, |a, b| RTT_MS[a][b]))
        .with("groups.csv", format!("site,region\n{regions}"));
    desk.json(&format!(
        "estimate --rtt rtt.csv --locations groups.csv --protocol raft --clients clients \
         --replicas heavy,near,far,light --leader heavy {flags}"
    ))
}

#[test]
fn weights_and_groups_are_predicted_healthy_and_after_losing_a_site() {
    let weights = format!("--votes heavy={}", VOTES[HEAVY].weight);
    let predicted = estimate(&format!("--commit regions {weights}"));
    let forwarded = estimate(&format!("--commit regions {weights} --entry far"));
    let wrong = [
        ("a flat majority", estimate("")),
        ("groups without weights", estimate("--commit regions")),
        ("weights without groups", estimate(&weights)),
    ];

    let wan = Wan::new(NAMES.len(), |a, b| RTT_MS[a][b]);
    let mut ensemble = Ensemble::new(&wan, &[HEAVY, NEAR, FAR, LIGHT], &VOTES);
    let mut undelayed = Ensemble::new(&wan, &[wan.hub(); 2], &[]);
    undelayed.start_under_the_first(2);
    ensemble.start_under_the_first(2);
    let mut baseline = undelayed.session(wan.hub(), 0);
    let mut writes_at = |ensemble: &Ensemble, server| {
        let mut session = ensemble.session(CLIENTS, server);
        Measured::beside(|| session.write().unwrap(), || baseline.write().unwrap())
    };

    let healthy = writes_at(&ensemble, HEAVY);
    healthy.assert_predicted(SHAPES, "healthy", number(&predicted["latency_ms"]));
    for (rule, estimate) in &wrong {
        healthy.assert_refutes(SHAPES, rule, number(&estimate["latency_ms"]));
    }
    let at_a_follower = writes_at(&ensemble, FAR);
    at_a_follower.assert_predicted(SHAPES, "at a follower", number(&forwarded["latency_ms"]));

    wan.cut_off(NEAR, true);
    ensemble.kill(NEAR);
    let without_near = |estimate| after_loss_ms(estimate, "site", "near", "heavy");
    let measured = writes_at(&ensemble, HEAVY);
    measured.assert_predicted(SHAPES, "without near", without_near(&predicted));
    for (rule, estimate) in &wrong {
        measured.assert_refutes(SHAPES, rule, without_near(estimate));
    }

    wan.cut_off(NEAR, false);
    ensemble.start(NEAR);
    assert_eq!(ensemble.leader(), HEAVY);
    wan.cut_off(HEAVY, true);
    ensemble.kill(HEAVY);
    let next = ensemble.leader();
    writes_at(&ensemble, next).assert_predicted(
        SHAPES,
        &format!("without heavy, under {}", NAMES[next]),
        after_loss_ms(&predicted, "site", "heavy", NAMES[next]),
    );
}

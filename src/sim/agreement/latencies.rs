use fastrand::Rng;

use super::pairing::{Pairing, SITES, random_cluster};
use crate::model;
use crate::sim::messages::{Path, Protocol, Write};

#[test]
fn every_protocol_is_simulated() {
    for protocol in model::Protocol::ALL {
        assert!(Protocol::ALL.iter().any(|other| other.name() == protocol.name()), "{protocol}");
    }
}

#[test]
fn without_conflicts_each_formula_is_within_a_hundredth_of_the_simulation() {
    let mut worst: f64 = 0.0;
    for n in 3..=7 {
        for seed in 0..6 {
            let cluster = random_cluster(&mut Rng::with_seed(100 * n as u64 + seed), n);
            for pairing in Protocol::ALL.into_iter().flat_map(|p| Pairing::forms(p, &cluster)) {
                worst = worst.max(largest_error(&pairing));
            }
        }
    }
    println!("the largest relative error is {worst:e}");
}

fn largest_error(pairing: &Pairing) -> f64 {
    let Pairing { protocol, cluster, form } = pairing;
    let (scenario, deployment) = (pairing.scenario(), pairing.deployment());
    let n = cluster.members.len();
    let error_at = |client| {
        // One write for each member that a client may take in turn.
        let write = |turn| Write { at_ms: 5e3 * turn as f64, client, key: 0 };
        let commits = protocol.run(cluster, &(0..n).map(write).collect::<Vec<_>>());
        assert!(commits.iter().all(|commit| commit.path == Path::Fast), "{protocol:?} {form}");
        let simulated = commits.iter().map(|commit| commit.latency_ms).sum::<f64>() / n as f64;
        let formula = scenario.latency_at(&deployment, client).unwrap().seconds() * 1e3;
        let error = (formula / simulated - 1.0).abs();
        assert!(error < 0.01, "{protocol:?} {form}, n = {n}: {formula} against {simulated} ms");
        error
    };
    (0..SITES).map(error_at).fold(0.0, f64::max)
}

//! The order of a write's messages.

use crate::model::{Deployment, Entry, Latency, Protocol, RttMatrix, Scenario, Site};

fn scenario() -> Scenario {
    let places: [f64; 6] = [0.0, 14.0, 50.0, 120.0, 190.0, 260.0];
    let mut matrix = RttMatrix::new(["a", "b", "c", "d", "e", "f"].map(Site::new)).unwrap();
    for a in 0..6 {
        for b in 0..a {
            matrix.set_rtt(a, b, Latency::from_ms(2.0 + places[a] - places[b]));
        }
    }
    let mut scenario = Scenario::new(matrix);
    scenario.settings.set_p_slow(0.0);
    scenario
}

#[test]
fn a_forwarded_write_is_answered_in_reverse_order_however_many_requests_are_reads() {
    let mut scenario = scenario();
    scenario.settings.write_ratio = 0.1;
    let raft = Deployment::new(Protocol::Raft, [1, 3, 4], Some(3)).with_entry(Entry::Nearest);
    let steps = scenario.trace(&raft, 0).unwrap().steps;
    let hops = steps.iter().filter_map(|step| Some((step.from, step.to?, step.time.ms())));
    assert_eq!(
        hops.collect::<Vec<_>>(),
        [(0, 1, 8.0), (1, 3, 54.0), (3, 4, 36.0), (4, 3, 36.0), (3, 1, 54.0), (1, 0, 8.0)]
    );
}

#[test]
fn every_protocols_write_is_one_walk_from_the_client_and_back_that_takes_its_latency() {
    let scenario = scenario();
    for &protocol in Protocol::ALL.iter() {
        for client in 0..6 {
            let deployment = Deployment::new(protocol, 1..6, Some(3));
            let trace = scenario.trace(&deployment, client).unwrap();
            let (mut at, mut ms) = (client, 0.0);
            for step in &trace.steps {
                assert_eq!(step.from, at, "{protocol} from {client}");
                at = step.to.unwrap_or(at);
                ms += step.time.ms();
            }
            assert_eq!(at, client, "{protocol}");
            let mean = scenario.latency_at(&deployment, client).unwrap().ms();
            assert!(trace.share < 1.0 || (ms - mean).abs() < 1e-3, "{protocol}: {ms}, {mean}");
        }
    }
}

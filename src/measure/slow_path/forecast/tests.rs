use super::from_rates;
use crate::measure::slow_path::keys::{KeyRates, Writes};
use crate::model::*;

fn triangle() -> Scenario {
    let mut matrix = RttMatrix::new(["a", "b", "c"].map(Site::new)).unwrap();
    for (a, b, ms) in [(0, 1, 100.0), (0, 2, 160.0), (1, 2, 140.0)] {
        matrix.set_rtt(a, b, Latency::from_ms(ms));
    }
    Scenario::new(matrix)
}

#[test]
fn forecasts_worked_by_hand() {
    let key = KeyRates { stands_for: 1.0, by_site: vec![(0, 5.0), (1, 5.0)], unplaced: 0.0 };
    let one_key = Writes { keys: vec![key], burstiness: 1.0, had_copies: false };
    let p = |protocol, thrifty| {
        from_rates(&triangle(), &Deployment::new(protocol, 0..3, Some(0)), &one_key, thrifty)
            .unwrap()
            .map(|f| f.p_slow)
    };
    // a and b are 50 ms apart one way, so both protocols have a window of 100 ms.
    let expected = 1.0 - (-0.5f64).exp();
    assert!((p(Protocol::FastPaxos, true).unwrap() - expected).abs() < 1e-9);
    assert!((p(Protocol::EPaxos, false).unwrap() - expected).abs() < 1e-9);
    assert_eq!(p(Protocol::EPaxos, true), Some(0.0));
    assert_eq!(p(Protocol::Domino, true), None);
}

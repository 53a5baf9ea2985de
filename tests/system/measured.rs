//! Latencies that a real client saw, and how near a prediction must come.

use std::time::Duration;

use serde_json::Value;

use crate::common::*;

/// What a server may take over a write before the host counts as busy. The model allows etcd as
/// much to apply one.
const PROCESSING_MS: f64 = 2.0;
/// The most that is allowed for a busy host. With two cores and nothing else running, the busiest
/// test needs about 9 ms.
const MAX_HOST_MS: f64 = 15.0;
/// The requests behind each figure of [`Measured::beside`].
const REQUESTS: usize = 41;

/// The larger of a share of what was measured, and a time.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub ratio: f64,
    pub ms: f64,
}

/// For shared sites, roles and commit rules.
pub const SHAPES: Tolerance = Tolerance { ratio: 0.05, ms: 6.0 };

#[derive(Clone, Copy)]
pub struct Measured {
    pub ms: f64,
    /// What a busy host added to undelayed writes meanwhile. It is allowed on top of a tolerance,
    /// up to [`MAX_HOST_MS`].
    pub host_ms: f64,
}

impl Measured {
    /// The median of a request, made in turn with a write to servers that have no delay between
    /// them. Each gives its own milliseconds.
    pub fn beside(mut request: impl FnMut() -> f64, mut undelayed: impl FnMut() -> f64) -> Self {
        let (mut requests, mut baseline) = (Vec::new(), Vec::new());
        for _ in 0..REQUESTS {
            requests.push(request());
            baseline.push(undelayed());
            // Think time, which keeps the requests out of step with the servers' timers.
            std::thread::sleep(Duration::from_millis(fastrand::u64(5..25)));
        }
        Self { ms: median(requests), host_ms: host_ms(upper_quartile(baseline)) }
    }

    fn admits(self, tolerance: Tolerance, predicted: f64) -> bool {
        (predicted - self.ms).abs() <= (tolerance.ratio * self.ms).max(tolerance.ms) + self.host_ms
    }

    fn show(self, what: &str, predicted: f64) -> String {
        let Self { ms, host_ms } = self;
        let line = format!(
            "{what}: predicted {predicted:.1} ms, measured {ms:.1}, allowed for the host {host_ms:.1}"
        );
        println!("{line}");
        line
    }

    #[track_caller]
    pub fn assert_predicted(self, tolerance: Tolerance, what: &str, predicted: f64) {
        let line = self.show(what, predicted);
        assert_conclusive(self.host_ms, &line);
        assert!(self.admits(tolerance, predicted), "{line}");
    }

    /// Shows that the measurement can tell a wrong model from the right one.
    #[track_caller]
    pub fn assert_refutes(self, tolerance: Tolerance, what: &str, predicted: f64) {
        let line = self.show(what, predicted);
        assert_conclusive(self.host_ms, &line);
        assert!(!self.admits(tolerance, predicted), "too near to refute: {line}");
    }
}

/// Fails if the host added so much that a wrong prediction could pass for a right one.
#[track_caller]
pub fn assert_conclusive(host_ms: f64, what: &str) {
    assert!(
        host_ms <= MAX_HOST_MS,
        "inconclusive: the host added {host_ms:.1} ms, and at most {MAX_HOST_MS} ms is allowed. \
         Run this test on an idle host.\n{what}"
    );
}

/// The host's part in an undelayed write that took this long.
pub fn host_ms(undelayed_ms: f64) -> f64 {
    (undelayed_ms - PROCESSING_MS).max(0.0)
}

/// The median of a few delayed writes can fall this high among the undelayed ones by chance.
pub fn upper_quartile(mut ms: Vec<f64>) -> f64 {
    ms.sort_by(f64::total_cmp);
    ms[ms.len() * 3 / 4]
}

/// What a deployment's failure table gives for a loss, with `leader` leading afterwards.
#[track_caller]
pub fn after_loss_ms(deployment: &Value, scope: &str, lost: &str, leader: &str) -> f64 {
    let mut failures = list(&deployment["failures"]).iter();
    let failure = failures.find(|row| row["scope"] == scope && row["lost"] == lost);
    let failure = failure.unwrap_or_else(|| panic!("no loss of {scope} {lost} in {deployment}"));
    let row = if deployment["leader"] == leader && list(&failure["successors"]).is_empty() {
        Some(failure)
    } else {
        list(&failure["successors"]).iter().find(|row| row["leader"] == leader)
    };
    number(&row.unwrap_or_else(|| panic!("{leader} does not lead in {failure}"))["latency_ms"])
}

#[test]
#[should_panic(expected = "inconclusive")]
fn a_busy_host_does_not_excuse_a_wrong_prediction() {
    Measured { ms: 150.0, host_ms: 52.0 }.assert_predicted(SHAPES, "a write", 100.0);
}

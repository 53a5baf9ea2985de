//! What the test suites and benchmarks share: processes, clusters, HTTP and stand-in servers.
#![allow(dead_code, unused_imports, reason = "each suite uses a part of this")]

mod certificates;
mod cluster;
mod desk;
mod distant_agents;
mod fake_agent;
mod http;
mod process;
pub mod table_forms;
mod wrappers;

use std::time::{Duration, Instant};

pub use certificates::*;
pub use cluster::*;
pub use desk::*;
pub use distant_agents::*;
pub use fake_agent::*;
pub use http::*;
pub use process::*;
pub use wrappers::*;

const PATIENCE: Duration = Duration::from_secs(90);
const SHORTEST_POLL: Duration = Duration::from_millis(50);
const LONGEST_POLL: Duration = Duration::from_millis(150);

/// Polls until there is a value. A long wait polls less often, to leave the CPU to the daemons.
#[track_caller]
pub fn wait_for<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep((started.elapsed() / 8).clamp(SHORTEST_POLL, LONGEST_POLL));
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn number(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Fails on anything but an array, so that a loop over a missing field cannot pass.
#[track_caller]
pub fn list(value: &serde_json::Value) -> &[serde_json::Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is not an array"))
}

#[track_caller]
pub fn assert_near(value: &serde_json::Value, expected: f64, within: f64, what: &str) {
    let near = value.as_f64().is_some_and(|value| (value - expected).abs() <= within);
    assert!(near, "{what}: {value} is not within {within} of {expected}");
}

#[track_caller]
pub fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in:\n{text}");
}

/// A path in the checkout.
pub fn project(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

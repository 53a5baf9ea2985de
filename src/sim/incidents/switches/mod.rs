//! Incidents in which contention changes and replicas starve, and the operator follows every alert.

mod adapter;
mod generate;
mod incident;
mod judge;
mod tests;
mod trial;
mod truth;

use super::{FAILURES_IN_FULL, seeds};

use incident::Incident;
use trial::{Tally, Trial};

const INCIDENTS: u64 = 40;
const LEAST_PERCENT_FIRED: usize = 85;

#[test]
fn advice_that_is_followed_is_faster_and_stays() {
    let trials =
        seeds::play_all(seeds::chosen(INCIDENTS), |seed| Trial::run(Incident::from_seed(seed)));
    if let [only] = &trials[..] {
        println!("{only}");
        assert!(only.offences.is_empty());
        return;
    }
    let harmful = print_failures("harm", &trials, |trial| !trial.offences.is_empty());
    print_failures("a missed gain", &trials, |trial| trial.missed.is_some());
    let tally = Tally::of(&trials);
    println!("{tally}\nSet QUORUMSCOPE_SEED to run one incident again.");
    let Tally { faster, missed, starved, .. } = tally;
    assert_eq!(harmful, 0, "incidents did harm");
    assert!(faster * 100 >= (faster + missed) * LEAST_PERCENT_FIRED, "too many gains were missed");
    assert!(faster >= trials.len() / 5, "only {faster} switches were there to judge");
    assert!(starved >= trials.len() / 10, "only {starved} replicas starved");
}

/// Prints the trials that failed in one way, and counts them.
fn print_failures(title: &str, trials: &[Trial], failed: fn(&Trial) -> bool) -> usize {
    let failures: Vec<&Trial> = trials.iter().filter(|trial| failed(trial)).collect();
    let seeds: Vec<u64> = failures.iter().map(|trial| trial.incident.seed).collect();
    println!("Seeds with {title}: {seeds:?}\n");
    failures.iter().take(FAILURES_IN_FULL).for_each(|trial| println!("{trial}"));
    failures.len()
}

//! A seeded simulator of incidents, which knows the truth and judges the advice against it.
//!
//! Only the two `adapter`s use the product. `docs/development/simulator.md` has the rules.

mod adapter;
mod faults;
mod gains;
mod incident;
mod judge;
mod probes;
mod seeds;
mod switches;
mod tests;
mod timeline;
mod trial;
mod truth;
mod world;

use gains::Fate;
use incident::Incident;
use trial::{Tally, Trial};

const INCIDENTS: u64 = 300;
const LEAST_PERCENT_FIRED: usize = 95;
/// The failures of each sort that are told in full. The rest are listed by seed.
const FAILURES_IN_FULL: usize = 10;

/// Prints the trials that failed in one way, those with the fewest faults first, and counts them.
fn print_failures(title: &str, trials: &[Trial], failed: impl Fn(&Trial) -> bool) -> usize {
    let mut failures: Vec<&Trial> = trials.iter().filter(|trial| failed(trial)).collect();
    failures.sort_by_key(|trial| trial.incident.faults.len());
    let seeds: Vec<u64> = failures.iter().map(|trial| trial.incident.seed).collect();
    println!("Seeds with {title}: {seeds:?}\n");
    for trial in failures.iter().take(FAILURES_IN_FULL) {
        println!("{trial}");
    }
    failures.len()
}

#[test]
fn advice_does_no_harm_and_clear_gains_fire() {
    let trials =
        seeds::play_all(seeds::chosen(INCIDENTS), |seed| Trial::run(Incident::from_seed(seed)));
    let harmful = print_failures("harmful advice", &trials, |trial| !trial.offences.is_empty());
    print_failures("a missed gain", &trials, |trial| {
        trial.gains.iter().any(|it| it.fate == Fate::Missed)
    });
    let tally = Tally::of(&trials);
    let fired = tally.all.fired;
    let shown = fired + tally.all.missed;
    match &trials[..] {
        [only] => println!("{only}"),
        _ => println!("{tally}\nSet QUORUMSCOPE_SEED to run one incident again."),
    }
    assert!(
        harmful == 0 && fired * 100 >= shown * LEAST_PERCENT_FIRED,
        "{harmful} incidents had harmful advice, and {fired} of {shown} clear gains fired"
    );
    assert!(shown >= trials.len() / 5, "only {shown} gains were left to judge");
}

//! A seeded simulator of incidents, which knows the truth and judges the advice against it.
//!
//! Only `adapter` uses the rest of the crate. `docs/simulator.md` has the rules.

mod adapter;
mod advice;
mod faults;
mod gains;
mod incident;
mod judge;
mod probes;
mod state;
mod tally;
mod tests;
mod timeline;
mod trial;
mod truth;
mod world;

use std::ops::Range;

use gains::Fate;
use incident::Incident;
use tally::Tally;
use trial::Trial;

const INCIDENTS: u64 = 300;
const LEAST_PERCENT_FIRED: usize = 95;
/// The failures of each sort that are told in full. The rest are listed by seed.
const STORIES: usize = 10;

fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number, not {text:?}")))
}

/// Each thread has a pool of its own, so that a search never waits behind another incident.
fn run_all(seeds: Range<u64>) -> Vec<Trial> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let run_share = |first: usize| -> Vec<Trial> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let share = seeds.clone().skip(first).step_by(threads);
        pool.install(|| share.map(run_one).collect())
    };
    let mut trials: Vec<Trial> = std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..threads).map(|first| scope.spawn(move || run_share(first))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    trials.sort_by_key(|trial| trial.incident.seed);
    trials
}

fn run_one(seed: u64) -> Trial {
    let trial = std::panic::catch_unwind(|| Trial::run(Incident::from_seed(seed)));
    trial.unwrap_or_else(|_| panic!("seed {seed} panicked"))
}

/// Prints the trials that failed in one way, those with the fewest faults first, and counts them.
fn tell(title: &str, trials: &[Trial], failed: impl Fn(&Trial) -> bool) -> usize {
    let mut failures: Vec<&Trial> = trials.iter().filter(|trial| failed(trial)).collect();
    failures.sort_by_key(|trial| trial.incident.faults.len());
    let seeds: Vec<u64> = failures.iter().map(|trial| trial.incident.seed).collect();
    println!("Seeds with {title}: {seeds:?}\n");
    for trial in failures.iter().take(STORIES) {
        println!("{trial}");
    }
    failures.len()
}

#[test]
fn advice_does_no_harm_and_clear_gains_fire() {
    let seeds = match number_in("QUORUMSCOPE_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..number_in("QUORUMSCOPE_INCIDENTS").unwrap_or(INCIDENTS),
    };
    let trials = run_all(seeds);
    let harmful = tell("harmful advice", &trials, |trial| !trial.offences.is_empty());
    tell("a missed gain", &trials, |trial| trial.gains.iter().any(|it| it.fate == Fate::Missed));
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

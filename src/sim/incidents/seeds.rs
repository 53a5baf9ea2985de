//! Chooses the incidents to play, and plays them on every core.

use std::ops::Range;

/// The first `usual`, unless the environment asks for one seed or for more.
pub fn chosen(usual: u64) -> Range<u64> {
    match number_in("QUORUMSCOPE_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..number_in("QUORUMSCOPE_INCIDENTS").unwrap_or(usual),
    }
}

fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number, not {text:?}")))
}

/// In order of seed. Each thread has a pool of its own, so that a search never waits behind another
/// incident.
pub fn play_all<T: Send>(seeds: Range<u64>, play: fn(u64) -> T) -> Vec<T> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let play_one = |seed: u64| {
        let trial = std::panic::catch_unwind(|| play(seed));
        (seed, trial.unwrap_or_else(|_| panic!("seed {seed} panicked")))
    };
    let play_share = |first: usize| -> Vec<(u64, T)> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let share = seeds.clone().skip(first).step_by(threads);
        pool.install(|| share.map(play_one).collect())
    };
    let mut trials: Vec<(u64, T)> = std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..threads).map(|first| scope.spawn(move || play_share(first))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    trials.sort_by_key(|&(seed, _)| seed);
    trials.into_iter().map(|(_, trial)| trial).collect()
}

use fastrand::Rng;

use super::{Estimate, History, Source};
use crate::slow_path::{Load, Outcomes};

const WINDOW: i64 = 300_000;
const STEP: i64 = WINDOW / 10;

/// `groups` draws of `burst` writes that all go the same way.
fn draw(rng: &mut Rng, p: f64, groups: u64, burst: u64) -> Outcomes {
    let slow = (0..groups).filter(|_| rng.f64() < p).count() as u64;
    Outcomes { fast: (groups - slow) * burst, timeout: slow * burst, ..Outcomes::default() }
}

#[test]
fn the_interval_covers_the_truth_nine_times_in_ten() {
    let rng = &mut Rng::with_seed(2);
    for (groups, burst) in [(5, 1), (50, 1), (400, 1), (30, 10)] {
        let covered = (0..600).filter(|_| {
            let p = 0.02 + 0.9 * rng.f64();
            let mut history = History::default();
            for i in 0..25 {
                history.add(i * STEP, WINDOW, draw(rng, p, groups, burst), Load::default());
            }
            let estimate = history.estimate(25 * STEP, WINDOW, 0.2, &[]).unwrap();
            (estimate.low..=estimate.high).contains(&p)
        });
        let share = covered.count() as f64 / 600.0;
        println!("{groups} groups of {burst}: covered {share:.3}");
        assert!((0.85..=0.95).contains(&share), "{groups} groups of {burst}: {share}");
    }
}

#[test]
fn a_step_is_tracked_within_two_windows_and_silence_returns_to_the_prior() {
    let rng = &mut Rng::with_seed(3);
    let mut history = History::default();
    for i in 0..60 {
        history.add(
            i * STEP,
            WINDOW,
            draw(rng, if i < 40 { 0.05 } else { 0.6 }, 500, 1),
            Load::default(),
        );
    }
    let estimate = history.estimate(60 * STEP, WINDOW, 0.2, &[]).unwrap();
    assert!((estimate.p_slow - 0.6).abs() < 0.02 && estimate.source == Source::Measured);
    assert_eq!(history.estimate(85 * STEP, WINDOW, 0.2, &[]), None);
}

/// A moment after the logs have stopped.
struct Unlogged {
    estimate: Option<Estimate>,
    truth: f64,
    last_measured: f64,
}

/// Logs for 20 windows, then none for 4.
fn withhold_logs(seed: u64, truth: fn(f64) -> f64) -> Vec<Unlogged> {
    let rng = &mut Rng::with_seed(seed);
    let mut history = History::default();
    let mut cpu = 0.5;
    let mut last = 0.0;
    let mut later = Vec::new();
    for i in 0..240 {
        if i % 10 == 0 {
            cpu = 0.1 + 0.85 * rng.f64();
        }
        let load = Load {
            cpu: Some(cpu + 0.04 * (rng.f64() - 0.5)),
            steal: Some(0.01 * rng.f64()),
            ..Load::default()
        };
        history.add(
            i * STEP,
            WINDOW,
            draw(rng, truth(cpu), if i < 200 { 100 } else { 0 }, 1),
            load,
        );
        if i == 199 {
            last = history.estimate(200 * STEP, WINDOW, 0.2, &[]).unwrap().p_slow;
        } else if i > 200 && i % 10 == 9 {
            let estimate = history.estimate((i + 1) * STEP, WINDOW, 0.2, &[]);
            later.push(Unlogged { estimate, truth: truth(cpu), last_measured: last });
        }
    }
    later
}

#[test]
fn load_at_least_halves_the_error_when_logs_stop() {
    let runs: Vec<_> =
        (0..8).flat_map(|seed| withhold_logs(seed, |cpu| 0.03 + 0.6 * cpu.powi(3))).collect();
    let inferred: f64 =
        runs.iter().map(|run| (run.estimate.unwrap().p_slow - run.truth).abs()).sum();
    let kept: f64 = runs.iter().map(|run| (run.last_measured - run.truth).abs()).sum();
    println!(
        "mean error: {:.3} inferred, {:.3} keeping the last value",
        inferred / 32.0,
        kept / 32.0
    );
    assert!(inferred < kept / 2.0);
    assert!(runs.iter().all(|run| run.estimate.unwrap().source == Source::Inferred));
}

#[test]
fn load_that_explains_nothing_moves_nothing() {
    let runs = (0..8).flat_map(|seed| withhold_logs(seed, |_| 0.3));
    assert!(
        runs.filter_map(|run| run.estimate).all(|estimate| estimate.source == Source::Measured)
    );
}

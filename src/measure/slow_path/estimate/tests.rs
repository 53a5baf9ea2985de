use fastrand::Rng;

use super::{OutcomeHistory, PSlowEstimate, PSlowSource};
use crate::measure::slow_path::{Load, Outcomes};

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
            let mut history = OutcomeHistory::default();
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
    let mut history = OutcomeHistory::default();
    for i in 0..60 {
        history.add(
            i * STEP,
            WINDOW,
            draw(rng, if i < 40 { 0.05 } else { 0.6 }, 500, 1),
            Load::default(),
        );
    }
    let estimate = history.estimate(60 * STEP, WINDOW, 0.2, &[]).unwrap();
    assert!((estimate.p_slow - 0.6).abs() < 0.02 && estimate.source == PSlowSource::Measured);
    assert_eq!(history.estimate(85 * STEP, WINDOW, 0.2, &[]), None);
}

/// A moment after the logs have stopped.
struct Unlogged {
    estimate: Option<PSlowEstimate>,
    truth: f64,
    last_measured: f64,
}

/// Logs for 20 windows, then none for 4. Gives the state at the end of each of the 4.
fn withhold_logs(seed: u64, truth: fn(f64) -> f64) -> Vec<Unlogged> {
    let rng = &mut Rng::with_seed(seed);
    let mut history = OutcomeHistory::default();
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
fn load_at_least_halves_the_error_when_logs_stop_and_then_expires() {
    let (mut inferred, mut kept) = (Vec::new(), Vec::new());
    for seed in 0..20 {
        let windows = withhold_logs(seed, |cpu| 0.03 + 0.6 * cpu.powi(3));
        assert!(windows[2..].iter().all(|window| window.estimate.is_none()));
        for window in &windows[..2] {
            if let Some(estimate) = window.estimate.filter(|e| e.source == PSlowSource::Inferred) {
                inferred.push((estimate.p_slow - window.truth).abs());
                kept.push((window.last_measured - window.truth).abs());
            }
        }
    }
    assert!(inferred.len() >= 30, "{}", inferred.len());
    let [inferred, kept] = [inferred, kept].map(|errors| crate::util::stats::mean(errors).unwrap());
    println!("mean error: {inferred:.3} inferred, {kept:.3} keeping the last value");
    assert!(inferred < kept / 2.0);
}

#[test]
fn another_replicas_load_can_explain_the_slow_writes() {
    let rng = &mut Rng::with_seed(5);
    let (mut logging, mut follower) = (OutcomeHistory::default(), OutcomeHistory::default());
    for i in 0..210 {
        let throttled = if i / 7 % 2 == 1 || i >= 200 { 0.8 } else { 0.0 };
        let outcomes = draw(rng, 0.05 + throttled, if i < 200 { 100 } else { 0 }, 1);
        logging.add(i * STEP, WINDOW, outcomes, Load::default());
        let load = Load { throttled: Some(throttled), ..Load::default() };
        follower.add(i * STEP, WINDOW, Outcomes::default(), load);
    }
    let estimate = logging.estimate(210 * STEP, WINDOW, 0.2, &[&logging, &follower]).unwrap();
    assert!(estimate.source == PSlowSource::Inferred && (estimate.p_slow - 0.85).abs() < 0.05);
}

#[test]
fn load_and_contention_that_drift_apart_from_each_other_infer_nothing() {
    let rng = &mut Rng::with_seed(6);
    let mut inferred = 0;
    for _ in 0..200 {
        let mut history = OutcomeHistory::default();
        let (mut cpu, mut p) = (0.5, 0.3);
        for i in 0..105 {
            cpu = f64::clamp(cpu + 0.1 * (rng.f64() - 0.5), 0.0, 1.0);
            p = f64::clamp(p + 0.1 * (rng.f64() - 0.5), 0.0, 1.0);
            let outcomes = draw(rng, p, if i < 95 { 100 } else { 0 }, 1);
            history.add(i * STEP, WINDOW, outcomes, Load { cpu: Some(cpu), ..Load::default() });
        }
        let estimate = history.estimate(105 * STEP, WINDOW, 0.2, &[]);
        inferred += u32::from(estimate.is_some_and(|e| e.source == PSlowSource::Inferred));
    }
    println!("inferred by chance: {inferred} of 200");
    assert!(inferred <= 2);
}

#[test]
fn load_that_explains_nothing_moves_nothing() {
    let runs = (0..8).flat_map(|seed| withhold_logs(seed, |_| 0.3));
    assert!(
        runs.filter_map(|run| run.estimate)
            .all(|estimate| estimate.source == PSlowSource::Measured)
    );
}

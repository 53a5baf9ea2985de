use crate::model::*;
use fastrand::Rng;

use super::estimate::{Estimate, History, Source};
use super::forecast::{KeyRates, forecast};
use super::keys::{self, KeyCount, KeyCounter, SiteKeys};
use super::rules::{Matcher, Rule, Scanner};
use super::{Load, Outcomes};

const WINDOW: i64 = 300_000;
const STEP: i64 = WINDOW / 10;

fn scanner(rules: &str) -> Result<Scanner, String> {
    #[derive(serde::Deserialize)]
    struct File {
        rules: Vec<Rule>,
    }
    let file: File = toml::from_str(rules).unwrap();
    Ok(Scanner::new(Matcher::new(&file.rules)?, KeyCounter::new(b"secret")))
}

const RULES: &str = r#"rules = [
    { match = '^ok .*done$', event = "fast" },
    { json = { msg = '^late$', 'req.key' = '(?<key>.+)' }, event = "timeout" },
    { match = 'totals (?<fast>\d+)/(?<conflict>\d+)', counts = "total" },
    { match = 'lately (?<slow>\d+)', counts = "since_last" },
]"#;

#[test]
fn counts_do_not_depend_on_where_the_log_is_cut() {
    let mut log = b"\x1b[32mok\x1b[0m \xff\xfe done\r\nnot ok done\n12:00 {\"msg\":\"late\",\"req\":{\"key\":7}}\n".to_vec();
    log.extend(b"totals 10/2\ntotals 15/3\ntotals 4/3\nlately 2\nlately 2\n");
    log.extend(std::iter::repeat_n(b'x', 3 << 20).chain(*b"\nok done"));
    let rng = &mut Rng::with_seed(1);
    for _ in 0..10 {
        let mut scanner = scanner(RULES).unwrap();
        let mut rest = &log[..];
        while !rest.is_empty() {
            let most = if rest.starts_with(b"xxxx") { 1 << 18 } else { 20 };
            scanner.feed(rest.split_off(..rng.usize(1..most).min(rest.len())).unwrap());
        }
        scanner.finish();
        assert_eq!(scanner.tally.outcomes, Outcomes { fast: 21, conflict: 6, timeout: 1, slow: 4 });
        assert_eq!(
            scanner.keys.take().unwrap().sample,
            [KeyCount { hash: scanner.keys.hash(b"7"), count: 1 }]
        );
    }
}

#[test]
fn a_hole_hides_no_line_wherever_it_falls() {
    let mut scanner = scanner(RULES).unwrap();
    scanner.feed(b"ok done\n\0\0ok done\nok do\0\0ne\n");
    assert_eq!(scanner.tally.outcomes.fast, 3);
}

#[test]
fn a_total_first_seen_in_mid_log_is_only_a_baseline() {
    let mut scanner = scanner(RULES).unwrap();
    scanner.carry.joined_late = true;
    scanner.feed(b"totals 9000/500\ntotals 9004/501\n");
    assert_eq!(scanner.tally.outcomes, Outcomes { fast: 4, conflict: 1, ..Outcomes::default() });
}

#[test]
fn unusable_rules_say_why() {
    for (rule, why) in [
        ("{ match = '(', event = 'fast' }", "unclosed group"),
        ("{ match = 'a' }", "add event"),
        (r"{ match = '(?<slow>\d+)' }", "counts ="),
        ("{ match = '(?<kye>a)' }", "means nothing"),
        ("{ match = '(a{999}){999}', event = 'fast' }", "size limit"),
    ] {
        assert!(scanner(&format!("rules = [{rule}]")).err().unwrap().contains(why), "{rule}");
    }
}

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
            let estimate = history.estimate(25 * STEP, WINDOW, 0.2).unwrap();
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
    let estimate = history.estimate(60 * STEP, WINDOW, 0.2).unwrap();
    assert!((estimate.p_slow - 0.6).abs() < 0.02 && estimate.source == Source::Measured);
    assert_eq!(history.estimate(85 * STEP, WINDOW, 0.2), None);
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
            last = history.estimate(200 * STEP, WINDOW, 0.2).unwrap().p_slow;
        } else if i > 200 && i % 10 == 9 {
            let estimate = history.estimate((i + 1) * STEP, WINDOW, 0.2);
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

fn triangle() -> Scenario {
    let mut matrix = RttMatrix::new(["a", "b", "c"].map(Site::new)).unwrap();
    for (a, b, ms) in [(0, 1, 100.0), (0, 2, 160.0), (1, 2, 140.0)] {
        matrix.set_rtt(a, b, Latency::from_ms(ms));
    }
    Scenario::new(matrix)
}

#[test]
fn forecasts_worked_by_hand() {
    let one_key = [KeyRates { stands_for: 1.0, by_site: vec![(0, 5.0), (1, 5.0)] }];
    let p = |protocol, thrifty| {
        forecast(&triangle(), &Deployment::new(protocol, 0..3, Some(0)), &one_key, thrifty)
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

#[test]
fn bounded_summaries_forecast_like_exact_counts() {
    let rng = &mut Rng::with_seed(5);
    for (count, skew) in [(20.0, 1.0), (5000.0, 1.0), (100_000.0, 4.0)] {
        let mut exact = std::collections::BTreeMap::<u64, [f64; 2]>::new();
        let summaries = [0, 1].map(|site| {
            let mut counter = KeyCounter::new(b"secret");
            let flush = |_| {
                for key in (0..1000).map(|_| (rng.f64().powf(skew) * count) as u64) {
                    counter.count(counter.hash(&key.to_le_bytes()));
                    exact.entry(key).or_default()[site] += 1.0 / 40.0;
                }
                counter.take().unwrap()
            };
            (0..20).map(flush).collect::<Vec<_>>()
        });
        assert!(!summaries[0][0].oversized());
        let summarised = keys::rates(&[0, 1].map(|site| SiteKeys {
            site,
            seconds: 40.0,
            summaries: summaries[site].iter().collect(),
        }))
        .unwrap();
        let exact: Vec<_> = exact
            .values()
            .map(|r| KeyRates { stands_for: 1.0, by_site: vec![(0, r[0]), (1, r[1])] })
            .collect();
        let p = |keys| {
            forecast(&triangle(), &Deployment::new(Protocol::EPaxos, 0..3, None), keys, false)
                .unwrap()
                .unwrap()
                .p_slow
        };
        assert!(
            (p(&summarised) - p(&exact)).abs() < 0.03,
            "{count} keys: {} and {}",
            p(&summarised),
            p(&exact)
        );
    }
}

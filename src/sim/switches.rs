//! What a switch of protocol may rest on.

use super::*;
use crate::advice::fleet::Observations;
use crate::measure::slow_path::estimate::{PSlowEstimate, PSlowSource};
use crate::measure::slow_path::keys::{KeyLog, WriteOrigin};
use crate::model::Protocol;
use crate::report::Premise;

/// EPaxos takes 80 (1 + p) here, and MultiPaxos under b takes 133.3.
const SPREAD_OUT: [f64; 3] = [0.0, 80.0, 160.0];
const ON_MULTIPAXOS: &str =
    "cluster.leader = 'b'\nadvice.protocols = ['multipaxos', 'epaxos']\nmodel.thrifty = false\n";

impl Scene {
    fn epaxos(&self) -> PSlowEstimate {
        self.report.slow_path(Protocol::EPaxos).unwrap().estimate
    }

    /// That site logs this many writes a record, over so many keys, and says nothing of their origin.
    fn log_keys(&mut self, site: usize, keys: u64, writes: u64) {
        let mut log = KeyLog::new(b"secret");
        for key in 0..keys {
            log.count(log.hash(&key.to_be_bytes()), WriteOrigin::Unknown, None, writes / keys);
        }
        self.readings[site].keys = log.take().unplaced;
    }
}

/// EPaxos measures 0.99, and its owner takes the advice to leave it.
fn flee_epaxos(settings: &str) -> Scene {
    let on_epaxos = "cluster.protocol = 'epaxos'\nadvice.protocols = ['multipaxos', 'epaxos']\n";
    let mut scene = Scene::new(&SPREAD_OUT, &format!("{on_epaxos}{settings}"));
    for reading in &mut scene.readings {
        (reading.outcomes.fast, reading.outcomes.slow) = (1, 99);
    }
    assert_eq!(scene.run(12).firing(), [Kind::Protocol]);
    scene.reconfigure(&format!("{ON_MULTIPAXOS}{settings}"));
    scene.readings.fill(Reading { protocol: "multipaxos".into(), ..Reading::default() });
    scene
}

#[test]
fn nobody_is_called_back_to_the_protocol_that_they_left() {
    for settings in ["", "workload.p_slow = 0.2"] {
        let mut scene = flee_epaxos(settings);
        assert_eq!(scene.run(30).firing(), []);
        scene.restart(3_600_000);
        scene.observations = Observations::new(scene.config.groups());
        assert_eq!(scene.run(30).firing(), []);
        let last = scene.epaxos();
        assert!(last.source == PSlowSource::Remembered && last.p_slow > 0.98, "{last:?}");
        assert!((7200.0..7300.0).contains(&last.age_seconds.unwrap()), "{last:?}");

        scene.restart(30 * 86_400_000);
        assert_eq!(scene.run(30).firing(), []);
    }
}

#[test]
fn a_p_slow_that_is_set_afterwards_is_newer_evidence() {
    let mut scene = flee_epaxos("");
    scene.run(5).reconfigure(&format!("{ON_MULTIPAXOS}workload.p_slow = 0.05"));
    assert_eq!(scene.run(12).firing(), [Kind::Protocol]);
}

#[test]
fn a_measurement_gives_way_when_the_writes_stop_colliding() {
    let mut scene = flee_epaxos("");
    scene.log_keys(1, 1, 3000);
    assert_eq!(scene.run(30).firing(), []);
    scene.log_keys(1, 30, 30);
    assert_eq!(scene.run(30).firing(), [Kind::Protocol]);
}

#[test]
fn the_default_prior_alone_says_what_to_measure_and_does_not_fire() {
    let mut scene = Scene::new(&SPREAD_OUT, ON_MULTIPAXOS);
    let option = scene.run(30).option(Kind::Protocol);
    assert!(option.gain_ms > 30.0 && option.phase == Phase::Quiet);
    assert!(option.reason.contains("log each write's key"), "{}", option.reason);
}

#[test]
fn keys_logged_at_the_leader_are_spread_over_the_clients_and_copies_count_once() {
    let forecast = |loggers: &[usize], writes: u64| {
        let mut scene = Scene::new(&SPREAD_OUT, ON_MULTIPAXOS);
        loggers.iter().for_each(|&site| scene.log_keys(site, 10, writes));
        let details = scene.run(12).option(Kind::Protocol).details();
        (scene.epaxos().p_slow, scene.firing(), details)
    };
    let (p_slow, firing, _) = forecast(&[1], 30_000);
    assert!(p_slow > 0.9 && firing.is_empty(), "{p_slow}");

    let (once, firing, details) = forecast(&[1], 300);
    assert!(once > 0.02 && firing == [Kind::Protocol], "{once}");
    assert!(details.contains("spreads them over the clients by weight"), "{details}");
    let (thrice, _, details) = forecast(&[0, 1, 2], 300);
    assert!((thrice - once).abs() < 1e-9 && details.contains("counted once"), "{thrice}");
}

#[test]
fn a_switch_names_what_it_assumes_and_the_settings_to_change() {
    let mut scene = Scene::new(&SPREAD_OUT, "cluster.leader = 'b'\nadvice.protocols = ['mencius']");
    let option = scene.run(12).option(Kind::Protocol);
    let early_ack =
        option.assumptions.iter().find(|each| each.premise == Premise::EarlyAck).unwrap();
    // The ends then wait for each other: (160 + 80 + 160) / 3.
    assert!(option.firing && (early_ack.otherwise_ms - 133.33).abs() < 0.01);
    let details = option.details();
    for words in [
        "It assumes early acknowledgement",
        "set cluster.protocol = \"mencius\"; remove cluster.leader; match model.early_ack",
    ] {
        assert!(details.contains(words), "{details}");
    }
}

#[test]
fn logs_that_stop_show_in_the_headline() {
    let mut scene = Scene::new(&SPREAD_OUT, "cluster.protocol = 'epaxos'");
    scene.readings.iter_mut().for_each(|reading| reading.outcomes.fast = 100);
    scene.run(12).readings.iter_mut().for_each(|reading| reading.outcomes.fast = 0);
    let verdict = scene.run(20).report.verdict.clone();
    assert!(verdict.contains("the logs or the writes have stopped"), "{verdict}");
    assert_eq!(scene.epaxos().source, PSlowSource::Remembered);
}

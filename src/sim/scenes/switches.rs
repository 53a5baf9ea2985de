//! A switch of protocol: the evidence that it needs, what it gives up, and how far its formula can be
//! trusted.

use super::*;
use crate::measure::slow_path::estimate::{PSlowEstimate, PSlowSource};
use crate::measure::slow_path::keys::{KeyLog, WriteOrigin};
use crate::model::{CheckedAgainst, Protocol};
use crate::render::tables;
use crate::report::Premise;

/// EPaxos takes 80 (1 + p) here, and MultiPaxos under b takes 133.3.
const SPREAD_OUT: [f64; 3] = [0.0, 80.0, 160.0];
const ON_MULTIPAXOS: &str =
    "cluster.leader = 'b'\nadvice.protocols = ['multipaxos', 'epaxos']\nmodel.thrifty = false\n";

impl Scene {
    fn epaxos(&self) -> PSlowEstimate {
        self.report.slow_path(Protocol::EPaxos).unwrap().estimate
    }

    /// `site` logs this many writes a record, over so many keys, and says nothing of their origin.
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

/// MultiPaxos under b takes 133.3 ms here, and a leaderless round to a majority takes 80.
fn switch_to(protocol: &str, settings: &str) -> Recommendation {
    let base =
        format!("cluster.leader = 'b'\nadvice.protocols = ['{protocol}']\nworkload.p_slow = 0");
    Scene::new(&SPREAD_OUT, &format!("{base}\n{settings}")).run(12).option(Kind::Protocol).clone()
}

fn five_against_atlas(settings: &str) -> Scene {
    let base = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\ncluster.leader = 'c'\n\
        advice.protocols = ['atlas']\nworkload.p_slow = 0";
    let mut scene = Scene::new(&[0.0, 80.0, 160.0, 240.0, 320.0], &format!("{base}\n{settings}"));
    scene.run(12);
    scene
}

#[test]
fn weaker_tolerance_needs_permission_and_is_never_a_plain_gain() {
    let unasked = five_against_atlas("");
    let option = unasked.option(Kind::Protocol);
    assert!(!option.survives_less && option.survives.unwrap().commits.members == 2);

    let allowed = five_against_atlas("cluster.faults = 1");
    let option = allowed.option(Kind::Protocol);
    assert!(option.firing && option.survives_less, "{}", option.reason);
    assert_eq!(option.target(), "protocol=atlas replicas=a,b,c,d,e faults=1");
    let given_up = "but it tolerates less: it survives the loss of any 1 member";
    assert!(allowed.report.verdict.contains(given_up), "{}", allowed.report.verdict);
    assert!(allowed.report.alerts()[0].get("summary").contains(given_up));
    assert!(allowed.episodes()[0].survives_less);
    let table = tables::protocols(&allowed.report).to_string();
    assert!(table.contains("1 of 5") && table.contains("2 of 5"), "{table}");
}

#[test]
fn a_switch_says_what_it_survives_and_the_latency_without_a_member() {
    let option = switch_to("atlas", "");
    // Without b, the ends wait 160 ms for each other, and b's clients go 80 ms to one of them.
    let down = option.member_down.as_ref().unwrap();
    assert!(down.site == "b" && (down.latency_ms.unwrap() - 186.67).abs() < 0.01, "{down:?}");
    let details = option.details();
    for words in ["It survives the loss of any 1 member", "fast quorum to lose is b", "186.7 ms"] {
        assert!(details.contains(words), "{details}");
    }
}

#[test]
fn the_less_a_formula_is_checked_the_more_a_switch_must_gain() {
    let disk = "cluster.disk_ms = { a = 0.1, b = 0.1, c = 0.1 }\n";
    for (protocol, shape, checked, too_wide_ms, words) in [
        ("mencius", "", CheckedAgainst::Implementation, 50, "models' error"),
        ("mencius", disk, CheckedAgainst::Implementation, 50, "models' error"),
        ("atlas", "", CheckedAgainst::Simulation, 25, "2 times advice.protocol_margin_ms"),
        ("atlas", disk, CheckedAgainst::Nothing, 17, "3 times advice.protocol_margin_ms"),
    ] {
        let with_margin =
            |ms: u32| switch_to(protocol, &format!("{shape}advice.protocol_margin_ms = {ms}"));
        assert!(with_margin(too_wide_ms - 4).firing, "{protocol} {checked:?}");
        let option = with_margin(too_wide_ms);
        assert_eq!((option.firing, option.checked), (false, Some(checked)));
        assert!(option.reason.contains(words), "{}", option.reason);
        assert!(option.details().contains(&format!("{protocol}'s formula has")));
    }
}

#[test]
fn swiftpaxos_counts_as_run_only_in_the_shape_that_ran() {
    let checked = |settings: &str| {
        let mut scene =
            Scene::new(&SPREAD_OUT, &format!("cluster.protocol = 'swiftpaxos'\n{settings}"));
        scene.run(1).option(Kind::Routing).checked.unwrap()
    };
    let fixed = "cluster.fast_set = ['a', 'b']";
    assert_eq!(checked(&format!("{fixed}\nworkload.p_slow = 0")), CheckedAgainst::Implementation);
    assert_eq!(checked(fixed), CheckedAgainst::Simulation);
    assert_eq!(checked("workload.p_slow = 0"), CheckedAgainst::Simulation);
}

#[test]
fn an_execution_delay_that_nobody_measured_is_named() {
    let says_so = |protocol: &str, settings: &str| {
        switch_to(protocol, settings).details().contains("is unknown, and is taken as 2 ms")
    };
    let full = "workload.response = 'full'";
    assert!(says_so("atlas", full));
    assert!(!says_so("atlas", "") && !says_so("epaxos", full));
    assert!(!says_so("atlas", &format!("{full}\nmodel.execution_delay_ms.atlas = 5")));
}

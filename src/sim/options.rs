//! Which option is offered, and what is said of it.

use super::*;
use crate::advice::options::{Question, assess};
use crate::advice::policy::Policy;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::ClientWeight;
use crate::measure::slow_path::estimate::PSlowSource;
use crate::measure::slow_path::keys::{KeyLog, WriteOrigin};
use crate::model::Protocol;
use crate::report::Proof;

const SPREAD_OUT: [f64; 3] = [0.0, 80.0, 160.0];

#[test]
fn nothing_dearer_fires_when_moving_the_leader_would_do() {
    let mut scene = Scene::new(&[0.0, 100.0, 110.0, 108.0], "workload.clients.b = 1");
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    assert_eq!(
        scene.report.verdict,
        "Move the leader from a to b: 200.0 → 10.0 ms, 190.0 ms (95 %) faster."
    );
    for kind in [Kind::Placement, Kind::Protocol] {
        assert_eq!(scene.option(kind).gain_ms, 192.0);
        assert!(scene.option(kind).reason.contains("cheaper change"));
    }
}

#[test]
fn nothing_dearer_fires_when_routing_and_a_new_leader_together_would_do() {
    let settings = "cluster.protocol = 'raft'\ncluster.entry = 'any'\nworkload.clients.b = 1";
    let mut scene = Scene::new(&[0.0, 100.0, 110.0], settings);
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    assert_eq!(scene.option(Kind::Protocol).latency_ms, 10.0);
}

#[test]
fn a_kind_that_is_not_alerted_on_is_shown_and_never_fires() {
    let mut scene = Scene::new(&SPREAD_OUT, "advice.alert_on = ['leader']\ncluster.leader = 'b'");
    assert_eq!(scene.run(20).firing(), []);
    assert!(scene.option(Kind::Protocol).gain_ms > 50.0);
}

#[test]
fn steps_add_before_they_remove_and_the_best_single_move_is_named() {
    let settings = "workload.clients = { d = 9, a = 1 }\nadvice.protocols = []";
    let mut scene = Scene::new(&[0.0, 10.0, 20.0, 200.0, 205.0], settings);
    let option = scene.run(11).option(Kind::Placement);
    assert_eq!(option.action, "Replace b and c with d and e, and lead from d");
    let steps: Vec<String> = option
        .steps
        .lines()
        .iter()
        .map(|step| step.split([',', '.']).next().unwrap().to_owned())
        .collect();
    let expected = [
        "Add a replica at d",
        "Remove the replica at b",
        "Add a replica at e",
        "Remove the replica at c",
        "Move the leader to d",
    ];
    assert_eq!(steps[..5], expected);
    assert_eq!(option.caveats.lines()[0], "Faster for d (205 ms). Slower for a (195 ms).");
    assert!(option.single_move.is_none(), "no single move beats a new leader");

    [(2, 3, 20.0), (0, 2, 100.0), (1, 2, 100.0)]
        .into_iter()
        .for_each(|(a, b, ms)| scene.set(a, b, ms));
    let single = scene.run(30).option(Kind::Placement).single_move.clone().unwrap();
    assert_eq!((single.latency_ms, scene.option(Kind::Placement).latency_ms), (40.0, 25.0));
}

#[test]
fn a_site_with_lossy_or_no_measurements_is_never_offered() {
    let places = [0.0, 60.0, 100.0, 5.0];
    let settings = "workload.clients.a = 1\nadvice.protocols = []";
    assert_eq!(Scene::new(&places, settings).run(11).firing(), [Kind::Placement]);
    for (lost, silent) in [(1, vec![]), (PROBES, vec![]), (0, vec![3])] {
        let mut scene = Scene::new(&places, settings);
        (scene.lost[3], scene.silent) = (lost, silent);
        assert!(
            !scene
                .run(30)
                .report
                .recommendations
                .iter()
                .any(|option| option.layout.replicas.contains(&"d".into()))
        );
    }
}

#[test]
fn a_cap_on_the_worst_client_rules_out_a_leader() {
    let settings = "workload.clients = { a = 1, c = 9 }\nadvice.protocols = []\nadvice.max_client_latency_ms = 200";
    let mut scene = Scene::new(&SPREAD_OUT, settings);
    assert_eq!(scene.run(11).option(Kind::Leader).layout.leader.as_deref(), Some("b"));
}

#[test]
fn a_switch_must_win_at_the_unfavourable_end_and_says_when_it_rests_on_the_prior() {
    // EPaxos takes 80 (1 + p) against 133.3, so it wins while p is under two thirds.
    let settings = |p: f64| {
        format!("cluster.leader = 'b'\nadvice.protocols = ['epaxos']\nworkload.p_slow = {p}")
    };
    let mut scene = Scene::new(&SPREAD_OUT, &settings(0.2));
    let option = scene.run(11).option(Kind::Protocol);
    assert!(option.firing && option.details().contains("prior alone"));
    assert_eq!(
        option.break_even.map(|point| (point.protocol, point.p_slow)),
        Some((Protocol::EPaxos, 0.667))
    );

    let mut scene = Scene::new(&SPREAD_OUT, &settings(0.45));
    let option = scene.run(30).option(Kind::Protocol);
    assert!(
        option.gain_ms > 15.0 && option.phase == Phase::Quiet && option.reason.contains("not sure")
    );
}

#[test]
fn written_keys_give_a_forecast_that_decides_the_switch() {
    for (shared, fires) in [(true, vec![]), (false, vec![Kind::Protocol])] {
        let settings = "cluster.leader = 'b'\nadvice.protocols = ['epaxos']\nmodel.thrifty = false";
        let mut scene = Scene::new(&SPREAD_OUT, settings);
        for (site, reading) in scene.readings.iter_mut().enumerate() {
            let mut log = KeyLog::new(b"secret").locating(move |_| Some(NAMES[site].into()));
            log.count(
                log.hash(&[if shared { 0 } else { site as u8 }]),
                WriteOrigin::Here,
                None,
                1000,
            );
            reading.keys_from = log.take().by_site;
        }
        assert_eq!(scene.run(11).firing(), fires);
        let estimate = scene.report.slow_path(Protocol::EPaxos).unwrap().estimate;
        assert_eq!((estimate.source, estimate.p_slow > 0.9), (PSlowSource::Forecast, shared));

        // Neither logs that cannot be read nor an idle night changes the answer.
        scene.readings[1..].fill(Reading { log_unread: Some("gone".into()), ..Reading::default() });
        assert_eq!(
            (scene.run(30).firing(), scene.problems()),
            (fires.clone(), vec![Fault::LogUnreadable; 2])
        );
        scene.readings.fill(Reading::default());
        assert_eq!((scene.run(30).firing(), scene.problems()), (fires, vec![]));
    }
}

#[test]
fn advice_follows_queried_weights_and_pauses_without_them() {
    let settings =
        "workload.clients_query = 'x'\nprometheus.url = 'http://127.0.0.1'\nadvice.protocols = []";
    let mut scene = Scene::new(&SPREAD_OUT, settings);
    assert_eq!(scene.run(20).option(Kind::Leader).phase, Phase::Paused);
    scene.observations.readings_window(&GroupId::Unnamed).unwrap().queried.clients =
        vec![ClientWeight { site: 0, weight: 5.0 }];
    assert_eq!(scene.run(20).option(Kind::Leader).phase, Phase::Keep);
    scene.observations.readings_window(&GroupId::Unnamed).unwrap().queried.clients =
        vec![ClientWeight { site: 2, weight: 5.0 }];
    let option = scene.run(11).option(Kind::Leader);
    assert!(
        option.firing && option.details().contains("c's share of requests went from 0 % to 100 %")
    );
}

#[test]
fn one_lossy_client_rules_out_only_its_own_site() {
    let mut scene = Scene::new(&[0.0, 100.0, 110.0, 101.0], "workload.clients = { b = 9, d = 1 }");
    scene.lost[3] = 2;
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    assert!(!scene.option(Kind::Placement).layout.replicas.contains(&"d".into()));
    assert_eq!(
        scene.report.notes.lines(),
        [
            "No replica is proposed at d: it loses 20 % of probes on its links.",
            "Lossy links rule some options out: a–d, b–d and c–d."
        ]
    );
}

#[test]
fn a_switch_that_rests_on_measured_p_slow_pauses_when_the_commits_stop() {
    let settings = "cluster.protocol = 'epaxos'\nadvice.protocols = ['multipaxos']";
    let mut scene = Scene::new(&SPREAD_OUT, settings);
    scene.readings.iter_mut().for_each(|reading| reading.outcomes.slow = 100);
    assert_eq!(scene.run(12).firing(), [Kind::Protocol]);
    scene.readings.iter_mut().for_each(|reading| reading.outcomes.slow = 0);
    assert_eq!(
        (scene.run(60).firing(), scene.option(Kind::Protocol).phase),
        (vec![Kind::Protocol], Phase::Paused)
    );
}

#[test]
fn a_resting_protocol_keeps_its_last_placement_for_as_long_as_that_is_allowed() {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use crate::model::Protocol::MultiPaxos;

    let mut scene = Scene::new(&[0.0, 20.0, 100.0, -5.0], "workload.clients.a = 1");
    let hints = BTreeMap::from([(MultiPaxos, vec![0, 1, 2])]);
    let resting = BTreeMap::from([(MultiPaxos, Proof::COMPLETE)]);
    let best_ms = |scene: &mut Scene| {
        let now = scene.run(6).now;
        let snapshot = scene.observations.snapshot(now);
        let group = &scene.config.settings().group;
        let evaluator =
            Evaluator::new(ClusterState::new(&snapshot.network, group, &snapshot.readings[0]));
        let question = Question {
            search: &[MultiPaxos],
            time_limit: Duration::from_secs(60),
            hints: Some(&hints),
            resting: Some(&resting),
            ..Question::default()
        };
        assess(&Policy::new(&evaluator), question).placed().next().unwrap().best().latency.ms()
    };
    scene.set(0, 1, 25.0);
    assert_eq!(best_ms(&mut scene), 25.0);
    scene.kill(2);
    assert_eq!(best_ms(&mut scene), 5.0);
}

//! Which option is offered, what is said of it, and how changes of different kinds help or hold back
//! one another.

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
fn nothing_more_disruptive_fires_when_moving_the_leader_would_do() {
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
fn nothing_more_disruptive_fires_when_routing_and_a_new_leader_together_would_do() {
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
fn a_protocol_in_cooldown_keeps_its_last_placement_for_as_long_as_that_is_allowed() {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use crate::model::Protocol::MultiPaxos;

    let mut scene = Scene::new(&[0.0, 20.0, 100.0, -5.0], "workload.clients.a = 1");
    let hints = BTreeMap::from([(MultiPaxos, vec![0, 1, 2])]);
    let cooling_down = BTreeMap::from([(MultiPaxos, Proof::COMPLETE)]);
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
            cooling_down: Some(&cooling_down),
            ..Question::default()
        };
        assess(&Policy::new(&evaluator), question).placed().next().unwrap().best().latency.ms()
    };
    scene.set(0, 1, 25.0);
    assert_eq!(best_ms(&mut scene), 25.0);
    scene.kill(2);
    assert_eq!(best_ms(&mut scene), 5.0);
}

const ROUND_ROBIN: &str = "cluster.protocol = 'raft'\ncluster.entry = 'any'";

#[test]
fn a_new_leader_and_new_routing_fire_together_when_neither_would_alone() {
    let settings = format!("{ROUND_ROBIN}\ncluster.leader = 'c'\nworkload.clients.a = 1");
    let mut scene = Scene::new(&[0.0; 3], &settings);
    for (a, b, ms) in [(0, 1, 11.0), (0, 2, 18.0), (1, 2, 13.0)] {
        scene.set(a, b, ms);
    }
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    // Today (18 + 24 + 18) / 3 + 13. Alone, routing gains 2 ms and the leader 2.7.
    assert_eq!(
        scene.report.verdict,
        "Move the leader from c to a, and send clients straight to the leader: 33.0 → 11.0 ms, \
         22.0 ms (67 %) faster."
    );
    assert_eq!(scene.option(Kind::Leader).steps.lines().len(), 3);
}

#[test]
fn a_simpler_option_that_gains_too_little_to_fire_holds_nothing_back() {
    // Today takes 24 ms, a leader at b would take 21, and a replica at d 16.
    let settings = "workload.clients = { a = 2, b = 3 }\nadvice.protocols = []";
    let mut scene = Scene::new(&[0.0, 15.0, 200.0, 25.0], settings);
    assert_eq!(scene.run(11).firing(), [Kind::Placement]);
    let gains = [Kind::Leader, Kind::Placement].map(|kind| scene.option(kind).gain_ms);
    assert_eq!(gains, [3.0, 8.0]);
}

#[test]
fn reads_follow_their_clients_or_the_advice_says_that_only_writes_move() {
    let scene = |reads: &str| {
        let mut scene = Scene::new(
            &[0.0, 80.0, -70.0, 85.0],
            &format!(
                "cluster.protocol = 'raft'\ncluster.entry = 'nearest'\n\
                 workload = {{ clients.d = 1, write_ratio = 0.5, reads = '{reads}' }}\n\
                 advice.alert_on = ['routing']"
            ),
        );
        scene.set(0, 3, 60.0);
        scene.run(11);
        scene
    };
    assert_eq!(scene("entry").firing(), []);
    let local = scene("local");
    assert!(
        local.report.verdict.starts_with("Send only writes straight to the leader, a: 80.0 → 67.5")
    );
    assert!(local.option(Kind::Routing).details().contains("reads stay at the nearest replica"));
}

#[test]
fn a_switch_must_gain_more_than_the_models_err() {
    // Mencius saves two of three clients one trip.
    for (trip_ms, expected) in [(21.0, vec![]), (24.0, vec![Kind::Protocol])] {
        let mut scene = Scene::new(&[0.0; 3], "advice.protocols = ['mencius']");
        for (a, b) in [(0, 1), (0, 2), (1, 2)] {
            scene.set(a, b, trip_ms);
        }
        assert_eq!(scene.run(11).firing(), expected);
    }
}

#[test]
fn no_switch_is_advised_for_a_gain_that_needs_none() {
    for cluster in [ROUND_ROBIN, "cluster.protocol = 'raft'\ncluster.leader = 'c'"] {
        let advice = "advice = { protocols = ['multipaxos'], alert_on = ['protocol'] }";
        let mut scene = Scene::new(
            &[0.0, 60.0, 120.0],
            &format!("{cluster}\nworkload.clients.a = 1\n{advice}"),
        );
        assert_eq!(scene.run(20).firing(), []);
        let option = scene.option(Kind::Protocol);
        assert!(option.gain_ms > 100.0 && option.reason.starts_with("Today's protocol could have"));
    }
}

#[test]
fn a_cap_that_today_breaks_too_withdraws_no_move() {
    let settings =
        "workload.clients.b = 1\nadvice = { protocols = [], max_failure_latency_ms = 9000 }";
    let mut scene = Scene::new(&[0.0, 100.0, 210.0], settings);
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    scene.kill(2);
    assert_eq!(
        (scene.run(30).option(Kind::Leader).phase, scene.episodes().len()),
        (Phase::Firing, 1)
    );
}

#[test]
fn a_cap_that_nothing_meets_still_bars_what_is_worse_than_today() {
    // The worst client has 200 ms under b, and would have 300 under a.
    let settings = "cluster.leader = 'b'\nworkload.clients = { a = 9, c = 1 }\n\
        advice = { protocols = [], max_client_latency_ms = 50 }";
    let mut scene = Scene::new(&[0.0, 100.0, 200.0], settings);
    assert_eq!(scene.run(20).firing(), []);
    assert_eq!(
        scene.option(Kind::Leader).ruled_out[0].reason,
        "it breaks a latency cap in [advice]"
    );
}

#[test]
fn no_placement_survives_fewer_lost_regions_than_today() {
    // With f for e the quorum is nearer, and two lost regions would take three of five replicas.
    for (region, expected) in [("a", vec![]), ("own", vec![Kind::Placement])] {
        let settings = format!(
            "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\nworkload.clients.a = 1\n\
             sites.f.region = '{region}'\nadvice.protocols = []"
        );
        let mut scene = Scene::new(&[0.0, 10.0, 80.0, 90.0, 100.0, 1.0], &settings);
        assert_eq!(scene.run(11).firing(), expected);
    }
}

#[test]
fn an_unsafe_fast_quorum_is_predicted_with_a_warning_where_it_runs_and_never_offered() {
    let unsafe_quorum =
        "model.fast_quorum.fastpaxos = 2\nworkload.p_slow = 0\nadvice.protocols = ['fastpaxos']";
    let mut scene =
        Scene::new(&[0.0, 80.0, 160.0], &format!("{unsafe_quorum}\ncluster.leader = 'b'"));
    assert_eq!((scene.run(20).firing(), scene.option(Kind::Protocol).gain_ms), (vec![], 0.0));
    scene.reconfigure(&format!("{unsafe_quorum}\ncluster.protocol = 'fastpaxos'"));
    assert_eq!(scene.run(1).latency(), 80.0);
    assert!(scene.report.notes.lines()[0].starts_with("Today's cluster can lose committed writes"));
}

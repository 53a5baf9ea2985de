//! An alert from start to end: firing, not flapping, resolving, and the review of a change that was made.

use super::replicas::etcd;
use super::*;
use crate::measure::readings::LatencyScope;
use crate::render::verdict::outcome;
use crate::report::DataState;

const CLIENT_AT_A: &str = "workload.clients.a = 1\nadvice = { protocols = [], leaders = ['a'] }";

/// Today takes 20 ms, and the spare sites d and e would give 30 and 31.
fn calm() -> Scene {
    let mut scene = Scene::new(&[0.0, 20.0, 100.0, -30.0, -31.0], CLIENT_AT_A);
    scene.run(10);
    scene
}

fn firing() -> Scene {
    let mut scene = calm();
    scene.set(0, 1, 60.0);
    assert_eq!(scene.run(15).firing(), [Kind::Placement]);
    scene
}

#[test]
fn a_gain_fires_after_the_median_has_moved_and_the_hold_has_passed() {
    let mut scene = calm();
    assert_eq!((scene.latency(), scene.option(Kind::Placement).phase), (20.0, Phase::Keep));
    scene.set(0, 1, 60.0);
    assert_eq!(scene.run(12).option(Kind::Placement).phase, Phase::Pending);
    let option = scene.run(1).option(Kind::Placement);
    assert_eq!((option.firing, option.latency_ms, option.gain_ms), (true, 30.0, 30.0));
    assert_eq!(
        option.cause.as_ref().map(ToString::to_string).as_deref(),
        Some("What changed: the round trip between a and b went from 20 ms to 60 ms.")
    );
}

#[test]
fn a_dip_restarts_the_hold() {
    let mut scene = calm();
    for ms in [60.0, 20.0, 60.0, 20.0] {
        scene.set(0, 1, ms);
        scene.run(9);
    }
    assert_eq!(scene.episodes(), []);
}

#[test]
fn both_thresholds_must_be_passed() {
    for (places, slow) in [([0.0, 20.0, 100.0, -30.0], 34.0), ([0.0, 200.0, 900.0, -300.0], 310.0)]
    {
        let mut scene = Scene::new(&places, CLIENT_AT_A);
        scene.set(0, 1, slow);
        assert_eq!(scene.run(30).option(Kind::Placement).phase, Phase::Quiet);
    }
}

#[test]
fn it_resolves_only_once_the_gain_has_stayed_under_half_the_threshold() {
    let mut scene = firing();
    scene.set(0, 1, 33.0);
    assert_eq!(scene.run(60).firing(), [Kind::Placement]);
    scene.set(0, 1, 32.0);
    assert_eq!(scene.run(11).option(Kind::Placement).phase, Phase::Fading);
    assert!(scene.report.alerts()[0].get("summary").starts_with("Do not act"));
    assert_eq!(scene.run(3).firing(), []);
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Faded));
}

#[test]
fn near_equal_options_neither_restart_the_hold_nor_rename_the_alert() {
    let mut scene = calm();
    scene.set(0, 1, 60.0);
    for round in 0..12 {
        scene.set(0, 4, if round % 2 == 0 { 31.0 } else { 29.0 });
        scene.run(4);
        assert_eq!(scene.firing().is_empty(), round < 3);
    }
    assert_eq!(scene.changed.len(), 1);
}

#[test]
fn a_clearly_better_option_takes_over_the_same_alert_after_a_hold() {
    let mut scene = firing();
    scene.set(0, 4, 10.0);
    assert!(scene.run(8).option(Kind::Placement).layout.replicas.contains(&"d".into()));
    assert!(scene.run(8).option(Kind::Placement).layout.replicas.contains(&"e".into()));
    assert_eq!((scene.episodes().len(), scene.episodes()[0].earlier[0].gain_ms), (1, 30.0));
}

#[test]
fn missing_data_neither_fires_nor_resolves_and_raises_its_own_alert() {
    for (mut scene, expected) in [(calm(), vec![]), (firing(), vec![Kind::Placement])] {
        scene.set(0, 1, 60.0);
        scene.run(8).silent = (0..5).collect();
        scene.run(120);
        assert_eq!((scene.report.state, scene.firing()), (DataState::Stale, expected.clone()));
        assert!(
            scene.report.current.is_none()
                && scene.problems().contains(&Fault::MeasurementsMissing)
        );
        scene.silent.clear();
        assert_eq!(scene.run(9).firing(), expected);
        assert_eq!(scene.problems(), []);
    }
}

#[test]
fn an_alert_whose_site_goes_silent_is_paused_and_one_whose_site_turns_lossy_is_withdrawn() {
    let mut scene = firing();
    scene.silent = vec![3, 4];
    assert_eq!(scene.run(40).option(Kind::Placement).phase, Phase::Paused);
    assert_eq!(scene.firing(), [Kind::Placement]);
    (scene.silent, scene.lost) = (vec![], vec![0, 0, 0, 3, 3]);
    assert!(
        scene
            .run(5)
            .option(Kind::Placement)
            .reason
            .contains("Do not act on it now: a link that it needs is lossy")
    );
    assert_eq!(scene.run(7).firing(), []);
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Withdrawn));
}

#[test]
fn a_restart_keeps_a_hold_and_an_alert_and_does_not_count_the_time_away() {
    let mut scene = calm();
    scene.set(0, 1, 60.0);
    scene.run(9).restart(240_000);
    assert_eq!(scene.run(2).firing(), []);
    assert_eq!(scene.run(3).firing(), [Kind::Placement]);
    let since = scene.option(Kind::Placement).since;
    scene.restart(86_400_000);
    assert_eq!(scene.run(1).option(Kind::Placement).since, since);
}

#[test]
fn applying_it_resolves_it_at_once_and_the_gain_is_checked_a_window_later() {
    let mut scene = firing();
    scene.reconfigure(&format!("{CLIENT_AT_A}\ncluster.replicas = ['a', 'b', 'd']"));
    scene.set(0, 3, 33.0);
    scene.step();
    assert_eq!(scene.firing(), []);
    let episode = scene.run(6).episodes().remove(0);
    assert_eq!(episode.ending, Some(Ending::Applied));
    assert_eq!((episode.predicted_gain_ms, episode.achieved_gain_ms), (Some(30.0), Some(27.0)));
}

#[test]
fn bursts_of_loss_raise_no_second_alert() {
    let mut scene = firing();
    for _ in 0..5 {
        scene.lost[3] = 4;
        scene.run(2).lost[3] = 0;
        scene.run(25);
    }
    assert_eq!((scene.episodes().len(), scene.option(Kind::Placement).phase), (1, Phase::Firing));
}

#[test]
fn an_option_never_fires_on_a_hold_that_another_has_served() {
    for (minutes, named) in [(4, "d"), (30, "e")] {
        let mut scene = calm();
        scene.set(0, 1, 60.0);
        scene.run(9).set(0, 4, 5.0);
        scene.run(minutes).set(0, 4, 31.0);
        scene.run(6);
        assert_eq!(scene.changed.len(), 1, "{minutes}: {:?}", scene.episodes());
        assert!(scene.episodes()[0].to.replicas.contains(&named.into()));
    }
}

#[test]
fn an_option_under_the_threshold_does_not_keep_an_alert_alive() {
    let mut scene = firing();
    scene.set(0, 3, 90.0);
    scene.set(0, 4, 56.0);
    assert_eq!((scene.run(15).firing(), scene.changed.len()), (vec![], 2));
}

#[test]
fn a_larger_change_does_not_fire_because_a_smaller_one_lacks_data() {
    let mut scene = Scene::new(
        &[0.0, 80.0, 160.0, 81.0],
        "cluster.leader = 'b'\nworkload.clients = { a = 1, b = 3 }",
    );
    assert!(scene.run(3).option(Kind::Placement).gain_ms > 70.0);
    let before = scene.run(8).firing();
    scene.silent = vec![3];
    assert_eq!(scene.run(40).firing(), before);
    assert!(scene.option(Kind::Protocol).reason.contains("a cheaper option"));
}

#[test]
fn a_long_gap_starts_the_hold_over_even_with_no_evaluation_in_it() {
    let mut scene = calm();
    scene.set(0, 1, 60.0);
    scene.run(11).silent = (0..5).collect();
    scene.run(1).silent.clear();
    scene.now += 86_400_000;
    assert_eq!(scene.run(9).firing(), []);
}

#[test]
fn an_alert_can_be_switched_off_while_it_is_paused() {
    let mut scene = firing();
    scene.silent = vec![1];
    scene.run(5).reconfigure("workload.clients.a = 1\nadvice.alert_on = []");
    assert_eq!(scene.run(1).firing(), []);
}

#[test]
fn a_backlog_does_not_push_out_the_window() {
    let mut scene = calm();
    for age in 20..2000 {
        let link = LinkRecord {
            peer: "b".into(),
            rtts_us: vec![999_000],
            replies: PROBES,
            ..LinkRecord::default()
        };
        let record = Record { links: vec![link], ..Record::default() };
        scene.observations.add_record(0, scene.now - age * STEP, record);
    }
    scene.step();
    assert_eq!((scene.report.links[0].samples, scene.latency()), (100, 20.0));
}

#[test]
fn a_rival_that_comes_and_goes_keeps_no_fading_alert_alive() {
    let mut scene = firing();
    scene.set(0, 3, 90.0);
    for round in 0..6 {
        scene.set(0, 4, if round % 2 == 0 { 54.0 } else { 56.0 });
        scene.run(7);
    }
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Faded));
}

#[test]
fn rivals_that_take_turns_put_an_alert_off_by_one_hold_at_most() {
    let mut scene = Scene::new(&[0.0, 60.0, 100.0, -30.0, -70.0, -71.0], CLIENT_AT_A);
    scene.run(3);
    for round in 0..3 {
        scene.set(0, 4 + round % 2, 10.0);
        scene.set(0, 5 - round % 2, 20.0);
        scene.run(6);
    }
    assert_eq!(scene.firing(), [Kind::Placement]);
}

fn measured_by_clients(leader: &str) -> String {
    format!(
        "cluster.leader = '{leader}'\nworkload.clients.d = 1\n\
         advice = {{ protocols = [], exclude = ['d'] }}\n\
         model.observed_query = 'latency'\nprometheus.url = 'http://127.0.0.1:9'"
    )
}

/// Clients measure 60 ms, and are promised 40 ms under b. The move is made, and they then measure
/// `after_ms`.
fn moved(after_ms: f64) -> Scene {
    let mut scene = Scene::new(&[0.0, 20.0, 200.0, 40.0], &measured_by_clients("a"));
    scene.queried_ms = Some(60.0);
    assert_eq!(scene.run(16).firing(), [Kind::Leader]);
    scene.reconfigure(&measured_by_clients("b"));
    scene.queried_ms = Some(after_ms);
    scene.run(7);
    scene
}

#[test]
fn a_gain_is_observed_when_clients_measured_it() {
    let scene = moved(43.0);
    assert_eq!(outcome(&scene.episodes()[0]), "applied: 17.0 ms observed, 20.0 ms predicted");
    assert_eq!(scene.problems(), []);
}

#[test]
fn a_servers_own_timing_stands_beside_the_same_part_of_the_prediction() {
    let mut scene = etcd(2, "{ a = 1 }");
    scene.readings[2].timed = (10.0, 0.8).into();
    assert_eq!(scene.run(16).firing(), [Kind::Leader]);
    scene.elect(&[0]);
    scene.readings[2].timed = Default::default();
    scene.readings[0].timed = (10.0, 0.22).into();
    let episode = scene.run(7).episodes().remove(0);
    assert_eq!(episode.achieved_observed, Some(false));
    assert_eq!(episode.measured.map(|measured| measured.at), Some(LatencyScope::Server));
    assert_eq!(
        outcome(&episode),
        "applied: 160.0 ms modelled, 160.0 ms predicted; at the replicas, without the clients' \
         leg, 58.0 ms measured, 60.0 ms predicted"
    );
}

#[test]
fn a_change_that_did_harm_raises_an_alert_with_the_way_back_until_it_is_undone() {
    let mut scene = moved(75.0);
    assert_eq!(scene.problems(), [Fault::ChangeMadeThingsWorse]);
    let summary = &scene.report.problems[0].summary;
    assert!(summary.contains("clients measure 15.0 ms more"), "{summary}");
    assert!(summary.contains("The way back: Move the leader from b to a"), "{summary}");
    scene.restart(1000);
    assert_eq!(scene.run(1).problems(), [Fault::ChangeMadeThingsWorse]);
    scene.reconfigure(&measured_by_clients("a"));
    scene.queried_ms = Some(60.0);
    assert_eq!(scene.run(3).problems(), []);
}

#[test]
fn advice_that_did_harm_is_not_given_again_for_a_probation() {
    let mut scene = moved(75.0);
    scene.reconfigure(&measured_by_clients("a"));
    scene.queried_ms = Some(60.0);
    assert_eq!(scene.run(50).firing(), []);
    assert_eq!(
        scene.option(Kind::Leader).ruled_out[0].reason,
        "it made things worse when it last ran"
    );
    assert_eq!(scene.run(25).firing(), [Kind::Leader]);
}

#[test]
fn a_network_that_got_slower_for_every_leader_is_not_blamed_on_the_change() {
    let mut scene = Scene::new(&[0.0, 20.0, 200.0, 40.0], &measured_by_clients("a"));
    scene.queried_ms = Some(60.0);
    scene.run(16).reconfigure(&measured_by_clients("b"));
    scene.set(0, 1, 60.0);
    scene.queried_ms = Some(80.0);
    assert_eq!(scene.run(7).problems(), []);
    assert!(scene.episodes()[0].achieved_gain_ms.is_some_and(|gain| gain == -20.0));
}

//! What the history says of a change that was made.

use super::replicas::etcd;
use super::*;
use crate::measure::readings::LatencyScope;
use crate::render::verdict::outcome;

fn settings(leader: &str) -> String {
    format!(
        "cluster.leader = '{leader}'\nworkload.clients.d = 1\n\
         advice = {{ protocols = [], exclude = ['d'] }}\n\
         model.observed_query = 'latency'\nprometheus.url = 'http://127.0.0.1:9'"
    )
}

/// Clients measure 60 ms, and are promised 40 ms under b. The move is made, and they then measure
/// `after_ms`.
fn moved(after_ms: f64) -> Scene {
    let mut scene = Scene::new(&[0.0, 20.0, 200.0, 40.0], &settings("a"));
    scene.queried_ms = Some(60.0);
    assert_eq!(scene.run(16).firing(), [Kind::Leader]);
    scene.reconfigure(&settings("b"));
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
    scene.reconfigure(&settings("a"));
    scene.queried_ms = Some(60.0);
    assert_eq!(scene.run(3).problems(), []);
}

#[test]
fn advice_that_did_harm_is_not_given_again_for_a_probation() {
    let mut scene = moved(75.0);
    scene.reconfigure(&settings("a"));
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
    let mut scene = Scene::new(&[0.0, 20.0, 200.0, 40.0], &settings("a"));
    scene.queried_ms = Some(60.0);
    scene.run(16).reconfigure(&settings("b"));
    scene.set(0, 1, 60.0);
    scene.queried_ms = Some(80.0);
    assert_eq!(scene.run(7).problems(), []);
    assert!(scene.episodes()[0].achieved_gain_ms.is_some_and(|gain| gain == -20.0));
}

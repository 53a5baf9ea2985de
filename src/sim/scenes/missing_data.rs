//! Clients, replicas and links that cannot be measured, which must not be taken to be gone.

use super::*;
use crate::advice::fleet::Observations;
use crate::measure::record::Unread;
use crate::report::LeaderSource;

/// Replicas a, b and c and the busy client d are close together. The client e and the spare site
/// f are far off.
const TWO_CONTINENTS: [f64; 6] = [0.0, 8.0, 30.0, -2.0, 220.0, 228.0];
const MOSTLY_D: &str =
    "workload.clients = { d = 9, e = 1 }\nadvice = { protocols = [], exclude = ['d'] }";

#[test]
fn clients_whose_monitor_dies_keep_their_last_known_links_even_across_a_restart() {
    let mut scene = Scene::new(&TWO_CONTINENTS, MOSTLY_D);
    let before = scene.run(5).latency();
    scene.kill(3);
    assert_eq!((scene.run(30).episodes(), scene.latency()), (vec![], before));
    assert!(
        scene.report.notes.lines()[0]
            .contains("at d cannot be measured, and count with their last known")
    );

    scene.restart(1000);
    scene.observations = Observations::new(scene.config.groups());
    assert_eq!((scene.run(30).episodes(), scene.latency()), (vec![], before));
}

#[test]
fn clients_that_were_never_measured_pause_advice() {
    let mut scene = Scene::new(&TWO_CONTINENTS, MOSTLY_D);
    scene.kill(3);
    assert_eq!(scene.run(30).episodes(), []);
    assert!(scene.option(Kind::Placement).reason.contains("was never measured"));
}

#[test]
fn a_gain_for_unseen_clients_fires_only_if_it_slows_no_others() {
    for (others, expected) in [("a", vec![]), ("c", vec![Kind::Leader])] {
        let settings =
            format!("workload.clients = {{ d = 9, {others} = 1 }}\nadvice.alert_on = ['leader']");
        let mut scene = Scene::new(&[0.0, 50.0, 100.0, 105.0], &settings);
        scene.run(1).kill(3);
        assert_eq!(scene.run(30).firing(), expected);
    }
}

#[test]
fn a_replica_that_stops_serving_metrics_is_not_replaced_by_a_slower_one() {
    let settings = "workload.clients.a = 1\nreplica.preset = 'etcd'";
    let mut scene = Scene::new(&[0.0, 5.0, 100.0, 30.0], settings);
    for site in 0..3 {
        scene.readings[site].leader = Some(site == 0);
    }
    let unread = Some(Unread { why: "refused".into(), down: true });
    scene.run(5).readings[1] = Reading { unread, ..Reading::default() };
    assert_eq!((scene.run(30).firing(), scene.problems()), (vec![], vec![Fault::ReplicaStopped]));
    let reason = &scene.option(Kind::Placement).ruled_out[0].reason;
    assert_eq!(*reason, "it is slower if the replica at b works, and only cannot be read");
}

#[test]
fn a_round_trip_of_zero_is_never_a_measurement() {
    let mut scene = Scene::new(&[0.0, 20.0, 100.0, 500.0], "workload.clients.a = 1");
    scene.run(1);
    for peer in 0..3 {
        scene.set(3, peer, 0.0);
    }
    assert_eq!(scene.run(30).episodes(), []);
}

#[test]
fn while_the_leader_is_a_guess_advice_must_suit_the_clients_in_sight_under_any_leader() {
    // Most clients are at c, beside a. The rest are at d, which may well have won the election.
    let mut scene = Scene::new(
        &[0.0, 80.0, -4.0, 120.0],
        "cluster.replicas = ['a', 'c', 'd']\ncluster.leader = 'c'\n\
         workload.clients = { c = 40, d = 4 }\nadvice = { protocols = [], exclude = ['c'] }",
    );
    scene.run(2).kill(2);
    assert_eq!(scene.run(30).firing(), []);
    assert_eq!(scene.report.current.unwrap().leader_source, Some(LeaderSource::Assumed));
}

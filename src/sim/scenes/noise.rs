//! Jitter, loss and tails.

use super::*;

const CLIENT_AT_D: &str = "workload.clients.d = 1\nadvice.protocols = []\n";

/// The client takes 60 ms through a, and 40 ms through b while that link is calm.
fn with_a_near_link(settings: &str) -> Scene {
    let settings = format!("{CLIENT_AT_D}advice.exclude = ['d']\n{settings}");
    let mut scene = Scene::new(&[0.0, 20.0, 200.0, 40.0], &settings);
    scene.set(2, 3, 200.0);
    scene
}

#[test]
fn a_link_that_queues_is_not_moved_onto_for_its_median() {
    let mut scene = with_a_near_link("");
    scene.queue(1, 3, 3, 150.0);
    assert_eq!(scene.run(40).episodes(), []);
    scene.queues.clear();
    assert_eq!(scene.run(16).firing(), [Kind::Leader]);
}

#[test]
fn a_link_that_queues_is_moved_off_and_named() {
    let mut scene = with_a_near_link("cluster.leader = 'b'");
    scene.run(10).queue(1, 3, 3, 150.0);
    assert_eq!(scene.run(16).firing(), [Kind::Leader]);
    let today = scene.report.current.as_ref().unwrap();
    let figures = (today.latency_ms, today.percentiles.p50_ms, today.percentiles.p99_ms);
    assert_eq!(figures, (85.0, Some(40.0), Some(190.0)));
    assert_eq!(today.tail.link, Some(["b".into(), "d".into()]));
    let option = scene.option(Kind::Leader);
    assert_eq!((option.gain_ms, option.percentiles.p99_ms), (25.0, Some(60.0)));
    assert!(option.cause.as_ref().unwrap().contains("jitter or loss"), "{:?}", option.cause);
}

#[test]
fn a_quorum_hides_one_noisy_follower() {
    let mut scene = Scene::new(&[0.0, 20.0, -22.0], "workload.clients.a = 1");
    scene.queue(0, 1, 3, 150.0);
    let today = scene.run(10).report.current.as_ref().unwrap();
    assert_eq!((today.latency_ms, today.percentiles.p99_ms), (20.6, Some(22.0)));
}

#[test]
fn the_tail_is_blamed_on_the_late_link_and_not_on_the_one_that_stands_in() {
    let mut scene = Scene::new(&[0.0, 20.0, -60.0], "workload.clients.a = 1");
    scene.queue(0, 1, 3, 150.0);
    scene.queue(0, 2, 1, 3.0);
    let tail = &scene.run(10).report.current.as_ref().unwrap().tail;
    assert_eq!((&tail.link, tail.link_adds_ms), (&Some(["a".into(), "b".into()]), Some(43.0)));
}

#[test]
fn queues_that_fill_together_are_not_hidden() {
    let mut scene = Scene::new(&[0.0, 20.0, -20.0], "workload.clients.a = 1");
    scene.queue(0, 1, 3, 100.0);
    scene.queue(0, 2, 3, 100.0);
    assert_eq!(scene.run(10).latency(), 50.0);
}

#[test]
fn a_lost_probe_counts_as_a_retransmission() {
    let mut scene = with_a_near_link("");
    scene.lost[3] = 1;
    // One request in ten waits for another round trip of 40 ms, and 200 ms more.
    assert!((scene.run(10).latency() - 84.0).abs() < 3.0, "{}", scene.latency());
}

#[test]
fn a_small_gain_in_the_mean_does_not_buy_a_worse_p99() {
    let mut scene = with_a_near_link("");
    scene.queue(1, 3, 1, 130.0);
    let option = scene.run(40).option(Kind::Leader);
    assert_eq!((option.gain_ms, option.p99_worse_by_ms), (7.0, Some(110.0)));
    assert!(option.reason.contains("p99 clearly worse"), "{}", option.reason);
    assert_eq!(scene.episodes(), []);
}

#[test]
fn a_large_gain_fires_and_says_what_it_does_to_p99() {
    let mut scene = with_a_near_link("");
    scene.set(0, 3, 80.0);
    scene.queue(1, 3, 1, 130.0);
    let option = scene.run(16).option(Kind::Leader);
    assert!(option.firing && option.summary.contains("p99 is 70.0 ms worse"), "{}", option.summary);
    assert_eq!(scene.episodes()[0].p99_worse_by_ms, Some(70.0));
}

#[test]
fn advice_minimises_the_objective() {
    for (objective, gain_ms) in [("mean", None), ("p50", None), ("p99", Some(110.0))] {
        let settings = format!("cluster.leader = 'b'\nadvice.objective = '{objective}'");
        let mut scene = with_a_near_link(&settings);
        scene.queue(1, 3, 1, 130.0);
        let option = scene.run(16).option(Kind::Leader);
        assert_eq!(option.firing.then_some(option.gain_ms), gain_ms, "{objective}");
    }
}

#[test]
fn one_spike_neither_fires_nor_resolves_even_with_a_hold_shorter_than_the_window() {
    for objective in ["mean", "p99"] {
        for (leader, firing) in [("b", vec![]), ("a", vec![Kind::Leader])] {
            let mut scene = with_a_near_link(&format!(
                "cluster.leader = '{leader}'\nadvice.hold = '1m'\nadvice.objective = '{objective}'"
            ));
            scene.run(10).queue(1, 3, 5, 800.0);
            scene.step();
            scene.queues.clear();
            for _ in 0..20 {
                scene.step();
                assert_eq!(scene.firing(), firing, "{objective} under {leader}");
            }
        }
    }
}

#[test]
fn an_excursion_on_top_of_a_small_gain_does_not_outlast_the_hold_by_staying_in_the_window() {
    let mut scene = with_a_near_link("");
    scene.set(0, 3, 23.0);
    scene.run(10).set(0, 3, 100.0);
    scene.run(7).set(0, 3, 23.0);
    assert_eq!(scene.run(20).episodes(), []);
}

#[test]
fn a_link_that_queues_in_long_bursts_is_moved_off() {
    let mut scene = with_a_near_link("cluster.leader = 'b'");
    for _ in 0..7 {
        scene.set(1, 3, 220.0);
        scene.run(2).set(1, 3, 20.0);
        scene.run(3);
    }
    assert_eq!((scene.firing(), scene.episodes().len()), (vec![Kind::Leader], 1));
}

#[test]
fn a_link_that_keeps_going_bad_is_not_moved_onto_in_between() {
    let mut scene = with_a_near_link("");
    scene.set(0, 3, 20.0);
    for round in 0..5 {
        scene.set(1, 3, 220.0);
        scene.run(10).set(1, 3, 20.0);
        scene.run(10);
        if round == 1 {
            scene.set(0, 3, 40.0);
        }
        scene.run(10);
    }
    assert_eq!(scene.episodes(), []);
    assert!(scene.option(Kind::Leader).ruled_out[0].reason.contains("bad spells"));
    assert_eq!(scene.run(60).firing(), [Kind::Leader]);
}

#[test]
fn it_says_when_there_are_too_few_probes_for_a_p99() {
    let mut scene = with_a_near_link("");
    let too_few = |scene: &Scene| scene.report.current.as_ref().unwrap().tail.too_few_probes;
    assert!(too_few(scene.run(2)));
    assert!(!too_few(scene.run(3)));
}

#[test]
fn clients_may_all_enter_at_one_replica() {
    let mut scene = with_a_near_link("cluster.protocol = 'raft'\ncluster.entry = 'c'");
    assert_eq!(scene.run(16).latency(), 420.0);
    assert_eq!(scene.option(Kind::Routing).latency_ms, 60.0);
}

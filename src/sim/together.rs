//! How changes of different kinds help or hold back one another.

use super::*;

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
fn a_cheap_option_too_small_to_fire_holds_nothing_back() {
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
fn a_switch_is_never_a_cheaper_change_in_disguise() {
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
fn an_unsafe_fast_quorum_is_priced_with_a_warning_where_it_runs_and_never_offered() {
    let unsafe_quorum =
        "model.fast_quorum.fastpaxos = 2\nworkload.p_slow = 0\nadvice.protocols = ['fastpaxos']";
    let mut scene =
        Scene::new(&[0.0, 80.0, 160.0], &format!("{unsafe_quorum}\ncluster.leader = 'b'"));
    assert_eq!((scene.run(20).firing(), scene.option(Kind::Protocol).gain_ms), (vec![], 0.0));
    scene.reconfigure(&format!("{unsafe_quorum}\ncluster.protocol = 'fastpaxos'"));
    assert_eq!(scene.run(1).latency(), 80.0);
    assert!(scene.report.notes.lines()[0].starts_with("Today's cluster can lose committed writes"));
}

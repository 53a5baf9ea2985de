//! What a system's description, and a replica that cannot be read, do to advice.

use super::*;
use crate::measure::record::{MembershipView, Timed, Unread, ViewMember};

/// Clients at a, which is the best leader by 20 ms, while b leads.
fn led_by_b(places: &[f64], settings: &str) -> Scene {
    let base = "cluster.leader = 'b'\nworkload.clients.a = 1\nreplica.preset = 'etcd'";
    let mut scene = Scene::new(places, &format!("{base}\n{ONE_PROTOCOL}\n{settings}"));
    for (site, reading) in scene.readings.iter_mut().enumerate().take(3) {
        reading.leader = Some(site == 1);
        reading.member_id = Some(format!("id-{}", NAMES[site]));
    }
    scene
}

const TRIANGLE: [f64; 3] = [0.0, 20.0, 45.0];

fn garbled() -> Reading {
    Reading {
        unread: Some(Unread { why: "x: not JSON".into(), down: false }),
        ..Reading::default()
    }
}

#[test]
fn a_dear_move_must_gain_more_and_has_its_own_steps() {
    let moves = |factor: u32| {
        format!(
            "replica.moves = {{ gain_factor = {factor}, caveat = 'It drops connections.', leader = [
                {{ say = 'Stop {{other}}.', for_each_other = true }},
                {{ say = 'Step down.', run = 'down {{leader_id}}' }}] }}"
        )
    };
    let mut scene = led_by_b(&TRIANGLE, &moves(10));
    assert_eq!(scene.run(20).firing(), []);
    let reason = &scene.option(Kind::Leader).reason;
    assert!(reason.ends_with("10 times the usual one. It drops connections."), "{reason}");

    scene.reconfigure(&format!(
        "cluster.leader = 'b'\nworkload.clients.a = 1\nreplica.preset = 'etcd'\n{}",
        moves(2)
    ));
    assert_eq!(scene.run(20).firing(), [Kind::Leader]);
    let advice = scene.option(Kind::Leader);
    assert_eq!(advice.steps.lines(), ["Stop c.", "Step down: down id-b"]);
    assert!(advice.caveats.lines().contains(&"It drops connections.".into()));
}

#[test]
fn no_advice_rests_on_a_replica_that_answers_nonsense() {
    let after = |site: usize| {
        let mut scene = led_by_b(&TRIANGLE, "");
        scene.run(2).readings[site] = garbled();
        scene.run(20);
        assert_eq!(scene.problems(), [Fault::ReplicaUnreadable]);
        scene
    };
    assert_eq!(after(0).firing(), [], "it would have led");
    let unread_leader = after(1);
    assert_eq!(unread_leader.firing(), []);
    assert!(unread_leader.option(Kind::Leader).reason.contains("leader's replica cannot be read"));
    assert_eq!(after(2).firing(), [Kind::Leader], "no quorum needs c");
}

#[test]
fn milliseconds_read_as_seconds_pause_advice_and_name_the_setting() {
    let mut scene = led_by_b(&TRIANGLE, "");
    scene.readings[1].timed = Timed { count: 100.0, seconds: 100.0 * 22.0 };
    assert_eq!(scene.run(20).firing(), []);
    assert!(scene.option(Kind::Leader).reason.contains("set replica.latency_unit"));
}

#[test]
fn a_followed_placement_asks_for_no_edit_and_has_the_command_for_its_leader() {
    let mut scene = led_by_b(&[0.0, 100.0, 145.0, 5.0], "");
    let update = |scene: &Scene| {
        scene.option(Kind::Placement).steps.lines().iter().any(|step| step.starts_with("Update"))
    };
    assert!(update(scene.run(20)));

    let member = |name: &str| ViewMember { name: Some(name.into()), ..ViewMember::default() };
    let members = ["a", "b", "c"].map(member).into();
    scene.readings[1].view = Some(MembershipView { members, commit: None });
    scene.run(5);
    let snapshot = scene.observations.snapshot(scene.now);
    let written = scene.config.written_members(&GroupId::Unnamed);
    let listed = snapshot.readings[0].membership.as_ref().unwrap();
    scene.membership.note(&GroupId::Unnamed, listed, &scene.config.matrix(), written);

    assert!(!update(scene.run(1)));
    let steps = &scene.option(Kind::Placement).steps.lines();
    assert!(steps.iter().any(|step| step.ends_with("host1:2379 move-leader id-a")), "{steps:?}");
}

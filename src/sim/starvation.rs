//! Replicas that get too little CPU.

use super::*;

/// b is much the best leader.
fn scene() -> Scene {
    Scene::new(&[0.0, 100.0, 110.0], "workload.clients.b = 1\nadvice.protocols = []")
}

#[test]
fn a_throttled_replica_is_named_and_is_not_offered_the_lead() {
    let mut scene = scene();
    scene.readings[1].load.throttled = Some(0.9);
    assert_eq!(scene.run(30).problems(), [Fault::ReplicaStarved]);
    assert_eq!(scene.report.problems[0].site.as_deref(), Some("b"));
    assert_eq!(scene.option(Kind::Leader).layout.leader.as_deref(), Some("c"));
    assert!(scene.report.current.as_ref().unwrap().is_lower_bound);
    assert!(scene.report.verdict.contains("starved"), "{}", scene.report.verdict);

    scene.readings[1].load.throttled = Some(0.0);
    assert_eq!(scene.run(40).problems(), []);
    assert_eq!(scene.option(Kind::Leader).layout.leader.as_deref(), Some("b"));
}

#[test]
fn a_minute_of_throttling_is_no_problem() {
    let mut scene = scene();
    scene.readings[1].load.throttled = Some(0.0);
    scene.run(10).readings[1].load.throttled = Some(1.0);
    assert_eq!(scene.run(1).report.problems.len(), 0);
}

#[test]
fn a_cgroup_that_waits_for_nothing_clears_a_busy_host() {
    for (waiting, problems) in [(None, vec![Fault::ReplicaStarved]), (Some(0.01), vec![])] {
        let mut scene = scene();
        (scene.readings[2].load.pressure, scene.readings[2].load.waiting) = (Some(0.8), waiting);
        assert_eq!(scene.run(10).problems(), problems);
    }
}

//! A primary with standbys: asynchronous, waiting for chosen ones, or waiting for the first.

use super::*;

/// The leader at a, with b far from it and c near.
const PLACES: [f64; 3] = [0.0, 100.0, 20.0];

fn scene(places: &[f64], commit: &str, settings: &str) -> Scene {
    Scene::new(places, &format!("cluster.commit = '{commit}'\n{settings}"))
}

impl Scene {
    /// The members say who leads, and for whom.
    fn report_roles(&mut self, leader: usize, synchronous: &[usize]) {
        for (site, reading) in self.readings.iter_mut().enumerate() {
            reading.fitness.synchronous = Some(synchronous.contains(&site));
            reading.leader = Some(site == leader);
        }
    }
}

#[test]
fn each_mode_waits_for_its_own_standbys() {
    let latency = |commit: &str, synchronous: &str| {
        let settings =
            format!("workload.clients = {{ c = 1 }}\ncluster.synchronous = {synchronous}");
        scene(&PLACES, commit, &settings).run(2).latency()
    };
    assert_eq!(latency("async", "[]"), 20.0);
    assert_eq!(latency("quorum:1", "[]"), 40.0);
    assert_eq!(latency("quorum:2", "[]"), 120.0);
    assert_eq!(latency("sync:1", "['c']"), 40.0);
    assert_eq!(latency("sync:1", "['b']"), 120.0);
}

#[test]
fn a_nearer_standby_is_advised_until_the_members_report_it() {
    let mut scene = scene(&PLACES, "sync:1", "workload.clients = { a = 1 }");
    scene.report_roles(0, &[1]);
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
    let option = scene.option(Kind::Role);
    assert_eq!(
        option.summary,
        "Use c as the synchronous standby, in place of b: 100.0 → 20.0 ms, 80.0 ms (80 %) faster."
    );
    assert_eq!(option.target(), "replicas=a,b,c leader=a synchronous=c");
    assert_eq!(option.steps.lines(), ["Make c a synchronous standby."]);

    scene.restart(0);
    scene.report_roles(0, &[]);
    assert_eq!(scene.run(1).option(Kind::Role).phase, Phase::Paused);
    scene.report_roles(0, &[2]);
    assert_eq!(scene.run(1).firing(), []);
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Applied));
    assert_eq!(scene.option(Kind::Role).summary, "Keep c as the synchronous standby.");
}

#[test]
fn no_switchover_is_advised_for_what_another_standby_gains() {
    let mut scene = scene(&PLACES, "sync:1", "workload.clients = { a = 1, c = 1 }");
    scene.report_roles(0, &[1]);
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
}

#[test]
fn a_new_leader_is_made_synchronous_first_and_given_its_standby_last() {
    let settings = "workload.clients = { c = 1 }\ncluster.synchronous = ['b']";
    let mut scene = scene(&[0.0, 100.0, 110.0], "sync:1", settings);
    assert_eq!(scene.run(11).firing(), [Kind::Leader]);
    let option = scene.option(Kind::Leader);
    assert_eq!(
        option.summary,
        "Move the leader from a to c, with b as the synchronous standby: \
         210.0 → 10.0 ms, 200.0 ms (95 %) faster."
    );
    assert_eq!(
        option.steps.lines()[..3],
        ["Make c a synchronous standby.", "Move the leader to c.", "Make b a synchronous standby."]
    );
    scene.report_roles(0, &[2]);
    assert_eq!(scene.run(1).option(Kind::Leader).steps.lines()[0], "Move the leader to c.");
    assert_eq!(scene.episodes().len(), 1);
}

#[test]
fn a_standby_that_fails_with_the_leader_is_advised_only_if_that_is_allowed() {
    let settings = "workload.clients = { a = 1 }\ncluster.synchronous = ['b']\n\
                    sites.a.region = 'east'\nsites.c.region = 'east'";
    let mut guarded = scene(&PLACES, "sync:1", settings);
    assert_eq!((guarded.run(11).firing(), guarded.problems()), (vec![], vec![]));

    let allowed = format!("{settings}\nadvice.allow_less_tolerance = true");
    let mut scene = scene(&PLACES, "sync:1", &allowed);
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
    let caveats = &scene.option(Kind::Role).caveats.lines();
    assert!(caveats.iter().any(|caveat| caveat.starts_with("It tolerates less")), "{caveats:?}");
    scene.report_roles(0, &[2]);
    assert_eq!(scene.run(11).problems(), [Fault::QuorumInOneRegion]);
}

#[test]
fn a_standby_that_is_down_is_neither_advised_nor_waited_for() {
    for (synchronous, dead, latency) in [(1, 2, 100.0), (2, 2, 100.0), (1, 1, 20.0)] {
        let mut scene = scene(&PLACES, "sync:1", "workload.clients = { a = 1 }");
        scene.report_roles(0, &[synchronous]);
        scene.run(1).kill(dead);
        assert_eq!(scene.run(20).firing(), []);
        assert_eq!((scene.latency(), scene.problems()), (latency, vec![Fault::SiteUnreachable]));
    }
}

#[test]
fn only_the_synchronous_standby_succeeds_the_leader() {
    let mut scene = scene(&PLACES, "sync:1", "cluster.synchronous = ['b']");
    let failures = &scene.run(2).report.current.as_ref().unwrap().failures;
    let successors: Vec<&str> = failures[0].successors.iter().map(|next| &*next.leader).collect();
    assert_eq!(successors, ["b"]);
}

#[test]
fn a_placement_names_its_standby() {
    let settings = "workload.clients = { a = 1 }\ncluster.synchronous = ['b']";
    let mut scene = scene(&[0.0, 100.0, 110.0, 10.0], "sync:1", settings);
    assert_eq!(scene.run(11).firing(), [Kind::Placement]);
    let option = scene.option(Kind::Placement);
    assert_eq!((option.latency_ms, &option.layout.synchronous[..]), (10.0, &["d".into()][..]));
    assert!(option.steps.lines().contains(&"Make d a synchronous standby.".into()));
    assert!(!option.steps.lines().concat().contains("joint"), "{:?}", option.steps.lines());
}

#[test]
fn no_mode_is_warned_of_elections_that_it_does_not_hold() {
    let five = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\nworkload.clients = { a = 1 }";
    for commit in ["async", "sync:1", "quorum:1"] {
        let mut scene = scene(&[0.0, 10.0, 20.0, 30.0, 40.0], commit, five);
        scene.report_roles(0, &[1]);
        assert_eq!((scene.run(11).firing(), scene.problems()), (vec![], vec![]));
        let expected = ["Replication is asynchronous, so a failover can lose acknowledged writes."];
        assert_eq!(scene.report.notes.lines(), expected[..usize::from(commit == "async")]);
    }
}

#[test]
fn the_quorum_is_lost_only_when_no_survivor_may_take_over() {
    let five = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']";
    for (commit, dead, is_lost) in [
        ("async", &[0, 1, 2][..], false),
        ("sync:1", &[0, 3], false),
        ("sync:1", &[0, 1], true),
        ("quorum:1", &[0], false),
        ("quorum:1", &[0, 3], true),
    ] {
        let mut scene = scene(&[0.0, 10.0, 20.0, 30.0, 40.0], commit, five);
        scene.report_roles(0, &[1]);
        scene.run(2);
        dead.iter().for_each(|&site| scene.kill(site));
        let problems = scene.run(20).problems();
        assert_eq!(problems.contains(&Fault::QuorumLost), is_lost, "{commit} without {dead:?}");
    }
}

#[test]
fn advice_on_a_standby_ends_with_the_mode_that_names_one() {
    let mut scene = scene(&PLACES, "sync:1", "workload.clients = { a = 1 }");
    scene.report_roles(0, &[1]);
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
    scene.reconfigure(&format!(
        "{ONE_PROTOCOL}\ncluster.commit = 'quorum:1'\nworkload.clients = {{ a = 1 }}"
    ));
    assert_eq!((scene.run(1).latency(), scene.firing()), (20.0, vec![]));
}

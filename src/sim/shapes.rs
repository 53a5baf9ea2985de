//! Shared sites, roles and commit rules.

use super::*;
use crate::measure::record::Timed;

fn scene(places: &[f64], settings: &str) -> Scene {
    Scene::new(places, &format!("{ONE_PROTOCOL}\ncluster.protocol = 'raft'\n{settings}"))
}

const LEARNER_BY_THE_CLIENTS: &str = "cluster.learners = ['d']\nworkload.clients = { a = 1 }";

#[test]
fn promoting_a_learner_comes_before_a_new_replica_that_gains_as_much() {
    let mut scene = scene(&[0.0, 80.0, 90.0, 10.0, 9.0], LEARNER_BY_THE_CLIENTS);
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
    let option = scene.option(Kind::Role);
    assert_eq!(
        option.summary,
        "Promote the learner at d and make the voter at c a learner: 80.0 → 10.0 ms, 70.0 ms (88 %) faster."
    );
    assert_eq!(option.target(), "replicas=a,b,d learners=c leader=a");
    assert_eq!(option.steps.lines()[0], "Promote the learner at d, once it has caught up.");
    assert!(option.steps.lines()[1].starts_with("Make the voter at c a learner"));
    assert_eq!(scene.option(Kind::Placement).phase, Phase::Quiet);

    // The members say so before the configuration does.
    scene.readings[3].fitness.learner = Some(false);
    scene.readings[2].fitness.learner = Some(true);
    assert_eq!(scene.run(1).latency(), 10.0);
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Applied));
}

#[test]
fn a_learner_that_is_down_is_not_promoted_and_costs_no_quorum() {
    let mut scene = scene(&[0.0, 80.0, 90.0, 10.0], LEARNER_BY_THE_CLIENTS);
    scene.kill(3);
    assert_eq!(scene.run(20).firing(), []);
    let current = scene.report.current.as_ref().unwrap();
    assert_eq!((current.latency_ms, current.survives.unwrap().commits.members), (80.0, 1));
}

#[test]
fn a_group_of_voters_has_no_advice_on_roles() {
    let mut scene = scene(&[0.0, 80.0, 90.0], "");
    assert!(scene.run(2).report.recommendations.iter().all(|option| option.kind != Kind::Role));
}

#[test]
fn a_witness_is_never_offered_the_lead_but_can_trade_roles() {
    let settings = "cluster.witnesses = ['c']\nworkload.clients = { c = 1 }";
    let mut scene = scene(&[0.0, 2.0, 90.0], settings);
    assert_eq!(scene.run(11).firing(), []);
    assert_eq!(scene.option(Kind::Leader).layout.leader.as_deref(), Some("b"));

    scene.reconfigure(&format!(
        "{ONE_PROTOCOL}\n{settings}\nworkload.reads = 'local'\nworkload.write_ratio = 0.1"
    ));
    assert_eq!(scene.run(11).firing(), [Kind::Role]);
    assert!(
        scene
            .option(Kind::Role)
            .action
            .starts_with("Make the witness at c a voter and make the voter at")
    );
}

#[test]
fn sharing_sites_is_advised_only_if_less_tolerance_is_allowed() {
    let five = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\nworkload.clients = { a = 1 }\nadvice.per_site = 2";
    let places = [0.0, 10.0, 50.0, 90.0, 140.0];
    assert_eq!(scene(&places, five).run(11).firing(), []);

    let mut allowed = scene(&places, &format!("{five}\nadvice.allow_less_tolerance = true"));
    let option = allowed.run(11).option(Kind::Placement);
    assert!(option.firing && option.gain_ms == 40.0, "{option:?}");
    assert!(option.caveats.lines().iter().any(|caveat| caveat.starts_with("It tolerates less")));
}

#[test]
fn two_and_two_and_one_is_moved_as_a_whole_and_survives_its_largest_site() {
    let settings = "cluster.replicas = ['a', 'a', 'b', 'b', 'c']\nworkload.clients = { a = 1 }";
    let mut scene = scene(&[0.0, 60.0, 70.0, 10.0], settings);
    let option = scene.run(11).option(Kind::Placement);
    assert_eq!((option.firing, option.latency_ms), (true, 10.0));
    assert_eq!(option.single_move.as_ref().unwrap().latency_ms, 10.0);
    assert!(option.failures.iter().all(|failure| failure.latency_ms.is_some()));
    assert_eq!(scene.problems(), []);
}

#[test]
fn a_site_with_most_of_the_replicas_takes_the_quorum_with_it() {
    let settings = "cluster.replicas = ['a', 'a', 'b']\nworkload.clients = { b = 1 }";
    let mut scene = scene(&[0.0, 60.0, 70.0], settings);
    assert_eq!(scene.run(3).problems(), [Fault::QuorumInOneRegion]);
    scene.kill(0);
    assert!(scene.run(10).problems().contains(&Fault::QuorumLost));
}

#[test]
fn waiting_for_all_is_lost_with_any_replica_and_compares_no_fast_path() {
    let mut scene =
        Scene::new(&[0.0, 10.0, 70.0], "cluster.commit = 'all'\nworkload.clients = { a = 1 }");
    assert_eq!((scene.run(3).latency(), scene.problems()), (70.0, vec![]));
    let refused =
        "For fastpaxos, domino and epaxos, no placement is possible: a fast path is safe only";
    assert!(
        scene.report.notes.lines().iter().any(|note| note.starts_with(refused)),
        "{:?}",
        scene.report.notes
    );
    scene.kill(2);
    assert!(scene.run(10).problems().contains(&Fault::QuorumLost));
}

#[test]
fn a_shape_that_makes_no_sense_is_refused_with_its_key() {
    for (settings, key, words) in [
        ("cluster.witnesses = ['d']", "cluster.witnesses", "add d to cluster.replicas"),
        ("cluster.witnesses = ['a']", "cluster.leader", "is a witness"),
        ("cluster.commit = 4", "cluster.commit", "waits for 4 votes, and the replicas have 3"),
        ("cluster.commit = 'most'", "cluster.commit", "give majority, all, regions"),
        ("cluster.votes = { a = 0 }", "cluster.votes", "belongs in cluster.learners"),
        ("cluster.disk_ms = { a = nan }", "cluster.disk_ms", "from 0 to"),
        ("cluster.rounds = 2\ncluster.protocol = 'epaxos'", "cluster.protocol", "no meaning"),
        ("advice.witness_count = 3", "advice.witness_count", "from 0 to 2"),
    ] {
        let sites =
            "sites = { a.address = 'a', b.address = 'b', c.address = 'c', d.address = 'd' }";
        let text = format!(
            "{sites}\ncluster.replicas = ['a', 'b', 'c']\ncluster.leader = 'a'\n{settings}"
        );
        let mistakes = Config::parse("test.toml".as_ref(), &text).unwrap_err();
        assert!(mistakes[0].key == key && mistakes[0].message.contains(words), "{mistakes:?}");
    }
}

#[test]
fn a_site_that_is_down_is_no_reason_to_survive_less_for_good() {
    let five = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\nworkload.clients = { a = 1 }\nadvice.per_site = 2";
    let mut scene = scene(&[0.0, 10.0, 50.0, 90.0, 140.0], five);
    scene.kill(2);
    assert_eq!(scene.run(20).firing(), []);
}

#[test]
fn a_site_with_no_member_has_a_disk_like_theirs() {
    let slow = "cluster.disk_ms = { a = 100, b = 100, c = 100 }\nworkload.clients = { a = 1 }";
    let mut scene = scene(&[0.0, 10.0, 50.0, 12.0, 14.0], slow);
    assert_eq!((scene.run(11).latency(), scene.firing()), (110.0, vec![]));
}

#[test]
fn a_time_out_that_is_too_tight_is_named_with_the_values_to_set() {
    let mut scene = scene(&[0.0, 20.0, 90.0], "");
    let tight = |scene: &mut Scene| {
        scene.run(6).report.notes.lines().iter().find(|note| note.contains("too tight")).cloned()
    };
    assert_eq!(tight(&mut scene), None);
    scene.queue(0, 1, 1, 700.0);
    assert!(tight(&mut scene).unwrap().contains("a–b has a p99 of 720 ms"));
    scene.set(0, 2, 231.0);
    assert!(
        tight(&mut scene)
            .unwrap()
            .contains("heartbeat to 240 ms and the election time-out to 2400 ms")
    );
}

#[test]
fn a_disk_is_learned_before_any_overhead_is() {
    let mut scene = scene(&[0.0, 10.0, 50.0], "workload.clients = { a = 1 }");
    scene.readings[0].timed = Timed { count: 20.0, seconds: 20.0 * 0.03 };
    for reading in &mut scene.readings {
        reading.synced = vec![Timed { count: 5.0, seconds: 5.0 * 0.02 }];
    }
    let current = scene.run(4).report.current.clone().unwrap();
    assert_eq!((current.latency_ms, current.overhead_ms, current.disk_ms["b"]), (30.0, 0.0, 20.0));
}

//! Shared sites, roles, commit rules, and fast paths that wait for named replicas.

use super::*;
use crate::measure::record::Timed;
use crate::model::Protocol;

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
fn a_learner_that_is_down_is_not_promoted_and_is_in_no_quorum() {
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

const ON_SWIFTPAXOS: &str =
    "cluster.protocol = 'swiftpaxos'\nworkload.p_slow = 0\nadvice.protocols = []\n";

fn swiftpaxos(places: &[f64], settings: &str) -> Scene {
    Scene::new(places, &format!("{ON_SWIFTPAXOS}{settings}"))
}

#[test]
fn any_protocol_may_be_the_one_that_runs() {
    for &protocol in Protocol::ALL {
        let settings = format!("cluster.protocol = '{protocol}'\nadvice.protocols = 'all'");
        let mut scene = Scene::new(&[0.0, 80.0, 160.0], &settings);
        let report = through_json(&scene.run(1).report);
        let current = report.current.unwrap();
        assert_eq!(
            (current.layout.protocol, report.protocols.len()),
            (protocol, Protocol::ALL.len())
        );
        assert_eq!(current.failures.len(), 3, "{protocol}");
    }
}

#[test]
fn a_gain_that_comes_from_the_set_alone_is_advised_as_that() {
    // Clients at b wait 130 ms for c, and 20 ms once a is all that they wait for.
    let settings = |set: &str| format!("workload.clients = {{ b = 1 }}\ncluster.fast_set = {set}");
    let mut scene = swiftpaxos(&[0.0, 20.0, 150.0], &settings("['a', 'b']"));
    assert_eq!((scene.run(12).firing(), scene.latency()), (vec![], 20.0));
    assert_eq!(scene.option(Kind::Role).action, "Keep a and b as the fixed majority.");

    let on_accord = "cluster.protocol = 'accord'\nworkload.p_slow = 0\nadvice.protocols = []\n";
    let mut scene =
        Scene::new(&[0.0, 20.0, 150.0], &format!("{on_accord}{}", settings("['b', 'c']")));
    assert_eq!((scene.run(12).firing(), scene.latency()), (vec![Kind::Role], 130.0));
    let role = scene.option(Kind::Role);
    assert!(
        role.summary
            .starts_with("Use a and b as the electorate, in place of b and c: 130.0 → 20.0")
    );
    assert_eq!(role.target(), "replicas=a,b,c fast_set=a,b");
    let details = role.details();
    assert!(details.contains("worst member of its electorate to lose"), "{details}");
    assert!(details.contains("set cluster.fast_set = [\"a\", \"b\"]"), "{details}");
    assert_eq!(scene.option(Kind::Placement).gain_ms, 0.0);

    scene.reconfigure(&format!("{on_accord}{}", settings("['b', 'a']")));
    assert_eq!(scene.run(1).firing(), []);
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Applied));
}

#[test]
fn a_leader_move_keeps_the_fixed_majority_and_stays_inside_it() {
    let settings = "cluster.fast_set = ['a', 'b']\nworkload.clients = { c = 1 }";
    let mut scene = swiftpaxos(&[0.0, 100.0, 150.0], settings);
    let leader = scene.run(12).option(Kind::Leader);
    assert_eq!(leader.layout.fast_set, ["a", "b"]);
    assert_eq!(leader.target(), "leader=b");
    let barred = leader.ruled_out_lines().concat();
    assert!(barred.contains("Leading from c is barred: c is not in cluster.fast_set"), "{barred}");
}

#[test]
fn a_placement_comes_with_a_valid_set_and_says_which() {
    let settings = "cluster.fast_set = ['a', 'b']\nworkload.clients = { d = 1 }";
    let mut scene = swiftpaxos(&[0.0, 10.0, 20.0, 200.0, 210.0], settings);
    let placement = scene.run(12).option(Kind::Placement);
    assert!(placement.firing && placement.latency_ms == 10.0, "{}", placement.summary);
    let said = match placement.layout.fast_set[..] {
        [] => "with no fixed majority",
        _ => "with d and e as the fixed majority",
    };
    assert!(placement.action.ends_with(said), "{}", placement.action);
    assert!(placement.steps.lines()[0].starts_with("Drop the fixed majority of a and b"));
    assert!(placement.details().contains("cluster.fast_set"), "{}", placement.details());
}

#[test]
fn a_switch_says_which_set_to_write_or_to_remove() {
    let details = |places: &[f64], settings: &str| {
        Scene::new(places, settings).run(1).option(Kind::Protocol).details()
    };
    let away = details(
        &[0.0, 80.0, 160.0],
        "cluster.protocol = 'accord'\ncluster.fast_set = ['a', 'b']\nworkload.p_slow = 0.9\n\
         advice.protocols = ['multipaxos']",
    );
    assert!(away.contains("remove cluster.fast_set"), "{away}");
    // Fast Paxos waits for c, and a fixed majority need not.
    let towards = details(
        &[0.0, 20.0, 150.0],
        "cluster.protocol = 'fastpaxos'\nworkload.p_slow = 0\nadvice.protocols = ['accord']\n\
         workload.clients = { b = 1 }",
    );
    assert!(towards.contains("set cluster.fast_set = [\"a\", \"b\"]"), "{towards}");
}

#[test]
fn a_leader_that_was_elected_from_outside_the_set_is_noted() {
    let settings = "cluster.fast_set = ['a', 'b']\nreplica.leader_metric = 'is_leader'\n\
        replica.metrics_url = 'http://127.0.0.1:9/metrics'";
    let mut scene = swiftpaxos(&[0.0, 20.0, 150.0], settings);
    for (site, reading) in scene.readings.iter_mut().enumerate() {
        reading.leader = Some(site == 2);
    }
    let notes = scene.run(12).report.notes.lines().concat();
    assert!(notes.contains("The leader, c, is not in the fixed majority"), "{notes}");
    assert_eq!(scene.firing(), [Kind::Leader]);
}

#[test]
fn mistakes_in_the_set_and_in_faults_say_what_to_do() {
    let sites: String =
        NAMES.map(|name| format!("sites.{name}.address = 'host-{name}'\n")).concat();
    for (protocol, setting, words) in [
        ("swiftpaxos", "fast_set = ['a']", "must have 2 of the 3 replicas, not 1"),
        ("swiftpaxos", "fast_set = ['b', 'c']", "must include the leader, a"),
        ("accord", "fast_set = ['a', 'd']", "list only replicas"),
        ("accord", "fast_set = ['a', 'a']", "list only replicas"),
        ("accord", "fast_set = ['a', 'z']", "\"z\" is not in [sites]"),
        ("curp", "fast_set = ['a', 'b']", "curp has none, unlike swiftpaxos and accord"),
        ("atlas", "faults = 2", "at most 1, a minority of the 3 replicas"),
        ("atlas", "faults = 0", "at least 1"),
        ("curp", "faults = 1", "only atlas takes it"),
    ] {
        for table in ["cluster", "groups.g"] {
            let text = format!(
                "{sites}[{table}]\nprotocol = '{protocol}'\nreplicas = ['a', 'b', 'c']\n\
                 leader = 'a'\n{setting}"
            );
            let mistakes = Config::parse("test.toml".as_ref(), &text).err().unwrap();
            let [mistake] = &mistakes[..] else { panic!("{mistakes:?}") };
            let key = format!("{table}.{}", setting.split(' ').next().unwrap());
            assert!(mistake.message.contains(words) && mistake.key == key, "{mistake:?}");
        }
    }
}

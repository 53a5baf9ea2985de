//! Clusters whose fast path waits for named replicas.

use super::*;
use crate::model::Protocol;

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

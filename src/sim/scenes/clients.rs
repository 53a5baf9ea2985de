//! Weights and routing from observed traffic.

use super::*;
use crate::measure::record::Traffic;
use crate::report::ObservedTraffic;

const PORT: u16 = 2379;
const HOUR: Millis = 3_600_000;
/// Replicas at a, b and c. The clients at d are near b, and those at e near c.
const PLACES: [f64; 5] = [0.0, 60.0, 130.0, 65.0, 135.0];
const OBSERVED: &str = "workload.clients = 'observed'\nreplica.client_ports = [2379]
    advice = { protocols = [], candidates = ['a', 'b', 'c'] }";
const SHORT_WINDOW: &str = "workload.clients_window = '15m'";
const RAFT: &str = "cluster.protocol = 'raft'";
const NO_SITE: &str = "";

fn settings(more: &[&str]) -> String {
    [&[OBSERVED], more].concat().join("\n")
}

impl Scene {
    fn observing(more: &[&str]) -> Self {
        Self::new(&PLACES, &settings(more))
    }

    /// Each is a client's site, the replica that it enters at, and its exchanges a second.
    fn send(&mut self, flows: &[(&str, &str, f64)]) -> &mut Self {
        self.send_for(STEP, flows)
    }

    fn send_for(&mut self, span: Millis, flows: &[(&str, &str, f64)]) -> &mut Self {
        for (site, seen) in NAMES.iter().zip(&mut self.clients) {
            let mut traffic = Traffic::none(span as f64);
            for &(client, _, rate) in flows.iter().filter(|(_, entry, _)| entry == site) {
                *match client {
                    NO_SITE => &mut traffic.unmapped,
                    _ => traffic.from.entry(client.into()).or_default(),
                } += rate * span as f64 / 1e3;
            }
            *seen = Some(ClientTraffic { ports: [(PORT, traffic)].into(), unread: None });
        }
        self
    }

    fn observed(&self) -> &ObservedTraffic {
        self.report.observed_clients.as_ref().unwrap()
    }

    #[track_caller]
    fn assert_shares(&self, expected: &[(&str, f64)]) {
        let shares = self.report.current.as_ref().unwrap().clients.iter();
        let shares: Vec<_> =
            shares.map(|one| (&*one.site, (one.share * 100.0).round() / 100.0)).collect();
        assert_eq!(shares, expected);
    }

    fn entry(&self) -> (&str, bool) {
        let routing = self.observed().routing.as_ref().unwrap();
        (&routing.entry, routing.fits)
    }

    #[track_caller]
    fn assert_paused(&self, words: &str) {
        assert!(self.report.verdict.contains(words), "{}", self.report.verdict);
        assert_eq!(self.firing(), []);
    }

    #[track_caller]
    fn assert_noted(&self, words: &str) {
        let notes = &self.report.notes.lines();
        assert!(notes.iter().any(|note| note.contains(words)), "{notes:?}");
    }
}

#[test]
fn weights_slide_over_the_window_and_advice_follows() {
    let mut scene = Scene::observing(&[SHORT_WINDOW]);
    scene.send(&[("d", "a", 30.0), ("a", "a", 10.0), ("c", "a", 0.1)]).run(20);
    scene.assert_shares(&[("a", 0.25), ("d", 0.75)]);
    assert_eq!(scene.firing(), [Kind::Leader]);
    assert_eq!(scene.option(Kind::Leader).layout.leader.as_deref(), Some("b"));

    scene.send(&[("a", "a", 40.0)]).run(5).assert_shares(&[("a", 0.5), ("d", 0.5)]);
    scene.run(15).assert_shares(&[("a", 1.0)]);
    assert_eq!(scene.firing(), []);
}

#[test]
fn with_the_defaults_a_new_user_sees_advice_within_five_minutes() {
    let mut scene = Scene::observing(&[RAFT]);
    scene.send(&[("d", "b", 10.0)]).run(1).assert_paused("too little client traffic");
    scene.run(3);
    assert_eq!(scene.option(Kind::Leader).phase, Phase::Pending);
}

#[test]
fn a_restart_forgets_nothing_and_counts_nothing_twice() {
    let mut scene = Scene::observing(&[]);
    scene.send(&[("d", "a", 10.0)]).run(9).restart(60_000);
    scene.send(&[("e", "a", 10.0)]).run(3).assert_shares(&[("d", 0.75), ("e", 0.25)]);
    assert_eq!(scene.observed().observed_seconds, 720.0);
}

#[test]
fn what_is_remembered_does_not_grow() {
    let mut scene = Scene::observing(&["workload.clients_window = '6m'"]);
    scene.send(&[("d", "a", 10.0), ("e", "b", 10.0)]);
    let mut size_after = |minutes| {
        serde_json::to_vec(
            &scene.run(minutes).fleet.alert_state(&GroupId::Unnamed).unwrap().clients,
        )
        .unwrap()
        .len()
    };
    let (early, late) = (size_after(7), size_after(30));
    assert!(late < early + 20 && late < 4000, "{early} bytes, and then {late}");
}

#[test]
fn a_replica_that_cannot_be_observed_keeps_its_clients() {
    let mut scene = Scene::observing(&["workload.clients_window = '20m'", RAFT]);
    scene.send(&[("d", "b", 30.0), ("e", "c", 10.0)]).run(10);
    scene.silent.push(1);
    scene.run(30).assert_shares(&[("d", 0.75), ("e", 0.25)]);
    scene.assert_noted("at b cannot be observed: its agent reports no traffic");
    assert_eq!(scene.entry(), ("nearest", true));

    scene.silent.clear();
    scene.clients[1] =
        Some(ClientTraffic { unread: Some("refused".into()), ..ClientTraffic::default() });
    scene.run(5).assert_shares(&[("d", 0.75), ("e", 0.25)]);
    scene.assert_noted("at b cannot be observed: refused. They count as they last were.");
}

#[test]
fn clients_that_leave_a_stopped_replica_count_once() {
    let mut scene = Scene::observing(&["workload.clients_window = '20m'"]);
    scene.send(&[("d", "a", 5.0), ("e", "c", 5.0)]).run(25);
    scene.send(&[("d", "a", 5.0), ("e", "b", 5.0)]).clients[2] = Some(ClientTraffic::default());
    scene.run(25).assert_shares(&[("d", 0.5), ("e", 0.5)]);
}

#[test]
fn advice_waits_for_every_replica_enough_traffic_and_known_addresses() {
    let mut scene = Scene::observing(&["workload.clients_window = '20m'"]);
    scene.send(&[("d", "a", 0.2)]).clients[2] = Some(ClientTraffic::default());
    scene.run(12).assert_paused("have not been observed yet");
    scene.assert_noted("at c cannot be observed: nothing listens");
    scene.send(&[("d", "a", 0.2)]).run(20).assert_paused("too little client traffic");
    scene
        .send(&[("d", "a", 6.0), (NO_SITE, "a", 4.0)])
        .run(20)
        .assert_paused("sites.NAME.networks");
    assert!((scene.observed().unmapped_share.unwrap() - 0.4).abs() < 1e-6);
    scene.send(&[("d", "a", 9.0), (NO_SITE, "a", 1.0)]).run(30);
    assert_eq!(scene.firing(), [Kind::Leader]);
    scene.assert_noted("over 20m: d 100 %. 10 % of all traffic maps to no site.");
}

#[test]
fn a_members_own_traffic_is_taken_off_that_of_the_clients_beside_it() {
    let mut scene = Scene::observing(&[]);
    scene.send(&[("b", "a", 110.0), ("c", "a", 100.0), ("d", "a", 30.0)]);
    for member in [1, 2] {
        let traffic = scene.clients[member].as_mut().unwrap().ports.get_mut(&PORT).unwrap();
        traffic.to_members.insert("a".into(), 100.0 * STEP as f64 / 1e3);
    }
    scene.run(6).assert_shares(&[("b", 0.25), ("d", 0.75)]);
}

#[test]
fn clients_keep_their_weights_when_their_replica_is_replaced() {
    for new_entry in ["b", "e"] {
        let mut scene = Scene::observing(&[SHORT_WINDOW]);
        scene.send(&[("d", "b", 10.0), ("e", "c", 30.0)]).run(15);
        scene.reconfigure(&settings(&[SHORT_WINDOW, "cluster.replicas = ['a', 'b', 'e']"]));
        scene.send(&[("d", "b", 10.0), ("e", new_entry, 30.0)]);
        for minutes in [5, 12] {
            scene.run(minutes).assert_shares(&[("d", 0.25), ("e", 0.75)]);
        }
    }
}

#[test]
fn each_rule_is_recognised_unless_the_owner_names_one() {
    let in_turn = [("d", "a", 5.0), ("d", "b", 5.0), ("d", "c", 5.0)];
    for (flows, entry) in [
        (&[("d", "b", 5.0), ("e", "c", 5.0)][..], "nearest"),
        (&in_turn, "any"),
        (&[("d", "c", 5.0), ("a", "c", 5.0)], "c"),
        // They may only happen to be at the leader.
        (&[("d", "a", 5.0), ("e", "a", 5.0)], "a"),
    ] {
        let mut scene = Scene::observing(&[RAFT]);
        assert_eq!(scene.send(flows).run(6).entry(), (entry, true));
        let today = &scene.report.current.as_ref().unwrap().layout;
        assert_eq!(today.entry_site.as_deref().unwrap_or(today.entry.name()), entry);
    }
    let mut scene = Scene::observing(&[RAFT, "cluster.entry = 'leader'"]);
    assert!(scene.send(&in_turn).run(6).observed().routing.is_none());
    assert_eq!(scene.report.current.unwrap().layout.entry.name(), "leader");
}

#[test]
fn routing_advice_resolves_once_clients_are_seen_at_the_leader() {
    let mut scene = Scene::observing(&[RAFT, "cluster.leader = 'b'"]);
    scene.send(&[("d", "a", 5.0), ("d", "b", 5.0), ("d", "c", 5.0)]).run(20);
    assert_eq!(scene.firing(), [Kind::Routing]);
    scene.send(&[("d", "b", 15.0)]).run(6);
    assert_eq!(scene.entry(), ("leader", true));
    assert_eq!(scene.episodes()[0].ending, Some(Ending::Applied));

    scene.reconfigure(&settings(&[RAFT, "cluster.leader = 'c'"]));
    assert_eq!(scene.send(&[("d", "c", 15.0)]).run(1).entry(), ("leader", true));
    scene.reconfigure(&settings(&[RAFT, "cluster.leader = 'a'"]));
    assert_eq!(scene.run(2).entry(), ("c", true));
}

#[test]
fn a_rule_goes_on_fitting_where_it_would_not_begin_to() {
    let strayed = [("d", "b", 7.5), ("d", "c", 2.5)];
    assert_eq!(Scene::observing(&[RAFT]).send(&strayed).run(6).entry(), ("nearest", false));
    let mut scene = Scene::observing(&[RAFT]);
    scene.send(&[("d", "b", 10.0)]).run(6);
    assert_eq!(scene.send(&strayed).run(6).entry(), ("nearest", true));
}

#[test]
fn no_advice_rests_on_a_rule_that_does_not_fit() {
    // If all entered at c, it would be the better leader. Those at b would lose more than that.
    let mut scene = Scene::observing(&[RAFT, "cluster.leader = 'b'"]);
    scene.send(&[("d", "c", 5.2), ("a", "b", 4.8)]).run(30);
    assert_eq!(scene.entry(), ("c", false));
    scene.assert_noted("Clients enter by no one rule");
    assert_eq!(scene.option(Kind::Routing).phase, Phase::Paused);
    assert_eq!(scene.firing(), []);
    let ruled_out = scene.option(Kind::Leader).ruled_out_lines().concat();
    assert!(ruled_out.contains("if clients go on entering where they do"), "{ruled_out}");
}

#[test]
fn advice_that_is_slower_at_night_says_so() {
    let mut scene = Scene::observing(&[]);
    scene.now -= scene.now % (24 * HOUR);
    for hour in 0..24 {
        let client = if hour < 4 { "a" } else { "d" };
        scene.send_for(HOUR, &[(client, "a", 10.0)]).step();
        scene.now += HOUR - STEP;
    }
    scene.now += 12 * HOUR;
    scene.send(&[("d", "a", 10.0)]).run(20);
    assert_eq!(scene.firing(), [Kind::Leader]);
    let caveats = scene.option(Kind::Leader).caveats.lines().join("\n");
    assert!(caveats.contains("it is slower from 00:00 to 04:00 UTC (by 60.0 ms)."), "{caveats}");
    assert!(!caveats.contains("may differ at other times"), "{caveats}");
}

#[test]
fn groups_have_the_weights_of_their_ports() {
    let group = |name: &str, port: u16| {
        format!(
            "groups.{name} = {{ replicas = ['a', 'b', 'c'], leader = 'a', replica.client_ports = [{port}] }}"
        )
    };
    let mut scene = Scene::observing(&[&group("shares", PORT), &group("own", 4222)]);
    let other_port = scene.send(&[("e", "a", 10.0)]).clients.clone();
    scene.send(&[("d", "a", 10.0)]);
    for (seen, other) in scene.clients.iter_mut().flatten().zip(other_port.iter().flatten()) {
        seen.ports.insert(4222, other.ports[&PORT].clone());
    }
    scene.measure();
    let (snapshot, now) = (scene.observations.snapshot(scene.now), Moment::recorded(scene.now));
    let all = scene.fleet.evaluate(scene.config.groups(), snapshot, now, &AtomicBool::new(false));
    let shares =
        all.groups.iter().flat_map(|group| &group.observed_clients.as_ref().unwrap().shares);
    assert_eq!(shares.map(|share| &share.site).collect::<Vec<_>>(), ["d", "d", "e"]);
}

//! Which replicas are fit to lead, by their links, their CPU and what their system reports, and the
//! way out for an unhealthy cluster.

use super::*;
use crate::measure::record::{MembershipView, Timed, Unread, ViewMember};
use crate::report::Purpose;

/// Clients at a, so a is the best leader: 20 ms, against 40 under b.
const TRIANGLE: [f64; 3] = [0.0, 20.0, 45.0];
const LED_BY_B: &str = "cluster.leader = 'b'\nworkload.clients.a = 1\nadvice.protocols = []";
const LED_BY_A: &str = "workload.clients.a = 1\nadvice.protocols = []";

impl Scene {
    /// For one step in every `every` minutes, all of a site's links take this long. NaN loses them.
    fn stall_periodically(
        &mut self,
        site: usize,
        extra_ms: f64,
        every: Millis,
        times: usize,
    ) -> &mut Self {
        let usual = self.rtts.clone();
        for _ in 0..times {
            for (peer, ms) in usual[site].iter().enumerate().filter(|&(peer, _)| peer != site) {
                self.set(site, peer, ms + extra_ms);
            }
            self.step();
            self.rtts = usual.clone();
            self.run(every);
        }
        self
    }

    fn ruled_out(&self, leader: &str) -> String {
        let mut options = self.option(Kind::Leader).ruled_out.iter();
        options
            .find(|option| option.layout.leader.as_deref() == Some(leader))
            .unwrap()
            .reason
            .to_string()
    }

    fn summary_of(&self, fault: Fault) -> String {
        self.report
            .problems
            .iter()
            .find(|problem| problem.alert == fault)
            .unwrap()
            .summary
            .to_string()
    }
}

fn etcd_led_by_b(places: &[f64], replicas: &str) -> Scene {
    let settings = format!("{LED_BY_B}\nreplica.preset = 'etcd'\ncluster.replicas = {replicas}");
    let mut scene = Scene::new(places, &settings);
    for (site, reading) in scene.readings.iter_mut().enumerate() {
        reading.leader = Some(site == 1);
        reading.fitness.has_leader = Some(true);
    }
    scene
}

#[test]
fn a_member_that_sees_no_leader_is_named_and_not_offered_the_lead() {
    let mut scene = etcd_led_by_b(&TRIANGLE, "['a', 'b', 'c']");
    scene.readings[0].fitness.has_leader = Some(false);
    assert_eq!((scene.run(20).firing(), scene.problems()), (vec![], vec![Fault::ReplicaUnfit]));
    assert_eq!(scene.ruled_out("a"), "a sees no leader, so it is cut off from its peers");
    // It is in no quorum, so b waits for c, and the reply takes 2 ms more.
    assert_eq!(scene.latency(), 20.0 + 25.0 + 2.0);

    scene.readings[0].fitness.has_leader = Some(true);
    assert_eq!((scene.run(12).firing(), scene.problems()), (vec![Kind::Leader], vec![]));
}

#[test]
fn a_learner_neither_leads_nor_counts_in_the_quorum() {
    let mut scene = etcd_led_by_b(&[0.0, 20.0, 45.0, 60.0], "['a', 'b', 'c', 'd']");
    scene.readings[0].fitness.learner = Some(true);
    assert_eq!(scene.run(20).firing(), []);
    assert!(
        scene.summary_of(Fault::ReplicaUnfit).contains("at a is unfit to lead: it is a learner")
    );
    assert_eq!(scene.latency(), 20.0 + 25.0 + 2.0);
}

#[test]
fn a_member_that_lags_is_not_offered_the_lead() {
    let mut scene = etcd_led_by_b(&TRIANGLE, "['a', 'b', 'c']");
    for step in 1..40 {
        scene.readings[0].fitness.applied = Some(5);
        scene.readings[1].fitness.applied = Some(100 * step);
        scene.step();
    }
    assert_eq!(scene.firing(), []);
    assert!(scene.ruled_out("a").ends_with("behind in the log"));
}

#[test]
fn a_replica_that_cannot_be_read_is_not_offered_the_lead() {
    let mut scene = Scene::new(&TRIANGLE, &format!("{LED_BY_B}\nreplica.preset = 'etcd'"));
    let unread = Some(Unread { why: "404".into(), down: false });
    scene.readings.fill(Reading { unread, ..Reading::default() });
    assert_eq!(scene.run(20).firing(), []);
    assert_eq!(scene.ruled_out("a"), "the replica at a does not report its role");
}

#[test]
fn a_site_that_vanishes_or_stalls_is_barred_for_longer_than_a_window_and_across_a_restart() {
    for (extra_ms, why) in [(f64::NAN, "dropped off the network"), (1500.0, "stalled past")] {
        let mut scene = Scene::new(&TRIANGLE, LED_BY_B);
        scene.run(1).stall_periodically(0, extra_ms, 6, 3).restart(1000);
        scene.observations = Observations::new(scene.config.groups());
        assert_eq!(scene.run(30).episodes(), []);
        assert!(scene.ruled_out("a").contains(why), "{}", scene.ruled_out("a"));
        assert!(scene.summary_of(Fault::ReplicaUnfit).contains("3 times"));
        assert_eq!(scene.run(40).firing(), [Kind::Leader]);
    }
}

#[test]
fn a_stall_within_the_clusters_own_election_time_out_bars_nothing() {
    let mut scene = Scene::new(&TRIANGLE, &format!("{LED_BY_B}\ncluster.election_timeout = '5s'"));
    scene.run(1).stall_periodically(0, 1500.0, 20, 2);
    assert_eq!((scene.firing(), scene.problems()), (vec![Kind::Leader], vec![]));
}

#[test]
fn one_outage_is_not_flapping() {
    let mut scene = Scene::new(&TRIANGLE, LED_BY_B);
    scene.run(1).lost[0] = PROBES;
    scene.run(3).lost[0] = 0;
    assert_eq!((scene.run(3).problems(), scene.run(15).firing()), (vec![], vec![Kind::Leader]));
}

#[test]
fn a_leader_that_loses_probes_or_keeps_stalling_is_moved_for_health_though_it_is_slower() {
    let mut lossy = Scene::new(&TRIANGLE, LED_BY_A);
    lossy.run(1).lost[0] = 3;
    lossy.run(15);
    let mut stalling = Scene::new(&TRIANGLE, LED_BY_A);
    stalling.run(1).stall_periodically(0, 1200.0, 6, 5);
    for (scene, why) in [(lossy, "a loses 30 % of probes"), (stalling, "a has stalled")] {
        let option = scene.option(Kind::Leader);
        assert_eq!((option.firing, option.purpose), (true, Purpose::Health));
        let expected = format!("Move the leader from a to b, for health: {why}");
        assert!(scene.report.verdict.starts_with(&expected), "{}", scene.report.verdict);
        assert_eq!(scene.episodes()[0].purpose, Purpose::Health);
    }
}

#[test]
fn the_member_that_reaches_both_ends_of_a_cut_link_should_lead() {
    for (clients, latency_ms) in
        [("{ a = 1, b = 1, c = 1 }", 35.0), ("{ c = 1 }", 45.0), ("{ a = 1 }", 40.0)]
    {
        let mut scene = Scene::new(&TRIANGLE, &format!("workload.clients = {clients}"));
        scene.run(2).set(0, 2, f64::NAN);
        assert_eq!(scene.run(12).firing(), [Kind::Leader], "{clients}");
        let option = scene.option(Kind::Leader);
        assert!(
            option.summary.starts_with("Move the leader from a to b, for health: a cannot reach c")
        );
        assert_eq!(option.latency_ms, latency_ms);
        scene.restart(1000);
        scene.reconfigure(&format!("workload.clients = {clients}\ncluster.leader = 'b'"));
        assert_eq!((scene.run(20).firing(), scene.latency()), (vec![], latency_ms));
    }
}

#[test]
fn no_move_for_health_goes_to_a_leader_that_would_be_voted_out() {
    let mut scene = Scene::new(&[0.0, 20.0, 3000.0], LED_BY_A);
    scene.run(2).set(0, 1, f64::NAN);
    assert_eq!(scene.run(20).firing(), []);
    assert!(scene.ruled_out("c").contains("election time-out"));
}

#[test]
fn a_stuck_prober_hides_no_gain_and_makes_no_site_unfit() {
    let mut scene = Scene::new(&TRIANGLE, LED_BY_B);
    scene.run(1).rtts[0] = vec![f64::NAN; 3];
    assert_eq!((scene.run(11).firing(), scene.problems()), (vec![Kind::Leader], vec![]));
    assert!(
        scene.report.notes.lines()[0]
            .starts_with("Probes from a to b and from a to c get no answer")
    );
    scene.rtts[0] = TRIANGLE.into();
    assert_eq!(
        (scene.run(1).option(Kind::Leader).phase, scene.problems()),
        (Phase::Firing, vec![])
    );
}

#[test]
fn a_placement_that_dies_with_one_region_is_a_problem_unless_that_is_allowed() {
    let regions = "sites.a.region = 'west'\nsites.b.region = 'west'\nworkload.clients.a = 1";
    let mut scene = Scene::new(&TRIANGLE, regions);
    let statement = "Today's cluster loses its quorum with region west, which holds 2 of its 3 \
        replicas. It needs a replica in a third region to survive that.";
    assert_eq!(scene.run(2).summary_of(Fault::QuorumInOneRegion), statement);
    assert!(scene.report.verdict.ends_with(statement));
    scene.reconfigure(&format!("{regions}\nadvice.survive_region_loss = false"));
    assert_eq!(
        (scene.run(2).problems(), &scene.report.notes.lines()[..]),
        (vec![], &[statement.to_owned()][..])
    );
}

fn with_b_the_best_leader() -> Scene {
    Scene::new(&[0.0, 100.0, 110.0], "workload.clients.b = 1\nadvice.protocols = []")
}

#[test]
fn a_throttled_replica_is_named_and_is_not_offered_the_lead() {
    let mut scene = with_b_the_best_leader();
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
    let mut scene = with_b_the_best_leader();
    scene.readings[1].load.throttled = Some(0.0);
    scene.run(10).readings[1].load.throttled = Some(1.0);
    assert_eq!(scene.run(1).report.problems.len(), 0);
}

#[test]
fn a_cgroup_that_waits_for_nothing_clears_a_busy_host() {
    for (waiting, problems) in [(None, vec![Fault::ReplicaStarved]), (Some(0.01), vec![])] {
        let mut scene = with_b_the_best_leader();
        (scene.readings[2].load.pressure, scene.readings[2].load.waiting) = (Some(0.8), waiting);
        assert_eq!(scene.run(10).problems(), problems);
    }
}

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

fn garbled() -> Reading {
    Reading {
        unread: Some(Unread { why: "x: not JSON".into(), down: false }),
        ..Reading::default()
    }
}

#[test]
fn an_expensive_move_must_gain_more_and_has_its_own_steps() {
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

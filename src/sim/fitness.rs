//! Who is fit, and the way out for a sick cluster.

use super::*;
use crate::advice::fleet::Observations;
use crate::measure::record::Unread;
use crate::report::Purpose;

/// Clients at a, so a is the best leader: 20 ms, against 40 under b.
const TRIANGLE: [f64; 3] = [0.0, 20.0, 45.0];
const LED_BY_B: &str = "cluster.leader = 'b'\nworkload.clients.a = 1\nadvice.protocols = []";
const LED_BY_A: &str = "workload.clients.a = 1\nadvice.protocols = []";

impl Scene {
    /// For one step in every `every` minutes, all of a site's links take this long. NaN loses them.
    fn hiccups(&mut self, site: usize, extra_ms: f64, every: Millis, times: usize) -> &mut Self {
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
        scene.run(1).hiccups(0, extra_ms, 6, 3).restart(1000);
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
    scene.run(1).hiccups(0, 1500.0, 20, 2);
    assert_eq!((scene.firing(), scene.problems()), (vec![Kind::Leader], vec![]));
}

#[test]
fn one_outage_is_no_habit() {
    let mut scene = Scene::new(&TRIANGLE, LED_BY_B);
    scene.run(1).lost[0] = PROBES;
    scene.run(3).lost[0] = 0;
    assert_eq!((scene.run(3).problems(), scene.run(15).firing()), (vec![], vec![Kind::Leader]));
}

#[test]
fn a_leader_that_loses_probes_or_keeps_stalling_is_moved_for_health_at_a_cost() {
    let mut lossy = Scene::new(&TRIANGLE, LED_BY_A);
    lossy.run(1).lost[0] = 3;
    lossy.run(15);
    let mut stalling = Scene::new(&TRIANGLE, LED_BY_A);
    stalling.run(1).hiccups(0, 1200.0, 6, 5);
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

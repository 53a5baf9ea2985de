//! Failures, leaders and observed latency.

use super::*;
use crate::measure::record::Unread;
use crate::report::{DataState, LeaderSource};

const PLACES: [f64; 4] = [0.0, 20.0, 100.0, 110.0];

pub fn etcd(leader: usize, clients: &str) -> Scene {
    let mut scene = Scene::new(
        &PLACES,
        &format!(
            "replica.preset = 'etcd'\nworkload.clients = {clients}\nmodel.execution_delay_ms.raft = 0\nadvice.candidates = ['a', 'b', 'c']"
        ),
    );
    (0..3).for_each(|site| scene.readings[site].member_id = Some(format!("id{site}")));
    scene.elect(&[leader]);
    scene
}

impl Scene {
    pub fn elect(&mut self, leaders: &[usize]) {
        (0..3).for_each(|site| {
            (self.readings[site].leader, self.readings[site].unread) =
                (Some(leaders.contains(&site)), None)
        });
    }

    fn leader(&self) -> (&str, LeaderSource) {
        let current = self.report.current.as_ref().unwrap();
        (current.layout.leader.as_deref().unwrap(), current.leader_source.unwrap())
    }

    fn stop_replica(&mut self, site: usize) {
        let unread = Some(Unread { why: "refused".into(), down: true });
        self.readings[site] = Reading { unread, ..Reading::default() };
    }
}

#[test]
fn it_warms_up_until_it_has_the_links_that_it_needs() {
    let mut scene = Scene::new(&PLACES, ONE_PROTOCOL);
    scene.silent = vec![2, 3];
    assert_eq!(scene.run(2).report.state, DataState::WarmingUp);
    assert!(scene.report.recommendations.is_empty() && scene.problems().is_empty());
    assert!(scene.run(5).problems().contains(&Fault::MeasurementsMissing));
    scene.silent = vec![3];
    assert_eq!(scene.run(1).report.state, DataState::Ok);
}

#[test]
fn a_dead_agent_is_told_from_a_dead_site() {
    let mut scene = Scene::new(&PLACES, "workload.clients.a = 1");
    scene.run(5).silent = vec![1];
    assert_eq!((scene.run(5).problems(), scene.latency()), (vec![Fault::AgentSilent], 20.0));
    let predicted = scene.report.current.as_ref().unwrap().failures[1].latency_ms;
    scene.kill(1);
    assert_eq!((scene.run(5).problems(), scene.latency()), (vec![Fault::SiteUnreachable], 100.0));
    assert_eq!(predicted, Some(100.0));
    scene.kill(2);
    assert!(scene.run(5).problems().contains(&Fault::QuorumLost) && scene.report.current.is_none());
    assert_eq!(scene.report.verdict, "The cluster has lost its quorum.");
}

#[test]
fn a_dead_link_between_replicas_is_an_incident_and_no_reason_to_move_one() {
    let mut scene = Scene::new(&[0.0, 20.0, 100.0, 30.0], "workload.clients.a = 1");
    scene.run(5).set(0, 1, f64::NAN);
    assert_eq!((scene.run(30).problems(), scene.latency()), (vec![Fault::LinkDown], 100.0));
    assert_eq!(scene.option(Kind::Placement).phase, Phase::Paused);
    assert_eq!(scene.firing(), [Kind::Leader]);
}

#[test]
fn a_dead_replica_is_removed_before_another_is_added() {
    let mut scene =
        Scene::new(&[0.0, 20.0, 100.0, 30.0], "workload.clients.a = 1\nadvice.protocols = []");
    scene.run(5).kill(1);
    let steps = &scene.run(15).option(Kind::Placement).steps.lines();
    assert!(
        steps[0] == "Remove the replica at b, which is down."
            && steps[1].starts_with("Add a replica at d")
    );
}

#[test]
fn a_configured_leader_that_is_down_gives_way_to_its_best_successor() {
    let mut scene = Scene::new(&PLACES, "workload.clients = { b = 1, c = 1, d = 1 }");
    let next = scene.run(5).report.current.as_ref().unwrap().failures[0].successors[0].clone();
    scene.kill(0);
    assert_eq!(scene.run(5).leader(), (&*next.leader, LeaderSource::Assumed));
    assert_eq!(scene.latency(), next.latency_ms);
}

#[test]
fn the_leader_is_followed_and_the_command_names_both_ends() {
    let mut scene = etcd(2, "{ a = 1 }");
    assert_eq!(scene.run(11).leader(), ("c", LeaderSource::Discovered));
    let command = scene.option(Kind::Leader).command.as_deref();
    assert_eq!(
        command,
        Some(
            "env -u ETCDCTL_ENDPOINTS ETCDCTL_API=3 etcdctl --endpoints=http://host2:2379 move-leader id0"
        )
    );
    scene.readings[0].member_id = Some("x; reboot".into());
    assert!(scene.run(1).option(Kind::Leader).command.as_ref().unwrap().ends_with(" 'x; reboot'"));
    scene.elect(&[0]);
    assert_eq!(scene.run(1).firing(), []);
}

#[test]
fn two_leaders_or_none_are_shown_as_such_and_hold_advice_back() {
    for (leaders, source) in [(&[1, 2][..], LeaderSource::Conflict), (&[], LeaderSource::None)] {
        let mut scene = etcd(2, "{ a = 1 }");
        scene.run(2).elect(leaders);
        assert_eq!(scene.run(30).report.current.as_ref().unwrap().leader_source, Some(source));
        assert_eq!((scene.problems(), scene.firing()), (vec![Fault::LeaderUnclear], vec![]));
    }
}

#[test]
fn a_stopped_replica_leaves_the_quorum_and_its_clients_stay() {
    let mut scene = etcd(0, "{ a = 1 }");
    scene.run(5).elect(&[1]);
    scene.stop_replica(0);
    assert_eq!(scene.run(3).leader(), ("b", LeaderSource::Discovered));
    assert_eq!((scene.problems(), scene.latency()), (vec![Fault::ReplicaStopped], 20.0 + 80.0));
    assert_eq!(scene.run(20).firing(), []);
}

#[test]
fn overhead_is_learned_from_timings_that_have_no_client_leg() {
    let mut scene = etcd(1, "{ d = 1 }");
    // At the leader, maj(b) = 20. At a follower, trip(c, b) + maj(b) = 100.
    (scene.readings[1].timed, scene.readings[2].timed) = ((10.0, 0.27).into(), (10.0, 1.07).into());
    let current = scene.run(5).report.current.clone().unwrap();
    assert_eq!((current.overhead_ms, current.latency_ms), (7.0, 90.0 + 20.0 + 7.0));
    assert!(current.observed.unwrap().error_ms.abs() < 1e-6);
}

#[test]
fn a_model_that_does_not_fit_raises_an_alert_and_holds_advice_back() {
    let mut scene = etcd(2, "{ a = 1 }");
    scene.readings[2].timed = (10.0, 3.0).into();
    assert_eq!(scene.run(30).problems(), [Fault::ModelDoesNotFit]);
    assert_eq!((scene.firing(), scene.option(Kind::Leader).phase), (vec![], Phase::Paused));
    scene.readings[2].timed = (10.0, 0.95).into();
    assert_eq!((scene.run(30).problems(), scene.firing()), (vec![], vec![Kind::Leader]));
}

#[test]
fn a_lost_quorum_outlasts_a_restart_and_ends_when_a_replica_answers() {
    let mut scene = etcd(0, "{ a = 1 }");
    scene.run(2).stop_replica(1);
    scene.stop_replica(2);
    assert!(scene.run(20).problems().contains(&Fault::QuorumLost));
    scene.restart(1000);
    scene.observations = Observations::new(scene.config.groups());
    assert!(scene.run(20).problems().contains(&Fault::QuorumLost));
    scene.elect(&[0]);
    assert_eq!(scene.run(3).problems(), []);
}

#[test]
fn replicas_that_are_no_longer_asked_have_not_stopped() {
    let mut scene = etcd(0, "{ a = 1 }");
    scene.run(2).reconfigure(ONE_PROTOCOL);
    scene.run(1).readings.iter_mut().for_each(|reading| reading.leader = None);
    assert_eq!(
        (scene.run(20).problems(), scene.leader()),
        (vec![], ("a", LeaderSource::Configured))
    );
}

#[test]
fn roles_that_stop_coming_from_prometheus_are_no_lost_quorum() {
    let mut scene = etcd(1, "{ a = 1 }");
    scene.observations.mesh.sampling.from_agents = false;
    scene.run(2).readings.iter_mut().for_each(|reading| reading.leader = None);
    assert_eq!(
        (scene.run(20).problems(), scene.leader()),
        (vec![], ("b", LeaderSource::LastKnown))
    );
}

#[test]
fn a_stopped_replica_is_named_as_the_cause() {
    let mut scene = etcd(0, "{ a = 2, c = 1, d = 1 }");
    scene.set(0, 1, 30.0);
    scene.set(0, 3, 30.0);
    scene.run(20).stop_replica(1);
    scene.reconfigure("replica.preset = 'etcd'\nworkload.clients.a = 1");
    let cause = scene.run(15).option(Kind::Placement).cause.clone();
    assert_eq!(
        cause.as_ref().map(ToString::to_string).as_deref(),
        Some("What changed: the replica at b stopped.")
    );
}

//! A question has one answer, whether advice, a failure table or a what-if is asked.

use super::*;
use crate::advice::predict::{Evaluator, details};
use crate::advice::state::ClusterState;
use crate::advice::what_if::{WhatIfQuery, suppose, what_if};
use crate::report::{LeaderSource, Pause};

impl Scene {
    fn what_if_leader(&mut self, query: &str) -> String {
        let snapshot = self.observations.snapshot(self.now);
        let group = &self.config.settings().group;
        let today =
            Evaluator::new(ClusterState::new(&snapshot.network, group, &snapshot.readings[0]));
        suppose(today, &WhatIfQuery::parse(query).unwrap(), what_if).unwrap().layout.leader.unwrap()
    }

    fn next_leader(&self, lost: &str) -> Option<String> {
        let mut failures = self.report.current.iter().flat_map(|current| &current.failures);
        failures.find(|failure| failure.lost == lost).unwrap().next_leader.clone()
    }
}

/// Replicas at a, b and c, and clients at d. c is the fastest leader for them, and b is next.
fn led_from_afar(settings: &str) -> Scene {
    let settings = format!("workload.clients.d = 1\n{ONE_PROTOCOL}\n{settings}");
    Scene::new(&[0.0, 70.0, 100.0, 110.0], &settings)
}

#[test]
fn the_best_leader_of_a_what_if_is_the_one_that_advice_names() {
    for (settings, best) in
        [("", "c"), ("advice.leaders = ['a', 'b']", "b"), ("advice.exclude = ['c']", "b")]
    {
        let mut scene = led_from_afar(settings);
        let advised = scene.run(6).option(Kind::Leader).layout.leader.clone().unwrap();
        assert_eq!([advised, scene.what_if_leader("leader=best")], [best; 2], "{settings}");
        assert_eq!(scene.what_if_leader("leader=c"), "c", "a leader that is named is taken");
    }
}

#[test]
fn a_failure_its_row_in_the_table_and_its_what_if_name_one_successor() {
    // A queue between c and the clients adds little to the mean, and much to p99.
    for (settings, successor) in
        [("", "c"), ("advice.leaders = ['a', 'b']", "b"), ("advice.objective = 'p99'", "b")]
    {
        let mut scene = led_from_afar(settings);
        scene.queue(2, 3, 1, 100.0);
        let in_the_table = scene.run(6).next_leader("a").unwrap();
        let supposed = scene.what_if_leader("fail=a");
        scene.kill(0);
        let current = scene.run(6).report.current.clone().unwrap();
        assert_eq!(current.leader_source, Some(LeaderSource::Assumed));
        let stand_in = current.layout.leader.unwrap();
        assert_eq!([in_the_table, supposed, stand_in], [successor; 3], "{settings}");
    }
}

#[test]
fn a_site_whose_replica_has_stopped_is_one_row_of_the_failure_table_and_keeps_its_clients() {
    let settings = format!("workload.clients = {{ a = 1, b = 1 }}\n{ONE_PROTOCOL}");
    let mut scene = Scene::new(&[0.0, 20.0, 100.0], &settings);
    scene.run(6).kill(1);
    let current = scene.run(6).report.current.clone().unwrap();
    let lost: Vec<&str> = current.failures.iter().map(|failure| &*failure.lost).collect();
    assert_eq!(lost, ["a", "b", "c"]);
    let clients: Vec<_> =
        current.clients.iter().map(|each| (&*each.site, each.latency_ms)).collect();
    assert_eq!(clients, [("a", 100.0), ("b", 120.0)]);
}

#[test]
fn a_member_that_is_down_leaves_its_clients_and_a_site_that_is_lost_takes_them() {
    let settings = format!("workload.clients = {{ a = 1, b = 1 }}\n{ONE_PROTOCOL}");
    let mut scene = Scene::new(&[0.0, 20.0, 100.0], &settings);
    let now = scene.run(6).now;
    let snapshot = scene.observations.snapshot(now);
    let group = &scene.config.settings().group;
    let evaluator =
        Evaluator::new(ClusterState::new(&snapshot.network, group, &snapshot.readings[0]));
    // Without b's member, a waits 100 ms for c, and b's clients go 20 ms to a.
    let member_down = details::member_down(&evaluator, &group.today).unwrap();
    assert_eq!((&*member_down.site, member_down.latency_ms), ("b", Some(110.0)));
    // Without the site b, only a's clients are left to wait for c. Losing a leaves 80 ms.
    assert_eq!(details::failures(&evaluator, &group.today).resilience.one_down_ms, Some(100.0));
}

#[test]
fn a_pause_has_its_code_in_the_status_and_on_what_it_holds() {
    let mut scene = led_from_afar("");
    assert_eq!(scene.report.pause_code, None);
    assert!(scene.run(20).firing().contains(&Kind::Leader));
    assert_eq!(scene.report.pause_code, None);
    scene.silent = vec![0, 1, 2, 3];
    let stored = through_json(&scene.run(10).report);
    assert_eq!(scene.report.pauses, [Pause::MeasurementsMissing]);
    assert_eq!(stored.pause_code.as_deref(), Some("measurements_missing"));
    assert_eq!(stored.recommendations[0].pause_code, stored.pause_code);
}

#[test]
fn the_manual_has_every_pause_code_and_no_other() {
    let manual = include_str!("../../../docs/reference/advice.md");
    let (_, table) = manual.split_once("| pause code |").unwrap();
    let rows = table.lines().skip(2).take_while(|line| line.starts_with('|'));
    let codes: Vec<&str> = rows.filter_map(|row| row.split('`').nth(1)).collect();
    let all = <Pause as strum::VariantArray>::VARIANTS.iter().map(|pause| pause.code());
    assert_eq!(codes, all.collect::<Vec<_>>());
}

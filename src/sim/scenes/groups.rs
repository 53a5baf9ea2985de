//! Several groups on one mesh.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::*;
use crate::advice::fleet::{Evaluated, GroupSettings, SearchScheduler};
use crate::advice::options::{Question, SharedSearches, assess};
use crate::advice::policy::Policy;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::GroupId;
use crate::measure::readings::Readings;
use crate::report::FleetReport;

/// c is best for its own clients, and b is next.
const LINE: [f64; 4] = [0.0, 70.0, 100.0, 110.0];

/// A group on a, b and c, with all its clients at one site.
fn group(name: &str, leader: &str, clients: &str) -> String {
    format!(
        "groups.{name} = {{ replicas = ['a', 'b', 'c'], leader = '{leader}', clients = {{ {clients} = 1 }} }}\n"
    )
}

/// The unnamed group is led from a, where its clients are.
fn settings(more: &str, groups: &[String]) -> String {
    format!("{ONE_PROTOCOL}\nworkload.clients.a = 1\n{more}\n{}", groups.concat())
}

impl Scene {
    fn evaluate_all(&mut self, tamper: impl Fn(&mut [Readings])) -> FleetReport {
        self.measure();
        let mut snapshot = self.observations.snapshot(self.now);
        tamper(&mut snapshot.readings);
        let now = Moment::recorded(self.now);
        self.fleet.evaluate(self.config.groups(), snapshot, now, &AtomicBool::new(false))
    }

    /// The report of each evaluation.
    fn run_all(&mut self, minutes: Millis) -> Vec<FleetReport> {
        (0..minutes * 60_000 / STEP).map(|_| self.evaluate_all(|_| ())).collect()
    }

    fn after(&mut self, minutes: Millis) -> FleetReport {
        self.run_all(minutes).pop().unwrap()
    }
}

/// The advice that is pending or fires, as `group kind leader`.
fn advice(fleet: &FleetReport) -> Vec<String> {
    let mut lines = Vec::new();
    for report in &fleet.groups {
        for each in &report.recommendations {
            if each.firing || each.phase == Phase::Pending {
                let names = [report.group.name(), each.layout.leader.as_deref()];
                let [group, leader] = names.map(|name| name.unwrap_or("-"));
                lines.push(format!("{group} {} {leader}", each.kind.name()));
            }
        }
    }
    lines.sort();
    lines
}

#[test]
fn a_group_is_advised_among_others_just_as_it_is_alone() {
    let places = [0.0, 70.0, 100.0, 110.0, 125.0];
    let shapes = [("a", "c"), ("a", "c"), ("b", "c"), ("a", "e"), ("c", "a")];
    let named =
        |(i, (leader, clients)): (usize, &(&str, &str))| group(&format!("g{i}"), leader, clients);
    let groups: Vec<String> = shapes.iter().enumerate().map(named).collect();
    let fleet = Scene::new(&places, &settings("", &groups)).after(11);
    for (i, (leader, clients)) in shapes.iter().enumerate() {
        let own =
            format!("{ONE_PROTOCOL}\ncluster.leader = '{leader}'\nworkload.clients.{clients} = 1");
        let mut alone = Scene::new(&places, &own);
        let among = fleet.status(&GroupId::new(&format!("g{i}"))).unwrap();
        assert!(!alone.run(11).firing().is_empty());
        let among = Report { group: GroupId::Unnamed, named_groups: None, ..among };
        assert_eq!(serde_json::json!(among), serde_json::json!(alone.report));
    }
    let overview = fleet.overview();
    let gains: Vec<f64> = overview.groups.iter().map(|group| group.gain_ms.unwrap()).collect();
    assert!(gains.is_sorted_by(|a, b| a >= b) && gains[0] > 0.0, "{gains:?}");
    assert_eq!(overview.verdict, "A change is advised for 5 of 6 groups.");
}

#[test]
fn only_groups_of_one_shape_share_a_search() {
    let mut groups = vec![group("x", "a", "c"), group("y", "a", "c"), group("z", "a", "b")];
    groups.push(group("w", "a", "c").replace(" }\n", ", advice.exclude = ['d'] }\n"));
    let mut scene = Scene::new(&LINE, &settings("", &groups));
    scene.run_all(1);
    let snapshot = scene.observations.snapshot(scene.now);
    let shared = SharedSearches::default();
    let mut counts = Vec::new();
    for name in ["x", "y", "z", "w"] {
        let all = scene.config.groups();
        let index = all.iter().position(|group| group.id.name() == Some(name)).unwrap();
        let GroupSettings { group, time_limit, .. } = &all[index];
        let evaluator =
            Evaluator::new(ClusterState::new(&snapshot.network, group, &snapshot.readings[index]));
        let question = Question {
            search: &group.protocols,
            time_limit: *time_limit,
            shared: Some(&shared),
            ..Question::default()
        };
        assert_eq!(assess(&Policy::new(&evaluator), question).placed().count(), 1);
        counts.push(shared.count());
    }
    assert_eq!(counts, [1, 1, 2, 3]);
}

const LEADERS_ONLY: &str = "advice.alert_on = ['leader']";

#[test]
fn the_larger_gain_gets_the_quota_and_the_other_its_next_best_leader() {
    let groups = [group("small", "b", "c"), group("large", "a", "c"), group("late", "a", "c")];
    let cap = format!("{LEADERS_ONLY}\nadvice.max_leaders_per_site = 2");
    let mut scene =
        Scene::new(&LINE, &settings(&cap, &[&groups[..2], &[group("there", "c", "c")]].concat()));
    for fleet in scene.run_all(12) {
        assert_eq!(advice(&fleet), ["large leader c"]);
    }

    // Advice that fires keeps its place in the quota, also across a restart.
    scene.reconfigure(&settings(&cap, &[&groups[..], &[group("there", "c", "c")]].concat()));
    scene.restart(1000);
    let reports = scene.run_all(12);
    for fleet in &reports {
        assert_eq!(advice(fleet), ["large leader c", "late leader b"]);
    }
    let late = reports.last().unwrap().group(&GroupId::new("late")).unwrap();
    let option = late.recommendations.iter().find(|each| each.kind == Kind::Leader).unwrap();
    assert!(option.firing);
    assert!(option.ruled_out_lines()[0].contains("c is at advice.max_leaders_per_site"));

    // An election fills the quota.
    let elected = [group("small", "c", "c"), groups[1].clone(), group("there", "c", "c")];
    scene.reconfigure(&settings(&cap, &elected));
    assert_eq!(advice(&scene.after(1)), ["large leader b"]);
}

#[test]
fn no_advice_of_any_kind_takes_a_site_past_the_cap() {
    let mut random = fastrand::Rng::with_seed(15);
    let mut placements = 0;
    for cap in [2, 3, 4] {
        let places: Vec<f64> = (0..6).map(|_| random.f64() * 200.0).collect();
        let mut pick = |most: usize| NAMES[random.usize(..most)];
        let groups: Vec<String> =
            (0..9).map(|i| group(&format!("g{i}"), pick(3), pick(6))).collect();
        let more = format!("advice.max_leaders_per_site = {cap}\nadvice.hold = '1m'");
        let reports = Scene::new(&places, &settings(&more, &groups)).run_all(3);
        for fleet in &reports {
            let mut leaders = BTreeMap::<_, usize>::new();
            let mut advised = BTreeMap::<_, usize>::new();
            for report in &fleet.groups {
                let today = &report.current.as_ref().unwrap().layout.leader;
                *leaders.entry(today).or_default() += 1;
                let options = report.recommendations.iter();
                let due = options.filter(|each| each.firing || each.phase == Phase::Pending);
                let sites: BTreeSet<_> = due.map(|each| &each.layout.leader).collect();
                for site in sites.into_iter().filter(|&site| site != today) {
                    *advised.entry(site).or_default() += 1;
                }
            }
            for (site, more) in advised {
                assert!(leaders.get(site).unwrap_or(&0) + more <= cap, "{:?}", advice(fleet));
            }
        }
        let last = advice(reports.last().unwrap());
        assert!(reports[1..].iter().all(|fleet| advice(fleet) == last), "{last:?}");
        placements += last.iter().filter(|line| line.contains("placement")).count();
    }
    assert!(placements >= 3, "{placements}");
}

#[test]
fn a_group_that_panics_or_has_no_placement_stops_no_other() {
    let impossible =
        group("stuck", "a", "c").replace(" }\n", ", advice.max_client_latency_ms = 1 }\n");
    let groups = [group("bug", "a", "c"), impossible, group("well", "a", "c")];
    let mut scene = Scene::new(&LINE, &settings(LEADERS_ONLY, &groups));
    let before = scene.after(11);
    let notes = &before.group(&GroupId::new("stuck")).unwrap().notes;
    assert!(notes.lines().concat().contains("no placement is possible"), "{notes:?}");

    let index = before.groups.iter().position(|each| each.group.name() == Some("bug")).unwrap();
    let fleet = scene.evaluate_all(|readings| readings[index].sites.clear());
    let failed: Vec<_> = fleet.groups.iter().filter(|report| report.failed).collect();
    assert_eq!((failed.len(), failed[0].group.name()), (1, Some("bug")));
    assert_eq!(failed[0].recommendations[0].phase, Phase::Paused);
    assert_eq!(advice(&fleet), advice(&before));
    assert_eq!(scene.after(1).overview().verdict, before.overview().verdict);
}

#[test]
fn a_fault_of_the_mesh_is_raised_once() {
    let groups = [group("x", "a", "a"), group("y", "a", "a")];
    let mut scene = Scene::new(&LINE, &settings("", &groups));
    scene.run_all(1);
    scene.silent.push(3);
    let fleet = scene.after(3);
    let alerts: Vec<_> = fleet.groups.iter().flat_map(Report::alerts).collect();
    assert_eq!(alerts.len(), 1);
    assert_eq!((alerts[0].get("alertname"), alerts[0].get("group")), ("AgentSilent", ""));
    assert_eq!(fleet.mesh_alerts(), alerts);
    assert_eq!(fleet.status(&GroupId::new("x")).unwrap().problems[0].alert, Fault::AgentSilent);
}

#[test]
fn advice_for_a_group_that_has_gone_is_withdrawn() {
    let mut scene = Scene::new(&LINE, &settings(LEADERS_ONLY, &[group("x", "a", "c")]));
    assert_eq!(advice(&scene.after(11)), ["x leader c"]);
    scene.reconfigure(&settings(LEADERS_ONLY, &[]));
    assert_eq!(scene.after(1).groups.len(), 1);
    let last = scene.fleet.take_episodes().pop().unwrap();
    assert_eq!((last.group.name(), last.episode.ending), (Some("x"), Some(Ending::Withdrawn)));
}

#[test]
fn with_time_for_one_search_each_group_gets_its_turn() {
    let groups = [group("x", "a", "d"), group("y", "b", "d"), group("z", "c", "d")];
    let mut scene = Scene::new(&[0.0, 70.0, 100.0, 190.0, 195.0, 200.0], &settings("", &groups));
    let mut hurried = scene.config.groups().to_vec();
    for group in &mut hurried {
        // Any search overruns it, and still finds some placement.
        group.time_limit = Duration::from_nanos(10);
    }
    scene.fleet.search_afresh();
    let mut searched = Vec::new();
    for _ in 0..4 {
        scene.measure();
        let snapshot = scene.observations.snapshot(scene.now);
        let now = Moment::recorded(scene.now);
        let took = scene.fleet.decide(&hurried, snapshot, now, |_, outcome, _| {
            let Evaluated::Advised(advised) = outcome else { panic!("there is data") };
            advised.assessment.placed().next().unwrap().took.is_some()
        });
        searched.extend((0..4).filter(|&group| took[group].unwrap()));
    }
    assert_eq!(searched, [0, 1, 2, 3]);
}

#[test]
fn a_long_round_of_searches_cools_down_but_for_a_group_that_asks() {
    let config = configure(4, &settings("", &[group("x", "a", "c")]));
    let groups = config.groups();
    let mut scheduler = SearchScheduler::default();
    let evaluate = |scheduler: &mut SearchScheduler, seconds: Millis| {
        scheduler.begin(groups, seconds * 1000);
        let mut limits = Vec::new();
        for group in groups {
            let budget = scheduler.next(group);
            limits.push((!budget.postponed).then_some(budget.time_limit.as_secs()));
            scheduler.spend(Duration::from_secs(if budget.postponed { 0 } else { 6 }));
        }
        limits
    };
    assert_eq!(evaluate(&mut scheduler, 0), [Some(5), None]);
    assert_eq!(evaluate(&mut scheduler, 15), [None, Some(10)]);
    assert_eq!(evaluate(&mut scheduler, 30), [None, None]);
    scheduler.ask(&groups[1]);
    assert_eq!(evaluate(&mut scheduler, 45), [None, Some(10)]);
    assert_eq!(evaluate(&mut scheduler, 285), [None, None]);
    assert_eq!(evaluate(&mut scheduler, 300), [Some(5), None]);
}

#[test]
fn between_its_turns_a_group_keeps_its_answer_or_its_reason_for_none() {
    let stuck = group("stuck", "a", "c").replace(" }\n", ", advice.max_client_latency_ms = 1 }\n");
    let mut scene = Scene::new(
        &[0.0, 70.0, 100.0, 190.0, 195.0, 200.0],
        &settings("", &[group("x", "a", "e"), stuck]),
    );
    scene.fleet.search_afresh();
    let searched = scene.after(11);
    assert!(advice(&searched).contains(&"x placement e".into()), "{:?}", advice(&searched));

    // The first group now uses up the time of each evaluation in which it has its turn.
    let mut hurried = scene.config.groups().to_vec();
    hurried.iter_mut().for_each(|group| group.time_limit = Duration::from_nanos(10));
    scene.measure();
    let snapshot = scene.observations.snapshot(scene.now);
    let now = Moment::recorded(scene.now);
    let predicted = scene.fleet.evaluate(&hurried, snapshot, now, &AtomicBool::new(false));
    for name in ["x", "stuck"] {
        let said = |fleet: &FleetReport| {
            let report = fleet.group(&GroupId::new(name)).unwrap();
            serde_json::json!([report.recommendations, report.protocols, report.notes])
        };
        assert_eq!(said(&predicted), said(&searched));
    }
}

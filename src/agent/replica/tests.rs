use std::path::Path;

use Condition::*;

use super::*;
use crate::config::{Replica, TimeUnit};
use crate::formats::exposition::Exposition;
use crate::measure::record::{Reading, Timed};
use crate::systems::ReplicaFacts;

#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Leader,
    Follower,
    Learner,
    CutOff,
    Down,
    Garbled,
}

/// Member `n` has the id `mn`, and has applied and synced `progress` entries, each in `n + 1` ms.
fn scrape(members: &mut [ScrapedMember], states: &[Condition], progress: &[u32]) {
    let selectors = Selectors::of(&Replica::preset("etcd", Path::new("")).unwrap());
    for (n, member) in members.iter_mut().enumerate() {
        let (is, count) = (|state| u8::from(states[n] == state), progress[n]);
        let text = format!(
            "etcd_server_is_leader {}\netcd_server_is_learner {}\netcd_server_has_leader {}\n\
             etcd_server_id{{server_id=\"m{n}\"}} 1\netcd_server_proposals_applied_total {count}\n\
             etcd_disk_wal_fsync_duration_seconds_count {count}\n\
             etcd_disk_wal_fsync_duration_seconds_sum {}\n",
            is(Leader),
            is(Learner),
            1 - is(CutOff),
            f64::from(count) * (n + 1) as f64 / 1e3,
        );
        match states[n] {
            Down | Garbled => member.fail("no", states[n] == Garbled),
            _ => {
                let metrics = Exposition::parse(&text, selectors.all());
                member.read(&selectors.sample(&metrics, ReplicaFacts::default()).unwrap());
            }
        }
    }
}

fn after(before: &[Condition], now: &[Condition]) -> Reading {
    let mut members: Vec<_> = now.iter().map(|_| ScrapedMember::default()).collect();
    scrape(&mut members, before, &[100; 3]);
    take_reading(&mut members);
    scrape(&mut members, now, &[110; 3]);
    take_reading(&mut members).unwrap()
}

#[test]
fn a_site_leads_if_any_member_does_and_is_named_by_its_fittest_voter() {
    let role = |now: [Condition; 3]| {
        let reading = after(&[Learner, Follower, Follower], &now);
        (reading.leader.unwrap(), reading.member_id.unwrap(), reading.members.unwrap().counts())
    };
    assert_eq!(role([Learner, Follower, Leader]), (true, "m2".into(), [2, 1, 0]));
    assert_eq!(role([Learner, Follower, Follower]), (false, "m1".into(), [2, 1, 0]));
    assert_eq!(role([Learner, CutOff, Follower]), (false, "m2".into(), [2, 1, 1]));
    assert_eq!(role([Learner, Down, Follower]), (false, "m2".into(), [2, 1, 1]));
    // Neither a lost learner nor an unreadable voter is a lost vote.
    assert_eq!(role([Down, Garbled, Follower]), (false, "m2".into(), [2, 1, 0]));
}

#[test]
fn a_site_is_down_cut_off_or_a_learner_only_if_all_its_members_are() {
    let now = |now: [Condition; 2]| after(&[Follower; 2], &now);
    let down = |states| now(states).unread.unwrap().down;
    assert_eq!([[Down, Down], [Down, Follower], [Down, Garbled]].map(down), [true, false, false]);
    let has_leader = |states| now(states).fitness.has_leader.unwrap();
    assert_eq!([[CutOff, CutOff], [CutOff, Follower]].map(has_leader), [false, true]);
    let learner = |states| now(states).fitness.learner.unwrap();
    assert_eq!([[Learner, Learner], [Learner, Down]].map(learner), [true, false]);
    assert_eq!(now([CutOff, CutOff]).members.unwrap().absent, 0);
    assert!(!after(&[Down], &[Down]).unread.unwrap().down, "it never worked");
}

#[test]
fn a_voter_that_trails_is_not_named_to_lead() {
    let members = &mut [ScrapedMember::default(), ScrapedMember::default()];
    let mut named = |progress: [u32; 2]| {
        scrape(members, &[Follower; 2], &progress);
        status(members).member_id.unwrap()
    };
    let progress = [[9, 10], [19, 20], [29, 30], [29, 40], [29, 50]];
    assert_eq!(progress.map(&mut named), ["m0", "m0", "m0", "m0", "m1"]);
}

#[test]
fn each_voters_syncs_are_kept_apart_and_a_learners_left_out() {
    let states = [Follower, Learner, Leader];
    let synced = |seconds| Timed { count: 10.0, seconds };
    assert_eq!(after(&states, &states).synced, [synced(0.01), Timed::default(), synced(0.03)]);
    let alone = after(&[Learner], &[Learner]);
    assert_eq!((alone.synced, alone.members), (vec![synced(0.01)], None));
}

#[test]
fn a_summary_that_vanishes_or_restarts_counts_only_between_two_scrapes_that_saw_it_rise() {
    let mut member = ScrapedMember::default();
    let scrapes = [Some((5.0, 500.0)), Some((7.0, 600.0)), None, Some((20.0, 610.0))];
    let restarts = [Some((1.0, 30.0)), Some((3.0, 90.0))];
    let timed = scrapes.into_iter().chain(restarts).map(|summary| {
        let (latency_count, latency_sum) = summary.unzip();
        let facts = ReplicaFacts { latency_count, latency_sum, ..ReplicaFacts::default() };
        let sample = MemberSample { facts, commits: Vec::new(), unit: TimeUnit::Ms };
        member.read(&sample).timed.map(<(f64, f64)>::from)
    });
    let expected = [None, Some((2.0, 0.1)), None, None, None, Some((2.0, 0.06))];
    assert_eq!(timed.collect::<Vec<_>>(), expected);
}

/// The fast and the slow writes that a preset counts between two pages.
fn counted_between(preset: &str, pages: [String; 2]) -> [u64; 2] {
    let selectors = Selectors::of(&Replica::preset(preset, Path::new("")).unwrap());
    let mut member = ScrapedMember::default();
    let [_, outcomes] = pages.map(|page| {
        let metrics = Exposition::parse(&page, selectors.all());
        member.read(&selectors.sample(&metrics, ReplicaFacts::default()).unwrap()).outcomes
    });
    [outcomes.fast, outcomes.all_slow()]
}

#[test]
fn accords_medium_path_is_slow_and_its_reads_and_failures_do_not_count() {
    let page = |fast: &str, n: u32| {
        let series = [("rw", fast, 7), ("rw", "MediumPaths", 2), ("rw", "SlowPaths", 1)];
        let others = [("rw", "Timeouts", 50), ("ro", "FastPaths", 90), ("ro", "SlowPaths", 90)];
        let line = |(scope, name, each): (&str, &str, u32)| {
            let labels = format!("name=\"{name}\",scope=\"{scope}\",");
            format!(
                "org_apache_cassandra_metrics_AccordCoordinator_Count{{{labels}}} {}.0\n",
                each * n
            )
        };
        series.into_iter().chain(others).map(line).collect()
    };
    assert_eq!(counted_between("cassandra-accord", [1, 3].map(|n| page("FastPaths", n))), [14, 6]);
    assert_eq!(counted_between("cassandra-accord", [1, 3].map(|n| page("Other", n))), [0, 0]);
}

#[test]
fn xlines_fast_writes_are_the_leaders_commits_less_its_conflicts() {
    let pages = |leads: u8, commits: &str| {
        [1, 2].map(|n| {
            format!(
                "is_leader {leads}\n{commits} {}\n\
                 proposals_failed_total{{reason=\"leader key conflict\"}} {}\n\
                 proposals_failed_total{{reason=\"duplicated proposal\"}} {}\n",
                100 * n,
                15 * n,
                40 * n
            )
        })
    };
    assert_eq!(counted_between("xline", pages(1, "proposals_committed")), [85, 15]);
    assert_eq!(counted_between("xline", pages(0, "proposals_committed")), [0, 0]);
    assert_eq!(counted_between("xline", pages(1, "no_total")), [0, 0]);
}

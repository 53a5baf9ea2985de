//! ZooKeeper's preset, on answers in the form that 3.8 gives them.

use std::collections::BTreeSet;

use super::{Contact, Preset, TemplateContext, contact};
use crate::model::Role;

const FOLLOWS: &str =
    "zk_server_state\tfollower\nzk_cnt_updatelatency\t4\nzk_sum_updatelatency\t90\n";
const GROUPS: &str = "clientPort=2182\ntickTime=500\nserverId=1\nsyncLimit=6\nmembership: \n\
    server.1=0.0.0.0:2888:3888:participant\n\
    server.2=[2001:db8::2]:2888:3888:participant;[0:0:0:0:0:0:0:0]:2183\n\
    server.3=zk3.example:2888:3888|192.0.2.3:2888:3888:participant;192.0.2.33:2181\n\
    server.4=192.0.2.4:2888:3888:observer\n\
    group.1=1:2\ngroup.2=3\nweight.1=0\nweight.2=2\nweight.3=1\nversion=0";

#[test]
fn members_have_their_roles_weights_and_groups() {
    let facts = Preset::named("zookeeper").read(&[("mntr", FOLLOWS), ("conf", GROUPS)]).unwrap();
    assert_eq!((facts.leads, facts.learner), (Some(false), Some(true)));
    assert_eq!((facts.latency_count, facts.latency_sum), (Some(4.0), Some(90.0)));
    assert_eq!(facts.commit.as_deref(), Some("regions"));
    assert_eq!(facts.election_timeout_ms, Some(3000.0));
    let members = facts.members.unwrap();
    let column = |cell: fn(&crate::systems::facts::Listed) -> &Option<String>| {
        members.iter().map(|member| cell(member).as_deref().unwrap_or("-")).collect::<Vec<_>>()
    };
    assert_eq!(column(|one| &one.address), ["-", "2001:db8::2", "zk3.example", "192.0.2.4"]);
    assert_eq!(column(|one| &one.url), ["-", "[2001:db8::2]:2183", "192.0.2.33:2181", "-"]);
    assert_eq!(column(|one| &one.region), ["group-1", "group-1", "group-2", "-"]);
    let votes: Vec<_> = members.iter().map(|one| (one.role.unwrap(), one.votes)).collect();
    let (voter, learner) = (Role::Voter, Role::Learner);
    assert_eq!(votes, [(learner, None), (voter, Some(2)), (voter, Some(1)), (learner, None)]);
}

#[test]
fn mntr_alone_gives_the_role_and_nothing_else_passes_for_one() {
    let preset = Preset::named("zookeeper");
    let read = |mntr| preset.read(&[("mntr", mntr)]);
    let leader = read("zk_server_state\tleader\n").unwrap();
    assert_eq!((leader.leads, leader.members, leader.commit), (Some(true), None, None));
    assert_eq!(read("zk_server_state\tobserver\n").unwrap().learner, Some(true));
    assert!(read("zk_server_state\tread-only\n").unwrap().unfit.is_some());
    let looking = read("This ZooKeeper instance is not currently serving requests\n").unwrap();
    assert_eq!(looking.unfit.unwrap(), "is not serving requests");
    assert!(read("zk_server_state\tstandalone\n").unwrap_err().contains("standalone"));
    assert!(read("").is_err() && read("zk_server_state\tfancy").is_err());
}

/// Sites are named after their ids, from 1.
fn voters(preset: &Preset, count: usize, more: &str) -> Vec<Contact> {
    let line = |id| format!("server.{id}=192.0.2.{id}:2888:3888:participant\n");
    let servers: String = (1..=count).map(line).collect();
    let voter = |id: usize| {
        let conf = format!("clientPort=2181\nserverId={id}\n{servers}{more}");
        contact(&id.to_string(), preset.read(&[("mntr", FOLLOWS), ("conf", &conf)]).unwrap())
    };
    (1..=count).map(voter).collect()
}

fn steps(preset: &Preset, voters: &[Contact], leader: usize, target: usize) -> Vec<String> {
    let others = voters.iter().zip(1..).filter(|(_, id)| ![leader, target].contains(id));
    preset.steps_to_lead(TemplateContext {
        leader: Some(&voters[leader - 1]),
        target: Some(&voters[target - 1]),
        others: &others.map(|(voter, _)| voter.clone()).collect::<Vec<_>>(),
        ..TemplateContext::default()
    })
}

/// Plays the steps by ZooKeeper's rule: once a quorum has no leader, the longest log wins, and then
/// the highest id. Returns who leads in the end, and whether the quorum was ever lost.
fn play(steps: &[String], count: usize, leader: usize) -> (Option<usize>, bool) {
    let mut running: BTreeSet<usize> = (1..=count).collect();
    let (mut leader, mut behind, mut was_lost) = (Some(leader), BTreeSet::new(), false);
    for step in steps {
        match step.split([' ', ',']).collect::<Vec<_>>()[..] {
            ["At", id, _, "stop", ..] => assert!(running.remove(&id.parse().unwrap())),
            ["At", id, _, "start", ..] => assert!(running.insert(id.parse().unwrap())),
            ["Commit", ..] => {
                assert!(leader.is_some(), "nothing can be written: {steps:#?}");
                behind = (1..=count).filter(|id| !running.contains(id)).collect();
            }
            _ => {}
        }
        let has_quorum = 2 * running.len() > count;
        let winner = running.iter().copied().max_by_key(|id| (!behind.contains(id), *id));
        leader = leader.filter(|id| running.contains(id)).or(winner).filter(|_| has_quorum);
        was_lost |= !has_quorum;
    }
    assert_eq!(running.len(), count, "one is left stopped: {steps:#?}");
    (leader, was_lost)
}

#[test]
fn the_steps_elect_any_voter_and_warn_of_each_outage() {
    let preset = Preset::named("zookeeper");
    for count in 3..=7 {
        let voters = voters(&preset, count, "server.9=192.0.2.9:2888:3888:observer\n");
        let moves = (1..=count).flat_map(|leader| (1..=count).map(move |target| (leader, target)));
        for (leader, target) in moves.filter(|(leader, target)| leader != target) {
            let steps = steps(&preset, &voters, leader, target);
            // Of an even number, too few can be stopped to put all of them behind.
            if count % 2 == 0 && (1..target).all(|id| id == leader) {
                assert!(steps[0].contains("the highest server id"), "{steps:#?}");
                continue;
            }
            let warns = steps.iter().any(|step| step.contains("outage"));
            assert_eq!(play(&steps, count, leader), (Some(target), warns), "{steps:#?}");
        }
    }
}

#[test]
fn no_server_is_stopped_where_the_quorum_cannot_be_counted() {
    let preset = Preset::named("zookeeper");
    let only_step = |voters: &[Contact]| steps(&preset, voters, 3, 1).concat();
    assert!(only_step(&voters(&preset, 3, "group.1=1:2:3\n")).starts_with("Give 1 the highest"));
    assert!(only_step(&voters(&preset, 5, "")[..3]).starts_with("Give 1 the highest"));
    let without_conf = |site| contact(site, preset.read(&[("mntr", FOLLOWS)]).unwrap());
    let step = only_step(&["1", "2", "3"].map(without_conf));
    assert!(step.starts_with("Add conf to 4lw.commands.whitelist"), "{step}");
}

//! Expressions and pages, and the presets of NATS 2.9 and ZooKeeper 3.8 on answers in their form.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::expression::input;
use super::*;
use crate::model::Role;

fn evaluate(text: &str, on: Value) -> Result<Value, String> {
    Expression::try_from(text.to_owned())?.evaluate(&input(on))
}

fn answer(name: &str, page: &str, body: &str) -> PageResponse {
    let page = toml::from_str(page).unwrap();
    PageResponse { name: name.into(), page, status: Some(200), parts: Ok(vec![body.into()]) }
}

fn read(expressions: &str, answers: &[PageResponse]) -> Result<ReplicaFacts, String> {
    FactReader { facts: toml::from_str(expressions).unwrap(), ..FactReader::default() }
        .read(answers)
}

/// A built-in preset's tables.
#[derive(serde::Deserialize)]
struct Preset {
    pages: std::collections::BTreeMap<String, StatusPage>,
    read: Expressions,
    values: std::collections::BTreeMap<String, Expression>,
    moves: Moves,
}

impl Preset {
    fn named(name: &str) -> Self {
        toml::from_str(&preset_text(name, "".as_ref()).unwrap()).unwrap()
    }

    /// The facts in these bodies, by page.
    fn read(&self, bodies: &[(&str, &str)]) -> Result<ReplicaFacts, String> {
        let answer = |&(name, body): &(&str, &str)| PageResponse {
            name: name.into(),
            page: self.pages[name].clone(),
            status: None,
            parts: Ok(vec![body.into()]),
        };
        let reader = FactReader { facts: self.read.clone(), values: self.values.clone() };
        reader.read(&bodies.iter().map(answer).collect::<Vec<_>>())
    }

    fn steps_to_lead(&self, context: TemplateContext) -> Vec<String> {
        fill_steps(self.moves.leader.as_ref().unwrap(), self.moves.plan.as_ref(), context).unwrap()
    }
}

/// How to address the replica that gave these facts.
fn contact(site: &str, facts: ReplicaFacts) -> Contact {
    Contact {
        name: site.into(),
        address: "192.0.2.1".into(),
        member_id: facts.id,
        member_name: facts.name,
        values: facts.values.into_iter().map(|(name, value)| (name, Some(value))).collect(),
        ..Contact::default()
    }
}

#[test]
fn the_prelude_takes_addresses_and_ids_apart() {
    let hosts =
        ["https://u:p@db.example:2380/x", "192.0.2.1:8300", "[2001:db8::1]:1", "2001:db8::1"];
    let expected = json!(["db.example", "192.0.2.1", "2001:db8::1", "2001:db8::1"]);
    assert_eq!(evaluate("map(host)", json!(hosts)), Ok(expected));
    let ids = json!([0, 255, "10276657743932975437", u64::MAX]);
    assert_eq!(
        evaluate("map(hex)", ids),
        Ok(json!(["0", "ff", "8e9e05c52164694d", "f".repeat(16)]))
    );
}

#[test]
fn an_expression_cannot_exit_overflow_on_a_page_or_see_the_environment() {
    assert_eq!(evaluate("halt", json!(1)), Err("it halts".into()));
    assert!(evaluate("tonumber", json!("[".repeat(1 << 20))).is_err());
    assert_eq!(evaluate("[tonumber, env]", json!("12")), Ok(json!([12, {}])));
    assert!(evaluate(".a |", json!(1)).unwrap_err().contains("expected term at its end"));
    assert!(evaluate("lenght", json!(1)).unwrap_err().contains("there is no filter lenght"));
}

#[test]
fn each_format_is_read() {
    let pages = [
        answer("a", "format = 'pairs'", "state\tleader\nserver.1=h:1:2\ncount: 7\nno pair here"),
        answer("b", "format = 'prometheus'", "t_sum{op=\"put\"} 1.5\nt_sum{op=\"get\"} 4\nup 1"),
        answer("c", "", r#"{"id": 3}"#),
    ];
    let expressions = r#"
        leads = '.a.state | need == "leader"'
        name = '"\(.a["server.1"]) \(.a._text) \(._status.c)"'
        applied = '.a.count'
        has_leader = '.b | metric("up")'
        latency_sum = '.b | metric("t_sum"; {op: "put"})'
        latency_count = '.b | metric("t_count")'
        id = '.c.id'"#;
    let expected = ReplicaFacts {
        leads: Some(true),
        name: Some("h:1:2 no pair here 200".into()),
        applied: Some(7.0),
        has_leader: Some(true),
        latency_sum: Some(1.5),
        id: Some("3".into()),
        ..ReplicaFacts::default()
    };
    assert_eq!(read(expressions, &pages), Ok(expected));
}

#[test]
fn the_presets_error_and_the_replicas_reason_come_before_a_broken_page() {
    let expressions = r#"
        error = '.health.error'
        unfit = 'if .health.sealed then "is sealed" else null end'
        leads = '.leader.is_self'
        members = '[.more[] | {name: .}]'"#;
    let with = |health, leader, more| {
        let more = answer("more", "optional = true", more);
        read(expressions, &[answer("health", "", health), answer("leader", "", leader), more])
    };
    assert_eq!(with(r#"{"error": "set x"}"#, "<", ""), Err("set x".into()));
    assert_eq!(with(r#"{"sealed": true}"#, "<", "").unwrap().unfit.unwrap(), "is sealed");
    assert!(
        with("{}", "<", "").unwrap_err().starts_with("the page leader: the answer is not JSON")
    );
    assert!(with("{}", "{}", "").unwrap_err().contains("read.leads"));
    let leads = r#"{"is_self": true}"#;
    assert_eq!(with("{}", leads, "").unwrap().members, None);
    assert!(
        with("{}", leads, "[[]]").unwrap_err().starts_with("read.members gives the wrong kind")
    );
}

#[test]
fn steps_repeat_quote_their_values_and_print_no_half_command() {
    let moves: Moves = toml::from_str(
        r#"leader = [
            { say = "Stop {other}.", run = "stop {other_member} ${HOME}", for_each_other = true, when = '.other.id > .target.id' },
            { say = "Step down at {leader}.", run = "down {stream} {leader_scope}" },
        ]"#,
    )
    .unwrap();
    let contact = |name: &str, id: &str, member: &str| Contact {
        name: name.into(),
        member_id: Some(id.into()),
        member_name: Some(member.into()),
        values: [("scope".into(), None)].into(),
        ..Contact::default()
    };
    let (leader, target) = (contact("a", "1", "a"), contact("b", "3", "b"));
    let others = [contact("c", "2", "c"), contact("d", "4", "d; rm"), contact("e", "5", "--all")];
    let context = TemplateContext {
        leader: Some(&leader),
        target: Some(&target),
        others: &others,
        stream: Some("S"),
        other: None,
    };
    let lines = fill_steps(&moves.leader.unwrap(), None, context).unwrap();
    assert_eq!(lines, ["Stop d: stop 'd; rm' ${HOME}", "Stop e.", "Step down at a."]);
}

fn read_nats(version: &str, jsz: Value) -> Result<ReplicaFacts, String> {
    let varz = json!({"server_id": "N1", "server_name": "n1", "version": version});
    Preset::named("nats").read(&[("varz", &varz.to_string()), ("jsz", &jsz.to_string())])
}

fn stream(name: &str, leader: &str, replicas: Value) -> Value {
    json!({"name": name, "cluster": {"leader": leader, "replicas": replicas}, "state": {"last_seq": 7}})
}

#[test]
fn each_replicated_stream_is_a_group_within_its_account() {
    let two = json!([{"name": "n2", "current": true}, {"name": "n3", "current": true}]);
    let alone = json!({"name": "ALONE", "cluster": {"leader": "n1"}});
    let accounts = json!([
        {"name": "$G", "stream_detail": [stream("ORDERS", "n1", two.clone()), alone]},
        {"name": "A", "stream_detail": [stream("LOG", "n2", two.clone()), stream("JOBS", "", two.clone())]},
        {"name": "B", "stream_detail": [stream("LOG", "n1", two)]},
        {"name": "EMPTY"},
    ]);
    let facts =
        read_nats("2.9.10", json!({"server_id": "N1", "account_details": accounts})).unwrap();
    let names: Vec<_> = facts.groups.as_ref().unwrap().keys().collect();
    assert_eq!(names, ["A/JOBS", "A/LOG", "B/LOG", "ORDERS"]);
    let leads = |name| facts.of_stream(name)?.leads;
    assert_eq!(["ORDERS", "A/LOG", "LOG"].map(leads), [Some(true), Some(false), None]);
    assert_eq!(facts.of_stream("JOBS").unwrap().has_leader, Some(false));
    assert!(read_nats("2.9.10", json!({})).is_err(), "nonsense must not delete every group");
}

#[test]
fn a_replica_that_is_only_far_is_healthy() {
    let replicas = json!([
        {"name": "far", "current": false, "active": 2e7, "lag": 30},
        {"name": "behind", "current": false, "active": 2e7, "lag": 5000},
        {"name": "silent", "current": false, "active": 3e10},
        {"name": "unseen", "current": false, "active": 0},
        {"name": "offline", "current": true, "offline": true, "active": 2e7},
    ]);
    let accounts = json!([{"name": "$G", "stream_detail": [stream("S", "n1", replicas)]}]);
    let facts =
        read_nats("2.9.10", json!({"server_id": "N1", "account_details": accounts})).unwrap();
    let members = facts.of_group("S").unwrap().members.unwrap();
    let working = members.into_iter().filter(|member| member.healthy != Some(false));
    assert_eq!(working.filter_map(|member| member.name).collect::<Vec<_>>(), ["n1", "far"]);
}

#[test]
fn a_step_down_names_its_target_from_2_11() {
    let step = |version| {
        let server = contact("ohio", read_nats(version, json!({"server_id": "N1"})).unwrap());
        let (server, stream) = (Some(&server), Some("A/LOG"));
        let context = TemplateContext {
            leader: server,
            target: server,
            stream,
            ..TemplateContext::default()
        };
        Preset::named("nats").steps_to_lead(context).concat()
    };
    for new in ["2.11.0", "2.12.1-RC.2", "3.0.0"] {
        assert!(step(new).ends_with(": nats stream cluster step-down LOG --preferred n1"), "{new}");
    }
    for old in ["2.9.10", "2.10.29"] {
        assert!(step(old).ends_with("until n1 leads: nats stream cluster step-down LOG"), "{old}");
    }
}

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
    let column = |cell: fn(&crate::systems::facts::ReportedMember) -> &Option<String>| {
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

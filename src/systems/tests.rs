mod nats;
mod zookeeper;

use serde_json::{Value, json};

use super::expression::input;
use super::*;

fn evaluate(text: &str, on: Value) -> Result<Value, String> {
    Expression::try_from(text.to_owned())?.evaluate(&input(on))
}

fn answer(name: &str, page: &str, body: &str) -> Answer {
    let page = toml::from_str(page).unwrap();
    Answer { name: name.into(), page, status: Some(200), parts: Ok(vec![body.into()]) }
}

fn read(expressions: &str, answers: &[Answer]) -> Result<Facts, String> {
    Reader { facts: toml::from_str(expressions).unwrap(), ..Reader::default() }.read(answers)
}

/// A built-in preset's tables.
#[derive(serde::Deserialize)]
struct Preset {
    pages: std::collections::BTreeMap<String, Page>,
    read: Expressions,
    values: std::collections::BTreeMap<String, Expression>,
    moves: Moves,
}

impl Preset {
    fn named(name: &str) -> Self {
        toml::from_str(&preset_text(name, "".as_ref()).unwrap()).unwrap()
    }

    /// The facts in these bodies, by page.
    fn read(&self, bodies: &[(&str, &str)]) -> Result<Facts, String> {
        let answer = |&(name, body): &(&str, &str)| Answer {
            name: name.into(),
            page: self.pages[name].clone(),
            status: None,
            parts: Ok(vec![body.into()]),
        };
        let reader = Reader { facts: self.read.clone(), values: self.values.clone() };
        reader.read(&bodies.iter().map(answer).collect::<Vec<_>>())
    }

    fn steps_to_lead(&self, cast: TemplateContext) -> Vec<String> {
        fill_steps(self.moves.leader.as_ref().unwrap(), self.moves.plan.as_ref(), cast).unwrap()
    }
}

/// How to address the replica that gave these facts.
fn contact(site: &str, facts: Facts) -> Contact {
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
    let expected = Facts {
        leads: Some(true),
        name: Some("h:1:2 no pair here 200".into()),
        applied: Some(7.0),
        has_leader: Some(true),
        latency_sum: Some(1.5),
        id: Some("3".into()),
        ..Facts::default()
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
    let cast = TemplateContext {
        leader: Some(&leader),
        target: Some(&target),
        others: &others,
        stream: Some("S"),
        other: None,
    };
    let lines = fill_steps(&moves.leader.unwrap(), None, cast).unwrap();
    assert_eq!(lines, ["Stop d: stop 'd; rm' ${HOME}", "Stop e.", "Step down at a."]);
}

//! NATS's preset, on answers in the form that 2.9 gives them.

use serde_json::{Value, json};

use super::{Facts, Preset, TemplateContext, contact};

fn read(version: &str, jsz: Value) -> Result<Facts, String> {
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
    let facts = read("2.9.10", json!({"server_id": "N1", "account_details": accounts})).unwrap();
    let names: Vec<_> = facts.groups.as_ref().unwrap().keys().collect();
    assert_eq!(names, ["A/JOBS", "A/LOG", "B/LOG", "ORDERS"]);
    let leads = |name| facts.of_stream(name)?.leads;
    assert_eq!(["ORDERS", "A/LOG", "LOG"].map(leads), [Some(true), Some(false), None]);
    assert_eq!(facts.of_stream("JOBS").unwrap().has_leader, Some(false));
    assert!(read("2.9.10", json!({})).is_err(), "nonsense must not delete every group");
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
    let facts = read("2.9.10", json!({"server_id": "N1", "account_details": accounts})).unwrap();
    let members = facts.of_group("S").unwrap().members.unwrap();
    let working = members.into_iter().filter(|member| member.healthy != Some(false));
    assert_eq!(working.filter_map(|member| member.name).collect::<Vec<_>>(), ["n1", "far"]);
}

#[test]
fn a_step_down_names_its_target_from_2_11() {
    let step = |version| {
        let server = contact("ohio", read(version, json!({"server_id": "N1"})).unwrap());
        let (server, stream) = (Some(&server), Some("A/LOG"));
        let cast = TemplateContext {
            leader: server,
            target: server,
            stream,
            ..TemplateContext::default()
        };
        Preset::named("nats").steps_to_lead(cast).concat()
    };
    for new in ["2.11.0", "2.12.1-RC.2", "3.0.0"] {
        assert!(step(new).ends_with(": nats stream cluster step-down LOG --preferred n1"), "{new}");
    }
    for old in ["2.9.10", "2.10.29"] {
        assert!(step(old).ends_with("until n1 leads: nats stream cluster step-down LOG"), "{old}");
    }
}

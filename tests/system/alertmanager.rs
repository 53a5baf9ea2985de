use serde_json::{Value, json};

use crate::common::*;
use crate::monitoring::Alertmanager;
use crate::rules::shipped_prometheus;
use crate::wan::Wan;

const ALERT: &str = "LeaderMoveRecommended";

#[test]
fn an_alert_outlasts_an_hourly_schedule_and_restarts_and_is_one_alert_from_two_controllers() {
    let settings = "workload.clients.c = 1\nadvice = { protocols = [], hold = '0s' }\ncontroller.schedule = '0 * * * *'";
    let mut cluster = Cluster::new(&["a", "b", "c"], settings);
    let (first, second) =
        (Alertmanager::start(&cluster, 9093), Alertmanager::start(&cluster, 9095));
    cluster.set(&format!("alerts.alertmanagers = ['{}', '{}']", first.url, second.url));
    let (_agents, controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    let started = first.receives(ALERT)["startsAt"].take();
    let renewed = |alertmanager: &Alertmanager| {
        let ends = alertmanager.receives(ALERT)["endsAt"].take();
        until("the alert to be sent again", || alertmanager.alerts(ALERT)[0]["endsAt"] != ends);
        let alerts = alertmanager.alerts(ALERT);
        assert_eq!((alerts.len(), &alerts[0]["startsAt"]), (1, &started));
    };
    renewed(&second);

    drop(first);
    until("the failure to count", || {
        cluster.metric("delivery_failures_total", &[":9093"]) > Some(0.0)
    });
    let first = Alertmanager::start(&cluster, 9093);
    renewed(&first);

    drop(controller);
    let controller = cluster.controller();
    assert_eq!(cluster.metric("recommendation_firing", &["leader"]), Some(1.0));
    renewed(&first);

    cluster.set(&format!("controller.listen = '{}:7472'", cluster.host));
    let twin = listening(&mut cluster.command(&["controller", "--data-dir", "twin"]));
    twin.says("is firing");
    renewed(&first);
    twin.stop();

    cluster.set(&format!("cluster.leader = 'c'\ncontroller.listen = '{}:7471'", cluster.host));
    controller.reload();
    first.resolves(ALERT);
    second.resolves(ALERT);
    cluster.set(&format!("alerts.alertmanagers = ['{}/api/v2/alerts/']", first.url));
    output(&mut cluster.command(&["test-alert"]));
    first.receives("QuorumscopeTest");
}

/// An Alertmanager that routes by the labels of release 1, and the receiver behind it.
struct Route {
    alertmanager: Alertmanager,
    receiver: Mock,
}

impl Route {
    fn start(cluster: &Cluster, port: u16) -> Self {
        let receiver = Mock::start("127.0.0.1:0", |_| (200, String::new()));
        let advice = json!({
            "receiver": "hook",
            "matchers": [format!("alertname={ALERT}"), "kind=leader", "severity=info"],
            "group_by": ["alertname", "cluster", "kind"],
            "group_wait": "0s",
            "group_interval": "1s",
            "repeat_interval": "4h",
        });
        let configuration = json!({
            "route": {"receiver": "nobody", "routes": [advice]},
            "receivers": [{"name": "nobody"}, {"name": "hook", "webhook_configs": [{"url": receiver.url()}]}],
        });
        let alertmanager = Alertmanager::configured(cluster, port, &configuration.to_string());
        Self { alertmanager, receiver }
    }

    /// Waits for the receiver to be told of an alert, and returns its annotations.
    #[track_caller]
    fn tells(&self, status: &str, target: &str) -> Value {
        let wanted =
            |alert: &&Value| alert["status"] == status && alert["labels"]["target"] == target;
        wait_for(&format!("{target} to be {status} at the receiver"), || {
            let bodies = self.receiver.bodies();
            let alert = bodies.iter().flat_map(|body| list(&body["alerts"])).find(wanted)?;
            Some(alert["annotations"].clone())
        })
    }
}

#[test]
fn a_changed_target_reaches_the_receiver_from_the_controller_and_from_the_rules() {
    let _wan = Wan::alone();
    let mut cluster =
        Cluster::new(&["a", "b", "c"], "workload.clients.c = 1\nadvice.protocols = []");
    let own = Route::start(&cluster, 9094);
    let by_rules = Route::start(&cluster, 9093);
    cluster.set(&format!("alerts.alertmanagers = ['{}']", own.alertmanager.url));
    let _agents = FakeAgents::start(&cluster, on_a_line);
    let controller = cluster.controller();
    let _prometheus = shipped_prometheus(&cluster);
    own.tells("firing", "leader=c");
    by_rules.tells("firing", "leader=c");

    cluster.set("workload.clients = { b = 1, c = 0 }");
    controller.reload();
    for route in [&own, &by_rules] {
        let new = route.tells("firing", "leader=b");
        assert_says(new["summary"].as_str().unwrap(), "Move the leader from a to b");
        assert_eq!(new["purpose"], "speed");
        route.tells("resolved", "leader=c");
        assert_eq!(route.alertmanager.alerts(ALERT).len(), 1);
    }
    assert_eq!(own.tells("firing", "leader=b")["replaces"], "leader=c");
    assert_eq!(
        own.tells("resolved", "leader=c")["summary"],
        "The advice for leader=c was replaced by the advice for leader=b."
    );
}

#[test]
fn the_documented_route_makes_one_notification_of_many_groups() {
    let _wan = Wan::alone();
    let mut cluster = Cluster::new(&["a", "b", "c"], "cluster = 'unset'\nadvice.protocols = []");
    for n in 0..20 {
        let group = "replicas = ['a', 'b', 'c'], leader = 'a', clients.c = 1";
        cluster.set(&format!("groups.g{n} = {{ {group} }}"));
    }
    let manual = std::fs::read_to_string(project("docs/guide/groups.md")).unwrap();
    let route = manual.split("```yaml").nth(1).unwrap().split("```").next().unwrap();
    assert_says(route, "group_wait: 5m");
    let receiver = Mock::start("127.0.0.1:0", |_| (200, String::new()));
    let configuration = format!(
        "{}receivers: [{{name: team, webhook_configs: [{{url: '{}'}}]}}]",
        route.replace("group_wait: 5m", "group_wait: 5s"),
        receiver.url()
    );
    let alertmanager = Alertmanager::configured(&cluster, 9093, &configuration);
    cluster.set(&format!("alerts.alertmanagers = ['{}']", alertmanager.url));
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    let notification = wait_for("the notification", || receiver.bodies().pop());
    assert_eq!(list(&notification["alerts"]).len(), 20);
    assert_eq!(receiver.requests().len(), 1);
}

//! The daemons' routes, JSON and metrics, and what receivers are sent.

use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::Value;

use crate::common::*;
use crate::offers::{Offers, binary};
use crate::scene;

pub fn add_routes(offers: &mut Offers, root: &str, routes: &[&str]) {
    for route in routes {
        let request = || client().get(format!("{root}{route}"));
        let answer = request().bearer_auth(TOKEN).send().unwrap();
        let content = answer.headers()["content-type"].to_str().unwrap().split(';').next().unwrap();
        offers.add(format!("GET {route} gives {} {content}", answer.status().as_u16()));
        let without_token = request().send().unwrap().status().as_u16();
        offers.add(format!("GET {route} without a token gives {without_token}"));
    }
}

pub fn receiver() -> Mock {
    Mock::start("127.0.0.1:0", |_| (200, String::new()))
}

#[test]
fn the_controller_keeps_its_routes_fields_metrics_and_messages() {
    let [alertmanager, webhook, slack] = [receiver(), receiver(), receiver()];
    let mut cluster = scene::cluster(&binary());
    cluster.set(&format!(
        "alerts = {{ alertmanagers = ['{}'], webhooks = ['{}'], slack_webhooks = ['{}'] }}",
        alertmanager.url(),
        webhook.url(),
        slack.url()
    ));
    let mut agents = scene::agents(&cluster, 1);
    let controller = cluster.controller();
    let mut offers = Offers::default();
    scene::unfold(&cluster, &mut agents);

    let observed = |status: &Value| status["current"]["observed"].is_object();
    offers.add_json("/api/v1/status", &cluster.status_when("observed latency", observed));
    offers.add_metrics(&cluster.metrics());
    let routes = [
        "/",
        "/healthz",
        "/metrics",
        "/api/v1/status",
        "/api/v1/history?limit=1",
        "/api/v1/matrix",
    ];
    add_routes(&mut offers, &cluster.url(""), &routes);
    offers.add_csv("/api/v1/matrix", &get(&cluster.url("/api/v1/matrix"), Some(TOKEN)).unwrap());

    // The leader's alert comes to name another site, and the routing advice is followed.
    cluster.set("workload.clients = { a = 1, b = 0 }\ncluster.entry = 'leader'");
    controller.reload();
    let history = wait_for("a review and a change of option", || {
        let history = get_json(&cluster.url("/api/v1/history"), Some(TOKEN))?;
        let episodes = list(&history["episodes"]);
        let reviewed = episodes.iter().any(|episode| episode["achieved_gain_ms"].is_number());
        let renamed = episodes.iter().any(|episode| !list(&episode["earlier"]).is_empty());
        (reviewed && renamed).then_some(history)
    });
    offers.add_json("/api/v1/history", &history);
    for name in ["status", "history", "matrix"] {
        offers.add_json(name, &cluster.json(&[name]));
        offers.add_csv(name, &output(&mut cluster.command(&[name, "--format", "csv"])));
    }

    let resolved = |body: &Value| body["status"] == "resolved";
    until("each receiver to be told", || {
        webhook.bodies().iter().any(resolved)
            && !slack.bodies().is_empty()
            && alertmanager.requests().iter().any(|request| request.body.contains("AgentSilent"))
    });
    for (name, mock) in [("alertmanager", alertmanager), ("webhook", webhook), ("slack", slack)] {
        offers.add(format!("{name} is sent to {}", mock.requests()[0].path));
        for body in mock.bodies() {
            offers.add_json(name, &body);
        }
    }

    // A client that is as near to every replica gains from a fast path, up to a break-even point.
    for replica in 0..3 {
        agents.set_rtt(3, replica, 70.0);
    }
    cluster.set(
        "cluster.protocol = 'fastpaxos'
         advice = { protocols = ['multipaxos'], candidates = ['a', 'b', 'c'] }
         workload = { p_slow = 0.9, clients = { a = 0, d = 1 } }",
    );
    controller.reload();
    let status = cluster.status_when("a break-even point", |status| {
        option(status, "protocol")["break_even"].is_object()
    });
    offers.add_json("/api/v1/status", &status);
    offers.assert_kept("controller.txt");
}

/// The first site's agent, with a peer to probe and a replica to read.
pub struct BusyAgent {
    pub agent: Process,
    /// A record that has something of each.
    record: Value,
    _peer: Process,
    _replica: Mock,
}

pub fn busy_agent(cluster: &mut Cluster) -> BusyAgent {
    let scrapes = AtomicU32::new(0);
    let replica = Mock::start("127.0.0.1:0", move |_| {
        let count = scrapes.fetch_add(1, Ordering::Relaxed);
        (200, format!("leads 1\nid{{id=\"7\"}} 1\nwrite_count {count}\nwrite_sum {count}\n"))
    });
    cluster.set(&format!(
        "cluster.protocol = 'epaxos'
         [replica]
         metrics_url = '{}'
         leader_metric = 'leads'
         id_metric = 'id'
         id_label = 'id'
         latency_metric = 'write'
         log = 'replica.log'
         rules = [{{ match = 'fast', event = 'fast' }}, {{ match = 'conflict', event = 'conflict' }}, {{ match = 'put (?<key>.+)' }}]",
        replica.url()
    ));
    cluster.write("replica.log", "");
    let peer = cluster.agent(1);
    let agent = cluster.agent(0);
    let record = wait_for("a record of everything", || {
        cluster.append("replica.log", b"fast\nconflict\nput key\n");
        let page = cluster.ask_agent(0, "records");
        let complete = |record: &&Value| {
            let parts = ["outcomes", "keys", "leader", "member_id", "timed"];
            parts.iter().all(|part| !record["reading"][part].is_null())
                && record["reading"]["load"]["cpu"].is_number()
                && list(&record["links"]).iter().any(|link| !list(&link["rtts_us"]).is_empty())
        };
        list(&page["records"]).iter().find(complete).cloned()
    });
    BusyAgent { agent, record, _peer: peer, _replica: replica }
}

#[test]
fn the_agent_keeps_its_routes_fields_and_metrics() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "");
    cluster.binary = binary();
    let mut busy = busy_agent(&mut cluster);
    let mut offers = Offers::default();

    // Which other kinds of load there are depends on the kernel, and which links on the moment.
    busy.record["reading"]["load"].as_object_mut().unwrap().retain(|kind, _| kind == "cpu");
    for link in busy.record["links"].as_array_mut().unwrap() {
        link.as_object_mut().unwrap().retain(|key, _| key != "lost" && key != "refused");
    }
    let mut page = cluster.ask_agent(0, "records");
    page["records"] = vec![busy.record.take()].into();
    offers.add_json("/api/v1/records", &page);
    let runs = wait_for("a stored run", || {
        Some(cluster.ask_agent(0, "runs")).filter(|runs| !list(&runs["runs"]).is_empty())
    });
    offers.add_json("/api/v1/runs", &runs);
    offers.add_metrics(&cluster.agent_metrics(0));
    let routes =
        ["/healthz", "/metrics", "/api/v1/runs", "/api/v1/records?run=1&after=0&before=9&limit=1"];
    add_routes(&mut offers, &format!("http://{}", cluster.agent_address(0)), &routes);
    offers.assert_kept("agent.txt");
}

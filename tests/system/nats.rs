//! Real NATS JetStream, from `init --discover` to a measured gain.

use std::time::Instant;

use serde_json::Value;

use crate::common::*;
use crate::first_advice::{self, Advice, typical_ms};
use crate::nats_servers::{Client, Servers};
use crate::wan::{Wan, ipv4};

const SERVERS: [&str; 3] = ["sydney", "london", "ohio"];
const WORST: usize = 0;
const BEST: usize = 2;
/// A site with no server. Its clients connect to the nearest, which is at `BEST`.
const CLIENTS: usize = 3;
const RTT_MS: [[f64; 4]; 4] =
    [[0., 140., 110., 120.], [140., 0., 50., 60.], [110., 50., 0., 20.], [120., 60., 20., 0.]];

/// Waits for the controller to have just these groups.
#[track_caller]
fn has_groups(cluster: &Cluster, expected: &[&str]) {
    cluster.answer_when("/api/v1/groups", &format!("the groups {expected:?}"), |answer| {
        let mut names: Vec<_> =
            list(&answer["groups"]).iter().map(|group| group["name"].as_str()).collect();
        names.sort();
        names.into_iter().eq(expected.iter().copied().map(Some))
    });
}

#[test]
fn streams_come_and_go_and_a_step_down_gains_what_was_predicted() {
    let wan = Wan::new(RTT_MS.len(), |a, b| RTT_MS[a][b]);
    let _servers = Servers::start(&wan, &SERVERS, "");
    let mut client = Client::connect(&wan, CLIENTS, BEST);
    client.create("ORDERS", 3);
    client.create("UNREPLICATED", 1);
    client.step_down_until("ORDERS", SERVERS[WORST]);

    let toronto = format!("toronto={}", ipv4(CLIENTS));
    let mut cluster = first_advice::discover(&wan, &[&format!("nats={}", ipv4(WORST)), &toronto]);
    assert_eq!(cluster.names[..SERVERS.len()], SERVERS);
    first_advice::put_clients_at(&mut cluster, CLIENTS);
    let _daemons = first_advice::start_daemons(&wan, &cluster);
    let advice = Advice::to_lead_from(&cluster, Some("ORDERS"), BEST);
    has_groups(&cluster, &["ORDERS"]);

    client.create("EVENTS", 3);
    let before = typical_ms(|| client.publish("ORDERS"));
    has_groups(&cluster, &["EVENTS", "ORDERS"]);
    let leader = Value::from(client.leader("EVENTS"));
    first_advice::status_when(&cluster, Some("EVENTS"), "the new stream's leader", |status| {
        status["current"]["leader"] == leader
    });
    client.delete("EVENTS");

    // Debian has no `nats` command, so the client sends the request that it stands for.
    let [step] = &advice.steps()[..] else { panic!("{}", advice.recommendation) };
    let stream = step.command.as_ref().unwrap().strip_prefix("nats stream cluster step-down ");
    let (_, server) = step.sentence.strip_suffix(" leads").unwrap().split_once("until ").unwrap();
    let started = Instant::now();
    let count = client.step_down_until(stream.unwrap(), server);
    println!("{count} step-downs in {:.1} s", started.elapsed().as_secs_f64());
    advice.resolves();
    advice.assert_gain(before, typical_ms(|| client.publish("ORDERS")));
    has_groups(&cluster, &["ORDERS"]);
}

#[test]
fn one_stream_is_found_among_more_accounts_than_fit_a_page() {
    let wan = Wan::new(SERVERS.len(), |_, _| 0.0);
    let idle: String = (0..1100).map(|number| format!("A{number} {{ jetstream: on }}\n")).collect();
    let shop = "SHOP { jetstream: on, users: [{ user: shop, password: shop }] }";
    let accounts = format!("no_auth_user: shop\naccounts {{\n{idle}{shop}\n}}\n");
    let _servers = Servers::start(&wan, &SERVERS, &accounts);
    let mut client = Client::connect(&wan, 0, 0);
    client.create("ORDERS", 3);
    client.step_down_until("ORDERS", SERVERS[1]);

    let settings = "cluster.leader = 'unset'\nreplica = { preset = 'nats', stream = 'ORDERS' }";
    let cluster = wan.cluster(&SERVERS, settings);
    let _daemons = first_advice::start_daemons(&wan, &cluster);
    let status = cluster.state("ok");
    assert_eq!(status["current"]["leader"], SERVERS[1]);
    assert_eq!(problems(&status), [""; 0]);
}

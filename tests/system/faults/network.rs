use serde_json::Value;

use super::*;
use crate::wan::{Wan, ipv4};

const FOUR: [&str; 4] = ["a", "b", "c", "d"];

fn near(link: &Value, ms: f64) -> bool {
    link["rtt_ms"].as_f64().is_some_and(|rtt| (ms - 0.5..ms + 10.0).contains(&rtt))
}

#[test]
fn loss_duplicates_late_replies_and_partitions_never_pass_for_latency() {
    let wan = Wan::new(4, on_a_line);
    let settings = "workload.clients.c = 1\nadvice.alert_on = ['placement']\nagent = { probe_timeout = '500ms', probe_interval = '50ms' }";
    let cluster = wan.cluster(&FOUR, settings);
    wan.change(2, 3, |path| path.loss = 0.3);
    // Each copy comes just as a later probe has been sent.
    wan.change_both(0, 1, |path| path.repeat_after_ms = Some(35.0));
    wan.set_rtt(0, 3, 1200.0);
    let (_agents, _controller) = (wan.agents(&cluster), cluster.controller());

    // Sequence numbers start just short of the wrap-around, so every link here has crossed it.
    cluster.status_when("every link", |status| {
        list(&status["links"]).len() == 12 && link(status, "a", "b")["samples"].as_u64() > Some(60)
    });
    cluster.evaluations(EVALUATIONS_IN_A_WINDOW);
    let status = cluster.state("ok");
    let [repeated, lossy, late] =
        [("a", "b"), ("c", "d"), ("a", "d")].map(|(a, b)| link(&status, a, b));
    assert!(near(repeated, 20.0) && number(&repeated["samples"]) < 100.0, "{repeated}");
    assert_eq!(
        cluster.sql(AGENT_DB, "SELECT count(*) FROM rtts WHERE target = 'b' AND rtt_ms < 19.5"),
        "0"
    );
    assert!(near(lossy, 10.0) && lossy["health"] != "good", "{lossy}");
    // Four standard deviations, for the 80 probes of a window.
    assert_near(&lossy["loss_ratio"], 0.3, 0.21, "the loss");
    assert!(late["rtt_ms"].is_null() && late["health"] == "dead", "{late}");
    assert!(!list(&option(&status, "placement")["replicas"]).contains(&"d".into()));

    wan.change(1, 0, |path| path.loss = 1.0);
    let status = cluster.status_when("the partition", |status| {
        [("a", "b"), ("b", "a")].iter().all(|(a, b)| link(status, a, b)["health"] == "dead")
    });
    // The leader's quorum is now c, and no site is taken for dead.
    assert!(
        (200.0..225.0).contains(&number(&status["current"]["latency_ms"]))
            && !status["problems"].to_string().contains("Unreachable")
    );
    wan.change(1, 0, |path| path.loss = 0.0);
    wan.change(2, 3, |path| path.loss = 0.0);
    cluster.status_when("recovery", |status| link(status, "a", "b")["health"] == "good");
    assert!(list(&cluster.firing("placement")["replicas"]).contains(&"d".into()));
}

#[test]
fn a_dead_agent_a_dead_site_and_a_lost_quorum_each_have_their_alert() {
    let wan = Wan::new(3, on_a_line);
    let cluster = wan.cluster(&SITES, "workload.clients.a = 1");
    let (mut agents, _controller) = (wan.agents(&cluster), cluster.controller());
    let cut = |site: usize| {
        (0..=wan.hub()).for_each(|other| wan.change_both(site, other, |path| path.loss = 1.0))
    };
    cluster.status_when("b's agent", |status| {
        status["state"] == "ok" && status["sites"][1]["reporting"] == true
    });
    drop(agents.remove(1));
    assert!(number(&cluster.problem("AgentSilent")["current"]["latency_ms"]) < 50.0);
    cut(1);
    assert!(number(&cluster.problem("SiteUnreachable")["current"]["latency_ms"]) >= 100.0);
    cut(2);
    assert!(cluster.problem("QuorumLost")["current"].is_null());
}

#[test]
fn tcp_stands_in_where_icmp_is_forbidden_or_filtered_and_says_so_once() {
    let wan = Wan::new(3, on_a_line);
    let cluster = wan.cluster(&SITES, "");
    output(&mut wan.command(1, &["sh", "-c", "echo 0 0 > /proc/sys/net/ipv4/ping_group_range"]));
    wan.change_both(1, 2, |path| path.drops_icmp = true);
    let without_raw_sockets = |site: usize| {
        [&wan.at(site)[..], &["setpriv", "--bounding-set", "-net_raw", "--inh-caps", "-net_raw"]]
            .concat()
    };
    let agents = [0, 1, 2]
        .map(|site| listening(&mut cluster.agent_command(&without_raw_sockets(site), site)));
    let _controller = cluster.controller();
    let measures = |source: &str, target: &str, method: &str, ms: f64| {
        cluster.status_when(method, |status| {
            let link = link(status, source, target);
            link["method"] == method && link["samples"].as_u64() >= Some(20)
        });
        let status = cluster.status();
        assert!(near(link(&status, source, target), ms), "{status}");
    };
    measures("a", "b", "tcp", 20.0);
    measures("b", "a", "icmp", 20.0);
    measures("b", "c", "tcp", 80.0);
    agents[1].says("allow ICMP echo");
    assert_eq!(agents[0].log().matches("net.ipv4.ping_group_range").count(), 1);
    assert!(
        output(&mut cluster.command_in(&without_raw_sockets(0), &["check", "--connect"]))
            .contains("ping_group_range")
    );
    wan.change_both(1, 2, |path| path.drops_icmp = false);
    measures("b", "c", "icmp", 80.0);
}

#[test]
fn a_name_that_resolves_late_and_then_changes_is_followed() {
    let wan = Wan::new(3, on_a_line);
    let cluster =
        wan.cluster(&SITES, "sites.b.address = 'peer.test'\nagent.resolve_interval = '200ms'");
    cluster.write("hosts", "");
    let own_hosts =
        ["unshare", "--mount", "sh", "-c", "mount --bind hosts /etc/hosts && exec \"$@\"", "sh"];
    let agent = listening(&mut cluster.agent_command(&[&wan.at(0)[..], &own_hosts].concat(), 0));
    agent.says("resolving peer.test");
    for (site, range) in [(1, "20 AND 60"), (2, "100 AND 140")] {
        cluster.write("hosts", &format!("{} peer.test\n", ipv4(site)));
        let seen =
            format!("SELECT count(*) > 5 FROM rtts WHERE target = 'b' AND rtt_ms BETWEEN {range}");
        until("the new address to be probed", || cluster.sql(AGENT_DB, &seen) == "1");
    }
}

#[test]
fn an_unreachable_message_is_no_reply_and_a_firewall_stuck_on_an_id_is_outlived() {
    let wan = Wan::new(3, on_a_line);
    // The forwarder takes c's address to the third site, which answers that it has no route.
    let cluster = wan.cluster(&SITES, "agent.probe_method = 'icmp'\nsites.c.address = '10.78.0.3'");
    output(&mut wan.command(0, &["ip", "route", "add", "10.78.0.0/24", "dev", "wan"]));
    output(&mut wan.command(
        2,
        &[
            "sh",
            "-ec",
            "echo 1 > /proc/sys/net/ipv4/ip_forward; ip route add unreachable 10.78.0.0/24",
        ],
    ));
    assert!(
        outcome(&mut wan.command(0, &["ping", "-c", "1", "10.78.0.3"])).out.contains("Unreachable")
    );
    wan.change(0, 1, |path| path.sticks_on_an_id = true);
    let _agent = listening(&mut cluster.agent_command(&wan.at(0), 0));
    let count = |name: &str, peer: &str| {
        metric(&cluster.agent_metrics(0), name, &[&format!("peer=\"{peer}\"")])
    };
    until("replies on a new id", || count("probe_rtt_seconds_count", "b") > Some(5.0));
    assert!(
        count("probes_lost_total", "b") > Some(10.0)
            && count("probes_lost_total", "c") > Some(10.0)
    );
    assert_eq!(count("probe_rtt_seconds_count", "c"), None);
}

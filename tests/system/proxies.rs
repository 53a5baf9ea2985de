//! Egress proxies. Loopback is never proxied, so these need the emulated network's addresses.

use std::collections::BTreeSet;

use crate::common::*;
use crate::wan::{Wan, ipv4};

fn server() -> Mock {
    Mock::start("0.0.0.0:0", |_| (200, "leads 1\n".into()))
}

/// The hosts and ports that a proxy was asked for.
fn asked_for(proxy: &Mock) -> BTreeSet<String> {
    proxy.requests().iter().map(|request| request.headers["host"].clone()).collect()
}

#[test]
fn receivers_and_prometheus_go_through_a_proxy_and_nothing_else_does() {
    let wan = Wan::new(3, |_, _| 1.0);
    let here = ipv4(wan.hub());
    let at = |mock: &Mock| format!("{here}:{}", mock.address.port());
    let [hook, slack, local, prometheus, replica] = [(); 5].map(|()| server());
    let [plain, secure] = [(); 2].map(|()| Mock::start("127.0.0.1:0", |_| (200, String::new())));
    let settings = format!(
        "sites = {{ a.address = '{here}', b.address = '{here}', c.address = '{here}' }}
         alerts.webhooks = ['http://{}', 'http://127.0.0.1:{}']
         alerts.slack_webhooks = ['https://{}/hook']
         prometheus.url = 'http://{}'
         workload.clients_query = 'clients'
         replica = {{ metrics_url = 'http://{}/metrics', leader_metric = 'leads' }}",
        at(&hook),
        local.address.port(),
        at(&slack),
        at(&prometheus),
        at(&replica),
    );
    let mut cluster = Cluster::new(&["a", "b", "c"], &settings);
    let proxies = [
        ("HTTP_PROXY", format!("http://me:hunter2@{}", plain.address)),
        ("https_proxy", secure.address.to_string()),
    ];

    // The proxy's tunnel leads nowhere, so Slack is asked for and not reached.
    let said = outcome(cluster.command(&["test-alert"]).envs(proxies.clone()));
    assert!(!format!("{said:?}").contains("hunter2"), "{said:?}");
    assert_eq!((asked_for(&plain), asked_for(&secure)), ([at(&hook)].into(), [at(&slack)].into()));
    assert_eq!(plain.requests()[0].headers["proxy-authorization"], "Basic bWU6aHVudGVyMg==");
    assert_eq!((hook.requests().len(), local.requests().len()), (0, 1));

    cluster.set("alerts.slack_webhooks = []");
    for exceptions in [&format!("other.example, {here}"), &format!("{here}/32"), "*"] {
        output(cluster.command(&["test-alert"]).envs(proxies.clone()).env("NO_PROXY", exceptions));
    }
    let unusable =
        success(cluster.command(&["test-alert"]).env("HTTP_PROXY", "socks5://127.0.0.1:1"));
    assert_says(&unusable.errors, "HTTP_PROXY is ignored");
    assert_eq!((hook.requests().len(), plain.requests().len()), (4, 1));

    let _agent = listening(cluster.agent_command(&[], 0).envs(proxies.clone()));
    let _controller = listening(cluster.controller_command(&[]).envs(proxies.clone()));
    until("the replica to be read", || !replica.requests().is_empty());
    until("the agent to be read", || cluster.metric("pulled_records_total", &[]) > Some(0.0));
    until("a query", || asked_for(&plain).contains(&at(&prometheus)));
    assert_eq!(asked_for(&plain), [at(&hook), at(&prometheus)].into());
    assert!(prometheus.requests().is_empty());
}

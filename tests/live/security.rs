use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use crate::common::*;

const SITES: [&str; 3] = ["a", "b", "c"];

#[test]
fn every_route_but_healthz_wants_the_token_and_state_is_private() {
    let cluster = Cluster::new(&SITES, ONE_PROTOCOL);
    let daemons = [cluster.agent(0), cluster.controller()];
    for root in [format!("http://{}", cluster.agent_address(0)), cluster.url("")] {
        assert!(get(&format!("{root}/healthz"), None).is_some());
        for route in [
            "/",
            "/metrics",
            "/api/v1/status",
            "/api/v1/history",
            "/api/v1/matrix",
            "/api/v1/probes",
            "/api/v1/sites",
            "/api/v1/records",
            "/api/v1/runs",
            "/other",
        ] {
            let request = || client().get(format!("{root}{route}"));
            for request in
                [request(), request().bearer_auth(&TOKEN[1..]), request().bearer_auth("")]
            {
                assert_eq!(request.send().unwrap().status(), 401, "{route}");
            }
        }
    }
    let shown = [
        get(&cluster.url("/"), Some(TOKEN)).unwrap(),
        cluster.metrics(),
        cluster.agent_metrics(0),
        daemons[0].log(),
        daemons[1].log(),
    ];
    assert!(!shown.concat().contains(TOKEN));
    for path in [
        "agent-0",
        "agent-0/agent.db",
        "agent-0/agent.db-wal",
        "controller",
        "controller/controller.db",
    ] {
        assert_eq!(
            cluster.path(path).metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{path}"
        );
    }
}

#[test]
fn a_daemon_will_not_listen_beyond_loopback_without_a_token() {
    let cluster = Cluster::new(
        &SITES,
        "security.token_file = 'unset'\nagent.bind = '0.0.0.0'\ncontroller.listen = '0.0.0.0:7471'",
    );
    for mut command in [cluster.agent_command(&[], 0), cluster.controller_command(&[])] {
        let Outcome { code, errors, .. } = outcome(&mut command);
        assert!(code == 2 && errors.contains("allow_unauthenticated"), "{errors}");
    }
}

#[test]
fn signing_in_gives_a_cookie_that_opens_only_the_page() {
    let cluster = Cluster::new(&SITES, ONE_PROTOCOL);
    let _controller = cluster.controller();
    let sign_in =
        |token: &str| client().post(cluster.url("/")).form(&[("token", token)]).send().unwrap();
    assert_eq!(sign_in("wrong").status(), 401);
    let cookie = sign_in(TOKEN).headers()["set-cookie"].to_str().unwrap().to_owned();
    assert!(cookie.contains("HttpOnly") && !cookie.contains(TOKEN));
    let status = |route: &str| {
        client()
            .get(cluster.url(route))
            .header("Cookie", cookie.split(';').next().unwrap())
            .send()
            .unwrap()
            .status()
    };
    assert_eq!([status("/"), status("/metrics")], [200, 401]);
}

#[test]
fn a_token_is_rotated_in_three_steps_with_no_failed_request() {
    let cluster = Cluster::new(&SITES, ONE_PROTOCOL);
    let (mut daemons, controller) = (cluster.agents(), cluster.controller());
    daemons.push(controller);
    for tokens in [format!("{TOKEN}\nnew"), format!("new\n{TOKEN}"), "new".into()] {
        cluster.write("token", &tokens);
        let accepted = tokens.lines().last().unwrap();
        let count = |name: &str| {
            metric(&get(&cluster.url("/metrics"), Some(accepted)).unwrap(), name, &[])
                .unwrap_or(0.0)
        };
        daemons.iter().rev().for_each(Process::reload);
        let pulled = count("pulled_records_total");
        until("more pulls", || count("pulled_records_total") > pulled + 6.0);
        assert_eq!(count("pull_failures_total"), 0.0);
    }
    assert!(get(&cluster.url("/metrics"), Some(TOKEN)).is_none());
}

#[test]
fn the_token_does_not_follow_a_redirect() {
    let (cluster, elsewhere) =
        (Cluster::new(&SITES, ONE_PROTOCOL), Mock::start("127.0.0.1:0", |_| (200, String::new())));
    let redirect =
        format!("HTTP/1.1 302 Found\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n", elsewhere.url());
    let _agent = Mock::raw(cluster.agent_address(0), move |_, stream| {
        drop(stream.write_all(redirect.as_bytes()))
    });
    cluster.controller().says("redirects are not followed");
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn with_a_private_ca_both_sides_must_show_its_certificates() {
    let mut cluster = Cluster::new(
        &SITES,
        "[security]\ntls_ca = 'own-ca.pem'\ntls_cert = 'own.pem'\ntls_key = 'own.key'\nrequire_client_cert = true",
    );
    certify(&cluster, "own");
    certify(&cluster, "other");
    let _daemons = (cluster.agents(), cluster.controller());
    until("a report over TLS", || cluster.json(&["status"])["state"] == "ok");
    assert!(get(&cluster.url("/healthz"), None).is_none());
    for wrong in [
        "require_client_cert = false",
        "require_client_cert = true\ntls_ca = 'other-ca.pem'",
        "tls_ca = 'own-ca.pem'\ntls_cert = 'other.pem'\ntls_key = 'other.key'",
    ] {
        cluster.set(&format!("[security]\n{wrong}"));
        assert_eq!(outcome(&mut cluster.command(&["status"])).code, 1, "{wrong}");
    }
}

#[test]
fn idle_connections_and_oversized_requests_lock_nobody_out() {
    let cluster = Cluster::new(&SITES, ONE_PROTOCOL);
    let _controller = cluster.controller();
    let connect = || TcpStream::connect((&*cluster.host, 7471)).unwrap();
    let mut idle: Vec<TcpStream> = (0..300).map(|_| connect()).collect();
    assert!(!cluster.metrics().is_empty());
    assert_eq!(idle[0].read(&mut [0]).unwrap_or(0), 0, "the oldest connection is closed");

    assert_eq!(
        client()
            .post(cluster.url("/"))
            .form(&[("token", "x".repeat(5000))])
            .send()
            .unwrap()
            .status(),
        413
    );
    let (mut stream, mut answer) = (connect(), String::new());
    write!(stream, "GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(100_000)).ok();
    stream.read_to_string(&mut answer).ok();
    assert!(answer.is_empty() || answer.contains(" 431 "), "{answer}");
}

#[test]
fn too_many_sites_and_oversized_rules_are_refused() {
    let crowded = Cluster::of_size(257, "");
    let greedy =
        Cluster::new(&SITES, r"replica.rules = [{ match = '(\w{500}){500}', event = 'fast' }]");
    for (cluster, complaint) in [(crowded, "more than 256 sites"), (greedy, "replica.rules")] {
        let Outcome { code, errors, .. } = outcome(&mut cluster.command(&["check"]));
        assert!(code == 2 && errors.contains(complaint), "{errors}");
    }
}

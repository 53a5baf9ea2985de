//! From ICMP on an emulated network to an alert in Alertmanager.
//!
//! Each round trip is measured once, and must be within 2 % of what `ping` sees over the same
//! window. What agents measure meanwhile on links with no delay is the host's doing, and is allowed
//! on top.

use serde_json::{Value, json};

use crate::common::*;
use crate::measured::assert_conclusive;
use crate::monitoring::{Alertmanager, Prometheus};
use crate::wan::{Wan, ipv4, ipv6};

const NAMES: [&str; 4] = ["virginia", "ohio", "london", "toronto"];
const RTTS: [[f64; 4]; 4] =
    [[0., 12., 80., 16.], [12., 0., 90., 24.], [80., 90., 0., 86.], [16., 24., 86., 0.]];

const TOLERANCE: f64 = 0.02;

/// Three more sites of the network, with agents and no delay between them.
struct Baseline {
    cluster: Cluster,
    _agents: Vec<Process>,
}

impl Baseline {
    const SITES: [&str; 3] = ["x", "y", "z"];

    fn start(wan: &Wan) -> Self {
        let mut cluster = wan.cluster(&Self::SITES, "");
        let place = |site: usize| NAMES.len() + site;
        for (site, name) in Self::SITES.iter().enumerate() {
            cluster.set(&format!("sites.{name}.address = '{}'", ipv4(place(site))));
        }
        let mut agents = Vec::new();
        for site in 0..Self::SITES.len() {
            agents.push(listening(&mut cluster.agent_command(&wan.at(place(site)), site)));
        }
        Self { cluster, _agents: agents }
    }

    /// What the host has lately added to a round trip. It is the 95th percentile: on a busy host a
    /// probe either runs at once or waits its turn, and one link's median can land among the waits.
    fn host_ms(&self) -> f64 {
        let recent = "SELECT rtt_ms FROM rtts WHERE time > (SELECT max(time) FROM records) - 6000";
        let mut rtts: Vec<f64> = Vec::new();
        for site in 0..Self::SITES.len() {
            let rows = self.cluster.sql(&format!("agent-{site}/agent.db"), recent);
            rtts.extend(rows.lines().map(|ms| ms.parse::<f64>().unwrap()));
        }
        rtts.sort_by(f64::total_cmp);
        let host_ms = rtts[rtts.len() * 95 / 100];
        assert_conclusive(host_ms, "a round trip between undelayed sites");
        host_ms
    }
}

fn assert_links_agree_with_ping(wan: &Wan, cluster: &Cluster, baseline: &Baseline) {
    let pairs: Vec<(usize, usize)> =
        (0..4).flat_map(|a| (0..4).map(move |b| (a, b))).filter(|(a, b)| a != b).collect();
    // Side by side, and for longer than the window.
    let pings: Vec<f64> = std::thread::scope(|scope| {
        let mut running = Vec::new();
        for &(a, b) in &pairs {
            let address = if b == 3 { ipv6(b) } else { ipv4(b) };
            running.push(scope.spawn(move || wan.ping_ms(a, &address, 50, 0.1)));
        }
        running.into_iter().map(|ping| ping.join().unwrap()).collect()
    });
    let status = cluster.status();
    let host_ms = baseline.host_ms();
    for ((a, b), ping) in pairs.into_iter().zip(pings) {
        let link = link(&status, NAMES[a], NAMES[b]);
        let what = format!("{} to {}", NAMES[a], NAMES[b]);
        println!(
            "{what}: {} ms, ping {ping} ms, allowed for the host {host_ms} ms",
            link["rtt_ms"]
        );
        assert_eq!(link["method"], "icmp");
        assert_near(&link["rtt_ms"], ping, TOLERANCE * ping + host_ms, &what);
    }
}

/// Checks the first scrape from now on. The latency is of two round trips at most.
#[track_caller]
fn assert_gauge(prometheus: &Prometheus, baseline: &Baseline, gauge: &str, expected_ms: f64) {
    let now = prometheus.value("vector(time())").unwrap();
    until("a scrape", || prometheus.value(&format!("timestamp({gauge})")) > Some(now));
    let ms = Value::from(prometheus.value(gauge).unwrap() * 1e3);
    assert_near(&ms, expected_ms, TOLERANCE * expected_ms + 2.0 * baseline.host_ms(), gauge);
}

#[test]
fn a_slow_link_raises_a_placement_alert_that_resolves_when_it_recovers() {
    let rtt_ms = |a: usize, b: usize| if a.max(b) < NAMES.len() { RTTS[a][b] } else { 0.0 };
    let wan = Wan::new(NAMES.len() + Baseline::SITES.len(), rtt_ms);
    let baseline = Baseline::start(&wan);
    let settings =
        "workload.clients = { virginia = 3, london = 1 }\nadvice.protocols = ['multipaxos']";
    let mut cluster = wan.cluster(&NAMES, settings);
    let alertmanager = Alertmanager::start(&cluster, 9093);
    cluster.set(&format!(
        "alerts.alertmanagers = ['{}']\nsites.toronto.address = '{}'",
        alertmanager.url,
        ipv6(3)
    ));
    let prometheus = Prometheus::start(&cluster, Prometheus::own_jobs(&cluster));
    let (_agents, _controller) = (wan.agents(&cluster), cluster.controller());

    cluster.state("ok");
    assert_links_agree_with_ping(&wan, &cluster, &baseline);
    // trip(client, leader) + maj(leader), weighted.
    let current = "quorumscope_current_latency_seconds";
    assert_gauge(&prometheus, &baseline, current, 0.25 * 80.0 + 12.0);
    assert!(alertmanager.alerts("PlacementChangeRecommended").is_empty());

    wan.set_rtt(0, 1, 100.0);
    let alert = alertmanager.receives("PlacementChangeRecommended");
    assert_eq!(alert["labels"]["kind"], "placement");
    let placement = cluster.firing("placement");
    assert_eq!(placement["leader"], "virginia");
    assert!(list(&placement["replicas"]).contains(&json!("toronto")), "{placement}");
    assert!(
        placement["cause"].as_str().unwrap().contains("between virginia and ohio"),
        "{placement}"
    );
    cluster.evaluations(EVALUATIONS_IN_A_WINDOW);
    assert_gauge(&prometheus, &baseline, current, 0.25 * 80.0 + 80.0);
    let recommended = "quorumscope_recommended_latency_seconds{kind='placement'}";
    assert_gauge(&prometheus, &baseline, recommended, 0.25 * 80.0 + 16.0);
    assert_eq!(prometheus.value("quorumscope_recommendation_firing{kind='placement'}"), Some(1.0));
    for (name, metrics) in
        [("controller.txt", cluster.metrics()), ("agent.txt", cluster.agent_metrics(0))]
    {
        assert!(metrics.contains("quorumscope_build_info"));
        let file = std::fs::File::open(cluster.write(name, &metrics)).unwrap();
        output(command(["promtool", "check", "metrics"]).stdin(file));
    }

    wan.set_rtt(0, 1, 12.0);
    alertmanager.resolves("PlacementChangeRecommended");
    let history = cluster.json(&["history"]);
    assert_eq!(list(&history["episodes"]).len(), 1, "{history}");
    assert_eq!(history["episodes"][0]["ending"], "faded");
}

#[test]
fn slow_path_lines_in_an_epaxos_log_raise_a_protocol_switch() {
    let wan = Wan::new(3, |a, b| [70.0, 80.0, 90.0][a + b - 1]);
    let logs: String = NAMES[..3]
        .iter()
        .map(|name| format!("sites.{name}.replica.log = '{name}.log'\n"))
        .collect();
    let settings = "cluster = { protocol = 'epaxos', leader = 'unset' }\nworkload.response = 'full'\nreplica.preset = 'otrack-epaxos'\nadvice.protocols = ['multipaxos']";
    let mut cluster = wan.cluster(&NAMES[..3], &format!("{settings}\n{logs}"));
    let alertmanager = Alertmanager::start(&cluster, 9093);
    cluster.set(&format!("alerts.alertmanagers = ['{}']", alertmanager.url));
    let (_agents, _controller) = (wan.agents(&cluster), cluster.controller());
    let log = |line: &str| {
        cluster
            .names
            .iter()
            .for_each(|name| cluster.append(&format!("{name}.log"), line.repeat(10).as_bytes()))
    };
    let p_slow = || {
        cluster
            .metric("slow_path_ratio", &["protocol=\"epaxos\"", "site=\"ohio\""])
            .unwrap_or(f64::NAN)
    };

    until("fast commits to count", || {
        log("2026/01/02 03:04:05 Fast path 0.1, w. deps [0 0 0]\n");
        p_slow() < 0.02 && cluster.status()["state"] == "ok"
    });
    assert_eq!(option(&cluster.status(), "protocol")["phase"], "keep");
    let alert = wait_for("the switch", || {
        log("2026/01/02 03:04:05 Slow path 0.3 (inst.lb.allEqual=false)\n");
        alertmanager.alerts("ProtocolSwitchRecommended").pop()
    });
    let description = alert["annotations"]["description"].as_str().unwrap();
    assert!(
        description.contains("measured in its logs")
            && description.contains("wins while epaxos's p_slow is over"),
        "{description}"
    );
    assert!(p_slow() > 0.5);
}

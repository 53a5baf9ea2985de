//! The same advice from an existing Prometheus as from agents.

use std::time::Duration;

use serde_json::{Value, json};

use crate::common::*;
use crate::monitoring::Prometheus;
use crate::wan::{Wan, ipv4};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// What fires, from a controller with no memory, and its gain.
fn advice(cluster: &Cluster) -> (Value, f64) {
    std::fs::remove_dir_all(cluster.path("controller")).ok();
    let _controller = cluster.controller();
    cluster.firing("placement");
    cluster.evaluations(3);
    let option = cluster.firing("placement");
    (json!([option["replicas"], option["leader"]]), number(&option["gain_ms"]))
}

fn blackbox_job(site: usize) -> Value {
    let relabel = |from: &str, to: &str| json!({"source_labels": [from], "target_label": to});
    json!({
        "job_name": format!("blackbox-{site}"),
        "metrics_path": "/probe",
        "params": {"module": ["icmp"]},
        "static_configs": [{"targets": (0..4).filter(|&other| other != site).map(ipv4).collect::<Value>(), "labels": {"site": NAMES[site]}}],
        "relabel_configs": [
            relabel("__address__", "__param_target"),
            relabel("__param_target", "instance"),
            {"target_label": "__address__", "replacement": format!("{}:9115", ipv4(site))},
        ],
    })
}

#[test]
fn every_preset_gives_the_recommendation_that_agents_give() {
    let wan = Wan::new(4, on_a_line);
    let settings = "workload.clients = { c = 3, d = 2 }\nadvice = { protocols = [], alert_on = ['placement'], require = ['b'] }\ncontroller.window = '10s'";
    let mut cluster = wan.cluster(&NAMES, settings);
    let agents = wan.agents(&cluster);
    let (expected, gain) = advice(&cluster);
    assert_eq!(expected, json!([["b", "c", "d"], "c"]));

    let modules = cluster.write(
        "blackbox.yml",
        "modules: {icmp: {prober: icmp, timeout: 400ms, icmp: {preferred_ip_protocol: ip4}}}",
    );
    let start = |site: usize| {
        let mut smokeping = wan.command(
            site,
            &["prometheus-smokeping-prober", "--privileged", "--ping.interval=200ms"],
        );
        let blackbox = Process::start(
            &mut wan.command(site, &["prometheus-blackbox-exporter", "--config.file", &modules]),
        );
        [Process::start(smokeping.args((0..4).filter(|&other| other != site).map(ipv4))), blackbox]
    };
    let _probers: Vec<_> = (0..4).map(start).collect();
    let _node = Process::start(&mut wan.command(
        0,
        &["prometheus-node-exporter", "--collector.disable-defaults", "--collector.cpu"],
    ));
    let smokepings: Vec<String> = (0..4).map(|site| format!("{}:9374", ipv4(site))).collect();
    // Two jobs scrape each smokeping_prober, as the two servers of an HA pair would.
    let mut jobs = vec![
        Prometheus::job("one", &smokepings),
        Prometheus::job("two", &smokepings),
        Prometheus::job("node", &[format!("{}:9100", ipv4(0))]),
    ];
    jobs.extend((0..4).map(blackbox_job).chain(Prometheus::own_jobs(&cluster)));
    let prometheus = Prometheus::start(&cluster, jobs);

    let mut agents = Some(agents);
    for preset in ["quorumscope", "smokeping_prober", "blackbox_exporter"] {
        cluster.set(&format!(
            "prometheus = {{ url = '{}', presets = ['{preset}', 'node_exporter'] }}",
            prometheus.url
        ));
        let (given, given_gain) = advice(&cluster);
        println!("{preset}: a gain of {given_gain:.1} ms, and {gain:.1} ms from agents");
        assert!(given == expected && (given_gain / gain - 1.0).abs() < 0.1, "{preset}: {given}");
        assert!(output(&mut cluster.command(&["check", "--connect"])).contains("has 12 links"));
        drop(agents.take());
    }

    let by_site = |site: &str, value: f64| {
        format!("label_replace(vector({value}), \"site\", \"{site}\", \"\", \"\")")
    };
    cluster.set(&format!(
        "workload.clients_query = '{}'\nmodel.observed_query = '{}'",
        by_site("b", 1.0),
        by_site("b", 0.052)
    ));
    wan.change_both(2, 3, |path| path.loss = 1.0);
    for preset in ["blackbox_exporter", "smokeping_prober"] {
        cluster.set(&format!("prometheus.presets = ['{preset}', 'node_exporter']"));
        std::fs::remove_dir_all(cluster.path("controller")).unwrap();
        let _controller = cluster.controller();
        let status = cluster.status_when("a dead link", |status| {
            link(status, "c", "d")["health"] == "dead" && status["current"]["observed"].is_object()
        });
        assert!(
            link(&status, "c", "d")["rtt_ms"].as_f64().is_none_or(|ms| ms > 9.0),
            "a failed probe passed for a round trip"
        );
        assert_eq!(
            (
                &status["current"]["clients"][0]["site"],
                &status["current"]["observed"]["latency_ms"]
            ),
            (&json!("b"), &json!(52.0))
        );
        assert!(status["sites"][0]["load"]["cpu"].is_number());
    }
}

/// Clients at c reach the leader a over a link that queues for 100 ms in a fifth of each second.
#[test]
fn a_histogram_gives_the_tail_that_its_means_hide() {
    let wan = Wan::new(3, triangle([10.0, 30.0, 60.0]));
    let settings = "workload.clients = { c = 1 }\nadvice.protocols = []\ncontroller.window = '10s'";
    let mut cluster = wan.cluster(&NAMES[..3], settings);
    let narrow: Vec<String> =
        (0..45).map(|power| format!("{:.5}", 0.005 * 1.15_f64.powi(power))).collect();
    let start = |site: usize| {
        let mut prober = wan.command(site, &["prometheus-smokeping-prober", "--privileged"]);
        prober.args(["--ping.interval=50ms", "--buckets", &narrow.join(",")]);
        Process::start(prober.args((0..3).filter(|&other| other != site).map(ipv4)))
    };
    let _probers: Vec<_> = (0..3).map(start).collect();
    let targets: Vec<String> = (0..3).map(|site| format!("{}:9374", ipv4(site))).collect();
    let prometheus = Prometheus::start(&cluster, vec![Prometheus::job("smokeping", &targets)]);
    cluster.set(&format!(
        "prometheus = {{ url = '{}', presets = ['smokeping_prober'] }}",
        prometheus.url
    ));
    let today = |cluster: &Cluster, what: &str, holds: &dyn Fn(&Value) -> bool| {
        std::fs::remove_dir_all(cluster.path("controller")).ok();
        let _controller = cluster.controller();
        let mut status = cluster.status_when(what, |status| {
            let today = &status["current"];
            today["tail"]["probes"].as_u64() >= Some(300) && holds(status)
        });
        status["current"].take()
    };

    let queue_ms = |age: Duration| if age.subsec_millis() < 200 { 100.0 } else { 0.0 };
    wan.change(0, 2, |path| path.queue_ms = Some(queue_ms));
    let with_buckets = today(&cluster, "buckets", &|_| true);
    let spread_ms = |today: &Value| number(&today["p99_ms"]) - number(&today["p50_ms"]);
    assert_eq!(with_buckets["tail"]["too_coarse"], false, "{with_buckets}");
    assert_eq!(with_buckets["tail"]["link"], json!(["a", "c"]));
    assert!((80.0..200.0).contains(&spread_ms(&with_buckets)), "{with_buckets}");

    cluster.set("prometheus.queries.rtt_bucket = 'no_such_metric'");
    let with_means = today(&cluster, "means", &|_| true);
    assert!(
        spread_ms(&with_means) < 60.0 && with_means["tail"]["too_coarse"] == true,
        "{with_means}"
    );

    // A loss costs a retransmission, which is over 200 ms.
    cluster.set("prometheus.queries = 'unset'");
    wan.change(0, 2, |path| path.loss = 0.1);
    let has_losses = |status: &Value| link(status, "c", "a")["loss_ratio"].as_f64() > Some(0.05);
    assert!(number(&today(&cluster, "losses", &has_losses)["p99_ms"]) > 240.0);
}

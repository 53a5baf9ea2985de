//! Series that are easy to misread, from one real Prometheus.

use serde_json::{Value, json};

use crate::common::*;
use crate::monitoring::Prometheus;
use crate::prometheus_exporters::{self, LINKS};

const SITES: [&str; 4] = ["a", "b", "c", "d"];
const SMOKEPING: &str = "presets = ['smokeping_prober']";

#[test]
fn awkward_series_are_read_rightly() {
    let host = Cluster::new(&SITES, "");
    let exporters = prometheus_exporters::start();
    let modules = host.write("blackbox.yml", "modules: {icmp: {prober: icmp, timeout: 500ms}}");
    let blackbox = format!("{}:9115", host.host);
    let mut run = command(["prometheus-blackbox-exporter", "--config.file", &modules]);
    let _blackbox = Process::start(run.args(["--web.listen-address", &blackbox]));

    let mut jobs = vec![blackbox_job(&blackbox)];
    for name in ["single", "another", "native", "dual", "unrouted"] {
        let mut job = Prometheus::job(name, &[exporters.address.to_string()]);
        job["metrics_path"] = json!(format!("/{name}"));
        // Slower than the steps of a subquery, so that they repeat each sample.
        job["scrape_interval"] = json!(if name == "single" { "2s" } else { "1s" });
        jobs.push(job);
    }
    let configuration = json!({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs});
    let flags = ["--enable-feature=native-histograms"];
    let prometheus = Prometheus::configured(&host, &configuration.to_string(), &flags);
    until("five scrapes", || prometheus.value("min(count_over_time(ok[1m]))") >= Some(5.0));

    let cases: [fn(&Prometheus); 7] = [
        an_expression_meets_its_partner_and_counts_each_probe_once,
        an_expression_for_a_sum_meets_a_plain_count,
        the_filter_keeps_another_environment_out,
        native_histograms_give_round_trips_and_loss,
        the_address_family_that_answers_speaks_for_a_link,
        sends_that_fail_are_losses,
        a_probe_that_was_never_sent_is_no_data,
    ];
    std::thread::scope(|scope| {
        for case in cases {
            let prometheus = &prometheus;
            scope.spawn(move || case(prometheus));
        }
    });
}

/// Only the link from a to d has a target that resolves. The others' name has an empty label,
/// which fails the look-up without a question to any server.
fn blackbox_job(exporter: &str) -> Value {
    let probe = |[site, peer]: [&str; 2], target: &str| {
        let labels = json!({"site": site, "peer": peer, "__param_target": target});
        json!({"targets": [exporter], "labels": labels})
    };
    let mut probes = LINKS.map(|ends| probe(ends, "no..invalid")).to_vec();
    probes.push(probe(["a", "d"], "127.0.0.1"));
    json!({"job_name": "blackbox", "metrics_path": "/probe", "params": {"module": ["icmp"]}, "static_configs": probes})
}

/// A cluster that reads one job, with these settings under `[prometheus]`.
fn reading(prometheus: &Prometheus, job: &str, settings: &str) -> Cluster {
    let url = &prometheus.url;
    let settings = format!(
        "controller = {{ window = '39s', min_samples = 2 }}\n\
         [prometheus]\nurl = '{url}'\nfilter = 'job=\"{job}\"'\n{settings}"
    );
    Cluster::new(&SITES, &settings)
}

fn first_status(cluster: &Cluster) -> Value {
    let _controller = cluster.controller();
    cluster.status_when("a round trip", |status| link(status, "a", "b")["rtt_ms"].is_number())
}

#[track_caller]
fn assert_link(link: &Value, loss_ratio: f64) {
    assert_near(&link["rtt_ms"], 80.0, 0.01, &link.to_string());
    // The losses of the last scrape may yet be in flight.
    assert_near(&link["loss_ratio"], loss_ratio, loss_ratio / 4.0 + 1e-9, &link.to_string());
}

fn an_expression_meets_its_partner_and_counts_each_probe_once(prometheus: &Prometheus) {
    for rtt in ["wait_ms / 1000", "max by (site, peer) (wait_ms) / 1000"] {
        let queries = format!("queries = {{ rtt = '{rtt}', success = 'ok' }}");
        let status = first_status(&reading(prometheus, "single", &queries));
        let scrapes = prometheus.value("max(count_over_time(ok{job='single'}[1m]))").unwrap();
        let (good, dead) = (link(&status, "a", "b"), link(&status, "a", "c"));
        assert_link(good, 0.0);
        assert!(dead["health"] == "dead" && dead["rtt_ms"].is_null(), "{dead}");
        let probes = number(&good["samples"]);
        assert!(probes <= scrapes, "{probes} probes from {scrapes} scrapes");
        let losses = number(&link(&status, "b", "c")["loss_ratio"]) * probes;
        assert_eq!(losses.round(), 1.0, "{}", link(&status, "b", "c"));
    }
}

fn an_expression_for_a_sum_meets_a_plain_count(prometheus: &Prometheus) {
    let sum = "smokeping_response_duration_seconds_sum";
    let settings = format!("{SMOKEPING}\nqueries.rtt_sum = '{sum} * 1'");
    let mut cluster = reading(prometheus, "unrouted", &settings);
    assert_link(link(&first_status(&cluster), "a", "b"), 0.0);
    assert_says(&output(&mut cluster.command(&["check", "--connect"])), "has 6 links");

    for (queries, why) in [
        (format!("rtt_sum = 'sum({sum})'"), "no series of rtt_sum goes with"),
        (format!("rtt_sum = '{sum} * 0', send_errors = 'none'"), "give no links"),
    ] {
        cluster.set(&format!("prometheus.queries = {{ {queries} }}"));
        let checked = outcome(&mut cluster.command(&["check", "--connect"]));
        assert_ne!(checked.code, 0, "{checked:?}");
        assert_says(&(checked.out + &checked.errors), why);
    }
}

fn the_filter_keeps_another_environment_out(prometheus: &Prometheus) {
    for rtt in [r#"{__name__="wait"}"#, "wait{site!=`}`} # seconds", "min by (site, peer) (wait)"] {
        let cluster = reading(prometheus, "single", &format!("queries.rtt = '{rtt}'"));
        assert_link(link(&first_status(&cluster), "a", "b"), 0.0);
    }
}

fn native_histograms_give_round_trips_and_loss(prometheus: &Prometheus) {
    let name = "smokeping_response_duration_seconds";
    assert!(prometheus.query(&format!("{name}_count{{job='native'}}")).is_empty());
    let overrides = format!(
        "queries = {{ rtt_sum = 'histogram_sum({name})', rtt_count = 'histogram_count({name})' }}"
    );
    for queries in ["", &overrides, "queries.sent = 'smokeping_requests_total * 1'"] {
        let cluster = reading(prometheus, "native", &format!("{SMOKEPING}\n{queries}"));
        assert_link(link(&first_status(&cluster), "a", "b"), 0.3);
    }
}

fn the_address_family_that_answers_speaks_for_a_link(prometheus: &Prometheus) {
    let status = first_status(&reading(prometheus, "dual", SMOKEPING));
    assert_link(link(&status, "a", "b"), 0.0);
    assert_link(link(&status, "b", "a"), 0.3);
    assert_link(link(&status, "c", "a"), 0.0);
}

fn sends_that_fail_are_losses(prometheus: &Prometheus) {
    let status = first_status(&reading(prometheus, "unrouted", SMOKEPING));
    assert_link(link(&status, "a", "b"), 0.0);
    assert_eq!(link(&status, "a", "c")["health"], "dead");
}

fn a_probe_that_was_never_sent_is_no_data(prometheus: &Prometheus) {
    assert_eq!(prometheus.value("count(probe_success == 0)"), Some(6.0));
    let cluster = reading(prometheus, "blackbox", "presets = ['blackbox_exporter']");
    let _controller = cluster.controller();
    cluster.status_when("a round trip", |status| link(status, "a", "d")["rtt_ms"].is_number());
    cluster.evaluations(2);
    let status = cluster.status();
    for [site, peer] in LINKS {
        assert!(link(&status, site, peer)["loss_ratio"].is_null(), "{}", status["links"]);
    }
    assert!(!status["problems"].to_string().contains("QuorumLost"), "{}", status["problems"]);
}

//! VictoriaMetrics as the source: the same advice as from agents, whatever its offset and limits.

use serde_json::{Value, json};

use crate::common::*;
use crate::monitoring::Prometheus;
use crate::victoria_server::{Victoria, now_ms};
use crate::wan::Wan;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const ADVICE: &str = "workload.clients = { c = 3, d = 2 }
    advice = { protocols = [], alert_on = ['placement'], require = ['b'] }";

fn new_controller(cluster: &Cluster) -> Process {
    std::fs::remove_dir_all(cluster.path("controller")).ok();
    cluster.controller()
}

#[test]
fn scraped_agents_give_the_recommendation_that_they_give_directly() {
    let wan = Wan::new(4, on_a_line);
    let mut cluster = wan.cluster(&NAMES, &format!("{ADVICE}\ncontroller.window = '10s'"));
    let _agents = wan.agents(&cluster);
    let agents: Vec<String> = (0..4).map(|site| cluster.agent_address(site)).collect();
    let jobs = [Prometheus::job("agents", &agents)];
    let scraping = json!({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs});
    let file = cluster.write("scrape.yml", &scraping.to_string());
    let victoria = Victoria::start(&cluster, &["-promscrape.config", &file]);
    let advice = |cluster: &Cluster| {
        let _controller = new_controller(cluster);
        cluster.firing("placement");
        cluster.evaluations(2);
        cluster.firing("placement")
    };
    let direct = advice(&cluster);
    cluster.set(&format!("prometheus = {{ url = '{}', presets = ['quorumscope'] }}", victoria.url));
    let scraped = advice(&cluster);
    for option in [&direct, &scraped] {
        assert_eq!(json!([option["replicas"], option["leader"]]), json!([["b", "c", "d"], "c"]));
    }
    let gain = number(&direct["gain_ms"]);
    assert_near(&scraped["gain_ms"], gain, 0.1 * gain, "the gain");
}

/// Imports `rtt` for each link and second, by `rtt_ms` of the link's ends and the seconds from now.
/// Only `instance` names the last site, so that two labels must share out the series.
fn import(victoria: &Victoria, rtt_ms: impl Fn(usize, usize, i64) -> Option<f64>) {
    let now = now_ms();
    for (source, name) in NAMES.into_iter().enumerate() {
        for target in (0..4).filter(|&target| target != source) {
            let sample =
                |second: i64| Some((now + 1000 * second, rtt_ms(source, target, second)? / 1e3));
            let (times, values): (Vec<i64>, Vec<f64>) = (-220..100).filter_map(sample).unzip();
            let labels = json!({
                "__name__": "rtt",
                "site": if source < 3 { name } else { "elsewhere" },
                "instance": format!("{name}:9115"),
                "peer": NAMES[target],
            });
            victoria.import(Victoria::line(labels, &times, &values));
        }
    }
    victoria.holds(12);
}

fn reading_imports() -> (Cluster, Victoria) {
    let mut cluster = Cluster::new(&NAMES, &format!("{ADVICE}\ncontroller.window = '60s'"));
    let victoria = Victoria::start(&cluster, &[]);
    cluster.set(&format!("prometheus = {{ url = '{}', queries.rtt = 'rtt' }}", victoria.url));
    (cluster, victoria)
}

fn first_links(cluster: &Cluster) -> Value {
    let _controller = new_controller(cluster);
    cluster.status_when("links", |status| list(&status["links"]).len() == 12)
}

/// By default `time()` is 30 s behind, and a subquery repeats its point of that time.
#[test]
fn the_latency_offset_neither_freshens_old_samples_nor_hides_new_ones() {
    let (mut cluster, victoria) = reading_imports();
    cluster.set("controller.stale_after = '10s'");
    import(&victoria, |source, target, second| match (source, target) {
        (0, 1) => (second < -20).then_some(20.0),
        (2, 3) if second > -20 => Some(0.0),
        _ => Some(on_a_line(source, target)),
    });
    for query in ["rtt", "rtt * 1"] {
        cluster.set(&format!("prometheus.queries.rtt = '{query}'"));
        let status = first_links(&cluster);
        let health = |source, target| &link(&status, source, target)["health"];
        assert_eq!(
            [health("a", "b"), health("b", "a"), health("c", "d")],
            ["stale", "good", "dead"],
            "{query}"
        );
    }
}

#[test]
fn queries_split_by_low_limits_give_the_same_answer() {
    let (mut cluster, victoria) = reading_imports();
    // No sample enters or leaves the window during the test, so counts are exact.
    cluster.set("controller = { window = '5m', stale_after = '5m' }");
    import(&victoria, |source, target, second| (second < -20).then(|| on_a_line(source, target)));
    let of_selector = first_links(&cluster);
    cluster.set("prometheus.queries.rtt = 'rtt * 1'");
    let of_expression = first_links(&cluster);
    assert_eq!(link(&of_selector, "d", "a")["samples"], 200);
    victoria.stop();

    // A site has three series of 200 samples, and a subquery has some twenty points.
    let cases = [
        ("rtt", "-search.maxExportSeries=4", "timeseries exceeds", &of_selector),
        ("rtt", "-search.maxSamplesPerQuery=700", "maxSamplesPerQuery", &of_selector),
        ("rtt * 1", "-search.maxPointsPerTimeseries=19", "too many points", &of_expression),
    ];
    for (query, limit, refusal, whole) in cases {
        let victoria = Victoria::start(&cluster, &[limit]);
        let range = if query == "rtt" { "rtt[300s]" } else { "(rtt * 1)[300s:15s]" };
        let url = format!("{}/api/v1/query", victoria.url);
        let unsplit = client().get(url).query(&[("query", range)]).send().unwrap();
        assert_says(&unsplit.text().unwrap(), refusal);

        cluster.set(&format!("prometheus.queries.rtt = '{query}'"));
        let split = first_links(&cluster);
        assert_eq!(split["current"]["latency_ms"], whole["current"]["latency_ms"], "{limit}");
        for (split, whole) in list(&split["links"]).iter().zip(list(&whole["links"])) {
            assert_eq!(split["rtt_ms"], whole["rtt_ms"], "{limit}");
            assert_eq!(split["samples"], whole["samples"], "{limit}");
        }
        let [split, whole] = [&split, whole].map(|status| option(status, "placement"));
        assert!(split["gain_ms"].is_number() && split["gain_ms"] == whole["gain_ms"], "{split}");
        victoria.stop();
    }

    let _victoria = Victoria::start(&cluster, &["-search.maxExportSeries=2"]);
    cluster.set("prometheus.queries.rtt = 'rtt'");
    let Outcome { code, out, errors } = outcome(&mut cluster.command(&["check", "--connect"]));
    assert_ne!(code, 0);
    for words in ["the query rtt failed", "timeseries exceeds 2", "for one site alone"] {
        assert_says(&format!("{out}{errors}"), words);
    }
}

#[test]
fn a_query_over_the_sample_limit_of_prometheus_is_split_too() {
    let mut cluster = Cluster::new(&NAMES, "controller.window = '5s'");
    let _agents = cluster.agents();
    let agents: Vec<String> = (0..4).map(|site| cluster.agent_address(site)).collect();
    let jobs = [Prometheus::job("agents", &agents)];
    let scraping = json!({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs});
    let prometheus =
        Prometheus::configured(&cluster, &scraping.to_string(), &["--query.max-samples=30"]);
    let count = "quorumscope_probe_rtt_seconds_count";
    until("the limit to bite", || {
        let url = format!("{}/api/v1/query", prometheus.url);
        let answer = client().get(url).query(&[("query", format!("{count}[4s]"))]).send();
        answer.unwrap().text().unwrap().contains("too many samples")
    });
    cluster.set(&format!(
        "[prometheus]\nurl = '{}'\nqueries.rtt_count = '{count}'
         queries.rtt_sum = 'quorumscope_probe_rtt_seconds_sum'",
        prometheus.url
    ));
    assert_says(&output(&mut cluster.command(&["check", "--connect"])), "has 12 links");
}

//! Series as probers write them.

use super::api::{HistogramPart, PART, TimeSeries, TimedValue, native_parts};
use super::labels::LabelMapping;
use super::promql::range_query;
use super::*;
use crate::cluster::GroupId;

fn config() -> Config {
    let text = "cluster = { replicas = ['a', 'b', 'c'], leader = 'a' }\n\
        sites = { a.address = '10.0.0.1', b.address = 'fd00::2', c.aliases = ['c.example'] }\n\
        prometheus = { url = 'http://127.0.0.1', presets = ['smokeping_prober'] }";
    Config::parse("test.toml".as_ref(), text).unwrap()
}

/// One value a second, from `start` milliseconds.
fn series(labels: &[(&str, &str)], start: Millis, values: &[f64]) -> TimeSeries {
    let labels = labels.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    let points = (0..).zip(values).map(|(i, &value)| TimedValue { time: start + i * 1000, value });
    TimeSeries { labels, points: points.collect() }
}

#[derive(Debug, PartialEq)]
struct Probes {
    rtts_ms: Vec<u32>,
    lost: u32,
}

fn probes(answers: &QueryAnswers, watermarks: &mut Watermarks) -> Probes {
    let config = config();
    let links: Vec<_> = Converter::run(&config, answers, watermarks, 0)
        .records
        .into_values()
        .flat_map(|record| record.links)
        .collect();
    let rtts =
        links.iter().flat_map(|link| link.rtts_us.iter().cycle().take(link.replies as usize));
    Probes {
        rtts_ms: rtts.map(|us| (us + 500) / 1000).collect(),
        lost: links.iter().map(|link| link.lost).sum(),
    }
}

const A_TO_B: [(&str, &str); 2] = [("site", "A"), ("instance", "fd00::2")];

#[test]
fn labels_name_a_site_by_name_address_or_alias() {
    let config = config();
    let site = |value: &str| {
        LabelMapping::new(&config)
            .source(&series(&[("source", ""), ("instance", value)], 0, &[]).labels)
    };
    let values =
        ["10.0.0.1:9374", "[fd00::2]:9100", "fd00::2", "https://c.example:1/x", "C", "10.0.0.11"];
    assert_eq!(values.map(site), [Some(0), Some(1), Some(1), Some(2), Some(2), None]);
}

#[test]
fn a_failed_probe_is_a_loss_whatever_duration_it_reports() {
    let rtt = series(&[A_TO_B[0], A_TO_B[1], ("phase", "rtt")], 1000, &[0.04, 0.0, 5.0, 0.05]);
    let answers = QueryAnswers::from([
        ("rtt", vec![rtt]),
        ("success", vec![series(&A_TO_B, 1000, &[1.0, 0.0, 0.0, 1.0])]),
    ]);
    assert_eq!(probes(&answers, &mut Watermarks::new()), Probes { rtts_ms: vec![40, 50], lost: 2 });
}

#[test]
fn counters_give_exact_means_across_a_reset_and_a_probe_in_flight_is_not_lost() {
    let answers = QueryAnswers::from([
        ("rtt_count", vec![series(&A_TO_B, 0, &[10.0, 11.0, 14.0, 1.0, 2.0, 4.0])]),
        ("rtt_sum", vec![series(&A_TO_B, 0, &[1.0, 1.037, 1.16, 0.1, 0.143, 0.233])]),
        ("sent", vec![series(&A_TO_B, 0, &[10.0, 12.0, 14.0, 1.0, 3.0, 5.0])]),
    ]);
    assert_eq!(
        probes(&answers, &mut Watermarks::new()),
        Probes { rtts_ms: vec![37, 41, 41, 41, 43, 45, 45], lost: 1 }
    );
}

#[test]
fn an_ha_pair_counts_once_and_so_does_a_sample_fetched_twice() {
    let copy = |replica, start, length| {
        series(&[A_TO_B[0], A_TO_B[1], ("replica", replica)], start, &vec![0.04; length])
    };
    let mut watermarks = Watermarks::new();
    assert_eq!(
        probes(&[("rtt", vec![copy("1", 1000, 3), copy("2", 1300, 3)])].into(), &mut watermarks)
            .rtts_ms
            .len(),
        3
    );
    assert_eq!(
        probes(&[("rtt", vec![copy("1", 1000, 5), copy("2", 1300, 3)])].into(), &mut watermarks)
            .rtts_ms
            .len(),
        2
    );
}

#[test]
fn a_selector_gets_the_filter_and_a_range_and_an_expression_becomes_a_subquery() {
    let query = |expression, filter| {
        range_query(expression, filter, Duration::from_secs(59), Duration::from_secs(5))
    };
    assert_eq!(query("up", ""), "up{}[60s]");
    assert_eq!(query(r#"up{a="}",$filter}"#, r#"job="x""#), r#"up{a="}",job="x"}[60s]"#);
    assert_eq!(
        query(r#"a{$filter} / b{c="d"}"#, r#"job="x""#),
        r#"(a{job="x"} / b{c="d"})[60s:5s]"#
    );
}

#[test]
fn a_loss_that_both_of_an_ha_pair_see_counts_once() {
    let copy = |replica, start, values: &[f64]| {
        series(&[A_TO_B[0], A_TO_B[1], ("replica", replica)], start, values)
    };
    let (first, mut watermarks) = (copy("1", 1000, &[0.0, 0.0, 1.0]), Watermarks::new());
    let mut lost =
        |second| probes(&[("lost", vec![first.clone(), second])].into(), &mut watermarks).lost;
    assert_eq!(
        [lost(copy("2", 1300, &[0.0, 0.0])), lost(copy("2", 1300, &[0.0, 0.0, 1.0]))],
        [1, 0]
    );
}

/// smokeping_prober's buckets, in seconds.
fn doubling() -> Vec<f64> {
    (0..20).map(|power| 5e-5 * f64::from(1 << power)).collect()
}

/// A histogram that is scraped once before its first reply, and after each batch of them.
fn histogram(edges: &[f64], batches_ms: &[Vec<f64>]) -> QueryAnswers {
    let counter = |labels: &[(&str, &str)], worth: &dyn Fn(f64) -> f64| {
        let mut values = vec![0.0];
        for batch in batches_ms {
            let rise: f64 = batch.iter().map(|ms| worth(ms / 1e3)).sum();
            values.push(values[values.len() - 1] + rise);
        }
        series(labels, 0, &values)
    };
    let bucket = |&edge: &f64| {
        let le = if edge.is_finite() { edge.to_string() } else { "+Inf".into() };
        counter(&[A_TO_B[0], A_TO_B[1], ("le", &le)], &|seconds| f64::from(seconds <= edge))
    };
    QueryAnswers::from([
        ("rtt_count", vec![counter(&A_TO_B, &|_| 1.0)]),
        ("rtt_sum", vec![counter(&A_TO_B, &|seconds| seconds)]),
        ("rtt_bucket", edges.iter().chain([&f64::INFINITY]).map(bucket).collect()),
    ])
}

fn sorted_ms(answers: &QueryAnswers) -> Vec<u32> {
    let mut rtts_ms = probes(answers, &mut Watermarks::new()).rtts_ms;
    rtts_ms.sort_unstable();
    rtts_ms
}

fn links(answers: &QueryAnswers) -> Vec<crate::measure::record::LinkRecord> {
    let records = Converter::run(&config(), answers, &mut Watermarks::new(), 0).records;
    assert!(records.values().all(|record| record.fault().is_none()));
    records.into_values().flat_map(|record| record.links).collect()
}

#[test]
fn buckets_keep_a_spike_apart_from_the_usual_replies_even_past_the_last_edge() {
    let batches = [vec![26.0; 3], vec![26.0, 200.0, 26.0]];
    for edges in [doubling(), vec![0.01, 0.05]] {
        assert_eq!(sorted_ms(&histogram(&edges, &batches)), [26, 26, 26, 26, 26, 200]);
    }
}

#[test]
fn estimates_stay_in_their_buckets_and_add_up_to_the_sum() {
    let mut random = fastrand::Rng::with_seed(1);
    let edges = doubling();
    let bucket_of = |ms: f64| edges.partition_point(|edge| edge * 1e3 < ms);
    for _ in 0..50 {
        let floor_ms = 1.0 + random.f64() * 200.0;
        let mut batches = vec![Vec::new(); 4];
        for batch in &mut batches {
            for _ in 0..random.usize(1..20) {
                batch.push(floor_ms + random.f64().powi(12) * 900.0);
            }
            batch.sort_by(f64::total_cmp);
        }
        let links = links(&histogram(&edges, &batches));
        assert_eq!(links.len(), batches.len());
        for (mut link, batch) in links.into_iter().zip(batches) {
            link.rtts_us.sort_unstable();
            assert_eq!(link.rtts_us.len(), batch.len());
            let mut excess_ms = 0.0;
            for (estimate_us, real_ms) in link.rtts_us.into_iter().zip(batch) {
                let estimate_ms = f64::from(estimate_us) / 1e3;
                let near = bucket_of(estimate_ms - 0.001)..=bucket_of(estimate_ms + 0.001);
                assert!(near.contains(&bucket_of(real_ms)), "{estimate_ms} for {real_ms}");
                excess_ms += estimate_ms - real_ms;
            }
            assert!(excess_ms.abs() < 0.02, "{excess_ms}");
        }
    }
}

#[test]
fn means_and_wide_buckets_are_coarse_and_single_replies_and_narrow_buckets_are_not() {
    let coarse = |edges: &[f64], batch: &[f64]| links(&histogram(edges, &[batch.into()]))[0].coarse;
    let narrow: Vec<f64> = (0..40).map(|power| 0.01 * 1.15_f64.powi(power)).collect();
    let batch = [40.0, 41.0, 130.0, 42.0];
    assert!(coarse(&[], &batch) && coarse(&doubling(), &batch));
    assert!(!coarse(&narrow, &batch) && !coarse(&doubling(), &[130.0]) && !coarse(&[], &[130.0]));
}

#[test]
fn buckets_that_contradict_their_histogram_leave_its_mean() {
    let spoilers: [fn(&mut TimeSeries); 4] = [
        |bucket| bucket.points[1].value = 9.0,
        |bucket| bucket.points[1].value = 2.0,
        |bucket| bucket.points[0].value = 9.0,
        |bucket| drop(bucket.labels.insert("le".into(), "NaN".into())),
    ];
    for spoil in spoilers {
        let mut answers = histogram(&[0.05], &[vec![20.0, 180.0]]);
        spoil(&mut answers.get_mut("rtt_bucket").unwrap()[0]);
        assert_eq!(sorted_ms(&answers), [100, 100]);
        assert!(links(&answers)[0].coarse);
    }
}

#[test]
fn a_scrape_waits_for_its_buckets_unless_they_have_stopped() {
    let whole = histogram(&doubling(), &[vec![26.0; 2], vec![26.0, 200.0], vec![26.0, 200.0]]);
    let behind_by = |scrapes: usize| {
        let mut answers = whole.clone();
        for bucket in answers.get_mut("rtt_bucket").unwrap() {
            bucket.points.truncate(4 - scrapes);
        }
        answers
    };
    let mut watermarks = Watermarks::new();
    assert_eq!(probes(&behind_by(1), &mut watermarks).rtts_ms.len(), 4);
    assert_eq!(probes(&whole, &mut watermarks).rtts_ms.iter().max(), Some(&200));
    assert_eq!(sorted_ms(&behind_by(2)), [26, 26, 113, 113, 113, 113]);
}

#[test]
fn a_flood_of_replies_is_thinned_and_keeps_its_shape() {
    let batch = [vec![30.0; 4500], vec![150.0; 500]].concat();
    let rtts_ms = sorted_ms(&histogram(&doubling(), &[batch]));
    assert_eq!((rtts_ms.len(), rtts_ms.iter().filter(|&&ms| ms > 100).count()), (1000, 100));
}

#[test]
fn a_large_fleet_is_not_asked_for_buckets() {
    let asks_for_buckets = |sites: usize| {
        let mut config = config();
        let site = config.sites["a"].clone();
        config.sites.extend((3..sites).map(|index| (format!("s{index}"), site.clone())));
        queries(&config).iter().any(|&(key, _)| key == "rtt_bucket")
    };
    assert!(asks_for_buckets(32) && !asks_for_buckets(33));
}

#[test]
fn every_form_of_selector_gets_the_filter() {
    let query = |expression| range_query(expression, "e='p'", Duration::ZERO, Duration::ZERO);
    for (expression, expected) in [
        (r#"{__name__="x"}"#, r#"{__name__="x",e='p'}[1s]"#),
        (r#" {"a.b", c='},#'} # note"#, r#"{"a.b",c='},#',e='p'}[1s]"#),
        ("x {$filter, a=`\"`,}", "x{a=`\"`,e='p'}[1s]"),
        ("x offset 5m / 1e3", "(x{e='p'} offset 5m / 1e3)[1s:1s]"),
        ("x{$filter} * on (a) group_left y", "(x{e='p'} * on (a) group_left y)[1s:1s]"),
        (
            "sum by (a) (rate(x[1m:5s])) > bool y OR {a='b'} unless on(a) f(z, 'w')",
            "(sum by (a) (rate(x{e='p'}[1m:5s])) > bool y{e='p'} OR {a='b',e='p'} unless on(a) f(z{e='p'}, 'w'))[1s:1s]",
        ),
    ] {
        assert_eq!(query(expression), expected);
    }
}

#[test]
fn a_round_trip_whose_success_is_unknown_is_no_data() {
    let rtt = || ("rtt", vec![series(&A_TO_B, 1000, &[5.0, 5.0])]);
    let elsewhere = series(&[("site", "c")], 1000, &[0.0, 0.0]);
    let unmatched = QueryAnswers::from([rtt(), ("success", vec![elsewhere])]);
    assert!(links(&unmatched).is_empty());
    let problem = Converter::run(&config(), &unmatched, &mut Watermarks::new(), 0).problem();
    assert!(problem.unwrap().contains("prometheus.queries.success"));

    let mut failed = QueryAnswers::from([rtt()]);
    families::reconcile(&[("rtt", "x".into()), ("success", "y".into())], &mut failed);
    assert!(links(&failed).is_empty());
}

#[test]
fn a_native_histogram_keeps_a_spike_apart_and_replaces_its_classic_form() {
    let (usual, spike) = (r#"[0, "0.025", "0.027", "#, r#"[0, "0.19", "0.21", "1"]"#);
    let points = format!(
        r#"[[0, {{"count": "0", "sum": "0"}}],
            [1, {{"count": "2", "sum": "0.052", "buckets": [{usual}"2"]]}}],
            [2, {{"count": "4", "sum": "0.278", "buckets": [{usual}"3"], {spike}]}}]]"#
    );
    let part = |HistogramPart { name, values }| {
        let values: Vec<f64> = values.iter().map(|(_, value)| value.parse().unwrap()).collect();
        series(&[A_TO_B[0], A_TO_B[1], (PART, &name)], 0, &values)
    };
    let parts = native_parts(&serde_json::from_str::<Vec<_>>(&points).unwrap());
    let mut answers = histogram(&[1.0], &[vec![26.0; 2], vec![26.0, 200.0]]);
    answers.insert("rtt_count (native)", parts.into_iter().map(part).collect());
    answers.extend([("sent", Vec::new()), ("send_errors", Vec::new())]);
    families::reconcile(&queries(&config()), &mut answers);
    assert_eq!(sorted_ms(&answers), [26, 26, 26, 200]);
    assert!(links(&answers).iter().all(|link| !link.coarse));
}

fn with_groups() -> Config {
    let text = "cluster = { replicas = ['a', 'b', 'c'] }\n\
        groups = { orders.replicas = ['a', 'b', 'c'], carts.replicas = ['a', 'b', 'c'] }\n\
        sites = { a = {}, b = {}, c = {} }\n\
        prometheus = { url = 'http://127.0.0.1', presets = ['quorumscope'] }";
    Config::parse("test.toml".as_ref(), text).unwrap()
}

#[test]
fn a_replicas_series_go_to_the_group_and_member_that_their_labels_name() {
    let at_a = |labels: &[(&str, &str)], values: &[f64]| {
        let start = 3000 - 1000 * values.len() as Millis;
        series(&[labels, &[("site", "a")]].concat(), start, values)
    };
    let (orders, second) = (("group", "orders"), ("member", "2"));
    let answers = QueryAnswers::from([
        (
            "leader",
            vec![
                at_a(&[("group", "production")], &[0.0]),
                at_a(&[orders], &[1.0]),
                at_a(&[("group", "production"), ("exported_group", "carts")], &[0.0]),
            ],
        ),
        ("disk_count", vec![at_a(&[orders], &[5.0, 9.0]), at_a(&[orders, second], &[1.0, 3.0])]),
        ("disk_sum", vec![at_a(&[orders], &[1.0, 1.5]), at_a(&[orders, second], &[1.0, 2.0])]),
        (
            "members",
            vec![
                at_a(&[orders, ("state", "voter")], &[2.0]),
                at_a(&[orders, ("state", "absent")], &[1.0]),
            ],
        ),
    ]);
    let config = with_groups();
    let record =
        Converter::run(&config, &answers, &mut Watermarks::new(), 0).records[&(0, 2000)].clone();
    assert_eq!(record.reading.leader, Some(false));
    assert_eq!(
        serde_json::to_value(record.groups).unwrap(),
        serde_json::json!({
            "carts": {"load": {}, "leader": false},
            "orders": {"load": {}, "leader": true, "synced": [[4.0, 0.5], [2.0, 1.0]], "members": {"voters": 2, "absent": 1}},
        })
    );
}

#[test]
fn one_answer_gives_each_group_its_own_clients_if_it_tells_them_apart() {
    let config = with_groups();
    let sites = |answer: &[TimeSeries]| -> Vec<Vec<SiteId>> {
        let groups = ["", "orders", "carts"].map(GroupId::new);
        let weights = user_queries::weights(&LabelMapping::new(&config), answer, &groups).unwrap();
        weights.iter().map(|clients| clients.iter().map(|client| client.site).collect()).collect()
    };
    let at_a = || series(&[("site", "a")], 0, &[3.0]);
    assert_eq!(sites(&[at_a()]), [[0], [0], [0]]);
    let of_orders = series(&[("site", "c"), ("group", "orders")], 0, &[1.0]);
    assert_eq!(sites(&[at_a(), of_orders]), [vec![0], vec![2], vec![]]);
}

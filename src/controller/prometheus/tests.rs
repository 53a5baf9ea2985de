//! Series as probers write them.

use super::api::{Sample, Series, over};
use super::*;

fn config() -> Config {
    let text = "cluster = { replicas = ['a', 'b', 'c'], leader = 'a' }\n\
        sites = { a.address = '10.0.0.1', b.address = 'fd00::2', c.aliases = ['c.example'] }\n\
        prometheus = { url = 'http://127.0.0.1', presets = ['smokeping_prober'] }";
    Config::parse("test.toml".as_ref(), text).unwrap()
}

/// One value a second, from `start` milliseconds.
fn series(labels: &[(&str, &str)], start: Millis, values: &[f64]) -> Series {
    let labels = labels.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    let points = (0..).zip(values).map(|(i, &value)| Sample { time: start + i * 1000, value });
    Series { labels, points: points.collect() }
}

#[derive(Debug, PartialEq)]
struct Probes {
    rtts_ms: Vec<u32>,
    lost: u32,
}

fn probes(answers: &Answers, marks: &mut Marks) -> Probes {
    let config = config();
    let links: Vec<_> = Converter::run(&config, answers, marks, 0)
        .records
        .into_values()
        .flat_map(|record| record.links)
        .collect();
    let rtts = links.iter().flat_map(|link| link.rtts_us.repeat(link.replies as usize));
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
        Mapping::new(&config).source(&series(&[("source", ""), ("instance", value)], 0, &[]).labels)
    };
    let values =
        ["10.0.0.1:9374", "[fd00::2]:9100", "fd00::2", "https://c.example:1/x", "C", "10.0.0.11"];
    assert_eq!(values.map(site), [Some(0), Some(1), Some(1), Some(2), Some(2), None]);
}

#[test]
fn a_failed_probe_is_a_loss_whatever_duration_it_reports() {
    let rtt = series(&[A_TO_B[0], A_TO_B[1], ("phase", "rtt")], 1000, &[0.04, 0.0, 5.0, 0.05]);
    let answers = Answers::from([
        ("rtt", vec![rtt]),
        ("success", vec![series(&A_TO_B, 1000, &[1.0, 0.0, 0.0, 1.0])]),
    ]);
    assert_eq!(probes(&answers, &mut Marks::new()), Probes { rtts_ms: vec![40, 50], lost: 2 });
}

#[test]
fn counters_give_exact_means_across_a_reset_and_a_probe_in_flight_is_not_lost() {
    let answers = Answers::from([
        ("rtt_count", vec![series(&A_TO_B, 0, &[10.0, 11.0, 14.0, 1.0, 2.0, 4.0])]),
        ("rtt_sum", vec![series(&A_TO_B, 0, &[1.0, 1.037, 1.16, 0.1, 0.143, 0.233])]),
        ("sent", vec![series(&A_TO_B, 0, &[10.0, 12.0, 14.0, 1.0, 3.0, 5.0])]),
    ]);
    assert_eq!(
        probes(&answers, &mut Marks::new()),
        Probes { rtts_ms: vec![37, 41, 41, 41, 43, 45, 45], lost: 1 }
    );
}

#[test]
fn an_ha_pair_counts_once_and_so_does_a_sample_fetched_twice() {
    let copy = |replica, start, length| {
        series(&[A_TO_B[0], A_TO_B[1], ("replica", replica)], start, &vec![0.04; length])
    };
    let mut marks = Marks::new();
    assert_eq!(
        probes(&[("rtt", vec![copy("1", 1000, 3), copy("2", 1300, 3)])].into(), &mut marks)
            .rtts_ms
            .len(),
        3
    );
    assert_eq!(
        probes(&[("rtt", vec![copy("1", 1000, 5), copy("2", 1300, 3)])].into(), &mut marks)
            .rtts_ms
            .len(),
        2
    );
}

#[test]
fn a_selector_gets_the_filter_and_a_range_and_an_expression_becomes_a_subquery() {
    let query = |expression, filter| {
        over(expression, filter, Duration::from_secs(59), Duration::from_secs(5))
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
    let (first, mut marks) = (copy("1", 1000, &[0.0, 0.0, 1.0]), Marks::new());
    let mut lost =
        |second| probes(&[("lost", vec![first.clone(), second])].into(), &mut marks).lost;
    assert_eq!(
        [lost(copy("2", 1300, &[0.0, 0.0])), lost(copy("2", 1300, &[0.0, 0.0, 1.0]))],
        [1, 0]
    );
}

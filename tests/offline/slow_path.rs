//! `slow-path` and `forecast`.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use crate::common::{assert_near, assert_says};
use crate::desk;

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_preset_counts_its_lines_and_no_others() {
    for (preset, fast, slow, other) in [
        ("domino-client", "1 , 1 , 1 , 5 , 9", "1 , 1 , 0 , 5 , 9", "0 , 1 , 0 , 5 , 9"),
        (
            "domino-epaxos",
            "fast path for instance 1",
            "slow path for instance 2",
            "Fast path for instance",
        ),
        (
            "domino-fastpaxos",
            "\x1b[36m>\x1b[0m Fast-path succeeds for opId = (1-1)",
            "Slow-path sets the failure of the fast-path",
            "Fast-path accepts",
        ),
        ("otrack-epaxos", "Fast path 0.0, w. deps []", "Slow path 0.3 (a)", "Slow path"),
        (
            "efficient-epaxos",
            "weird 0; conflicted 0; slow 0; happy 1",
            "weird 7; conflicted 7; slow 1; happy 0",
            "slow 5",
        ),
    ] {
        let desk = desk().with("a.log", [fast, other, slow, fast, fast].join("\n"));
        let report = desk.json(&format!("slow-path --preset {preset} a.log"));
        assert_eq!([&report["fast"], &report["slow"]], [3, 1], "{preset}");
        assert_eq!(report["p_slow"], 0.25);
        assert!(report["low"].as_f64() < Some(0.1) && report["high"].as_f64() > Some(0.5));
        assert_eq!(report["unmatched_examples"], json!([other]));
    }
}

#[test]
fn a_log_without_outcomes_is_unknown_and_not_zero() {
    let (desk, line) =
        (desk().with("a.log", "started\n"), "slow-path --preset otrack-epaxos a.log");
    assert_eq!(desk.json(line)["p_slow"], json!(null));
    assert_says(&desk.ok(line).out, "p_slow is unknown");
}

#[test]
fn own_rules_read_plain_gzip_and_utf16_logs_as_one() {
    let rules = r#"rules = [
        { json = { path = '^late$' }, event = "timeout" },
        { match = '^ok=(?<fast>\d+) clash=(?<conflict>\d+)$', counts = "total" },
    ]"#;
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let packed = [gzip("ok=5 clash=1\n"), gzip("{\"path\":\"late\"}\n")].concat();
    let desk = desk()
        .with("rules.toml", rules)
        .with("1.gz", &packed)
        .with("2.log", utf16("\u{feff}ok=6 clash=1\r\n"))
        .with("3.log", "ok=8 clash=1\rok=9 clash=2\r")
        .with("cut.gz", &packed[..20]);
    for (files, fast) in [("1.gz", 5), ("1.gz 2.log", 6), ("1.gz 3.log", 9)] {
        let report = desk.json(&format!("slow-path --preset rules.toml {files}"));
        assert_eq!([&report["fast"], &report["timeout"]], [fast, 1], "{files}");
    }
    desk.refuses("slow-path --preset rules.toml cut.gz", "cannot read cut.gz");
    desk.refuses("slow-path --preset epaxos 1.gz", "the presets are");
    desk.refuses("slow-path --preset etcd 1.gz", "no rule for a log");
}

#[test]
fn the_manuals_rules_work() {
    let manual = include_str!("../../docs/guide/logs.md");
    let rules = manual.split("```").find_map(|block| block.strip_prefix("toml")).unwrap();
    let log = "PUT a from paris committed on the fast path\nfast=4 conflicts=2\n\
        {\"msg\":\"slow path\",\"cause\":{\"kind\":\"deadline\"}}\n";
    let desk = desk().with("rules.toml", rules).with("a.log", log);
    let report = desk.json("slow-path --preset rules.toml a.log");
    assert_eq!(
        ["fast", "conflict", "timeout", "keyed_writes"].map(|key| &report[key]),
        [5, 2, 1, 1]
    );
}

#[test]
fn times_that_may_be_a_spreadsheets_days_draw_a_warning() {
    let desk = desk().with("w.csv", "time,site,key\n45838.5,paris,k\n45838.6,tokyo,k\n");
    let line = "forecast --rtt four.csv --replicas paris,virginia,tokyo --protocol epaxos";
    assert_says(&desk.ok(&format!("{line} --writes w.csv")).errors, "a spreadsheet's days");
}

#[test]
fn forecast_follows_the_rates_and_the_keys() {
    // Two sites 40 ms apart one way, so a window of 80 ms, and five writes a second from each.
    let writes = |keys: [&str; 2]| {
        let pair = |i| format!("{0},paris,{1}\n{0},virginia,{2}\n", i % 11, keys[0], keys[1]);
        format!("time,site,key\n{}", (0..50).map(pair).collect::<String>())
    };
    let desk = desk().with("same.csv", writes(["k", "k"])).with("own.csv", writes(["a", "b"]));
    let line = "forecast --rtt four.csv --replicas paris,virginia,tokyo --protocol";
    let collide = 1.0 - (-0.4f64).exp();
    for (flags, p_slow) in [
        ("epaxos --writes same.csv --thrifty false", collide),
        ("epaxos --writes own.csv --thrifty false", 0.0),
        ("epaxos --writes same.csv", 0.0),
        ("fastpaxos --writes own.csv", collide),
        ("raft --writes same.csv", 0.0),
    ] {
        let forecast = desk.json(&format!("{line} {flags}"));
        assert_near(&forecast["p_slow"], p_slow, 1e-9, flags);
        assert_eq!(forecast["sites"][0]["site"], "Paris");
        assert_near(&forecast["sites"][0]["p_slow"], p_slow, 1e-9, flags);
    }
    assert_eq!(desk.json(&format!("{line} domino --writes same.csv"))["p_slow"], json!(null));
}

const FORECAST: &str = "forecast --rtt four.csv --replicas paris,virginia,tokyo --protocol epaxos \
    --thrifty false --writes";

/// Twenty rounds, `apart` units of time apart. In each, `second` writes the key `lag` after `first`.
fn rounds(header: &str, [first, second]: [&str; 2], apart: f64, lag: f64) -> String {
    let mut text = format!("{header}\n");
    for round in 0..20 {
        let time = f64::from(round) * apart;
        text += &format!("{time},{first},k\n{},{second},k\n", time + lag);
    }
    text
}

const SITES: [&str; 2] = ["paris", "virginia"];

#[test]
fn with_fine_times_overlaps_are_counted_whatever_the_mean_rate() {
    for (apart, lag, p_slow) in [(60.0, 0.01, 1.0), (0.5, 0.26, 0.0)] {
        let desk = desk().with("w.csv", rounds("time,site,key", SITES, apart, lag));
        let forecast = desk.json(&format!("{FORECAST} w.csv"));
        assert_eq!(forecast["method"], "overlaps");
        assert_eq!(forecast["p_slow"], p_slow);
    }
}

#[test]
fn with_coarse_times_bursts_raise_the_rate_and_the_text_says_so() {
    let desk = desk().with("w.csv", rounds("time,site,key", SITES, 60.0, 0.0) + "1,tokyo,other\n");
    let forecast = desk.json(&format!("{FORECAST} w.csv"));
    // 40 of the 41 writes have one other in their second, and there are 41 in 1,140 s.
    assert_near(&forecast["burstiness"], 40.0 / 41.0 * 1140.0 / 41.0, 1e-9, "burstiness");
    assert_near(&forecast["p_slow"], 0.0365, 0.001, "p_slow");
    let text = desk.ok(&format!("{FORECAST} w.csv")).out;
    assert_says(&text, "too coarse to show overlaps");
    assert_says(&text, "27.1 times their mean rate");
}

#[test]
fn a_unit_in_the_heading_is_honoured() {
    for (title, second) in [
        ("time (ms)", 1e3),
        ("time_us", 1e6),
        ("Timestamp [ns]", 1e9),
        ("timestamp ms", 1e3),
        ("tsMs", 1e3),
        ("timestamps", 1.0),
    ] {
        let trace = rounds(&format!("{title},site,key"), SITES, second, second / 100.0);
        let forecast = desk().with("w.csv", trace).json(&format!("{FORECAST} w.csv"));
        assert_eq!([&forecast["p_slow"], &forecast["tick_seconds"]], [1.0, 0.01], "{title}");
    }
    let grouped = desk().with("w.csv", "time (ms);site;key\n20;paris;k\n1.250;tokyo;k\n");
    grouped.refuses(&format!("{FORECAST} w.csv"), "could be 1250 or 1.25");
}

#[test]
fn reads_are_left_out_and_an_unknown_operation_draws_a_warning() {
    let trace = "time,site,key,op\n0,paris,k,SET\n0.01,virginia,k,GET\n0.01,nowhere,k,gets\n\
        5.01,virginia,k,frob\n9,paris,k,put\n";
    let desk = desk().with("w.csv", trace).with("r.csv", "time,site,key,op\n0,paris,k,get\n");
    let forecast = desk.json(&format!("{FORECAST} w.csv"));
    assert_eq!([&forecast["writes"], &forecast["reads_left_out"]], [3, 2]);
    assert_eq!(forecast["p_slow"], 0.0);
    assert_says(&desk.ok(&format!("{FORECAST} w.csv")).errors, "\"frob\" counted as writes");
    desk.refuses(&format!("{FORECAST} r.csv"), "reads are left out");
}

#[test]
fn clients_are_placed_by_pairs_or_by_a_file_and_a_trace_may_be_gzip() {
    let packed = gzip(&rounds("time,client,key", ["7", "app"], 1.0, 0.01));
    let desk = desk()
        .with("named.csv", rounds("time,site,key", SITES, 1.0, 0.01))
        .with("w.gz", &packed)
        .with("cut.gz", &packed[..40])
        .with("headed.csv", "site;client\nParis;7\nVirginia;app\n")
        .with("bare.txt", "7=paris\napp virginia\n")
        .with("spaced.txt", "# whose, and where\n7 = paris\napp   virginia\n")
        .with("twice.csv", "7,paris\n7,tokyo\n");
    let expected = desk.json(&format!("{FORECAST} named.csv"));
    let line = format!("{FORECAST} w.gz --client-sites");
    for clients in ["7=paris,app=virginia", "headed.csv", "bare.txt", "spaced.txt"] {
        assert_eq!(desk.json(&format!("{line} {clients}")), expected, "{clients}");
    }
    desk.refuses(&format!("{line} 7=paris"), "--client-sites app=SITE");
    desk.refuses(&format!("{line} 7=paris,app"), "as CLIENT=SITE");
    desk.refuses(&format!("{line} 7=mars"), "mars");
    desk.refuses(&format!("{line} 7=paris,7=tokyo"), "already has another site");
    desk.refuses(&format!("{line} twice.csv"), "already has another site");
    desk.refuses(&format!("{FORECAST} cut.gz"), "cannot read cut.gz");
}

#[test]
fn each_line_of_a_swiftpaxos_client_is_one_write() {
    let log = [0, 0, 1, 1, 1, 2, 2, 0].map(|n| format!("2026/01/05 10:00:00 Slow Paths: {n}\n"));
    let desk = desk().with("a.log", log.concat());
    let report = desk.json("slow-path --preset swiftpaxos-client a.log");
    assert_eq!([&report["fast"], &report["slow"]], [6, 2]);
    assert_eq!(report["p_slow"], 0.25);
}

#[test]
fn slow_writes_alone_give_no_ratio() {
    let rules = "rules = [{ match = 'clash', event = 'conflict' }]";
    let desk = desk().with("rules.toml", rules).with("a.log", "clash\nclash\n");
    let line = "slow-path --preset rules.toml a.log";
    assert_eq!(desk.json(line)["p_slow"], json!(null));
    assert_says(&desk.ok(line).out, "2 slow, and no rule finds fast writes");
}

const THREE: &str =
    "forecast --rtt four.csv --replicas paris,virginia,tokyo --writes w.csv --protocol";

#[test]
fn a_forecast_follows_the_leader_the_fast_set_and_the_faults() {
    // Virginia writes 10 ms after Paris, 40 ms away.
    let desk = desk().with("w.csv", rounds("time,site,key", SITES, 60.0, 0.01));
    for (flags, p_slow) in [
        ("swiftpaxos --leader paris", 1.0),
        ("swiftpaxos --leader virginia --fast-set virginia,tokyo", 0.0),
        ("curp --leader tokyo", 1.0),
        ("accord", 0.5),
        ("atlas --faults 1", 0.0),
    ] {
        assert_eq!(desk.json(&format!("{THREE} {flags}"))["p_slow"], p_slow, "{flags}");
    }
    for (flags, why) in [
        ("atlas --faults 2", "at most 1"),
        ("epaxos --faults 1", "leave it out"),
        ("curp --fast-set paris,tokyo", "has none"),
        ("accord --leader paris", "has none"),
        ("accord --fast-set paris", "2 to 3"),
        (
            "swiftpaxos --fast-set paris,tokyo --leader virginia",
            "must include the leader, Virginia",
        ),
    ] {
        desk.refuses(&format!("{THREE} {flags}"), why);
    }
}

#[test]
fn a_forecast_without_a_leader_takes_the_best_and_says_which() {
    let desk = desk().with("w.csv", rounds("time,site,key", ["tokyo", "tokyo"], 60.0, 0.01));
    assert_eq!(desk.json(&format!("{THREE} curp"))["leader"], "Tokyo");
    assert_says(&desk.ok(&format!("{THREE} curp")).out, "The leader is Tokyo");
    assert_eq!(desk.json(&format!("{THREE} fastpaxos"))["leader"], json!(null));
}

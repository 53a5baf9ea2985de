//! The forms of a table, what is said of them, and whether the hints work.

use serde_json::Value;

use crate::common::table_forms::{FORMS, gzip, random_rtts};
use crate::common::{Desk, assert_near, assert_says, list};

/// Its answer is the round trip from `a` to the nearer of `b` and `c`.
const ESTIMATE: &str = "estimate --rtt t --protocol raft --replicas a,b,c --leader a --clients a";
const SQUARE: &str = ",a,b,c\na,,10,30\nb,10,,20\nc,30,20,\n";

/// Asserts the answer, and gives the warnings.
#[track_caller]
fn reads(table: &str, flags: &str, ms: f64) -> String {
    let outcome = Desk::new().with("t", table).ok(&format!("{ESTIMATE} {flags} --format json"));
    let estimate: Value = serde_json::from_str(&outcome.out).unwrap();
    assert_near(&estimate["latency_ms"], ms, 1e-6, table);
    outcome.errors
}

#[track_caller]
fn refuses(table: &str, words: &str) {
    Desk::new().with("t", table).refuses(ESTIMATE, words);
}

#[test]
fn random_tables_come_back_from_every_form() {
    let rng = &mut fastrand::Rng::with_seed(19);
    for form in FORMS {
        for sites in [3, 4, 5, 12] {
            let rtts = random_rtts(sites, rng);
            let desk = Desk::new().with("t", (form.write)(&rtts));
            let all: Vec<String> =
                (0..sites).map(|site| format!("{}{site}", form.prefix)).collect();
            let estimate = desk.json(&format!(
                "estimate --rtt t --protocol raft --replicas {} --leader {}",
                all[..3].join(","),
                all[0]
            ));
            assert_eq!(list(&estimate["clients"]).len(), sites, "{}", form.name);
            let trip = |a: usize| (rtts[0][a] + rtts[a][0]) / 2.0;
            let mean = (0..sites).map(trip).sum::<f64>() / sites as f64 + trip(1).min(trip(2));
            assert_near(&estimate["latency_ms"], mean, 0.01, form.name);
        }
    }
}

#[test]
fn plain_tables_need_no_flag_and_draw_no_warning() {
    for table in [
        "source,target,rtt_ms\na b 10ms\na c 30ms\nb c 20ms\n",
        "source target rtt_ms\na b 10ms\na c 30ms\nb c 20ms\n",
        "Latency from one site to another in 2025\nsrc dst RTT (s)\na b 0.01\na c .03\nb c .02\n",
        "# src dst rtt\na b 10,0\na c 30,5\nb c 20,5\n",
        "a,b,10\na,c,30\nb,c,20\n",
        "a,b,c\n0,10,30\n10,0,20\n30,20,0\n",
        "```csv\na,0,10,30\nb,10,0,20\nc,30,20,0\n```\n",
        "2025-06-01\n,a,b,c\na,,10,30\nb,10,,20\n",
        "a 0 10 30\nb 10 0 20\nc 30 20 0\n",
        ",a,b,c,region1,region2\na,,10,30,1,1\nb,10,,20,1,1\nc,30,20,,1,1\nregion1,1,1,1,,1\n",
        "from,to,rtt,one_way\na,b,10,5\na,c,30,15\nb,c,20,10\n",
        r#"{"unit":"s","sites":["a","b","c"],"rtt":[[0,0.01,0.03],[0.01,0,0.02],[0.03,0.02,0]]}"#,
        r#"{"loss":{"a":{"b":1},"b":{"c":1}},"latency":{"a":{"b":10,"c":30},"b":{"c":20}}}"#,
    ] {
        assert_eq!(reads(table, "", 10.0), "", "{table}");
    }
}

#[test]
fn one_way_delays_are_doubled_once_and_only_when_that_is_plain() {
    for title in ["One-way delay (ms)", "# OWD", "oneway latency"] {
        let table = format!("{title}\n{SQUARE}");
        assert_says(&reads(&table, "", 20.0), "doubled");
        reads(&table, "--one-way", 20.0);
    }
    assert_says(&reads(&format!("one-way{SQUARE}"), "", 20.0), "doubled");
    reads("from,to,\"delay (one-way, us)\"\na,b,10000\na,c,30000\nb,c,20000\n", "", 20.0);
    for table in [
        format!("Round trips (halve them for one-way)\n{SQUARE}"),
        format!("Not one-way\n{SQUARE}"),
        format!("{SQUARE}# These are one-way.\n"),
    ] {
        assert_says(&reads(&table, "", 10.0), "add --one-way");
        assert_eq!(reads(&table, "--one-way", 20.0), "");
    }
}

#[test]
fn every_hint_of_columns_works() {
    let rows = "a,b,10,7\na,c,30,7\nb,c,20,7\n";
    let maps = r#"{"a":{"b":10,"c":30},"b":{"c":20}}"#;
    let records = r#"[{"x":"a","y":"b","z":10},{"x":"a","y":"c","z":30},{"x":"b","y":"c","z":20}]"#;
    let leaves = r#"{"a":{"b":{"x":10,"y":1},"c":{"x":30}},"b":{"c":{"x":20}}}"#;
    // Each has a table, its hint, and what the hint's capitals stand for.
    for (table, hint, names) in [
        (rows.to_owned(), "1,2,3", "1,2,3"),
        (format!("x,y,z,w\n{rows}"), "1,2,3", "1,2,3"),
        (format!("from,to,rtt_min,rtt_max\n{rows}"), "from,to,RTT", "from,to,rtt_min"),
        (format!("From site,to,z,time\n{rows}"), "1,to,RTT", "1,to,z"),
        ("time,from,to\n10,a,b\n30,a,c\n20,b,c\n".into(), "from,to,RTT", "from,to,time"),
        (
            "src_zone,dst,rtt,src_host\na,b,10,h\na,c,30,h\nb,c,20,h\n".into(),
            "SOURCE,TARGET,RTT",
            "src_zone,dst,rtt",
        ),
        (format!(r#"{{"x":{{"y":{maps}}}}}"#), "source,target,x.y", "source,target,x.y"),
        (format!(r#"{{"avg":{maps},"p50":{maps}}}"#), "source,target,avg", "source,target,avg"),
        (records.into(), "SOURCE,TARGET,RTT", "x,y,z"),
        (leaves.into(), "source,target,RTT", "source,target,x"),
    ] {
        refuses(&table, &format!("--columns {hint}"));
        reads(&table, &format!("--columns {names}"), 10.0);
    }
    reads(&format!("source,target,rtt_ms,w\n{rows}"), "", 10.0);
    let desk = Desk::new().with("t", format!("x,y,z,w\n{rows}"));
    desk.refuses(&format!("{ESTIMATE} --columns x,y,q"), r#"t:1: --columns: no column "q""#);
}

#[test]
fn hints_for_figures_without_names_work() {
    let desk = |table: &str| Desk::new().with("t", table);
    let sites = |table: &str, flags: &str| {
        let plan = desk(table).json(&format!("plan --rtt t -n 3 --protocols raft {flags}"));
        plan["results"][0]["replicas"].to_string()
    };
    let doubtful = ",10,30,40\n10,,20,25\n30,20,,15\n40,25,15,\n";
    desk(doubtful).refuses("plan --rtt t -n 3", "write id in its first cell, or 0.0 for delays");
    assert_eq!(sites(&format!("id{doubtful}"), ""), r#"["10","30","40"]"#);
    assert_says(&sites(&format!("0.0{doubtful}"), ""), r#""2""#);

    desk(",1,2,3\n,0,10,30\n,10,0,20\n,30,20,0\n").refuses("plan --rtt t -n 3", "name the sites");

    let links = "1 2 90\n1 3 220\n2 3 160\n";
    desk(links).refuses("plan --rtt t -n 3", "--columns 1,2,3");
    assert_eq!(sites(links, "--columns 1,2,3"), r#"["1","2","3"]"#);
}

#[test]
fn a_gap_between_spaces_is_refused_until_it_is_marked() {
    refuses("  a  b  c\na    10 30\nb 10    20\nc 30 20\n", "write - for an empty cell");
    reads("  a  b  c\na  - 10 30\nb 10  - 20\nc 30 20 -\n", "", 10.0);
    refuses("a b 10\na c 30\nb c 20\nEast US a 5\n", "in quotes");
    reads("a b 10\na c 30\nb c 20\n\"East US\" a 5\n", "", 10.0);
}

#[test]
fn prose_is_ignored_and_repeats_are_summarised() {
    let prose = "Some words, and more, and more.\n\n* [A link](x)\n".repeat(100);
    let table = "| From | a | b | c |\n|-|-|-|-|\n| a | | 10 | 30 |\n| b | 10 | | 20 |\n";
    assert_eq!(reads(&format!("{prose}\n{table}\n{prose}"), "", 10.0), "");

    let warnings = reads(&format!("{SQUARE}{}", "a note\n".repeat(50)), "", 10.0);
    assert_eq!(warnings.lines().count(), 4, "{warnings}");
    assert_says(&warnings, "skipped 47 more");
}

#[test]
fn limits_hold_in_every_form() {
    let packed = gzip(&vec![b'\n'; 1 << 20]).repeat(65);
    Desk::new().with("t", packed).refuses(ESTIMATE, "larger than 64 MiB");
    let crowd = |link: fn(usize) -> String| (0..1002).map(link).collect::<Vec<_>>();
    for table in [
        crowd(|site| format!("s{site} a 1\n")).concat(),
        format!("[{}]", crowd(|site| format!(r#"{{"src":{site},"dst":0,"avg":1}}"#)).join(",")),
        "0 1 2\n".repeat(1002),
    ] {
        refuses(&table, "more than 1000");
    }
}

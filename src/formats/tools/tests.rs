use std::fmt::Write;

use fastrand::Rng;
use serde_json::json;

use super::output::{ToolLink, ToolOutput};
use crate::formats::ends::SiteOverrides;
use crate::formats::fuzz::fuzz_file;
use crate::formats::tables;
use crate::measure::network::ProbeSeries;

const START: i64 = 1_767_225_600;
type Rtts = Vec<Option<f64>>;

fn read(text: &str) -> ToolOutput {
    super::parse("t", text).unwrap().unwrap_or_else(|| panic!("no tool's: {text}"))
}

fn rtts_of(link: &ToolLink) -> Rtts {
    link.dated.iter().chain(&link.undated).map(|sample| sample.rtt_ms).collect()
}

#[track_caller]
fn only_link(text: &str) -> ToolLink {
    let mut links = read(text).links;
    assert_eq!(links.len(), 1, "{text}");
    links.pop().map(|(_, link)| link).unwrap()
}

fn stamp(is_dated: bool, index: usize, rtt: Option<f64>) -> String {
    let time = (START + index as i64) as f64 + rtt.unwrap_or(1e3) / 1e3;
    if is_dated { format!("[{time:.6}] ") } else { String::new() }
}

fn ping(rng: &mut Rng, rtts: &Rtts, is_dated: bool) -> String {
    let mut text = String::from("PING b (192.0.2.2) 56(84) bytes of data.\n");
    for (index, &rtt) in rtts.iter().enumerate() {
        let (at, seq) = (stamp(is_dated, index, rtt), (index + 1) % 65_536);
        if rng.u8(..4) == 0 {
            writeln!(text, "{at}no answer yet for icmp_seq={seq}").unwrap();
        }
        let reply = |ms| {
            format!("{at}64 bytes from b.example (192.0.2.2): icmp_seq={seq} ttl=5 time={ms} ms")
        };
        text += &match (rtt, rng.u8(..4)) {
            (Some(ms), 0) => format!("{}\n{} (DUP!)\n", reply(ms), reply(ms + 7.0)),
            (Some(ms), _) => reply(ms) + "\n",
            (None, 0) => {
                format!("{at}From 192.0.2.1 icmp_seq={seq} Destination Host Unreachable\n")
            }
            (None, _) => String::new(),
        };
    }
    let (sent, received) = (rtts.len(), rtts.iter().flatten().count());
    text + &format!(
        "\n--- b ping statistics ---\n{sent} packets transmitted, {received} received, 1% packet loss\n"
    )
}

fn fping_list(rtts: &Rtts) -> String {
    let words: Vec<_> =
        rtts.iter().map(|rtt| rtt.map_or("-".into(), |ms| ms.to_string())).collect();
    format!("b   : {}\n", words.join(" "))
}

fn fping(rng: &mut Rng, rtts: &Rtts, is_dated: bool) -> String {
    let mut text = String::new();
    for (index, &rtt) in rtts.iter().enumerate() {
        let at = stamp(is_dated, index, rtt);
        text += &match rtt {
            Some(ms) => format!("{at}b : [{index}], 64 bytes, {ms} ms (9.1 avg, 0% loss)\n"),
            None if rng.bool() => format!("{at}b : [{index}], timed out (NaN avg, 100% loss)\n"),
            None => String::new(),
        };
    }
    let (sent, received) = (rtts.len(), rtts.iter().flatten().count());
    let totals = format!("b : xmt/rcv/%loss = {sent}/{received}/1%, min/avg/max = 1/2/3\n");
    text + "\n" + &if rng.bool() { totals } else { fping_list(rtts) }
}

fn atlas(rtts: &Rtts) -> Vec<String> {
    let ping = |rtt: &Option<f64>| rtt.map_or(json!({"x": "*"}), |ms| json!({"rtt": ms}));
    let round = |(index, rtts): (usize, &[Option<f64>])| {
        let pings: Vec<_> = rtts.iter().map(ping).chain([json!({"rtt": 900, "dup": 1})]).collect();
        let time = START + 240 * index as i64;
        json!({"type": "ping", "prb_id": 7, "from": "192.0.2.1", "dst_addr": "192.0.2.2",
            "timestamp": time, "result": pings})
        .to_string()
    };
    rtts.chunks(3).enumerate().map(round).collect()
}

/// As a report, as JSON and as CSV, through a router.
fn mtr(last: &str, loss: f64, ms: f64) -> [String; 3] {
    let hop = |host, loss, ms| json!({"host": host, "Loss%": loss, "Avg": ms});
    let hubs = [hop("192.0.2.1", 0.0, 1.5), hop(last, loss, ms)];
    [
        format!(
            "Start: 2026-01-01T01:00:00+0100\nHOST: a   Loss%   Snt   Last   Avg  Best  Wrst StDev\n  \
             1.|-- 192.0.2.1  0.0%  10  1.0  1.5  1.0  2.0  0.1\n  \
             2.|-- {last}  {loss:.1}%  10  3.0  {ms}  2.0  900.0  0.1\n"
        ),
        format!(
            "{:#}\n",
            json!({"report": {"mtr": {"src": "a", "dst": "192.0.2.2"}, "hubs": hubs}})
        ),
        format!(
            "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev,\n\
             MTR.0.95,{START},OK,192.0.2.2,1,192.0.2.1,0.00,10,0,1.00,1.50,1.00,2.00,0.10\n\
             MTR.0.95,{START},OK,192.0.2.2,2,{last},{loss:.2},10,0,3.00,{ms:.2},2.00,900.00,0.10\n"
        ),
    ]
}

/// At least one is answered.
fn random_rtts(rng: &mut Rng, count: usize) -> Rtts {
    let answered = rng.usize(..count);
    let rtt =
        |index| (index == answered || rng.u8(..4) > 0).then(|| f64::from(rng.u16(20..4000)) / 10.0);
    (0..count).map(rtt).collect()
}

#[test]
fn probes_and_their_times_survive_being_printed() {
    let rng = &mut Rng::with_seed(1);
    for count in 1..60 {
        let rtts = random_rtts(rng, count);
        for print in [ping, fping] {
            let dated = only_link(&print(rng, &rtts, true));
            assert_eq!(rtts_of(&dated), rtts);
            for (second, sample) in (START..).zip(&dated.dated) {
                assert!((sample.time - second * 1000).abs() <= count as i64, "{dated:?}");
            }
            let twice = only_link(&(print(rng, &rtts, false) + &print(rng, &rtts, false)));
            assert_eq!(rtts_of(&twice), rtts.repeat(2));
            assert_eq!(twice.undated.last().unwrap().time, (2 * count as i64 - 1) * 1000);
        }
        let rounds = atlas(&rtts);
        for text in [fping_list(&rtts), rounds.join("\n"), format!("[{}]", rounds.join(","))] {
            assert_eq!(rtts_of(&only_link(&text)), rtts, "{text}");
        }
    }
}

#[test]
fn means_survive_being_printed() {
    let rng = &mut Rng::with_seed(2);
    for ms in random_rtts(rng, 40).into_iter().flatten() {
        let summaries = [
            format!("1.0/{ms}/900.0/0.2:b\n"),
            format!("round-trip min/avg/max/stddev = 1.0/{ms}/900.0/0.2 ms\n"),
            format!(
                "PING ::1(::1) 56 data bytes\n\n--- ::1 ping statistics ---\n9 packets transmitted, 8 received\nrtt min/avg/max/mdev = 1/{ms}/900/1 ms\n"
            ),
            format!("::1 : xmt/rcv/%loss = 9/8/11%, min/avg/max = 1.0/{ms}/900\n"),
            format!("b is alive ({ms} ms)\n"),
        ];
        for text in summaries.into_iter().chain(mtr("192.0.2.2", 10.0, ms)) {
            assert_eq!(rtts_of(&only_link(&text)), [Some(ms)], "{text}");
        }
    }
}

#[test]
fn mtr_gives_nothing_for_a_path_that_ends_short() {
    let [_, json, csv] = mtr("192.0.2.9", 0.0, 5.0);
    for text in mtr("???", 100.0, 0.0).into_iter().chain([json, csv]) {
        let error = super::parse("t", &text).unwrap_err().to_string();
        assert!(error.contains("no round trip to a target"), "{error}");
    }
    let [report, ..] = mtr("b", 0.0, 5.0);
    assert_eq!(only_link(&report).dated[0].time, START * 1000);
}

fn replies(sequences: &[u32]) -> String {
    let reply = |seq| format!("64 bytes from 192.0.2.2: icmp_seq={seq} ttl=5 time=20 ms\n");
    sequences.iter().map(reply).collect()
}

#[test]
fn only_a_gap_in_pings_sequence_is_a_loss() {
    let lost = |text: &str| rtts_of(&only_link(text)).iter().filter(|rtt| rtt.is_none()).count();
    assert_eq!(lost(&replies(&[700, 701, 704])), 2, "the tail of a log");
    assert_eq!(lost(&replies(&[1, 3, 2, 4])), 0, "overtaken");
    assert_eq!(lost(&replies(&[65_533, 0, 65_535, 2])), 2, "the wrap");
    assert_eq!(lost(&replies(&[40_000, 40_001, 1, 2, 1, 2])), 0, "restarts");
    let cut =
        replies(&[1, 99]) + "99 packets transmitted, 99 received\nrtt min/avg/max = 1/21/30 ms";
    assert_eq!(rtts_of(&only_link(&cut)), [Some(21.0)], "lines cut out");
}

#[test]
fn a_sequence_that_would_fill_the_memory_is_refused() {
    let probe = |number: u32| format!("b : [{number}], 64 bytes, 2 ms (2 avg, 0% loss)\n");
    let error = super::parse("t", &(probe(0) + &probe(u32::MAX))).unwrap_err().to_string();
    assert!(error.starts_with("t:2: the sequence skips"), "{error}");
    assert_eq!(rtts_of(&only_link(&probe(0))), [Some(2.0)]);
}

#[test]
fn a_table_that_quotes_a_tool_is_no_tools() {
    for text in ["Year : 2024\n,a,b\na,,1\n", "PING b (192.0.2.2) 56 bytes\nfrom,to,rtt\na,b,1\n"] {
        assert!(super::parse("t", text).unwrap().is_none(), "{text}");
    }
}

#[test]
fn damaged_output_is_read_sanely_or_blamed() {
    let rng = &mut Rng::with_seed(3);
    let rtts = random_rtts(rng, 5);
    let mut samples = vec![
        ping(rng, &rtts, true),
        fping(rng, &rtts, true),
        fping_list(&rtts),
        atlas(&rtts).join("\n"),
        format!("[{}]", atlas(&rtts).join(",")),
        "1/2/3/0.1:b\n4/5/6/0.1:c\n".into(),
        "time,target,rtt_ms\n1,b,2\n2,c,3\n".into(),
    ];
    samples.extend(mtr("192.0.2.2", 0.0, 20.0));
    let is_sane = |ms: f64| (0.0..=6e4).contains(&ms);
    fuzz_file(&samples.iter().map(String::as_str).collect::<Vec<_>>(), |path, _| {
        let mut probes = ProbeSeries::read(path).map(|series| series.probes).into_iter().flatten();
        let table = tables::read(&[path], &Default::default(), &mut SiteOverrides::default())?;
        let mut rtts = table.pairs().filter_map(|pair| table.trip(pair.a, pair.b));
        Ok(rtts.all(|rtt| is_sane(rtt.ms()))
            && probes.all(|probe| probe.rtt_ms.is_none_or(is_sane)))
    });
}

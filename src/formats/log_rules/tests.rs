use fastrand::Rng;

use super::{Matcher, Rule, Scanner};
use crate::measure::slow_path::Outcomes;
use crate::measure::slow_path::keys::KeyLog;

fn scanner(rules: &str) -> Result<Scanner, String> {
    #[derive(serde::Deserialize)]
    struct File {
        rules: Vec<Rule>,
    }
    let file: File = toml::from_str(rules).unwrap();
    Ok(Scanner::new(Matcher::new(&file.rules)?, KeyLog::new(b"secret")))
}

const RULES: &str = r#"rules = [
    { match = '^ok .*done$', event = "fast" },
    { json = { msg = '^late$', 'req.key' = '(?<key>.+)' }, event = "timeout" },
    { match = 'totals (?<fast>\d+)/(?<conflict>\d+)', counts = "total" },
    { match = 'lately (?<slow>\d+)', counts = "since_last" },
]"#;

#[test]
fn counts_do_not_depend_on_where_the_log_is_cut() {
    let mut log = b"\x1b[32mok\x1b[0m \xff\xfe done\r\nnot ok done\n12:00 {\"msg\":\"late\",\"req\":{\"key\":7}}\n".to_vec();
    log.extend(b"totals 10/2\ntotals 15/3\ntotals 4/3\nlately 2\nlately 2\n");
    log.extend(std::iter::repeat_n(b'x', 3 << 20).chain(*b"\nok done"));
    let rng = &mut Rng::with_seed(1);
    for _ in 0..10 {
        let mut scanner = scanner(RULES).unwrap();
        let mut rest = &log[..];
        while !rest.is_empty() {
            let most = if rest.starts_with(b"xxxx") { 1 << 18 } else { 20 };
            scanner.feed(rest.split_off(..rng.usize(1..most).min(rest.len())).unwrap());
        }
        scanner.finish();
        assert_eq!(scanner.tally.outcomes, Outcomes { fast: 21, conflict: 6, timeout: 1, slow: 4 });
        let sample = scanner.keys.take().unplaced.unwrap().sample;
        assert_eq!(sample, [(scanner.keys.hash(b"7"), 1).into()]);
    }
}

#[test]
fn a_hole_hides_no_line_wherever_it_falls() {
    let mut scanner = scanner(RULES).unwrap();
    scanner.feed(b"ok done\n\0\0ok done\nok do\0\0ne\n");
    assert_eq!(scanner.tally.outcomes.fast, 3);
}

#[test]
fn a_total_first_seen_in_mid_log_is_only_a_baseline() {
    let mut scanner = scanner(RULES).unwrap();
    scanner.carry.joined_late = true;
    scanner.feed(b"totals 9000/500\ntotals 9004/501\n");
    assert_eq!(scanner.tally.outcomes, Outcomes { fast: 4, conflict: 1, ..Outcomes::default() });
}

#[test]
fn unusable_rules_say_why() {
    for (rule, why) in [
        ("{ match = '(', event = 'fast' }", "unclosed group"),
        ("{ match = 'a' }", "add event"),
        (r"{ match = '(?<slow>\d+)' }", "counts ="),
        ("{ match = '(?<kye>a)' }", "means nothing"),
        ("{ match = '(a{999}){999}', event = 'fast' }", "size limit"),
    ] {
        assert!(scanner(&format!("rules = [{rule}]")).err().unwrap().contains(why), "{rule}");
    }
}

fn scan(rules: &str, log: &str) -> Scanner {
    let mut scanner = scanner(rules).unwrap();
    scanner.feed(log.as_bytes());
    scanner.finish();
    scanner
}

const WRAPPED: [&str; 9] = [
    r#"{"log":"\u001b[1mPUT\u001b[0m\tk\r\n","stream":"stdout","time":"2026-01-05T10:00:00Z"}"#,
    r#"{"time": "2026-01-05T10:00:00Z", "stream": "stderr", "log": "PUT\t\u006b\n"}"#,
    "2026-01-05T10:00:00.5+01:00 stdout F PUT\tk",
    "Jan  5 10:00:00 node1 kv[71]: #033[1mPUT#033[0m#011k",
    "<30>Dec 15 10:00:00 node1 kv: PUT\tk",
    "2026-01-05T10:00:00+0000 node1 kv[71]: PUT\tk",
    "<30>1 2026-01-05T10:00:00Z node1 kv 71 - [a b=\"c d\"][e] \u{feff}PUT\tk",
    r#"{"__CURSOR":"s=1","MESSAGE":"PUT\tk"}"#,
    r#"{ "MESSAGE" : [ 80, 85, 84, 9, 107 ], "__CURSOR" : "s=1" }"#,
];

#[test]
fn rules_see_the_replicas_own_text_in_every_wrapper() {
    for line in WRAPPED {
        let mut scanner = scan(r"rules = [{ match = '^PUT\t(?<key>\S+)$', event = 'fast' }]", line);
        assert_eq!(scanner.tally.outcomes.fast, 1, "{line}");
        let sample = scanner.keys.take().unplaced.unwrap().sample;
        assert_eq!(sample, [(scanner.keys.hash(b"k"), 1).into()], "{line}");
    }
}

#[test]
fn rules_written_against_the_wrapped_line_count_it_once() {
    for (rule, line) in [
        (r#"match = '^\{"log":".*PUT.*"stream":"stdout"'"#, WRAPPED[0]),
        (r"json = { log = '^PUT', stream = 'stderr' }", WRAPPED[1]),
        ("match = 'stdout F PUT'", WRAPPED[2]),
        (r"match = 'kv\[\d+\]: .*PUT'", WRAPPED[3]),
        ("match = 'PUT'", WRAPPED[4]),
        ("json = { MESSAGE = '^PUT' }", WRAPPED[7]),
    ] {
        let scanner = scan(&format!("rules = [{{ {rule}, event = 'fast' }}]"), line);
        assert_eq!(scanner.tally.outcomes.fast, 1, "{rule}");
    }
}

#[test]
fn split_lines_are_joined_within_their_own_stream() {
    let cri = "2026-01-05T10:00:00Z stdout P ok and\n2026-01-05T10:00:00Z stderr F lately 2\n\
        2026-01-05T10:00:00Z stdout P  do\n2026-01-05T10:00:00Z stdout F ne\n";
    let docker = r#"{"log":"ok and do","stream":"stdout"}
{"log":"lately 2\n","stream":"stderr"}
{"log":"ne\n","stream":"stdout"}"#;
    let journal = r#"{"__CURSOR":"1","MESSAGE":"ok and do","_LINE_BREAK":"line-max"}
{"__CURSOR":"2","MESSAGE":"ne"}
{"__CURSOR":"3","MESSAGE":"lately 2"}"#;
    for log in [cri, docker, journal] {
        let expected = Outcomes { fast: 1, slow: 2, ..Outcomes::default() };
        assert_eq!(scan(RULES, log).tally.outcomes, expected, "{log}");
    }
}

#[test]
fn a_repeated_message_counts_each_time_unless_it_is_a_total() {
    for (messages, fast) in [
        (&["kv: ok done", "kv: message repeated 18 times: [ ok done]"][..], 19),
        (&["kv: ok done", "last message repeated 3 times", "last message repeated 1 time"], 5),
        (&["kv: ok done", "kv: other", "last message repeated 3 times"], 1),
        (&["kv: totals 5/0", "kv: message repeated 4 times: [ totals 5/0]"], 5),
    ] {
        let line = |message| format!("Jan  5 10:00:00 node1 {message}\n");
        let log: String = messages.iter().map(line).collect();
        assert_eq!(scan(RULES, &log).tally.outcomes.fast, fast, "{log}");
    }
}

#[test]
fn a_replicas_own_line_that_looks_wrapped_still_matches() {
    let rules = "rules = [{ match = '^2026.* raft: ok$', event = 'fast' }, { json = { log = 'ok' }, event = 'fast' }]";
    let log = "2026-01-05T10:00:00Z INFO raft: ok\n2026-01-05T10:00:00Z [INFO] raft: ok\n{\"log\":\"ok\"}";
    assert_eq!(scan(rules, log).tally.outcomes.fast, 3);
}

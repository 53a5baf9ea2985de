use fastrand::Rng;

use super::{Matcher, Rule, Scanner};
use crate::slow_path::Outcomes;
use crate::slow_path::keys::KeyLog;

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

use std::collections::BTreeMap;

use serde_json::Value;

use serde::Serialize;

use super::mistakes::Mistake;
use super::schedule::Schedule;
use super::*;
use crate::model::Protocol;

const SAMPLE: &str = include_str!("../../config/quorumscope.toml");
const MINIMAL: &str = "[cluster]\nreplicas = ['a', 'b', 'c']\nleader = 'a'\n\
    [sites]\na.address = 'one'\nb.address = '192.0.2.1'\nc.address = '[2001:db8::1]'\n";

fn parse(text: &str) -> Result<Config, Vec<(usize, String)>> {
    let brief = |mistake: Mistake| (mistake.line, format!("{}: {}", mistake.key, mistake.message));
    Config::parse("/etc/q/q.toml".as_ref(), text)
        .map_err(|mistakes| mistakes.into_iter().map(brief).collect())
}

fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap()
}

#[test]
fn what_the_sample_comments_out_are_the_defaults() {
    let uncommented = regex::Regex::new(r"(?m)^#(\w)").unwrap().replace_all(SAMPLE, "$1");
    assert_ne!(uncommented, SAMPLE);
    assert_eq!(json(&parse(&uncommented).unwrap()), json(&parse(SAMPLE).unwrap()));
}

#[test]
fn the_reference_has_every_key_and_its_default() {
    let mut documented: BTreeMap<String, BTreeMap<String, &str>> = BTreeMap::new();
    for section in include_str!("../../docs/configuration.md").split("\n## `[").skip(1) {
        let rows = section.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` |"));
        let rows = rows.map(|(key, rest)| {
            (key.into(), rest.split('|').next().unwrap().trim_matches([' ', '`']))
        });
        documented.insert(section.split([']', '.']).next().unwrap().into(), rows.collect());
    }
    let mut defaults = json(&Config::default());
    defaults["sites"] = json(&SiteSection::default());
    assert!(documented.keys().eq(defaults.as_object().unwrap().keys()));
    for (table, keys) in documented {
        let actual = defaults[&table].as_object().unwrap();
        assert_eq!(keys.keys().collect::<Vec<_>>(), actual.keys().collect::<Vec<_>>(), "[{table}]");
        for (key, default) in keys {
            if default.is_empty() {
                let unset = [Value::Null, "".into(), Value::Array(vec![])].contains(&actual[&key]);
                assert!(unset || actual[&key].is_object(), "{table}.{key} has a default");
            } else {
                let path = if table == "sites" { "sites.x".into() } else { table.clone() };
                let written =
                    json(&toml::from_str::<Config>(&format!("{path}.{key} = {default}")).unwrap());
                assert_eq!(
                    written.pointer(&format!("/{}/{key}", path.replace('.', "/"))),
                    Some(&actual[&key]),
                    "{table}.{key}"
                );
            }
        }
    }
}

#[test]
fn many_mistakes_are_found_at_once_each_with_its_line() {
    let text = MINIMAL.replace("'c']", "'cc']")
        + "[agent]\nprobe_intervall = '1s'\nport = 70000\n[advice]\nhold = 10\nmin_gain_ratio = 5\nprotocols = ['paxos']\n";
    let mistakes = parse(&text).unwrap_err();
    assert_eq!(
        mistakes.iter().map(|(line, _)| *line).collect::<Vec<_>>(),
        [2, 9, 10, 12, 13, 14],
        "{mistakes:?}"
    );
    for ((_, mistake), fix) in mistakes.iter().zip([
        "did you mean \"c\"",
        "probe_interval\"",
        "65535",
        "its unit",
        "from 0 to 1",
        "multipaxos",
    ]) {
        assert!(mistake.contains(fix), "{mistake:?}");
    }
}

#[test]
fn a_preset_implies_only_what_the_file_leaves_out() {
    let config = parse(&format!(
        "{MINIMAL}[replica]\npreset = 'etcd'\nlog = 'x.log'\n[workload]\nreads = 'local'"
    ))
    .unwrap();
    assert_eq!((config.cluster.protocol, config.workload.reads.name()), (Protocol::Raft, "local"));
    assert!(!config.advice.alert_on.contains(&crate::group::Kind::Protocol));
    assert_eq!(config.replicas_at(config.unnamed(), 1)[0].log, Some("/etc/q/x.log".into()));
    assert_eq!(config.agent_url(2), "http://[2001:db8::1]:7470");
}

#[test]
fn crontab_lines_are_translated_faithfully_or_refused() {
    let schedule = |line: &str| Schedule::try_from(line.to_owned());
    // 2024-01-05 was a Friday.
    let next = |line: &str| {
        crate::clock::date(schedule(line).unwrap().after(1_704_456_000_000).unwrap())
            .format("%a %T")
            .to_string()
    };
    assert_eq!(
        ["0 9 * * 1-5", "0 9 * * 0", "0 9 * * 7", "*/15 * * * * *", "@hourly"].map(next),
        ["Mon 09:00:00", "Sun 09:00:00", "Sun 09:00:00", "Fri 12:00:15", "Fri 13:00:00"]
    );
    for (line, cause) in [
        ("0 9 1 * 1", "day or the weekday"),
        ("0 0 9 * * 1-5", "use names"),
        ("0 0 0 30 2 *", "never runs"),
        ("often", "not a cron line"),
    ] {
        assert!(schedule(line).unwrap_err().contains(cause), "{line}");
    }
}

#[test]
fn no_mutation_of_the_sample_panics() {
    let (rng, mut accepted) = (&mut fastrand::Rng::with_seed(9), 0);
    let pieces = [
        "-1",
        "nan",
        "inf",
        "1e308",
        "\"\"",
        "[]",
        "{}",
        "[[",
        "\"é\"",
        "0",
        "\"0s\"",
        "\"9999999y\"",
        "true",
        "\n",
        ".",
    ];
    let lines: Vec<&str> = SAMPLE
        .lines()
        .map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line))
        .collect();
    for _ in 0..400 {
        let mutate = |line: &&str| match (rng.u8(..60), line.split_once('=')) {
            (0, _) => String::new(),
            (1, _) => line.chars().take(rng.usize(..30)).collect(),
            (2, Some((key, _))) => format!("{key}= {}", pieces[rng.usize(..pieces.len())]),
            _ => line.to_string(),
        };
        match parse(&lines.iter().map(mutate).collect::<Vec<_>>().join("\n")) {
            Ok(config) => {
                accepted += usize::from(
                    config.settings().group.workload.scenario(config.matrix()).clients().len()
                        <= config.sites.len(),
                )
            }
            Err(mistakes) => assert!(!mistakes.is_empty()),
        }
    }
    assert!(accepted > 10, "{accepted}");
}

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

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
    for section in include_str!("../../docs/reference/configuration.md").split("\n## `[").skip(1) {
        let rows = section.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` |"));
        let rows = rows.map(|(key, rest)| {
            (key.into(), rest.split('|').next().unwrap().trim_matches([' ', '`']))
        });
        documented.insert(section.split([']', '.']).next().unwrap().into(), rows.collect());
    }
    // A group's keys are those of other tables.
    documented.remove("groups").unwrap();
    let mut defaults = json(&Config::default());
    defaults["sites"] = json(&SiteSection::default());
    defaults["workload"]["p_slow"] = json(&Config::default().workload.prior());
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
    assert!(!config.advice.alert_on.contains(&crate::cluster::Kind::Protocol));
    assert_eq!(config.replicas_at(config.unnamed(), 1)[0].log, Some("/etc/q/x.log".into()));
    assert_eq!(config.agent_url(2), "http://[2001:db8::1]:7470");
}

const SITES: &str = "sites = { a.address = 'one', b.address = 'two', c.address = 'three' }\n";

/// A group's table, which takes three lines.
fn group(name: &str) -> String {
    format!("[groups.{name}]\nreplicas = ['a', 'b', 'c']\nleader = 'b'\n")
}

#[test]
fn a_group_inherits_what_it_does_not_set_and_its_preset_is_its_own() {
    let config = parse(&format!(
        "{MINIMAL}[workload]\nwrite_ratio = 0.5\nreads = 'local'\n[advice]\nhold = '1m'\nmin_gain_ms = 7\n\
         {}election_timeout = '300ms'\n{}write_ratio = 0.1\nadvice.hold = '2m'\nreplica.preset = 'etcd'",
        group("plain"),
        group("orders")
    ))
    .unwrap();
    let brief = |settings: &crate::advice::fleet::GroupSettings| {
        let (group, workload) = (&settings.group, &settings.group.workload);
        format!(
            "{:?} {} {} {} {} {} {:?} {}",
            settings.id.name(),
            group.today.protocol,
            workload.write_ratio,
            workload.reads.name(),
            settings.hold,
            settings.thresholds.min_gain.ms(),
            group.election_timeout,
            settings.sampling.election_timeout,
        )
    };
    assert_eq!(
        config.groups().iter().map(brief).collect::<Vec<_>>(),
        [
            "None multipaxos 0.5 local 60000 7 1s 300",
            "Some(\"plain\") multipaxos 0.5 local 60000 7 300ms 300",
            "Some(\"orders\") raft 0.1 local 120000 7 1s 300",
        ]
    );
}

#[test]
fn beside_groups_a_cluster_with_only_a_name_is_no_group() {
    let config = parse(&format!("{SITES}cluster.name = 'prod'\n{}", group("x"))).unwrap();
    let [only] = config.groups() else { panic!("{:?}", config.groups()) };
    assert_eq!((only.id.name(), only.cluster.as_str()), (Some("x"), "prod"));
    for no_group in ["", "[groups]", "groups = 3", "groups.x = 3", "[[groups]]"] {
        assert!(parse(&format!("{SITES}{no_group}")).is_err(), "{no_group}");
    }
}

#[test]
fn a_groups_mistakes_name_its_own_keys_and_lines() {
    let text = format!(
        "{SITES}advice.min_gain_ratio = 5\n{}write_ration = 1\nprotocol = 'paxos'\np_slow = 2\n\
         advice.hold = 10\nadvice.max_loss_ratio = 0.1\nreplica.metrics_url = 'x'\nsites.d = {{}}\n\
         [[groups.x.sites.a.members]]\nleader_metric = '{{'\n{}{}",
        group("x"),
        group("y").replace("'c'", "'cc'"),
        group("'a,b'")
    );
    let mistakes = parse(&text).unwrap_err();
    let places: Vec<_> =
        mistakes.iter().map(|(line, said)| (*line, said.split(':').next().unwrap())).collect();
    let expected = [
        (2, "advice.min_gain_ratio"),
        (6, "groups.x.write_ration"),
        (7, "groups.x.protocol"),
        (8, "groups.x.p_slow"),
        (9, "groups.x.advice.hold"),
        (10, "groups.x.advice.max_loss_ratio"),
        (11, "groups.x.replica.metrics_url"),
        (12, "groups.x.sites.d"),
        (14, "groups.x.sites.a.members.1.leader_metric"),
        (16, "groups.y.replicas"),
        (18, "groups.a,b"),
    ];
    assert_eq!(places, expected, "{mistakes:#?}");
    assert!(mistakes[1].1.contains("write_ratio\""), "{mistakes:?}");
}

#[test]
fn the_most_particular_table_says_how_a_member_is_read() {
    let config = parse(&format!(
        "{SITES}replica = {{ preset = 'etcd', id_label = 'mine' }}\n{}\
         replica.metrics_url = 'http://{{address}}:1/'\nsites.b.replica.metrics_url = 'http://b:2/'\n\
         sites.C.members = [{{}}, {{ metrics_url = 'http://{{address}}:3/' }}]\n\
         {}replica.preset = 'domino-epaxos'",
        group("x"),
        group("y")
    ))
    .unwrap();
    let [x, y] = config.sections().collect::<Vec<_>>()[..] else { panic!() };
    let members = (0..3).flat_map(|site| config.replicas_at(x, site));
    let urls: Vec<_> = members.map(|member| member.metrics_url.unwrap().to_string()).collect();
    assert_eq!(urls, ["http://one:1", "http://b:2", "http://three:1", "http://three:3"]);
    let label = |group| config.replicas_at(group, 0).remove(0).id_label;
    assert_eq!([x, y].map(label), [Some("mine".into()), None]);
}

#[test]
fn prometheus_is_refused_where_it_cannot_tell_replicas_apart() {
    let text = format!(
        "{SITES}prometheus = {{ url = 'http://127.0.0.1', presets = ['smokeping_prober'] }}\n\
         {}replica.leader_metric = 'x_leads'\n{}replica.leader_metric = 'y_leads'",
        group("x"),
        group("y")
    );
    let mistakes = parse(&text).unwrap_err();
    assert!(
        matches!(&mistakes[..], [(10, said)] if said.contains("queries.leader")),
        "{mistakes:?}"
    );
    assert!(parse(&text.replace("smokeping_prober", "quorumscope")).is_ok());
    let shared = text.replace("y_leads", "x_leads").replacen("'c']", "'a', 'c']", 1);
    let mistakes = parse(&shared).unwrap_err();
    assert!(mistakes[0].1.contains("share a site"), "{mistakes:?}");
}

#[test]
fn the_most_groups_share_one_list_of_sites_and_one_more_is_refused() {
    let text = |count| (0..count).fold(SITES.to_owned(), |text, n| text + &group(&format!("g{n}")));
    let config = parse(&text(crate::measure::record::MAX_GROUPS)).unwrap();
    assert_eq!(std::sync::Arc::strong_count(&config.settings().sites), 10_000);
    assert!(parse(&text(10_001)).unwrap_err()[0].1.contains("more than 10000 groups"));
}

#[test]
fn crontab_lines_are_translated_faithfully_or_refused() {
    let schedule = |line: &str| Schedule::try_from(line.to_owned());
    // 2024-01-05 was a Friday.
    let next = |line: &str| {
        crate::util::clock::date(schedule(line).unwrap().after(1_704_456_000_000).unwrap())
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

#[test]
fn two_logins_or_half_a_certificate_are_refused() {
    let cases = [
        (
            "[prometheus]\nurl = 'http://p'\nbearer_token_file = 't'\nusername = 'u'",
            "prometheus.username: only one",
        ),
        (
            "[prometheus]\nurl = 'http://u:p@p'\nbearer_token_file = 't'",
            "prometheus.bearer_token_file: only one",
        ),
        ("[prometheus]\nurl = 'http://u:p@p'\nusername = 'u'", "prometheus.username: only one"),
        (
            "[replica]\naddress = 'http://u:p@r'\ntoken_file = 't'\npages.a = { path = '/', token = true }",
            "replica.token_file: the replica's URL has a login",
        ),
        ("[replica]\ntls_cert = 'c'", "replica.tls_cert: this needs tls_key"),
        ("[replica]\ntls_key = 'k'", "replica.tls_key: this needs tls_cert"),
    ];
    for (settings, expected) in cases {
        let mistakes = parse(&format!("{MINIMAL}{settings}")).err().unwrap_or_default();
        assert!(
            mistakes.iter().any(|(_, why)| why.starts_with(expected)),
            "{settings}: {mistakes:?}"
        );
    }
}

#[test]
fn a_url_that_ends_in_its_route_is_not_given_it_twice() {
    for path in ["/p", "/p/", "/p/api/v1/query", "/p/api/v1/query/"] {
        let url = Endpoint::of_server(&format!("host{path}?a=b")).unwrap();
        assert_eq!(url.join("/api/v1/query"), "http://host/p/api/v1/query?a=b");
        let config = parse(&format!("{MINIMAL}[prometheus]\nurl = 'http://host{path}'")).unwrap();
        let labels = config.prometheus.url.unwrap().join("/api/v1/labels");
        assert_eq!(labels, "http://host/p/api/v1/labels");
    }
}

#[test]
fn no_command_is_printed_for_a_leader_with_no_address() {
    let text = "cluster.replicas = ['a', 'b', 'c']\nreplica.preset = 'etcd'\n\
        prometheus = { url = 'http://p', presets = ['quorumscope'] }\n\
        sites = { a = {}, b.address = 'two', c.replica.client_url = 'http://three:1' }";
    let config = parse(text).unwrap();
    let contacts = &config.settings().playbook.contacts;
    let target = crate::systems::Contact { member_id: Some("7".into()), ..Default::default() };
    let command = |site: usize| {
        let (leader, target) = (Some(&contacts[site]), Some(&target));
        crate::systems::TemplateContext { leader, target, ..Default::default() }
            .move_leader_command()
    };
    assert_eq!(command(0), None);
    assert!(command(1).unwrap().ends_with("=http://two:2379 move-leader 7"));
    assert!(command(2).unwrap().ends_with("=http://three:1 move-leader 7"));
}

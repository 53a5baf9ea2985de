//! Checks that settings which parse also make sense together. `check_group` has each group's
//! checks.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use super::check_group;
use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::sections::{Queries, Replica};
use crate::formats::exposition::MetricSelector;
use crate::formats::log_rules::Matcher;
use crate::measure::record::{MAX_NAME, MAX_SITES, Reading};
use crate::model::{MAX_REPLICAS, name_key};
use crate::systems::{Fact, PageFormat, StatusPage};

/// The most ports of one replica.
const MAX_PORTS: usize = 16;

const MAX_PAGES: usize = 16;

pub fn all(config: &Config, mistakes: &mut Mistakes) {
    if config.sites.len() > MAX_SITES {
        return mistakes.add(
            "sites",
            format!("more than {MAX_SITES} sites; split them between configurations"),
        );
    }
    let matrix = sites(config, mistakes).then(|| config.matrix());
    numbers(config, mistakes);
    durations(config, mistakes);
    dependencies(config, mistakes);
    one_login(config, mistakes);
    client_addresses(config, mistakes);
    replica_tables(config, mistakes);
    if config.prometheus.replaces_agents() {
        replica_queries(config, mistakes);
    }
    for group in config.sections() {
        if mistakes.is_full() {
            break;
        }
        mistakes.group = group.name.map(String::from);
        check_group::all(config, group, mistakes);
        group_tables(config, group, mistakes);
        if let Some(matrix) = matrix.as_ref().filter(|_| group.advice.min_distance_km > 0.0) {
            check_group::locations(config, group, matrix, mistakes);
        }
    }
    mistakes.group = None;
}

pub(super) fn is_name(name: &str) -> bool {
    !name_key(name).is_empty()
        && name.len() <= MAX_NAME
        && !name.contains(|c: char| c.is_control() || c == ',')
}

/// A named group's name, and its tables for single sites.
fn group_tables(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let Some((name, named)) = group.name.zip(group.named) else { return };
    if !is_name(name) {
        let why = "a group's name needs 1 to 100 bytes, and no comma or control character";
        mistakes.add(&format!("groups.{name}"), why);
    }
    let mut seen = HashMap::new();
    for (site, section) in &named.sites {
        let key = format!("groups.{name}.sites.{site}");
        let Some(id) = config.site(site) else {
            mistakes.add(&key, format!("{site:?} is not in [sites]{}", config.site_hint(site)));
            continue;
        };
        if let Some(first) = seen.insert(id, site) {
            mistakes.add(&key, format!("this is another spelling of {first:?}; remove one"));
        }
        members(&section.members, &key, mistakes);
    }
}

fn members(members: &[Replica], site_key: &str, mistakes: &mut Mistakes) {
    let key = format!("{site_key}.members");
    if members.len() > Reading::MAX_MEMBERS {
        mistakes.add(&key, format!("list at most {} members at one site", Reading::MAX_MEMBERS));
    }
    for (number, member) in (1..).zip(members) {
        let of_the_site = match member {
            Replica { log: Some(_), .. } => "log",
            Replica { journal_unit: Some(_), .. } => "journal_unit",
            Replica { cgroup: Some(_), .. } => "cgroup",
            _ => continue,
        };
        let why =
            format!("a site has one log and cgroup for a group; move it to {site_key}.replica");
        mistakes.add(&format!("{key}.{number}.{of_the_site}"), why);
    }
}

/// Returns whether all names differ.
fn sites(config: &Config, mistakes: &mut Mistakes) -> bool {
    if config.sites.is_empty() {
        mistakes.add("sites", "there are none; add a [sites.NAME] table with an address for each");
    }
    let (mut keys, mut sockets) = (HashMap::new(), HashMap::new());
    for (id, (name, site)) in config.sites.iter().enumerate() {
        let key = format!("sites.{name}");
        if !is_name(name) {
            mistakes
                .add(&key, "a site's name needs 1 to 100 bytes, and no comma or control character");
        }
        if let Some(first) = keys.insert(name_key(name), name) {
            mistakes
                .add(&key, format!("this is another spelling of {first:?}; rename or remove one"));
        }
        let (key, address) = (format!("{key}.address"), &site.address);
        let host_name = address.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
            && !address.chars().all(|c| c.is_ascii_digit() || c == '.');
        if address.is_empty() {
            if !config.prometheus.replaces_agents() {
                mistakes
                    .add(&key, "missing; give the host name or IP address of this site's agent");
            }
        } else if address.parse::<IpAddr>().is_err() && !host_name {
            mistakes.add(&key, "this is neither a host name nor an IP address; if it has a port, put that in `port`");
        } else if let Some(first) = sockets.insert((address, config.port(id)), name) {
            mistakes.add(&key, format!("{first:?} has the same address and port; change one"));
        }
        if site.port == Some(0) {
            mistakes.add(&format!("sites.{name}.port"), "expected a port from 1 to 65535");
        }
        members(&site.members, &format!("sites.{name}"), mistakes);
    }
    keys.len() == config.sites.len()
}

fn numbers(config: &Config, mistakes: &mut Mistakes) {
    let Config { model, advice, .. } = config;
    let ranges = [
        ("model.overhead_ms", model.overhead_ms, 0.0..=6e4),
        ("model.max_overhead_ms", Some(model.max_overhead_ms), 0.0..=6e4),
        ("model.max_error_ms", Some(model.max_error_ms), 0.0..=6e4),
        ("model.max_error_ratio", Some(model.max_error_ratio), 0.0..=1.0),
        ("agent.port", Some(config.agent.port.into()), 1.0..=65535.0),
        ("controller.min_samples", Some(config.controller.min_samples as f64), 1.0..=1e4),
        ("storage.max_size_mib", Some(config.storage.max_size_mib.into()), 1.0..=1e7),
        ("advice.max_leaders_per_site", advice.max_leaders_per_site.map(|n| n as f64), 1.0..=1e6),
        ("advice.max_loss_ratio", Some(advice.max_loss_ratio), 0.0..=1.0),
    ];
    for (key, value, range) in ranges {
        mistakes.check_number(key, value, range);
    }
    for &ms in model.execution_delay_ms.values() {
        mistakes.check_number("model.execution_delay_ms", Some(ms), 0.0..=6e4);
    }
    for &size in model.fast_quorum.values() {
        mistakes.check_number("model.fast_quorum", Some(size), 2..=MAX_REPLICAS);
    }
}

fn durations(config: &Config, mistakes: &mut Mistakes) {
    let Config { agent, controller, storage, .. } = config;
    let (ms, hours) = (Duration::from_millis, Duration::from_hours);
    let ranges = [
        ("agent.probe_interval", Some(agent.probe_interval), ms(10)..=hours(1)),
        ("agent.probe_timeout", Some(agent.probe_timeout), ms(10)..=ms(30_000)),
        ("agent.resolve_interval", Some(agent.resolve_interval), ms(100)..=hours(24)),
        ("agent.flush_interval", agent.flush_interval, ms(50)..=ms(30_000)),
        ("controller.window", Some(controller.window), ms(1000)..=hours(24)),
        ("controller.stale_after", controller.stale_after, ms(100)..=hours(24)),
        ("controller.time_limit", Some(controller.time_limit), ms(1)..=hours(1)),
        ("storage.raw_retention", Some(storage.raw_retention), ms(1000)..=hours(87_600)),
        ("storage.retention", Some(storage.retention), ms(1000)..=hours(87_600)),
        ("alerts.resend_interval", Some(config.alerts.resend_interval), ms(100)..=ms(300_000)),
        ("prometheus.timeout", Some(config.prometheus.timeout), ms(100)..=ms(120_000)),
    ];
    for (key, value, range) in ranges {
        mistakes.check_duration(key, value, range);
    }
    if agent.probe_interval.as_secs_f64() * controller.min_samples as f64
        > controller.window.as_secs_f64()
    {
        mistakes.add(
            "controller.window",
            format!(
                "too short for {} probes; lengthen it, or shorten agent.probe_interval",
                controller.min_samples
            ),
        );
    }
}

/// Each kind of login makes an `Authorization` header, and a request can have only one.
fn one_login(config: &Config, mistakes: &mut Mistakes) {
    let source = &config.prometheus;
    let logins = [
        ("the login in prometheus.url", source.url.as_ref().is_some_and(|url| url.has_login())),
        ("prometheus.bearer_token_file", source.bearer_token_file.is_some()),
        ("prometheus.username", source.username.is_some()),
    ];
    let mut given = logins.into_iter().filter_map(|(key, is_set)| is_set.then_some(key));
    if let (Some(first), Some(second)) = (given.next(), given.next()) {
        mistakes.add(second, format!("only one of this and {first} can be sent; remove one"));
    }
}

/// Settings that need another.
fn dependencies(config: &Config, mistakes: &mut Mistakes) {
    let (s, p) = (&config.security, &config.prometheus);
    let q = &p.queries;
    let mut needs = |key: &str, is_set: bool, other: &str, is_present: bool| {
        if is_set && !is_present {
            mistakes.add(key, format!("this needs {other} too"));
        }
    };
    let (cert, key, url) = (s.tls_cert.is_some(), s.tls_key.is_some(), p.url.is_some());
    needs("security.tls_cert", cert, "security.tls_key", key);
    needs("security.tls_key", key, "security.tls_cert", cert);
    let both = s.tls_ca.is_some() && cert;
    needs(
        "security.require_client_cert",
        s.require_client_cert,
        "security.tls_ca and tls_cert",
        both,
    );
    let (observes, unnamed) = (config.model.observed_query.is_some(), !config.only_named);
    needs("model.observed_query", observes, "[cluster], the one group that it times,", unnamed);
    needs("model.observed_query", observes, "prometheus.url", url);
    let asks = *q != Queries::default();
    needs("prometheus.presets", asks, "prometheus.url", url);
    needs("prometheus.presets", asks, "a preset or query for round trips", p.replaces_agents());
    let (sum, count) = (q.rtt_sum.is_some(), q.rtt_count.is_some());
    needs("prometheus.queries.rtt_sum", sum, "prometheus.queries.rtt_count", count);
    let (password, user) = (p.password_file.is_some(), p.username.is_some());
    needs("prometheus.password_file", password, "prometheus.username", user);
}

/// Where Prometheus has the replicas' own metrics, one query serves all groups, and gives one
/// series for each of a group's sites.
fn replica_queries(config: &Config, mistakes: &mut Mistakes) {
    const FIX: &str = "use the preset \"quorumscope\" with agents, or set prometheus.queries";
    let written: HashMap<_, _> =
        config.prometheus.queries.clone().into_list().into_iter().collect();
    let mut asked = HashMap::new();
    for group in config.sections() {
        mistakes.group = group.name.map(String::from);
        let sites = config.ids(group.members());
        let replica = config.usual_replica(group);
        if replica.reports_role()
            && replica.leader_metric.is_none()
            && !written.contains_key("leader")
        {
            let why = format!("only an agent can read this system's pages; {FIX}.leader");
            mistakes.add("cluster.replica", why);
        }
        let is_shared = (1..sites.len()).any(|index| sites[..index].contains(&sites[index]));
        for (key, query) in Queries::of_replica(config.usual_replica(group)).into_list() {
            if written.contains_key(key) {
                continue;
            } else if is_shared && key == "leader" {
                let why = format!(
                    "members that share a site cannot be told apart in Prometheus; {FIX}.leader to give one series for each site"
                );
                mistakes.add("cluster.replicas", why);
            } else if *asked.entry(key).or_insert_with(|| query.clone()) != query {
                let why = format!(
                    "Prometheus is asked once for all groups, and an earlier one names another metric; {FIX}.{key} to give series with a `group` label"
                );
                mistakes.add("cluster.replica", why);
            }
        }
    }
    mistakes.group = None;
}

/// The address ranges and ports by which clients are observed.
fn client_addresses(config: &Config, mistakes: &mut Mistakes) {
    let mut owners = HashMap::new();
    for (name, site) in &config.sites {
        for range in &site.networks {
            let first = *owners.entry(range).or_insert(name);
            if first != name {
                let why = format!("{} belongs to {first:?} too; remove it from one", range.net);
                mistakes.add(&format!("sites.{name}.networks"), why);
            }
        }
    }
    for table in config.replica_tables() {
        let Some(ports) = &table.replica.client_ports else { continue };
        if !(1..=MAX_PORTS).contains(&ports.len()) || ports.contains(&0) {
            let why = format!("list 1 to {MAX_PORTS} ports, each from 1 to 65535");
            mistakes.add(&format!("{}.client_ports", table.key), why);
        }
    }
}

/// Checks each replica table as it is written, and each preset where it is first named.
fn replica_tables(config: &Config, mistakes: &mut Mistakes) {
    let mut unchecked: HashMap<_, _> = config.presets.iter().collect();
    for table in config.replica_tables() {
        replica_keys(table.replica, &table.key, mistakes);
        if let Some(preset) = table.replica.preset.as_ref().and_then(|name| unchecked.remove(name))
        {
            replica_keys(&table.replica.clone().over(preset.clone()), &table.key, mistakes);
        }
    }
    if !mistakes.found.is_empty() {
        return;
    }
    for group in config.sections() {
        let table = group.name.map_or("replica".into(), |name| format!("groups.{name}.replica"));
        for replica in config.all_replicas(group) {
            layered_replica(&replica, &table, mistakes);
            if group.name.is_some() && replica.lists_groups() {
                mistakes.add(&format!("{table}.stream"), "missing; say which stream this group is");
            }
        }
    }
}

fn replica_keys(replica: &Replica, table: &str, mistakes: &mut Mistakes) {
    let mut blame = |key: &str, why: &str| mistakes.add(&format!("{table}.{key}"), why);
    if replica.log.is_some() && replica.journal_unit.is_some() {
        blame("journal_unit", "set either this or log, or lines would count twice");
    }
    if let Some(Err(why)) = replica.rules.as_deref().map(Matcher::new) {
        blame("rules", &why);
    }
    for (key, selector) in replica.selectors() {
        if let Some(Err(why)) = selector.as_deref().map(str::parse::<MetricSelector>) {
            blame(key, &why);
        }
    }
    for (name, page) in &replica.pages {
        if let Some(why) = page.fault() {
            blame(&format!("pages.{name}"), why);
        }
    }
    if replica.moves.gain_factor.is_some_and(|factor| !(1.0..=100.0).contains(&factor)) {
        blame("moves.gain_factor", "give a number from 1 to 100");
    }
    if replica.token_header.as_deref().is_some_and(|header| !is_header(header)) {
        blame("token_header", "write a header's name, or as in \"Authorization: Bearer\"");
    }
}

fn is_header(header: &str) -> bool {
    let (name, scheme) = header.split_once(':').unwrap_or((header, ""));
    let is_word = |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    !name.is_empty() && is_word(name) && is_word(scheme.trim())
}

/// The mistakes that show only once every table that applies to a member is laid over its preset.
fn layered_replica(replica: &Replica, table: &str, mistakes: &mut Mistakes) {
    let mut blame = |key: &str, why: &str| mistakes.add(&format!("{table}.{key}"), why);
    if replica.pages.len() > MAX_PAGES {
        blame("pages", &format!("name at most {MAX_PAGES} pages"));
    }
    let values = &replica.values;
    if values.len() > Reading::MAX_VALUES || values.keys().any(|name| name.len() > MAX_NAME) {
        blame("values", &format!("give at most {} values, with short names", Reading::MAX_VALUES));
    }
    if !replica.pages.is_empty() && replica.server().is_none() {
        blame("address", "missing; say where the pages are, as in \"127.0.0.1:8200\"");
    }
    if !replica.read.is_empty() && replica.pages.is_empty() && replica.metrics_url.is_none() {
        blame("pages", "missing; read needs a page, as in [pages.status]");
    }
    if replica.stream.is_some() && !replica.reads(Fact::Groups) {
        blame("stream", "this system has no streams; remove it, or use a preset with read.groups");
    }
    if replica.token_file.is_some() && !replica.pages.values().any(|page| page.token) {
        blame("token_file", "no page would be sent it; remove it, or give a page token = true");
    }
    let header = replica.token_header.as_deref().unwrap_or("Authorization");
    if replica.token_file.is_some()
        && header.split(':').next().is_some_and(|name| name.eq_ignore_ascii_case("Authorization"))
        && replica.server().is_some_and(|server| server.has_login())
    {
        blame(
            "token_file",
            "the replica's URL has a login too, and only one can be sent; remove one",
        );
    }
    match (&replica.tls_cert, &replica.tls_key) {
        (Some(_), None) => blame("tls_cert", "this needs tls_key too"),
        (None, Some(_)) => blame("tls_key", "this needs tls_cert too"),
        _ => {}
    }
    let has_text = match replica.pages.get(StatusPage::METRICS) {
        Some(page) => page.format == PageFormat::Prometheus,
        None => replica.pages.is_empty() || replica.metrics_url.is_some(),
    };
    for (key, _) in replica.selectors().iter().filter(|(_, set)| set.is_some() && !has_text) {
        blame(key, "this needs metrics_url, or a page named metrics with format = \"prometheus\"");
    }
}

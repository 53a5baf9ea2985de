//! Checks that settings which parse also make sense together.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::prometheus::Queries;
use super::ranges::{duration, number};
use super::replica::Replica;
use super::{description, group, observed};
use crate::formats::names;
use crate::measure::record::{MAX_NAME, MAX_SITES, Reading};
use crate::model::{RttMatrix, name_key};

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
    pairs(config, mistakes);
    one_login(config, mistakes);
    observed::check_shared(config, mistakes);
    description::check(config, mistakes);
    if config.prometheus.replaces_agents() {
        replica_queries(config, mistakes);
    }
    for group in config.sections() {
        if mistakes.is_full() {
            break;
        }
        mistakes.group = group.name.map(String::from);
        group::check(config, group, mistakes);
        observed::check_group(config, group, mistakes);
        group_values(config, group, mistakes);
        group_tables(config, group, mistakes);
        if let Some(matrix) = matrix.as_ref().filter(|_| group.advice.min_distance_km > 0.0) {
            locations(config, group, matrix, mistakes);
        }
    }
    mistakes.group = None;
}

fn locations(config: &Config, group: GroupSections, matrix: &RttMatrix, mistakes: &mut Mistakes) {
    let constraints = config.constraints(group);
    let candidate = |id: &usize| {
        constraints.candidates.as_ref().is_none_or(|c| c.contains(id))
            && !constraints.excluded.contains(id)
    };
    for id in matrix.ids().filter(candidate).filter(|&id| matrix.sites()[id].location.is_none()) {
        mistakes.add(
            &format!("sites.{}.location", matrix.name(id)),
            "advice.min_distance_km needs it; add location = [latitude, longitude]",
        );
    }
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
            let hint = names::suggestion(site, config.sites.keys().map(String::as_str));
            mistakes.add(&key, format!("{site:?} is not in [sites]{hint}"));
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
        if member.log.is_some() || member.journal_unit.is_some() || member.cgroup.is_some() {
            let why =
                format!("a site has one log and cgroup for a group; move it to {site_key}.replica");
            mistakes.add(&format!("{key}.{number}.{}", followed_key(member)), why);
        }
    }
}

fn followed_key(member: &Replica) -> &'static str {
    match member {
        Replica { log: Some(_), .. } => "log",
        Replica { journal_unit: Some(_), .. } => "journal_unit",
        _ => "cgroup",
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
    let delays = model
        .execution_delay_ms
        .values()
        .map(|&ms| ("model.execution_delay_ms", Some(ms), 0.0..=6e4));
    let quorums = model
        .fast_quorum
        .values()
        .map(|&size| ("model.fast_quorum", Some(size as f64), 2.0..=15.0));
    for (key, value, range) in ranges.into_iter().chain(delays).chain(quorums) {
        number(key, value, range, mistakes);
    }
}

/// The numbers and durations that each group may have to itself.
fn group_values(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let GroupSections { cluster, workload, advice, .. } = group;
    let numbers = [
        ("workload.p_slow", workload.p_slow, 0.0..=1.0),
        ("workload.write_ratio", Some(workload.write_ratio), 0.0..=1.0),
        ("advice.min_gain_ms", Some(advice.min_gain_ms), 0.0..=1e6),
        ("advice.min_gain_ratio", Some(advice.min_gain_ratio), 0.0..=1.0),
        ("advice.protocol_margin_ms", advice.protocol_margin_ms, 0.0..=1e6),
        ("advice.min_distance_km", Some(advice.min_distance_km), 0.0..=20_000.0),
        ("advice.max_client_latency_ms", advice.max_client_latency_ms, 0.0..=1e6),
        ("advice.max_failure_latency_ms", advice.max_failure_latency_ms, 0.0..=1e6),
    ];
    for (key, value, range) in numbers {
        number(key, value, range, mistakes);
    }
    let (ms, hours) = (Duration::from_millis, Duration::from_hours);
    let durations = [
        ("cluster.election_timeout", cluster.election_timeout, ms(10)..=hours(1)),
        ("advice.probation", advice.probation, ms(1000)..=hours(720)),
        ("advice.hold", Some(advice.hold), ms(0)..=hours(720)),
    ];
    for (key, value, range) in durations {
        duration(key, value, range, mistakes);
    }
    if workload.clients_query.is_some() && config.prometheus.url.is_none() {
        mistakes.add("workload.clients_query", "this needs prometheus.url too");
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
        duration(key, value, range, mistakes);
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

/// Each of these makes an `Authorization` header, and a request can have only one.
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
fn pairs(config: &Config, mistakes: &mut Mistakes) {
    let (s, p) = (&config.security, &config.prometheus);
    let q = &p.queries;
    let needs = [
        ("security.tls_cert", s.tls_cert.is_some(), "security.tls_key", s.tls_key.is_some()),
        ("security.tls_key", s.tls_key.is_some(), "security.tls_cert", s.tls_cert.is_some()),
        (
            "security.require_client_cert",
            s.require_client_cert,
            "security.tls_ca and tls_cert",
            s.tls_ca.is_some() && s.tls_cert.is_some(),
        ),
        (
            "model.observed_query",
            config.model.observed_query.is_some(),
            "[cluster], the one group that it times,",
            !config.only_named,
        ),
        (
            "model.observed_query",
            config.model.observed_query.is_some(),
            "prometheus.url",
            p.url.is_some(),
        ),
        ("prometheus.presets", *q != Queries::default(), "prometheus.url", p.url.is_some()),
        (
            "prometheus.presets",
            *q != Queries::default(),
            "a preset or query for round trips",
            p.replaces_agents(),
        ),
        (
            "prometheus.queries.rtt_sum",
            q.rtt_sum.is_some(),
            "prometheus.queries.rtt_count",
            q.rtt_count.is_some(),
        ),
        (
            "prometheus.password_file",
            p.password_file.is_some(),
            "prometheus.username",
            p.username.is_some(),
        ),
    ];
    for (key, set, other, present) in needs {
        if set && !present {
            mistakes.add(key, format!("this needs {other} too"));
        }
    }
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

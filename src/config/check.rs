//! Checks that settings which parse also make sense together.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::model::{MAX_REPLICAS, name_key};

use super::file::Config;
use super::mistakes::Mistakes;
use super::prometheus::Queries;
use super::replica::Replica;
use super::values::EntrySetting;
use crate::exposition::Selector;
use crate::input::names;
use crate::record::MAX_SITES;
use crate::slow_path::rules::Matcher;

pub fn all(config: &Config, mistakes: &mut Mistakes) {
    if config.sites.len() > MAX_SITES {
        return mistakes.add(
            "sites",
            format!("more than {MAX_SITES} sites; split them between configurations"),
        );
    }
    let distinct = sites(config, mistakes);
    site_lists(config, mistakes);
    numbers(config, mistakes);
    durations(config, mistakes);
    pairs(config, mistakes);
    replica(&config.replica, "replica", mistakes);
    for (name, site) in
        config.sites.iter().filter(|(_, site)| site.replica.rules != config.replica.rules)
    {
        replica(&site.replica, &format!("sites.{name}.replica"), mistakes);
    }
    if distinct && config.advice.min_distance_km > 0.0 {
        let matrix = config.matrix();
        let constraints = config.constraints();
        let candidate = |id: &usize| {
            constraints.candidates.as_ref().is_none_or(|c| c.contains(id))
                && !constraints.excluded.contains(id)
        };
        for id in matrix.ids().filter(candidate).filter(|&id| matrix.sites()[id].location.is_none())
        {
            mistakes.add(
                &format!("sites.{}.location", matrix.name(id)),
                "advice.min_distance_km needs it; add location = [latitude, longitude]",
            );
        }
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
        if name_key(name).is_empty()
            || name.len() > 100
            || name.contains(|c: char| c.is_control() || c == ',')
        {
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
        if site.replica.log.is_some() && site.replica.journal_unit.is_some() {
            mistakes
                .add("replica.journal_unit", "set either this or log, or lines would count twice");
        }
    }
    keys.len() == config.sites.len()
}

fn site_lists(config: &Config, mistakes: &mut Mistakes) {
    let (cluster, advice) = (&config.cluster, &config.advice);
    let clients = config.workload.clients.iter().flatten();
    let lists: [(&str, Vec<&String>); 7] = [
        ("cluster.replicas", cluster.replicas.iter().collect()),
        ("cluster.leader", cluster.leader.iter().collect()),
        ("workload.clients", clients.clone().map(|(name, _)| name).collect()),
        ("advice.candidates", advice.candidates.iter().flatten().collect()),
        ("advice.exclude", advice.exclude.iter().collect()),
        ("advice.require", advice.require.iter().collect()),
        ("advice.leaders", advice.leaders.iter().flatten().collect()),
    ];
    for (key, list) in lists {
        let complaint = |(i, name): (usize, &&String)| match config.site(name) {
            None => Some(format!(
                "{name:?} is not in [sites]{}",
                names::suggestion(name, config.sites.keys().map(String::as_str))
            )),
            site => list[..i]
                .iter()
                .any(|other| config.site(other) == site)
                .then(|| format!("{name:?} is listed twice; remove one")),
        };
        let complaints: Vec<String> =
            list.iter().enumerate().filter_map(complaint).take(5).collect();
        if !complaints.is_empty() {
            mistakes.add(key, complaints.join(" | "));
        }
    }
    if !(3..=MAX_REPLICAS).contains(&cluster.replicas.len()) {
        mistakes.add(
            "cluster.replicas",
            format!("list the 3 to {MAX_REPLICAS} sites that hold a replica"),
        );
    }
    match &cluster.leader {
        Some(leader)
            if !cluster.replicas.iter().any(|replica| name_key(replica) == name_key(leader)) =>
        {
            mistakes.add(
                "cluster.leader",
                format!("{leader:?} is not in cluster.replicas; name one of those"),
            );
        }
        None if cluster.protocol.has_leader()
            && !config.discovers_leader()
            && !mistakes.blames("cluster.protocol") =>
        {
            mistakes.add(
                "cluster.leader",
                format!("missing; {} needs one of the replicas as its leader", cluster.protocol),
            );
        }
        _ => {}
    }
    if let EntrySetting::Site(site) = &cluster.entry
        && !cluster.replicas.iter().any(|replica| name_key(replica) == name_key(site))
    {
        mistakes.add(
            "cluster.entry",
            format!("unknown entry {site:?}; use leader, nearest, any or one of cluster.replicas"),
        );
    }
    let weights = clients.map(|(_, &weight)| weight);
    if config.workload.clients.is_some()
        && !(weights.clone().all(|w| (0.0..1e18).contains(&w)) && weights.sum::<f64>() > 0.0)
    {
        mistakes.add("workload.clients", "weights must be 0 or more, and one above 0");
    }
    if let Some(both) =
        advice.require.iter().find(|a| advice.exclude.iter().any(|b| name_key(a) == name_key(b)))
    {
        mistakes.add(
            "advice.require",
            format!("{both:?} is also in advice.exclude; remove it from one"),
        );
    }
}

fn numbers(config: &Config, mistakes: &mut Mistakes) {
    let Config { workload, model, advice, .. } = config;
    let ranges = [
        ("workload.p_slow", Some(workload.p_slow), 0.0..=1.0),
        ("workload.write_ratio", Some(workload.write_ratio), 0.0..=1.0),
        ("model.overhead_ms", model.overhead_ms, 0.0..=6e4),
        ("model.max_overhead_ms", Some(model.max_overhead_ms), 0.0..=6e4),
        ("model.max_error_ms", Some(model.max_error_ms), 0.0..=6e4),
        ("model.max_error_ratio", Some(model.max_error_ratio), 0.0..=1.0),
        ("agent.port", Some(config.agent.port.into()), 1.0..=65535.0),
        ("controller.min_samples", Some(config.controller.min_samples as f64), 1.0..=1e4),
        ("storage.max_size_mib", Some(config.storage.max_size_mib.into()), 1.0..=1e7),
        ("advice.min_gain_ms", Some(advice.min_gain_ms), 0.0..=1e6),
        ("advice.min_gain_ratio", Some(advice.min_gain_ratio), 0.0..=1.0),
        ("advice.protocol_margin_ms", advice.protocol_margin_ms, 0.0..=1e6),
        ("advice.max_loss_ratio", Some(advice.max_loss_ratio), 0.0..=1.0),
        ("advice.min_distance_km", Some(advice.min_distance_km), 0.0..=20_000.0),
        ("advice.max_client_latency_ms", advice.max_client_latency_ms, 0.0..=1e6),
        ("advice.max_failure_latency_ms", advice.max_failure_latency_ms, 0.0..=1e6),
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
        if value.is_some_and(|value| !range.contains(&value)) {
            mistakes.add(key, format!("give a number from {} to {}", range.start(), range.end()));
        }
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
        ("cluster.election_timeout", config.cluster.election_timeout, ms(10)..=hours(1)),
        ("advice.probation", config.advice.probation, ms(1000)..=hours(720)),
        ("advice.hold", Some(config.advice.hold), ms(0)..=hours(720)),
        ("alerts.resend_interval", Some(config.alerts.resend_interval), ms(100)..=ms(300_000)),
        ("prometheus.timeout", Some(config.prometheus.timeout), ms(100)..=ms(120_000)),
    ];
    for (key, value, range) in ranges {
        if value.is_some_and(|value| !range.contains(&value)) {
            let [low, high] =
                [range.start(), range.end()].map(|end| humantime::format_duration(*end));
            mistakes.add(key, format!("give a duration from {low} to {high}"));
        }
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
            "workload.clients_query",
            config.workload.clients_query.is_some(),
            "prometheus.url",
            p.url.is_some(),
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

fn replica(replica: &Replica, table: &str, mistakes: &mut Mistakes) {
    if let Err(why) = Matcher::new(replica.rules()) {
        mistakes.add(&format!("{table}.rules"), why);
    }
    let selectors = [
        ("leader_metric", &replica.leader_metric),
        ("id_metric", &replica.id_metric),
        ("latency_metric", &replica.latency_metric),
        ("has_leader_metric", &replica.has_leader_metric),
        ("learner_metric", &replica.learner_metric),
        ("applied_metric", &replica.applied_metric),
    ];
    for (key, selector) in selectors {
        if let Some(Err(why)) = selector.as_deref().map(str::parse::<Selector>) {
            mistakes.add(&format!("{table}.{key}"), why);
        }
    }
}

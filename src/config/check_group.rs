//! Checks one group's tables. Keys are named as in `[cluster]`, `[workload]` and `[advice]`, and
//! for a named group [`Mistakes`] turns them into that group's own.

use std::time::Duration;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::values::EntrySetting;
use crate::cluster::{Field, FieldMistake, faults_mistake};
use crate::formats::names;
use crate::model::{
    MAX_REPLICAS, MAX_ROUNDS, MAX_VOTES, Protocol, RttMatrix, Settings, SiteId, name_key,
};

const MAX_DELAY_MS: f64 = 60_000.0;

pub(super) fn all(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    members_and_rule(config, group, mistakes);
    observed_clients(config, group, mistakes);
    group_values(config, group, mistakes);
}

/// The checks that a leader's list of members must pass too.
pub(super) fn members_and_rule(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let (cluster, advice) = (group.cluster, group.advice);
    let clients = group.weights().into_iter().flatten();
    // The first lists name a site once for each member that it holds.
    const MEMBER_LISTS: usize = 5;
    let lists: [(&str, Vec<&String>); 13] = [
        ("cluster.replicas", cluster.replicas.iter().collect()),
        ("cluster.learners", cluster.learners.iter().collect()),
        ("cluster.witnesses", cluster.witnesses.iter().collect()),
        ("cluster.fast_set", cluster.fast_set.iter().collect()),
        ("cluster.synchronous", cluster.synchronous.iter().collect()),
        ("cluster.votes", cluster.votes.keys().collect()),
        ("cluster.disk_ms", cluster.disk_ms.keys().collect()),
        ("cluster.leader", cluster.leader.iter().collect()),
        ("workload.clients", clients.clone().map(|(name, _)| name).collect()),
        ("advice.candidates", advice.candidates.iter().flatten().collect()),
        ("advice.exclude", advice.exclude.iter().collect()),
        ("advice.require", advice.require.iter().collect()),
        ("advice.leaders", advice.leaders.iter().flatten().collect()),
    ];
    for (index, (key, list)) in lists.into_iter().enumerate() {
        let may_repeat = index < MEMBER_LISTS;
        let complaint = |(i, name): (usize, &&String)| match config.site(name) {
            None => Some(format!("{name:?} is not in [sites]{}", config.site_hint(name))),
            _ if may_repeat => None,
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
    // Two replicas are allowed as a step on the way to three,
    // or as a primary and the standby that it waits for.
    let is_usual = group.commit().as_str() == Some("majority") && group.discovered.is_none();
    let count = group.discovered.map_or(cluster.replicas.len(), |found| found.spec.replicas.len());
    let is_placeholder = count == 0 && group.name.is_none() && config.lists_groups;
    if !is_placeholder && !(if is_usual { 3 } else { 2 }..=MAX_REPLICAS).contains(&count) {
        mistakes.add(
            "cluster.replicas",
            format!("list the site of each replica, for 3 to {MAX_REPLICAS} replicas"),
        );
    }
    if config.spec(group).leader.is_none()
        && cluster.protocol.has_leader()
        && !config.discovers_leader(group)
        && !mistakes.blames("cluster.protocol")
    {
        let why = format!("missing; {} needs one of the replicas as its leader", cluster.protocol);
        mistakes.add("cluster.leader", why);
    }
    if let EntrySetting::Site(site) = &cluster.entry
        && config.site(site).is_none()
    {
        mistakes.add(
            "cluster.entry",
            format!(
                "unknown entry {site:?}; use leader, nearest, any or one of {}",
                mistakes.in_file("cluster.replicas")
            ),
        );
    }
    deployment(config, group, mistakes);
    let weights = clients.map(|(_, &weight)| weight);
    if group.weights().is_some()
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

/// The roles, the commit rule, the disks and the quorums.
fn deployment(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let n = config.spec(group).replicas.len();
    deployment_numbers(group, n, mistakes);
    if n > 0 && !mistakes.blames("cluster.replicas") {
        commit_rule(config, group, mistakes);
        let spell = |field: Field| mistakes.in_file(&format!("cluster.{field}"));
        let (name, rule) = (|site| config.name(site).into(), config.replication(group));
        for FieldMistake { field, why } in config.spec(group).mistakes(&name, &rule, &spell) {
            // A fast set depends on the protocol, so a mistake there would only be repeated.
            if field != "fast_set" || !mistakes.blames("cluster.protocol") {
                mistakes.add(&format!("cluster.{field}"), why);
            }
        }
        if !mistakes.blames("cluster.protocol") {
            faults(group, n, mistakes);
        }
    }
}

fn deployment_numbers(group: GroupSections, n: usize, mistakes: &mut Mistakes) {
    let GroupSections { cluster, advice, .. } = group;
    if cluster.votes.values().any(|&votes| !(1..=MAX_VOTES).contains(&(votes as usize))) {
        let learners = mistakes.in_file("cluster.learners");
        let why =
            format!("give from 1 to {MAX_VOTES} votes; a member with none belongs in {learners}");
        mistakes.add("cluster.votes", why);
    }
    let disks = cluster.disk_ms.values().map(|&ms| ("cluster.disk_ms", ms));
    for (key, ms) in disks.chain([("cluster.local_rtt_ms", cluster.local_rtt_ms)]) {
        mistakes.check_number(key, Some(ms), 0.0..=MAX_DELAY_MS);
    }
    let sizes = advice.replicas.as_ref().map(|counts| counts.range());
    let today = n.clamp(3, MAX_REPLICAS);
    let sizes = sizes.unwrap_or(today..=today);
    for (key, count, range) in [
        ("cluster.rounds", Some(cluster.rounds as usize), 1..=MAX_ROUNDS),
        ("advice.per_site", advice.per_site, 1..=MAX_REPLICAS),
        ("advice.witness_count", advice.witness_count, 0..=sizes.start() - 1),
        ("advice.learner_count", advice.learner_count, 0..=MAX_REPLICAS - sizes.end()),
    ] {
        mistakes.check_number(key, count, range);
    }
}

fn commit_rule(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    if let Err(why) = group.commit_rule() {
        return mistakes.add("cluster.commit", why.to_string());
    }
    let mut settings = Settings::default();
    settings.replication = config.replication(group);

    let protocol = group.cluster.protocol;
    if let Some(why) = settings.why_unsupported(protocol) {
        let why = format!("{protocol} has no meaning with these commit, votes or rounds: {why}");
        mistakes.add("cluster.protocol", why);
    }
}

/// `faults` also permits advice that survives only that many failures. So a protocol that takes the
/// setting need not be running, as long as it is compared.
fn faults(group: GroupSections, n: usize, mistakes: &mut Mistakes) {
    const KEY: &str = "cluster.faults";
    let GroupSections { cluster, advice, .. } = group;
    let Some(faults) = cluster.faults else { return };

    if !advice.protocols.iter().chain([&cluster.protocol]).any(|each| each.sets_faults()) {
        let takers = Protocol::ALL.iter().filter(|each| each.sets_faults());
        let takers = names::list(takers.map(|each| each.name()));
        let why = format!(
            "only {takers} takes it, and is neither run nor compared; remove it, or add that to {}",
            mistakes.in_file("advice.protocols")
        );
        mistakes.add(KEY, why);
    } else if let Some(why) = faults_mistake(faults, n) {
        mistakes.add(KEY, why);
    }
}

fn observed_clients(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let windows = Duration::from_secs(5)..=Duration::from_hours(720);
    mistakes.check_duration(
        "workload.clients_window",
        Some(group.workload.clients_window),
        windows,
    );
    if !group.observes_clients() {
        return;
    }
    let lacks_ports = |&site: &SiteId| config.client_ports(group, site).is_empty();
    let mut serving = config.serving_sites(group);
    if serving.is_empty() {
        serving = config.sites_observed(group);
    }
    let why = if config.prometheus.replaces_agents() {
        "only agents can observe clients, and Prometheus is the source here; give weights by \
         site, or use workload.clients_query"
            .into()
    } else if group.workload.clients_query.is_some() {
        "\"observed\" and clients_query both give the weights; remove one".into()
    } else if let Some(site) = serving.into_iter().find(lacks_ports) {
        format!(
            "the ports on which clients reach the replica at {:?} are not known; set \
             replica.client_ports, or a preset that has them",
            config.name(site)
        )
    } else {
        return;
    };
    mistakes.add("workload.clients", why);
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
        mistakes.check_number(key, value, range);
    }
    let (ms, hours) = (Duration::from_millis, Duration::from_hours);
    let durations = [
        ("cluster.election_timeout", cluster.election_timeout, ms(10)..=hours(1)),
        ("advice.probation", advice.probation, ms(1000)..=hours(720)),
        ("advice.hold", Some(advice.hold), ms(0)..=hours(720)),
    ];
    for (key, value, range) in durations {
        mistakes.check_duration(key, value, range);
    }
    if workload.clients_query.is_some() && config.prometheus.url.is_none() {
        mistakes.add("workload.clients_query", "this needs prometheus.url too");
    }
}

/// With a least distance between replicas, every candidate needs a location.
pub(super) fn locations(
    config: &Config,
    group: GroupSections,
    matrix: &RttMatrix,
    mistakes: &mut Mistakes,
) {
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

#[cfg(test)]
mod tests {
    use super::*;

    const CLUSTER: &str = "cluster.replicas = ['a', 'b', 'c']\ncluster.leader = 'a'
        sites.a.address = 'a'\nsites.b.address = 'b'\nsites.c.address = 'c'\n";
    const ETCD: &str = "workload.clients = 'observed'\nreplica.preset = 'etcd'\n";
    const PROMETHEUS: &str = "prometheus.url = 'http://127.0.0.1:9090'\n";

    fn parse(settings: &str) -> Result<Config, String> {
        Config::parse("test.toml".as_ref(), &format!("{CLUSTER}{settings}"))
            .map_err(|mistakes| Config::error_listing("test.toml".as_ref(), &mistakes).to_string())
    }

    #[test]
    fn each_mistake_names_its_fix() {
        for (settings, fix) in [
            ("workload.clients = 'seen'", "\"observed\", or weights by site"),
            ("workload.clients = 'observed'", "set replica.client_ports"),
            ("workload.clients_window = '1s'", "from 5s to 30days"),
            ("replica.client_ports = [0]", "each from 1 to 65535"),
            ("sites.a.networks = ['10.0.0.0/33']", "such as \"10.1.0.0/16\""),
            ("sites.a.networks = ['::ffff:10.0.0.0/104']", "as IPv4"),
            (
                "sites.a.networks = ['10.0.0.1/8']\nsites.b.networks = ['10.0.0.0/8']",
                "belongs to \"a\"",
            ),
            (&format!("{ETCD}{PROMETHEUS}workload.clients_query = 'x'"), "remove one"),
            (&format!("{ETCD}{PROMETHEUS}prometheus.presets = ['quorumscope']"), "only agents can"),
        ] {
            let complaint = parse(settings).unwrap_err();
            assert!(complaint.contains(fix), "{settings}: {complaint}");
        }
    }

    #[test]
    fn a_witness_needs_no_ports() {
        let ports = "sites.a.replica.client_ports = [1]\nsites.b.replica.client_ports = [3, 2]";
        let settings = format!("workload.clients = 'observed'\n{ports}");
        assert!(parse(&settings).unwrap_err().contains("the replica at \"c\""));
        let config = parse(&format!("{settings}\ncluster.witnesses = ['c']")).unwrap();
        assert_eq!(config.settings().sources.clients.as_ref().unwrap().ports[&1], [2, 3]);
    }
}

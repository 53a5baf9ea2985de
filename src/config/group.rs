//! One group's members, clients and constraints: what its tables amount to, and what is wrong with
//! them.

use std::time::Duration;

use indexmap::IndexSet;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::shape;
use super::values::EntrySetting;
use crate::cluster::{ClientWeight, Group, MembersSource, Unfollowed, Workload};
use crate::formats::names;
use crate::model::{Latency, MAX_REPLICAS, Protocol, name_key};
use crate::search::{Constraints, RolePlacement};

pub(super) fn election_timeout(group: GroupSections) -> Duration {
    group.cluster.election_timeout.unwrap_or(Group::USUAL_ELECTION_TIMEOUT)
}

impl Config {
    pub(super) fn group(&self, group: GroupSections) -> Group {
        let cluster = group.cluster;
        let today = self.spec(group).build();
        let workload = self.workload(group);
        let mut protocols = IndexSet::from([cluster.protocol]);
        // No consensus protocol runs under the rule of a primary with standbys.
        if workload.replication.commit.elects_by_vote() {
            protocols.extend(&group.advice.protocols);
        }
        Group {
            today,
            members_source: self.members_source(group),
            election_timeout: election_timeout(group),
            workload,
            constraints: self.constraints(group),
            timeout_rule: cluster.timeouts.clone(),
            allows_less_tolerance: group.advice.allow_less_tolerance,
            protocols: protocols.into_iter().collect(),
        }
    }

    fn members_source(&self, group: GroupSections) -> MembersSource {
        match group.discovered {
            Some(discovered) => discovered.source.clone(),
            None if group.name.is_none() && self.lists_groups => {
                MembersSource::Unknown(Unfollowed::NoGroups)
            }
            None => MembersSource::Written,
        }
    }

    fn workload(&self, group: GroupSections) -> Workload {
        let (workload, model) = (group.workload, &self.model);
        let weights = group.weights().into_iter().flatten();
        let clients = weights
            .filter_map(|(name, &weight)| Some(ClientWeight { site: self.site(name)?, weight }));
        let delays = model.execution_delay_ms.iter();
        Workload {
            clients: clients.collect(),
            objective: group.advice.objective,
            model: model.set,
            write_ratio: workload.write_ratio,
            reads: workload.reads,
            response: workload.response,
            replication: self.replication(group),
            early_ack: model.early_ack,
            thrifty: model.thrifty,
            overhead: Latency::from_ms(model.overhead_ms.unwrap_or(0.0)),
            p_slow: Protocol::ALL.iter().map(|&protocol| (protocol, workload.prior())).collect(),
            p_slow_is_set: workload.p_slow.is_some(),
            fast_quorum: model.fast_quorum.clone(),
            execution_delay: delays
                .map(|(&protocol, &ms)| (protocol, Latency::from_ms(ms)))
                .collect(),
        }
    }

    pub(super) fn constraints(&self, group: GroupSections) -> Constraints {
        let advice = group.advice;
        let members = self.spec(group).build();
        let usual_size = group.discovered.and_then(|discovered| discovered.usual_size);
        let today = usual_size.unwrap_or(members.replicas.len());
        Constraints {
            replicas: advice.replicas.as_ref().map_or(today..=today, |counts| counts.range()),
            min_distance_km: advice.min_distance_km,
            candidates: advice.candidates.as_ref().map(|names| self.ids(names)),
            excluded: self.ids(&advice.exclude),
            required: self.ids(&advice.require),
            leaders: advice.leaders.as_ref().map(|names| self.ids(names)),
            max_moves: advice.max_moves,
            survive_region_loss: advice.survive_region_loss,
            per_site: advice.per_site.unwrap_or(members.most_at_a_site()).max(1),
            witnesses: RolePlacement::Anywhere(
                advice.witness_count.unwrap_or(members.witnesses().len()),
            ),
            learners: RolePlacement::kept_or(advice.learner_count, &members.learners()),
            max_client_latency: advice.max_client_latency_ms.map(Latency::from_ms),
            max_failure_latency: advice.max_failure_latency_ms.map(Latency::from_ms),
            ..Constraints::default()
        }
    }
}

/// Keys are named as in `[cluster]`, `[workload]` and `[advice]`. For a named group, `mistakes`
/// turns them into that group's own.
pub(super) fn check(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let (cluster, advice) = (group.cluster, group.advice);
    let clients = group.weights().into_iter().flatten();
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
    for (key, list) in lists {
        let lists_members = [
            "cluster.replicas",
            "cluster.learners",
            "cluster.witnesses",
            "cluster.fast_set",
            "cluster.synchronous",
        ]
        .contains(&key);
        let complaint = |(i, name): (usize, &&String)| match config.site(name) {
            None => Some(format!(
                "{name:?} is not in [sites]{}",
                names::suggestion(name, config.sites.keys().map(String::as_str))
            )),
            _ if lists_members => None,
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
    // Two are a step on the way to three, or a primary and the standby that it waits for.
    let is_usual = group.commit().as_str() == Some("majority") && group.discovered.is_none();
    let count = group.discovered.map_or(cluster.replicas.len(), |found| found.spec.replicas.len());
    let holds_a_place = count == 0 && group.name.is_none() && config.lists_groups;
    if !holds_a_place && !(if is_usual { 3 } else { 2 }..=MAX_REPLICAS).contains(&count) {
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
    shape::check(config, group, mistakes);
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

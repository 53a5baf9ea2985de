//! A group's roles, commit rule and disks: what those keys amount to, and what is wrong with them.

use std::collections::BTreeMap;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::ranges::number;
use super::values::EntrySetting;
use crate::formats::names;
use crate::model::{
    Commit, Deployment, Latency, MAX_REPLICAS, MAX_ROUNDS, MAX_VOTES, ModelError, Protocol,
    Replication, Settings, SiteId, without,
};
use crate::util::stats::median;

const LONGEST_MS: f64 = 60_000.0;

impl Config {
    /// The members alone, with no leader.
    pub(super) fn members(&self, group: GroupSections) -> Deployment {
        let cluster = group.cluster;
        Deployment {
            witnesses: self.ids(&cluster.witnesses),
            learners: self.ids(&cluster.learners),
            ..Deployment::new(cluster.protocol, self.ids(&cluster.replicas), None)
        }
    }

    pub(super) fn replication(&self, group: GroupSections) -> Replication {
        let cluster = group.cluster;
        let votes = cluster.votes.iter();
        let disks = cluster.disk_ms.iter();
        let disk: BTreeMap<SiteId, Latency> = disks
            .filter_map(|(name, &ms)| Some((self.site(name)?, Latency::from_ms(ms))))
            .collect();
        // A site with no member is like the usual member, or every move would look like a faster disk.
        let sites = self.members(group).sites();
        let each_ms: Option<Vec<f64>> =
            sites.iter().map(|site| Some(disk.get(site)?.ms())).collect();
        Replication {
            commit: commit(&cluster.commit).unwrap_or_default(),
            votes: votes
                .filter_map(|(name, &votes)| Some((self.site(name)?, votes as usize)))
                .collect(),
            rounds: cluster.rounds as usize,
            local_rtt: Latency::from_ms(cluster.local_rtt_ms),
            disk,
            usual_disk: each_ms.and_then(median).map(Latency::from_ms).unwrap_or_default(),
            learners_forward: cluster.learners_forward,
            faults: cluster.faults,
        }
    }
}

fn commit(written: &toml::Value) -> Result<Commit, ModelError> {
    written.as_str().map_or_else(|| written.to_string().parse(), str::parse)
}

pub(super) fn check(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    numbers(group, mistakes);
    if !mistakes.blames("cluster.replicas") {
        roles(config, group, mistakes);
        rule(config, group, mistakes);
        standbys(config, group, mistakes);
    }
    if !mistakes.blames("cluster.replicas") && !mistakes.blames("cluster.protocol") {
        fast_set(config, group, mistakes);
        faults(group, mistakes);
    }
}

fn numbers(group: GroupSections, mistakes: &mut Mistakes) {
    let GroupSections { cluster, advice, .. } = group;
    if cluster.votes.values().any(|&votes| !(1..=MAX_VOTES).contains(&(votes as usize))) {
        let learners = mistakes.in_file("cluster.learners");
        let why =
            format!("give from 1 to {MAX_VOTES} votes; a member with none belongs in {learners}");
        mistakes.add("cluster.votes", why);
    }
    let disks = cluster.disk_ms.values().map(|&ms| ("cluster.disk_ms", ms));
    for (key, ms) in disks.chain([("cluster.local_rtt_ms", cluster.local_rtt_ms)]) {
        number(key, Some(ms), 0.0..=LONGEST_MS, mistakes);
    }
    let sizes = advice.replicas.as_ref().map(|counts| counts.range());
    let today = cluster.replicas.len().clamp(3, MAX_REPLICAS);
    let sizes = sizes.unwrap_or(today..=today);
    for (key, count, range) in [
        ("cluster.rounds", Some(cluster.rounds as usize), 1..=MAX_ROUNDS),
        ("advice.per_site", advice.per_site, 1..=MAX_REPLICAS),
        ("advice.witness_count", advice.witness_count, 0..=sizes.start() - 1),
        ("advice.learner_count", advice.learner_count, 0..=MAX_REPLICAS - sizes.end()),
    ] {
        number(key, count, range, mistakes);
    }
}

fn roles(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let cluster = group.cluster;
    let Deployment { replicas, witnesses, learners, .. } = config.members(group);
    if replicas.len() + learners.len() > MAX_REPLICAS {
        let why = format!("a group has at most {MAX_REPLICAS} replicas and learners in all");
        mistakes.add("cluster.learners", why);
    }
    let voters = without(&replicas, &witnesses);
    if let Some(&stray) = without(&witnesses, &replicas).first() {
        let listed = mistakes.in_file("cluster.replicas");
        let why =
            format!("a witness is one of the replicas; add {:?} to {listed}", config.name(stray));
        mistakes.add("cluster.witnesses", why);
    } else if voters.is_empty() {
        mistakes.add("cluster.witnesses", "no replica is left to lead; remove one");
    }
    let lacks_a_voter =
        |name: &String| config.site(name).is_some_and(|site| !voters.contains(&site));
    if let Some(leader) = cluster.leader.as_ref().filter(|name| lacks_a_voter(name)) {
        mistakes.add(
            "cluster.leader",
            format!("{leader:?} is a witness, which cannot lead; name another"),
        );
    }
    if let EntrySetting::Site(name) = &cluster.entry {
        let is_a_learner = config.site(name).is_some_and(|site| learners.contains(&site));
        if lacks_a_voter(name) && !(is_a_learner && cluster.learners_forward) {
            mistakes
                .add("cluster.entry", format!("no member at {name:?} takes writes; name another"));
        }
    }
}

fn rule(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    if let Err(why) = commit(&group.cluster.commit) {
        return mistakes.add("cluster.commit", why.to_string());
    }
    let mut settings = Settings::default();
    settings.replication = config.replication(group);
    if let Some(why) = settings.replication.out_of_reach(&config.members(group).replicas) {
        mistakes.add("cluster.commit", why);
    }
    let protocol = group.cluster.protocol;
    if let Some(why) = settings.refusal(protocol) {
        let why = format!("{protocol} has no meaning with these commit, votes or rounds: {why}");
        mistakes.add("cluster.protocol", why);
    }
}

fn standbys(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let cluster = group.cluster;
    let named = &cluster.synchronous;
    let members = config.members(group);
    let leader = cluster.leader.as_ref().and_then(|name| config.site(name));
    let standbys = without(&[members.replicas, members.learners].concat(), leader.as_slice());
    if standbys.len() - without(&standbys, &config.ids(named)).len() < named.len() {
        mistakes.add("cluster.synchronous", "list only the sites of members other than the leader");
    } else if ![0, config.replication(group).commit.named_standbys()].contains(&named.len()) {
        let key = mistakes.in_file("cluster.commit");
        let why = format!("this needs {key} = \"sync:{}\"; set that, or remove this", named.len());
        mistakes.add("cluster.synchronous", why);
    }
}

fn fast_set(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    const KEY: &str = "cluster.fast_set";
    let cluster = group.cluster;
    let protocol = cluster.protocol;
    if cluster.fast_set.is_empty() || mistakes.blames(KEY) {
        return;
    }
    let Some(rule) = protocol.fast_set_rule() else {
        let others = protocols_that(|other| other.fast_set_rule().is_some());
        return mistakes.add(KEY, format!("{protocol} has none, unlike {others}; remove it"));
    };
    let today = config.members(group).with_fast_set(config.ids(&cluster.fast_set));
    let is_left_out =
        |name: &&String| config.site(name).is_some_and(|site| !today.fast_set.contains(&site));
    if let Some(&stray) = without(&today.fast_set, &today.replicas).first() {
        let (name, listed) = (config.name(stray), mistakes.in_file("cluster.replicas"));
        mistakes.add(
            KEY,
            format!("it names {name:?} more often than {listed} does; list only replicas"),
        );
    } else if let Some(why) = today.fast_set_mistake() {
        mistakes.add(KEY, why);
    } else if let Some(leader) = cluster.leader.as_ref().filter(is_left_out)
        && rule.includes_leader
    {
        let why = format!("{protocol}'s {} must include the leader; list {leader:?}", rule.name);
        mistakes.add(KEY, why);
    }
}

/// It is also the owner's leave to propose so few, so the protocol need only be compared.
fn faults(group: GroupSections, mistakes: &mut Mistakes) {
    const KEY: &str = "cluster.faults";
    let GroupSections { cluster, advice, .. } = group;
    let Some(faults) = cluster.faults else { return };
    let n = cluster.replicas.len();
    let minority = n.saturating_sub(1) / 2;
    if !advice.protocols.iter().chain([&cluster.protocol]).any(|each| each.sets_faults()) {
        let takers = protocols_that(Protocol::sets_faults);
        let why = format!(
            "only {takers} takes it, and is neither run nor compared; remove it, or add that to {}",
            mistakes.in_file("advice.protocols")
        );
        mistakes.add(KEY, why);
    } else if !(1..=minority).contains(&faults) {
        let why =
            format!("give at least 1, and at most a minority of the {n} replicas: {minority}");
        mistakes.add(KEY, why);
    }
}

fn protocols_that(qualify: fn(Protocol) -> bool) -> String {
    names::list(Protocol::ALL.iter().filter(|&&each| qualify(each)).map(|each| each.name()))
}

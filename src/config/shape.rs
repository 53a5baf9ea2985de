//! A group's roles, commit rule and disks: what those keys amount to, and what is wrong with them.

use std::collections::BTreeMap;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::ranges::number;
use super::values::EntrySetting;
use crate::model::{
    Commit, Deployment, Latency, MAX_REPLICAS, MAX_ROUNDS, MAX_VOTES, ModelError, Replication,
    Settings, SiteId, without,
};
use crate::stats::median;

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
            faults: None,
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

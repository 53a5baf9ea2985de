//! A group's roles, commit rule and disks: what those keys amount to, and what is wrong with them.

use std::collections::BTreeMap;

use super::file::{Config, GroupSections};
use super::mistakes::Mistakes;
use super::ranges::number;
use super::values::EntrySetting;
use crate::cluster::{DeploymentSpec, Field, Invalid, faults_mistake};
use crate::formats::names;
use crate::model::{
    Commit, Entry, Latency, MAX_REPLICAS, MAX_ROUNDS, MAX_VOTES, ModelError, Protocol, Replication,
    Settings, SiteId,
};

const LONGEST_MS: f64 = 60_000.0;

impl Config {
    /// The deployment that discovery has found, or else the one that the group's table asks for. A name
    /// that is unknown is left out.
    pub(super) fn spec(&self, group: GroupSections) -> DeploymentSpec {
        if let Some(discovered) = group.discovered {
            return discovered.spec.clone();
        }
        let cluster = group.cluster;
        let (entry, entry_site) = match &cluster.entry {
            EntrySetting::Mode(entry) => (*entry, None),
            EntrySetting::Site(name) => (Entry::Leader, self.site(name)),
        };
        DeploymentSpec {
            protocol: cluster.protocol,
            replicas: self.ids(&cluster.replicas),
            witnesses: self.ids(&cluster.witnesses),
            learners: self.ids(&cluster.learners),
            leader: cluster.leader.as_ref().and_then(|name| self.site(name)),
            entry,
            entry_site,
            synchronous: self.ids(&cluster.synchronous),
            fast_set: self.ids(&cluster.fast_set),
        }
    }

    pub(super) fn replication(&self, group: GroupSections) -> Replication {
        let cluster = group.cluster;
        let votes = cluster.votes.iter();
        let disks = cluster.disk_ms.iter();
        let disk: BTreeMap<SiteId, Latency> = disks
            .filter_map(|(name, &ms)| Some((self.site(name)?, Latency::from_ms(ms))))
            .collect();
        Replication {
            commit: commit(group.commit()).unwrap_or_default(),
            votes: votes
                .filter_map(|(name, &votes)| Some((self.site(name)?, votes as usize)))
                .collect(),
            rounds: cluster.rounds as usize,
            local_rtt: Latency::from_ms(cluster.local_rtt_ms),
            disk,
            usual_disk: Latency::ZERO,
            learners_forward: cluster.learners_forward,
            faults: cluster.faults,
        }
        .with_usual_disk(&self.spec(group).build().sites())
    }
}

fn commit(written: &toml::Value) -> Result<Commit, ModelError> {
    written.as_str().map_or_else(|| written.to_string().parse(), str::parse)
}

pub(super) fn check(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    let n = config.spec(group).replicas.len();
    numbers(group, n, mistakes);
    if n > 0 && !mistakes.blames("cluster.replicas") {
        rule(config, group, mistakes);
        let spell = |field: Field| mistakes.in_file(&format!("cluster.{field}"));
        for Invalid { field, why } in config.spec(group).mistakes(
            &|site| config.name(site).into(),
            &config.replication(group),
            &spell,
        ) {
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

fn numbers(group: GroupSections, n: usize, mistakes: &mut Mistakes) {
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
    let today = n.clamp(3, MAX_REPLICAS);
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

fn rule(config: &Config, group: GroupSections, mistakes: &mut Mistakes) {
    if let Err(why) = commit(group.commit()) {
        return mistakes.add("cluster.commit", why.to_string());
    }
    let mut settings = Settings::default();
    settings.replication = config.replication(group);

    let protocol = group.cluster.protocol;
    if let Some(why) = settings.refusal(protocol) {
        let why = format!("{protocol} has no meaning with these commit, votes or rounds: {why}");
        mistakes.add("cluster.protocol", why);
    }
}

/// `faults` also allows advice that survives so few, so its protocol need not run: it is enough that
/// it is compared.
fn faults(group: GroupSections, n: usize, mistakes: &mut Mistakes) {
    const KEY: &str = "cluster.faults";
    let GroupSections { cluster, advice, .. } = group;
    let Some(faults) = cluster.faults else { return };

    if !advice.protocols.iter().chain([&cluster.protocol]).any(|each| each.sets_faults()) {
        let takers = protocols_that(Protocol::sets_faults);
        let why = format!(
            "only {takers} takes it, and is neither run nor compared; remove it, or add that to {}",
            mistakes.in_file("advice.protocols")
        );
        mistakes.add(KEY, why);
    } else if let Some(why) = faults_mistake(faults, n) {
        mistakes.add(KEY, why);
    }
}

fn protocols_that(qualify: fn(Protocol) -> bool) -> String {
    names::list(Protocol::ALL.iter().filter(|&&each| qualify(each)).map(|each| each.name()))
}

//! The flags for the clients, the model, the members' roles, the quorums and the protocols.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Result;

use super::sites;
use super::values::{self, ByProtocol, ProtocolOrAll, one_of};
use crate::cluster::{ClientWeight, DeploymentSpec, Field, Workload, faults_mistake};
use crate::config::EntrySetting;
use crate::formats::names;
use crate::formats::table::review::complete_sites;
use crate::model::{
    self, Commit, Entry, Latency, MAX_REPLICAS_FOR_FAST_SET, MAX_ROUNDS, MAX_VOTES, ModelSet,
    Objective, Protocol, Reads, Replication, Response, RttMatrix, Scenario, Settings, SiteId,
};
use crate::util::error::bad;

#[derive(clap::Args)]
#[command(next_help_heading = "Workload and model")]
pub struct WorkloadFlags {
    /// Where requests come from, with weights, as in a,b=2.5 [default: every site, equally]
    #[arg(long, value_name = "SITES")]
    clients: Vec<String>,
    /// The figure that makes one choice faster than another
    #[arg(long, default_value = "mean", value_parser = one_of(Objective::ALL, Objective::name))]
    objective: Objective,
    /// The formulas: what implementations do, or the paper's to the letter
    #[arg(long, default_value = "refined", value_parser = one_of(ModelSet::ALL, ModelSet::name))]
    model: ModelSet,
    /// The share of requests that are writes
    #[arg(long, value_name = "RATIO", default_value = "1", value_parser = values::ratio)]
    write_ratio: f64,
    /// How the other requests are served
    #[arg(long, default_value = "leader", value_parser = one_of(Reads::ALL, Reads::name))]
    reads: Reads,
    /// Whether a write is answered once committed (status) or once executed (full)
    #[arg(long, default_value = "status", value_parser = one_of(Response::ALL, Response::name))]
    response: Response,
    /// The replica that Raft's clients send to: its site, or one of these ways to choose it
    #[arg(long, value_name = "WAY|SITE", default_value = "leader", value_parser = values::entry())]
    entry: EntrySetting,
    /// Whether Mencius answers after a majority, without waiting for every replica
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    early_ack: bool,
    /// The fast quorum's size, as in 4 or domino=4
    #[arg(long, value_name = "SIZE", value_parser = quorum_sizes)]
    fast_quorum: Option<ByProtocol<usize>>,
    /// Processing time, added to every request
    #[arg(long, value_name = "MS", default_value = "0", value_parser = values::milliseconds)]
    overhead_ms: Latency,
    /// From commit to execution, as in mencius=40 [default: the midpoints of the paper's ranges,
    /// 77.6 for mencius and domino and 2 for the rest]
    #[arg(long, value_name = "MS")]
    #[arg(value_parser = |text: &str| ByProtocol::parse(text, values::milliseconds))]
    execution_delay_ms: Option<ByProtocol<Latency>>,
    #[command(flatten)]
    pub members: MemberFlags,
}

/// `--p-slow`, for the commands that do not vary it.
#[derive(clap::Args)]
pub struct SlowPathFlags {
    /// The share of writes that take the slow path, as in 0.2 or 0.2,epaxos=0.05
    #[arg(long, value_name = "RATIO", default_value = "0.2")]
    #[arg(value_parser = |text: &str| ByProtocol::parse(text, values::ratio))]
    pub p_slow: ByProtocol<f64>,
}

fn quorum_sizes(text: &str) -> Result<ByProtocol<usize>, String> {
    ByProtocol::parse(text, |size| size.trim().parse().or(Err("give a number of replicas".into())))
}

impl WorkloadFlags {
    /// The workload, and the sites that lack the links to be clients by default.
    pub fn resolve(
        &self,
        matrix: &RttMatrix,
        p_slow: BTreeMap<Protocol, f64>,
    ) -> Result<(Workload, Vec<SiteId>)> {
        let weights = sites::weighted(matrix, "--clients", &self.clients)?.into_iter();
        let mut clients: Vec<_> =
            weights.map(|(site, weight)| ClientWeight { site, weight }).collect();
        let mut left_out = Vec::new();
        if self.clients.is_empty() {
            let complete;
            (complete, left_out) = complete_sites(matrix, matrix.ids().collect());
            clients = complete.into_iter().map(|site| ClientWeight { site, weight: 1.0 }).collect();
        }
        if !left_out.is_empty() {
            let names = names::list(sites::named(matrix, &left_out));
            tracing::warn!("left out of the clients for lack of round trips: {names}");
        }
        ClientWeight::apply(&clients, &mut Scenario::new(matrix.clone()))?;
        let workload = Workload {
            clients,
            objective: self.objective,
            model: self.model,
            write_ratio: self.write_ratio,
            reads: self.reads,
            response: self.response,
            replication: self.members.replication(matrix)?,
            early_ack: self.early_ack,
            thrifty: true,
            overhead: self.overhead_ms,
            p_slow,
            p_slow_is_set: true,
            fast_quorum: self.fast_quorum.iter().flat_map(ByProtocol::resolve).collect(),
            execution_delay: self.execution_delay_ms.iter().flat_map(ByProtocol::resolve).collect(),
        };
        Ok((workload, left_out))
    }

    /// The deployment, with clients entering as `--entry` says.
    pub fn with_entry(&self, matrix: &RttMatrix, spec: DeploymentSpec) -> Result<DeploymentSpec> {
        let name = match &self.entry {
            EntrySetting::Mode(entry) => return Ok(DeploymentSpec { entry: *entry, ..spec }),
            EntrySetting::Site(name) => name.trim(),
        };
        let site = names::typed(matrix, name).map_err(|why| {
            let modes: Vec<&str> = Entry::ALL.iter().map(|entry| entry.name()).collect();
            bad!("--entry takes {} or a replica's site: {why}", modes.join(", "))
        })?;
        Ok(DeploymentSpec { entry_site: spec.protocol.forwards().then_some(site), ..spec })
    }

    /// Warns of each flag that has no effect, or another than was asked for.
    pub fn review(&self, settings: &Settings, protocols: &[Protocol], n: RangeInclusive<usize>) {
        self.members.quorums.review(protocols, n.clone());
        let paper = self.model == ModelSet::Paper;
        if paper && !self.early_ack {
            tracing::warn!("--early-ack has no effect on the paper's model");
        }
        if self.execution_delay_ms.is_some() && self.response == Response::Status {
            tracing::warn!("--execution-delay-ms has no effect without --response full");
        }
        if self.entry != EntrySetting::Mode(Entry::Leader) {
            warn_if_ignored("--entry", protocols, Protocol::forwards);
        }
        for &protocol in protocols.iter().filter(|protocol| protocol.has_slow_path()) {
            let Some(asked) = settings.tuning(protocol).fast_quorum else { continue };
            let mut used = n.clone().map(|n| (n, settings.fast_quorum(protocol, n)));
            if let Some((n, used)) = used.find(|&(_, used)| used != asked) {
                let why = if paper {
                    "the paper fixes it"
                } else if settings.fast_quorum_is_fixed(protocol) {
                    "the protocol fixes it"
                } else {
                    "it is from a majority to all"
                };
                tracing::warn!("{protocol}'s fast quorum of {n} is {used}, not {asked}: {why}");
            }
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Members and commit rule")]
pub struct MemberFlags {
    /// Members besides the replicas, which serve reads and neither vote nor lead
    #[arg(long, value_name = "SITES")]
    learners: Vec<String>,
    /// Those of the replicas that vote, and neither lead nor serve clients
    #[arg(long, value_name = "SITES")]
    witnesses: Vec<String>,
    /// Whose acknowledgements a write waits for, the leader's own included: a majority, all, a
    /// majority in a majority of the regions, or any K. For a primary with standbys, async, sync:K
    /// or quorum:K
    #[arg(long, value_name = "majority|all|regions|K", default_value = "majority")]
    commit: Commit,
    /// The votes of each replica at a site, as in a=2 [default: 1 each]
    #[arg(long, value_name = "SITE=N")]
    votes: Vec<String>,
    /// Quorum round trips in a write
    #[arg(long, value_name = "N", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=MAX_ROUNDS as i64))]
    rounds: u8,
    /// How long a site's replicas take to sync a write before they acknowledge it, as in b=40. If every
    /// member has a time, other sites take their median, and otherwise 0
    #[arg(long, value_name = "SITE=MS")]
    disk_ms: Vec<String>,
    /// The round trip between two members at one site
    #[arg(long, value_name = "MS", default_value = "1", value_parser = values::milliseconds)]
    local_rtt_ms: Latency,
    /// Whether clients can enter at a learner, which forwards their writes. etcd's does not
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    learners_forward: bool,
    #[command(flatten)]
    pub quorums: QuorumFlags,
}

impl MemberFlags {
    pub fn replication(&self, matrix: &RttMatrix) -> Result<Replication> {
        let votes = sites::valued(matrix, "--votes", &self.votes, None, votes)?;
        let disk = sites::valued(matrix, "--disk-ms", &self.disk_ms, None, values::milliseconds)?;
        Ok(Replication {
            commit: self.commit,
            votes: votes.into_iter().collect(),
            rounds: self.rounds.into(),
            local_rtt: self.local_rtt_ms,
            disk: disk.into_iter().collect(),
            usual_disk: Latency::ZERO,
            learners_forward: self.learners_forward,
            faults: self.quorums.faults(),
        })
    }

    pub fn witnesses(&self, matrix: &RttMatrix) -> Result<Vec<SiteId>> {
        sites::members(matrix, "--witnesses", &self.witnesses)
    }

    pub fn learners(&self, matrix: &RttMatrix) -> Result<Vec<SiteId>> {
        sites::members(matrix, "--learners", &self.learners)
    }

    /// Replicas at these sites, with the flags' roles and fast set.
    pub fn spec(
        &self,
        matrix: &RttMatrix,
        protocol: Protocol,
        replicas: Vec<SiteId>,
    ) -> Result<DeploymentSpec> {
        Ok(DeploymentSpec {
            witnesses: self.witnesses(matrix)?,
            learners: self.learners(matrix)?,
            fast_set: self.quorums.fast_set(matrix, protocol)?,
            ..DeploymentSpec::new(protocol, replicas)
        })
    }
}

fn votes(text: &str) -> Result<usize, String> {
    let votes = text.trim().parse().ok().filter(|votes| (1..=MAX_VOTES).contains(votes));
    votes.ok_or_else(|| {
        format!("give from 1 to {MAX_VOTES} votes; a member with none belongs in --learners")
    })
}

/// The flag for a field of a [`DeploymentSpec`].
pub fn flag(field: Field) -> String {
    format!("--{}", field.replace('_', "-"))
}

#[derive(clap::Args)]
pub struct QuorumFlags {
    /// SwiftPaxos's fixed majority, or Accord's electorate, or `best` to choose it [default: none,
    /// so that any replicas will do]
    #[arg(long, value_name = "SITES|best")]
    fast_set: Vec<String>,
    /// The failures that Atlas survives. Fewer make it faster [default: any minority]
    #[arg(long, value_name = "F", value_parser = clap::value_parser!(u8).range(1..))]
    faults: Option<u8>,
}

impl QuorumFlags {
    pub fn faults(&self) -> Option<usize> {
        self.faults.map(usize::from)
    }

    pub fn chooses_fast_set(&self) -> bool {
        self.fast_set == ["best"]
    }

    pub fn names_fast_set(&self) -> bool {
        !self.fast_set.is_empty() && !self.chooses_fast_set()
    }

    /// The fast set that is named. A protocol that has none ignores it.
    pub fn fast_set(&self, matrix: &RttMatrix, protocol: Protocol) -> Result<Vec<SiteId>> {
        let applies = self.names_fast_set() && protocol.fast_set_rule().is_some();
        sites::members(matrix, "--fast-set", if applies { &self.fast_set } else { &[] })
    }

    /// Warns of a flag that none of these protocols uses, or that `n` replicas cannot meet.
    pub fn review(&self, protocols: &[Protocol], n: RangeInclusive<usize>) {
        let (fewest, largest) = n.into_inner();
        if self.chooses_fast_set() && largest > MAX_REPLICAS_FOR_FAST_SET {
            tracing::warn!(
                "--fast-set best chooses no set for more than {MAX_REPLICAS_FOR_FAST_SET} replicas"
            );
        }

        if !self.fast_set.is_empty() {
            warn_if_ignored("--fast-set", protocols, |protocol| protocol.fast_set_rule().is_some());
        }
        if let Some(faults) = self.faults() {
            warn_if_ignored("--faults", protocols, Protocol::sets_faults);
            if faults_mistake(faults, fewest).is_some() {
                let most = model::faults(fewest, None);
                tracing::warn!(
                    "--faults is taken as {most} for {fewest} replicas, which survive no more"
                );
            }
        }
    }
}

/// Warns if the flag applies to none of the chosen protocols.
fn warn_if_ignored(flag: &str, chosen: &[Protocol], applies: fn(Protocol) -> bool) {
    if !chosen.iter().copied().any(applies) {
        let others = Protocol::ALL.iter().filter(|&&protocol| applies(protocol));
        let names = names::list(others.map(|protocol| protocol.name()));
        tracing::warn!("{flag} has no effect on any protocol but {names}");
    }
}

#[derive(clap::Args)]
pub struct ProtocolFlags {
    /// The protocols to compare, or all [default: the paper's five]
    #[arg(long, value_delimiter = ',', value_parser = values::protocol_or_all())]
    protocols: Vec<ProtocolOrAll>,
}

impl ProtocolFlags {
    /// The chosen protocols, once each and in the order of [`Protocol::ALL`].
    pub fn resolve(&self) -> Vec<Protocol> {
        if self.protocols.is_empty() {
            return Protocol::PAPER.into();
        }
        let has = |choice| self.protocols.contains(&choice);
        let is_chosen =
            |&protocol: &Protocol| has(ProtocolOrAll::All) || has(ProtocolOrAll::One(protocol));
        Protocol::ALL.iter().copied().filter(is_chosen).collect()
    }
}

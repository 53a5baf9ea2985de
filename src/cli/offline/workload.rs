//! The clients and the model's settings.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Result;

use super::entry::{EntryFlag, EntryParser};
use super::shape::Shape;
use super::sites;
use super::values::{self, ByProtocol, OneOf};
use crate::cluster::{self, ClientWeight};
use crate::formats::names;
use crate::formats::table::review::complete_sites;
use crate::model::{
    Entry, Latency, ModelSet, Objective, Protocol, Reads, Response, RttMatrix, Scenario, Settings,
    SiteId,
};

pub const MODEL: OneOf<ModelSet> = OneOf(ModelSet::ALL, ModelSet::name);

#[derive(clap::Args)]
#[command(next_help_heading = "Workload and model")]
pub struct Workload {
    /// Where requests come from, with weights, as in a,b=2.5 [default: every site, equally]
    #[arg(long, value_name = "SITES")]
    clients: Vec<String>,
    /// The figure that makes one choice faster than another
    #[arg(long, default_value = "mean", value_parser = OneOf(Objective::ALL, Objective::name))]
    objective: Objective,
    /// The formulas: what implementations do, or the paper's to the letter
    #[arg(long, default_value = "refined", value_parser = MODEL)]
    model: ModelSet,
    /// The share of requests that are writes
    #[arg(long, value_name = "RATIO", default_value = "1", value_parser = values::ratio)]
    write_ratio: f64,
    /// How the other requests are served
    #[arg(long, default_value = "leader", value_parser = OneOf(Reads::ALL, Reads::name))]
    reads: Reads,
    /// Whether a write is answered once committed (status) or once executed (full)
    #[arg(long, default_value = "status", value_parser = OneOf(Response::ALL, Response::name))]
    response: Response,
    /// The replica that Raft's clients send to: its site, or one of these ways to choose it
    #[arg(long, value_name = "WAY|SITE", default_value = "leader", value_parser = EntryParser)]
    pub entry: EntryFlag,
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
    pub shape: Shape,
}

/// `--p-slow`, for the commands that do not vary it.
#[derive(clap::Args)]
pub struct SlowPath {
    /// The share of writes that take the slow path, as in 0.2 or 0.2,epaxos=0.05
    #[arg(long, value_name = "RATIO", default_value = "0.2")]
    #[arg(value_parser = |text: &str| ByProtocol::parse(text, values::ratio))]
    p_slow: ByProtocol<f64>,
}

impl SlowPath {
    pub fn by_protocol(&self) -> BTreeMap<Protocol, f64> {
        self.p_slow.resolve()
    }
}

fn quorum_sizes(text: &str) -> Result<ByProtocol<usize>, String> {
    ByProtocol::parse(text, |size| size.trim().parse().or(Err("give a number of replicas".into())))
}

impl Workload {
    /// The workload, and the sites that lack the links to be clients by default.
    pub fn resolve(
        &self,
        matrix: &RttMatrix,
        p_slow: BTreeMap<Protocol, f64>,
    ) -> Result<(cluster::Workload, Vec<SiteId>)> {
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
        let workload = cluster::Workload {
            clients,
            objective: self.objective,
            model: self.model,
            write_ratio: self.write_ratio,
            reads: self.reads,
            response: self.response,
            replication: self.shape.replication(matrix)?,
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

    /// Warns of each flag that will not do what it says.
    pub fn review(&self, settings: &Settings, protocols: &[Protocol], n: RangeInclusive<usize>) {
        self.shape.quorums.review(protocols, n.clone());
        let paper = self.model == ModelSet::Paper;
        if paper && !self.early_ack {
            tracing::warn!("--early-ack has no effect on the paper's model");
        }
        if self.execution_delay_ms.is_some() && self.response == Response::Status {
            tracing::warn!("--execution-delay-ms has no effect without --response full");
        }
        if self.entry != EntryFlag::Mode(Entry::Leader)
            && !protocols.iter().any(|protocol| protocol.forwards())
        {
            let forwarding = Protocol::ALL.iter().filter(|protocol| protocol.forwards());
            let names = names::list(forwarding.map(|protocol| protocol.name()));
            tracing::warn!("--entry has no effect on any protocol but {names}");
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

/// The assumptions behind an answer, in a line.
pub fn summary(scenario: &Scenario) -> String {
    let Settings { model, response, write_ratio, reads, overhead, .. } = &scenario.settings;
    let mut parts = vec![match scenario.clients() {
        [(only, _)] => format!("Clients at {}", scenario.matrix.name(*only)),
        clients => format!("Clients at {} sites", clients.len()),
    }];
    parts.extend([format!("{model} model"), format!("{response} response")]);
    parts.extend((*write_ratio < 1.0).then(|| format!("write ratio {write_ratio}, {reads} reads")));
    parts.extend((*overhead > Latency::ZERO).then(|| format!("{overhead} overhead")));
    parts.join(", ")
}

/// The same, with the p_slow of those protocols that have one.
pub fn summary_with_p_slow(scenario: &Scenario, protocols: &[Protocol]) -> String {
    let slow = || protocols.iter().copied().filter(|protocol| protocol.has_slow_path());
    let p_slow = |protocol| scenario.settings.tuning(protocol).p_slow;
    let p_slow = match slow().next().map(p_slow) {
        None => String::new(),
        Some(first) if slow().all(|other| p_slow(other) == first) => format!(", p_slow {first}"),
        _ => format!(", p_slow {}", names::list(slow().map(|p| format!("{} for {p}", p_slow(p))))),
    };
    format!("{}{p_slow}.", summary(scenario))
}

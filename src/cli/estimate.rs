//! `estimate`: one deployment's latency, explained and compared with other protocols.

use anyhow::Result;
use serde::Serialize;

use super::offline::planner::OfflineCluster;
use super::offline::source::NetworkFlags;
use super::offline::workload::{ProtocolFlags, SlowPathFlags, WorkloadFlags, flag};
use super::offline::{sites, values};
use crate::advice::compose::unsafe_failover;
use crate::advice::what_if::{self, LeaderSweep, best_fast_set};
use crate::cluster::{DeploymentSpec, Group};
use crate::formats::names;
use crate::model::{Objective, Protocol};
use crate::render::estimate::{
    RESILIENCE_LEGEND, guidelines_text, ranked_by, tail_notes, warn_of_thin_tails, winners_text,
};
use crate::render::{Output, Printable, Table, cell, layouts, notes};
use crate::report::{Alternative, EstimateReport, Latencies, Lines, Predicted, Resilience};
use crate::util::error::bad;

/// Work out one deployment's latency from a table of round trips or from probes, and explain it
#[derive(clap::Args)]
pub struct Args {
    /// The protocol that the replicas run
    #[arg(long, value_parser = values::protocol())]
    protocol: Protocol,
    /// The site of each replica that votes, as in a,b,c or a,a,b,b,c
    #[arg(long, value_name = "SITES", required = true)]
    replicas: Vec<String>,
    /// The replica that leads [default: the best]
    #[arg(long, value_name = "SITE")]
    leader: Option<String>,
    #[command(flatten)]
    protocols: ProtocolFlags,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: NetworkFlags,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    slow_path: SlowPathFlags,
}

/// The estimate, with the parts that are in its text and not in its JSON.
#[derive(Serialize)]
struct EstimateOutput {
    #[serde(flatten)]
    estimate: EstimateReport,
    #[serde(skip)]
    leader_was_chosen: bool,
    /// Words for the witnesses, the learners and the fast set.
    #[serde(skip)]
    roles: String,
    #[serde(skip)]
    summary: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let mut cluster = args.cluster()?;
    if args.workload.members.quorums.chooses_fast_set() {
        let best = best_fast_set(&cluster.evaluator(), &cluster.group.today);
        cluster.group.today = cluster.group.today.with_fast_set(&best);
    }
    let matrix = cluster.matrix();
    let asked = &cluster.group.today;
    let evaluator = cluster.evaluator();
    let scenario = &evaluator.scenario;
    let n = asked.replicas.len();
    args.workload.review(&scenario.settings, &[asked.protocol], n..=n);

    cluster.warn_of_outages(&asked.replica_sites());
    let rule = &scenario.settings.replication;
    if let Some(warning) = unsafe_failover(rule, asked) {
        tracing::warn!("{warning}");
    }

    let mut estimate =
        what_if::estimate(&evaluator, asked, &cluster.group.protocols, LeaderSweep::Exact)?;
    estimate.left_out = sites::named(matrix, &cluster.left_out);
    for &protocol in &cluster.group.protocols {
        if let Some(too_small) = scenario.settings.unsafe_fast_quorum(protocol, n) {
            tracing::warn!("{too_small}");
        }
    }
    let chosen = &estimate.deployment;
    let fast_set = layouts::fast_set(&evaluator.state.layout(chosen));
    let mut summary = cluster.inputs(scenario).lines();
    summary.push(notes::checked(chosen.protocol, estimate.predicted.checked));
    warn_of_thin_tails(args.output.format, [&estimate.tail]);
    args.output.format.print(&EstimateOutput {
        leader_was_chosen: args.leader.is_none(),
        roles: layouts::roles(&evaluator.state.layout(asked))
            + &fast_set.map(|set| format!(", with {set}")).unwrap_or_default(),
        summary,
        estimate,
    })
}

impl Args {
    fn cluster(&self) -> Result<OfflineCluster> {
        let network = self.source.load()?;
        let matrix = &network.matrix;
        let (mut workload, left_out) =
            self.workload.resolve(matrix, self.slow_path.p_slow.resolve())?;
        let replicas = sites::members(matrix, "--replicas", &self.replicas)?;
        let leader = sites::at_most_one(matrix, "--leader", &self.leader)?;
        let spec = self.workload.members.spec(matrix, self.protocol, replicas.clone())?;
        let spec = self.workload.with_entry(matrix, DeploymentSpec { leader, ..spec })?;
        let today =
            spec.resolve(matrix, &workload.replication, &flag).map_err(|why| bad!("{why}"))?;
        workload.replication = workload.replication.with_usual_disk(&today.sites());
        if leader.is_some() && !self.protocol.has_leader() {
            tracing::warn!("--leader has no effect on {}, which has none", self.protocol);
        }
        if replicas.len() < 3 {
            tracing::warn!("fewer than 3 replicas survive no failure");
        }
        let mut protocols = Protocol::ALL.to_vec();
        let compared = self.protocols.resolve();
        protocols.retain(|other| compared.contains(other) || *other == self.protocol);
        let is_meaningful =
            |other: &Protocol| other.takes_any_rule() || workload.replication.is_plain_majority();
        protocols.retain(|other| *other == self.protocol || is_meaningful(other));
        let group = Group::planned(today, workload, protocols, self.source.election_timeout);
        Ok(OfflineCluster::new(network, group, left_out))
    }
}

impl EstimateOutput {
    /// The table of alternatives, and what they give up.
    fn comparison(&self) -> String {
        let EstimateReport { predicted: asked, objective, alternatives, .. } = &self.estimate;
        let shows_resilience =
            Resilience::matters(alternatives.iter().map(|other| other.predicted.protocol));
        let rows = alternatives.iter().map(|Alternative { predicted, resilience }| {
            let change = predicted.latencies.of(*objective) - asked.latencies.of(*objective);
            let mut row = vec![predicted.protocol.to_string()];
            row.extend(predicted.latencies.cells(2));
            row.push(format!("{:+.2}", change.ms()));
            row.extend(resilience.cells().into_iter().filter(|_| shows_resilience));
            row.push(predicted.leader.clone().unwrap_or_else(|| "-".into()));
            row
        });
        let change = match objective {
            Objective::Mean => "change".to_owned(),
            percentile => format!("change in {percentile}"),
        };
        let mut header = vec!["on these replicas", "latency_ms", "p50_ms", "p99_ms", &change];
        header.extend(Resilience::COLUMNS.into_iter().filter(|_| shows_resilience));
        header.push("best leader");

        let trade = |one: &Alternative| {
            alternatives.iter().find_map(|other| {
                let [own, others] = [one, other].map(|each| each.predicted.protocol);
                one.resilience.trade(own, other.resilience, others)
            })
        };
        let legend = shows_resilience.then(|| RESILIENCE_LEGEND.to_owned());
        let notes = alternatives.iter().filter_map(trade).chain(legend);
        Table::new(header, rows).to_string() + &notes.map(|note| note + "\n").collect::<String>()
    }
}

impl Printable for EstimateOutput {
    fn rows(&self) -> Table {
        let estimate = &self.estimate;
        let Predicted { protocol, leader, latencies, .. } = &estimate.predicted;
        let header =
            ["protocol", "replicas", "leader", "mean_ms", "site", "share", "latency_ms", "links"];
        let last = ["p50_ms", "p99_ms", "overall_p50_ms", "overall_p99_ms", "objective"];
        let rows = estimate.explanation.clients.iter().map(|client| {
            let [overall_mean, overall_p50, overall_p99] = latencies.cells(3);
            let [mean, p50, p99] = client.latencies.cells(3);
            [
                protocol.to_string(),
                estimate.replicas.join(","),
                leader.clone().unwrap_or_default(),
                overall_mean,
                client.site.clone(),
                cell(client.share, 4),
                mean,
                client.path(),
                p50,
                p99,
                overall_p50,
                overall_p99,
                estimate.objective.to_string(),
            ]
        });
        Table::new(header.into_iter().chain(last), rows)
    }

    fn text(&self) -> String {
        let estimate = &self.estimate;
        let Predicted { protocol, leader, latencies, .. } = &estimate.predicted;
        let Latencies { latency_ms, p50_ms, p99_ms } = latencies;
        let best = if self.leader_was_chosen { " (the best leader)" } else { "" };
        let led = leader.as_ref().map_or_else(String::new, |name| format!(", led by {name}{best}"));
        let entered: String =
            estimate.entry_site.iter().map(|at| format!(", entered at {at}")).collect();
        let replicas = names::list(&estimate.replicas);
        let mut lines = vec![
            format!(
                "{protocol} at {replicas}{}{led}{entered}: {latency_ms:.2}, p50 {p50_ms:.2}, p99 {p99_ms:.2}",
                self.roles
            ),
            self.summary.join("\n"),
            ranked_by(estimate.objective),
        ];
        lines.extend(tail_notes(&estimate.tail));
        lines.extend(estimate.explanation.timeout_warnings.lines());

        let mut parts = vec![
            lines.join("\n") + "\n",
            estimate.explanation.text(),
            self.comparison(),
            winners_text("The fastest on these replicas, by p_slow", &estimate.winners_by_p_slow),
        ];
        parts.extend(guidelines_text(&estimate.guidelines));
        parts.join("\n")
    }
}

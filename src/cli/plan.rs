use crate::model::{Deployment, Protocol, Scenario};
use anyhow::Result;
use serde::Serialize;

use super::offline::explain::{Explanation, guidelines_text, winners_text};
use super::offline::limits::{
    Answers, Limits, Placement, Planner, Unplaced, nothing_found, percent,
};
use super::offline::source::Source;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{progress, sites, values};
use crate::break_even::{self, Span};
use crate::config::Counts;
use crate::guidelines::{self, Guideline};
use crate::output::{Format, Output, Printable, Table, cell};

/// Find each protocol's fastest placement and leader in a table of round trips
#[derive(clap::Args)]
pub struct Args {
    /// How many replicas: from 3 to 15, or a range such as 3-7
    #[arg(short = 'n', long = "replica-count", value_name = "N")]
    count: Counts,
    /// The least distance between any two replicas
    #[arg(long, value_name = "KM", default_value = "0", value_parser = values::amount)]
    min_distance_km: f64,
    /// List each protocol's best K placements
    #[arg(long, value_name = "K", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    top: u16,
    /// Show the winner's clients, links and failures, and search again to find the p_slow at which
    /// the winner changes
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    workload: Workload,
    #[command(flatten)]
    slow_path: SlowPath,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Serialize)]
struct Plan {
    results: Vec<Entry>,
    unplaced: Vec<Unplaced>,
    guidelines: Vec<Guideline>,
    #[serde(flatten)]
    break_even: Option<BreakEven>,
    left_out: Vec<String>,
    #[serde(skip)]
    summary: String,
}

#[derive(Serialize)]
struct Entry {
    #[serde(flatten)]
    placement: Placement,
    #[serde(skip_serializing_if = "Option::is_none")]
    moves: Option<usize>,
    #[serde(flatten)]
    explanation: Explanation,
    /// Whether its search ran to the end.
    #[serde(skip)]
    finished: bool,
}

#[derive(Serialize)]
struct BreakEven {
    winners_by_p_slow: Vec<Span>,
    winners_proven: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (mut scenario, mut left_out) = args.workload.scenario(args.source.load()?)?;
    args.slow_path.apply(&mut scenario.settings);
    let mut planner = args.limits.planner(&scenario, args.workload.entry)?;
    planner.constraints.replicas = args.count.0.clone();
    planner.constraints.min_distance_km = args.min_distance_km;
    planner.top = args.top.into();
    args.workload.review(&scenario.settings, &planner.protocols, args.count.0);
    planner.add_unusable(&scenario, &mut left_out);

    let progress = progress::Progress::start(None);
    let answers = planner.answer(&scenario, &planner.protocols)?;
    if answers.found.is_empty() {
        return Err(nothing_found(&answers.unplaced));
    }
    let break_even =
        args.explain.then(|| search_again(&scenario, &planner, &answers)).transpose()?;
    drop(progress);

    let (mut results, mut ranked) = (Vec::new(), Vec::new());
    for found in &answers.found {
        ranked.push(found.best().clone());
        for (index, candidate) in found.ranked().iter().enumerate() {
            results.push(Entry {
                placement: Placement::new(&scenario, found, index),
                moves: planner.today.as_ref().map(|today| moves(today, &candidate.deployment)),
                explanation: Explanation::new(&scenario, &candidate.deployment)?,
                finished: found.optimal,
            });
        }
    }
    ranked.sort_by(|a, b| {
        a.latency.total_cmp(&b.latency).then(a.deployment.protocol.cmp(&b.deployment.protocol))
    });
    results.sort_by(
        |Entry { placement: a, moves: x, .. }, Entry { placement: b, moves: y, .. }| {
            a.latency_ms.total_cmp(&b.latency_ms).then((x, a.protocol).cmp(&(y, b.protocol)))
        },
    );
    let mut guidelines = guidelines::bearing_on(&scenario, &ranked, Some(args.min_distance_km));
    for guideline in guidelines.iter_mut().filter(|_| !answers.proven()) {
        guideline.finding += " A finished search may change that.";
    }
    for Unplaced { protocol, reason, .. } in &answers.unplaced {
        if args.output.format != Format::Table {
            tracing::warn!("{protocol}: {reason}");
        }
    }
    args.output.format.print(&Plan {
        results,
        unplaced: answers.unplaced,
        guidelines,
        break_even,
        left_out: sites::named(&scenario.matrix, &left_out),
        summary: summary_with_p_slow(&scenario, &planner.protocols),
    })
}

fn search_again(scenario: &Scenario, planner: &Planner, first: &Answers) -> Result<BreakEven> {
    let mut planner = planner.clone();
    planner.top = 1;
    planner.protocols.retain(|protocol| protocol.has_slow_path());
    let best = |answers: &Answers| -> Vec<Deployment> {
        answers.found.iter().map(|found| found.best().deployment.clone()).collect()
    };
    let mut steady = best(first);
    steady.retain(|deployment| !Protocol::has_slow_path(deployment.protocol));
    let mut winners_proven = first.proven();
    let winners_by_p_slow = break_even::winners(scenario, |scenario| {
        let answers = planner.answer(scenario, &planner.protocols)?;
        winners_proven &= answers.proven();
        anyhow::Ok([steady.clone(), best(&answers)].concat())
    })?;
    // Under a cap on latency, what is allowed at one p_slow may not be at the next.
    let caps = [planner.constraints.max_client_latency, planner.constraints.max_failure_latency];
    winners_proven &= caps == [None, None];
    Ok(BreakEven { winners_by_p_slow, winners_proven })
}

fn moves(today: &Deployment, then: &Deployment) -> usize {
    let kept = then.replicas.iter().filter(|site| today.replicas.contains(site)).count();
    today.replicas.len().max(then.replicas.len()) - kept
}

impl Printable for Plan {
    fn rows(&self) -> Table {
        let rows = self.results.iter().map(|Entry { placement, moves, explanation, .. }| {
            let worst = explanation.worst_client.as_ref();
            let more = [
                placement.rank.to_string(),
                cell(moves.map(|moves| moves as f64), 0),
                worst.map(|worst| worst.site.clone()).unwrap_or_default(),
                cell(worst.map(|worst| worst.latency_ms.ms()), 3),
            ];
            [placement.cells(), more.into()].concat()
        });
        let more = ["rank", "moves", "worst_client", "worst_client_ms"];
        Table::new(Placement::COLUMNS.into_iter().chain(more), rows)
    }

    fn text(&self) -> String {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let moved = self.results.iter().any(|entry| entry.moves.is_some());
        let mut header = vec!["protocol", "latency_ms", "worst_client_ms"];
        header.extend(unfinished.then_some("gap").into_iter().chain(moved.then_some("moves")));
        header.extend(["leader", "replicas"]);
        let rows = self.results.iter().map(|Entry { placement, moves, explanation, .. }| {
            let worst = explanation.worst_client.as_ref().map(|worst| worst.latency_ms.ms());
            let latency = cell(placement.latency_ms.ms(), 2);
            let mut row = vec![placement.protocol.to_string(), latency, cell(worst, 2)];
            row.extend(unfinished.then(|| percent(placement.gap)));
            row.extend(moves.map(|moves| moves.to_string()));
            row.push(placement.leader.clone().unwrap_or_else(|| "-".into()));
            row.push(placement.replicas.join(", "));
            row
        });
        let mut notes = format!("{}\n", self.summary);
        notes += if unfinished {
            "Time ran out, so a placement with a gap is not proven optimal: another may be that \
             much faster. Raise --time-limit to narrow it.\n"
        } else {
            "Each protocol's first placement is proven optimal.\n"
        };
        notes.extend(self.unplaced.iter().map(|u| format!("{}: {}.\n", u.protocol, u.reason)));

        let mut parts = vec![Table::new(header, rows).to_string(), notes];
        if let (Some(break_even), Some(winner)) = (&self.break_even, self.results.first()) {
            parts.push(format!("{}:\n{}", winner.placement.protocol, winner.explanation.text()));
            let doubt = if break_even.winners_proven { "" } else { " (not proven)" };
            let heading = format!("The fastest by p_slow, each at its best placement{doubt}");
            parts.push(winners_text(&heading, &break_even.winners_by_p_slow));
        }
        parts.extend(guidelines_text(&self.guidelines));
        parts.join("\n")
    }
}

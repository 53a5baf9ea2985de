mod result;
mod views;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::offline::limits::Limits;
use super::offline::planner::{self, Answers, Placement, Unplaced, nothing_found};
use super::offline::source::Source;
use super::offline::subject::Subject;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{progress, sites, values};
use crate::advice::compose::unsafe_failover;
use crate::advice::options::{BestPlacements, Thresholds, tail_cost};
use crate::advice::policy::procedure::instructions;
use crate::advice::predict::Evaluator;
use crate::advice::predict::details::{self, Failures};
use crate::advice::what_if::{bearing_on, explanation, winners};
use crate::config::Counts;
use crate::model::{Deployment, Figures, Latency, Objective};
use crate::render::estimate::warn_of_thin_tails;
use crate::render::{Format, Output, layouts};
use crate::systems::Playbook;

use result::{BreakEven, Change, Entry, Plan, Spread};

/// Find each protocol's fastest placement and leader, from a table of round trips or from probes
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
    /// Also write the plan as one self-contained page, with pictures
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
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

pub fn run(args: Args) -> Result<()> {
    let network = args.source.load()?;
    let matrix = &network.matrix;
    let (workload, left_out) = args.workload.resolve(matrix, args.slow_path.by_protocol())?;
    let mut group = args.limits.group(
        matrix,
        workload,
        &args.workload,
        *args.count.range().start(),
        args.source.election_timeout,
    )?;
    group.constraints.replicas = args.count.range();
    group.constraints.min_distance_km = args.min_distance_km;
    let mut subject = Subject::new(network, group, left_out);
    planner::leave_out_unusable(&mut subject);
    let evaluator = subject.evaluator();
    let protocols = &subject.group.protocols;
    args.workload.review(&evaluator.scenario.settings, protocols, args.count.range());
    let counts: Vec<usize> = args.count.range().collect();
    // With a single count, the search itself fails and says why.
    if counts.len() > 1 {
        planner::warn_of_unsafe_counts(&evaluator.scenario.settings, protocols, &counts);
    }

    let progress = progress::Progress::start(None);
    let time_limit = args.limits.time_limit;
    let answers = planner::answer(&evaluator, protocols, args.top.into(), time_limit)?;
    if answers.found.is_empty() {
        return Err(nothing_found(&answers.unplaced));
    }
    let break_even =
        args.explain.then(|| search_again(&subject, &answers, time_limit)).transpose()?;
    let mut ranked: Vec<_> = answers.found.iter().map(|found| found.best().clone()).collect();
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    let winner = &ranked[0].deployment;
    let one_per_site = one_per_site(&subject, winner, time_limit)?;
    drop(progress);

    let rule = &evaluator.scenario.settings.replication;
    if let Some(warning) = unsafe_failover(rule, winner) {
        tracing::warn!("{warning}");
    }
    let spacing_km = Some(args.min_distance_km);
    let guidelines = bearing_on(&evaluator.scenario, &ranked, spacing_km, answers.proven());
    for Unplaced { protocol, reason, .. } in &answers.unplaced {
        if args.output.format != Format::Table {
            tracing::warn!("{protocol}: {reason}");
        }
    }
    let results = entries(&evaluator, &answers)?;
    warn_of_thin_tails(args.output.format, results.iter().map(|entry| &entry.placement.tail));
    let plan = Plan {
        objective: subject.group.workload.objective,
        results,
        unplaced: answers.unplaced,
        guidelines,
        break_even,
        left_out: sites::named(subject.matrix(), &subject.left_out),
        one_per_site,
        survives_today: (!evaluator.state.today.replicas.is_empty())
            .then(|| evaluator.survival(&evaluator.state.today)),
        summary: [summary_with_p_slow(&evaluator.scenario, protocols)]
            .into_iter()
            .chain(layouts::rule(rule, subject.matrix()))
            .collect(),
    };
    if let Some(path) = &args.html {
        plan.page(&evaluator).save(path)?;
    }
    args.output.format.print(&plan)
}

/// `None` if the winner has one replica at each site already, or there are too few sites.
fn one_per_site(
    subject: &Subject,
    winner: &Deployment,
    time_limit: Duration,
) -> Result<Option<Spread>> {
    if winner.most_at_a_site() == 1 {
        return Ok(None);
    }
    let mut group = subject.group.clone();
    group.constraints.per_site = 1;
    let evaluator = subject.evaluator_of(&group);
    let answers = planner::answer(&evaluator, &[winner.protocol], 1, time_limit)?;
    let spread = |found: &BestPlacements| {
        let survives = evaluator.survival(&found.best().deployment);
        Ok(Spread { placement: Placement::new(&evaluator, found, 0)?, survives })
    };
    answers.found.first().map(spread).transpose()
}

/// Fastest first, and of equals the fewest moves away.
fn entries(evaluator: &Evaluator, answers: &Answers) -> Result<Vec<Entry>> {
    let today = &evaluator.state.today;
    let todays_figures = todays_figures(evaluator);
    let mut entries = Vec::new();
    for found in &answers.found {
        for (index, candidate) in found.ranked.iter().enumerate() {
            let placement = Placement::new(evaluator, found, index)?;
            let p99_worse_by = todays_figures.and_then(|today| {
                let threshold = Thresholds::usual_on(today.of(evaluator.objective()));
                tail_cost(today.p99, placement.latencies.p99_ms, threshold)
            });
            let Failures { rows, resilience } = details::failures(evaluator, &candidate.deployment);
            let explanation = explanation(evaluator, &candidate.deployment, rows)?;
            entries.push(Entry {
                placement,
                moves: (!today.replicas.is_empty()).then(|| candidate.deployment.moves_from(today)),
                change: (!today.replicas.is_empty())
                    .then(|| Change::new(evaluator, &candidate.deployment)),
                p99_worse_by_ms: p99_worse_by.map(Latency::ms),
                one_down_ms: resilience.one_down_ms,
                explanation,
                deployment: candidate.deployment.clone(),

                members: layouts::members(&evaluator.state.layout(&candidate.deployment)),
                finished: found.optimal,
            });
        }
    }
    entries
        .sort_by(|a, b| a.placement.cost.total_cmp(&b.placement.cost).then(a.moves.cmp(&b.moves)));
    Ok(entries)
}

/// `None` if today's deployment is not given in full.
fn todays_figures(evaluator: &Evaluator) -> Option<Figures> {
    if evaluator.state.today.replicas.is_empty() || !evaluator.state.leader_is_known() {
        return None;
    }
    evaluator.scenario.figures(&evaluator.state.today).ok()
}

fn search_again(subject: &Subject, first: &Answers, time_limit: Duration) -> Result<BreakEven> {
    let mut varying = subject.group.protocols.clone();
    varying.retain(|protocol| protocol.has_slow_path());
    let best = |answers: &Answers| -> Vec<Deployment> {
        answers.found.iter().map(|found| found.best().deployment.clone()).collect()
    };
    let mut steady = best(first);
    steady.retain(|deployment| !deployment.protocol.has_slow_path());
    let mut winners_proven = first.proven();
    let winners_by_p_slow = winners(&subject.evaluator().scenario, |p_slow| {
        let group = subject.group.at_p_slow(p_slow);
        let answers = planner::answer(&subject.evaluator_of(&group), &varying, 1, time_limit)?;
        winners_proven &= answers.proven();
        anyhow::Ok([steady.clone(), best(&answers)].concat())
    })?;
    // Under a cap on latency, what is allowed at one p_slow may not be at the next.
    winners_proven &= !subject.group.constraints.has_caps();
    // A percentile is no straight line in p_slow, so another placement may win between searches.
    winners_proven &= varying.is_empty() || subject.group.workload.objective == Objective::Mean;
    Ok(BreakEven { winners_by_p_slow, winners_proven })
}

impl Change {
    fn new(evaluator: &Evaluator, to: &Deployment) -> Self {
        match instructions(&evaluator.state, to, &Playbook::default()) {
            Ok(steps) => Self::Steps(vec![steps].into()),
            Err(why) => Self::NoSafeSteps(why.into()),
        }
    }
}

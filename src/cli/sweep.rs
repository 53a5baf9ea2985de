//! `sweep`: a plan at every point of a grid of replica counts, distances and p_slow.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::Result;

use super::offline::planner::{self, PlanSearch, Progress, SearchFlags, nothing_found};
use super::offline::source::NetworkFlags;
use super::offline::values::{self, AxisValues};
use super::offline::workload::WorkloadFlags;
use super::offline::{save_chart, sites};
use crate::advice::compose::unsafe_failover;
use crate::advice::predict::{Evaluator, details};
use crate::model::Protocol;
use crate::render::Output;
use crate::render::estimate::warn_of_thin_tails;
use crate::report::{Placement, Sweep, SweepAxis, SweepPoint};
use crate::util::error::bad;

const MAX_POINTS: usize = 20_000;

/// Plan over a range of replica counts, distances or p_slow, as a table or a chart
///
/// Each of the three takes a value, a list or LOW..HIGH[:STEP]. Vary one for each protocol's
/// latency, or two for a map of the fastest protocol, as in -n 3..7 --p-slow 0..1.
#[derive(clap::Args)]
pub struct Args {
    /// Replica counts, as in 3..7 or 3,5,7
    #[arg(short = 'n', long = "replica-count", value_name = "STEPS", default_value = "3")]
    #[arg(value_parser = |text: &str| AxisValues::parse(text, 1.0, values::replica_count))]
    counts: AxisValues,
    /// Least distances between replicas, as in 0..5000; the usual step is 1000
    #[arg(long, value_name = "STEPS", default_value = "0")]
    #[arg(value_parser = |text: &str| AxisValues::parse(text, 1000.0, values::amount))]
    min_distance_km: AxisValues,
    /// Slow-path ratios, as in 0..1:0.05; the usual step is 0.1
    #[arg(long, value_name = "STEPS", default_value = "0.2")]
    #[arg(value_parser = |text: &str| AxisValues::parse(text, 0.1, values::ratio))]
    p_slow: AxisValues,
    /// Also draw the result in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: NetworkFlags,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    limits: SearchFlags,
}

pub fn run(args: Args) -> Result<()> {
    let axes = [
        SweepAxis { name: "n", label: "Replicas", values: args.counts.values },
        SweepAxis {
            name: "min_distance_km",
            label: "Least distance (km)",
            values: args.min_distance_km.values,
        },
        SweepAxis { name: "p_slow", label: "p_slow", values: args.p_slow.values },
    ];
    let size = axes.iter().map(|axis| axis.values.len()).product();
    if size > MAX_POINTS {
        return Err(bad!("that is {size} points; take larger steps, for {MAX_POINTS} at most"));
    }
    let varied = axes.iter().filter(|axis| axis.values.len() > 1).count();
    if args.svg.is_some() && !(1..=2).contains(&varied) {
        return Err(bad!(
            "a chart needs a range for one or two of -n, --min-distance-km and --p-slow"
        ));
    }
    let [counts, distances, ratios] = axes.each_ref().map(|axis| &axis.values);
    let span = counts[0] as usize..=counts[counts.len() - 1] as usize;
    let cluster =
        args.limits.load(&args.source, &args.workload, BTreeMap::new(), span.clone(), 0.0)?;
    let scenario = cluster.evaluator().scenario;
    let protocols = &cluster.group.protocols;
    args.workload.review(&scenario.settings, protocols, span);
    let whole_counts: Vec<usize> = counts.iter().map(|&n| n as usize).collect();
    planner::warn_of_unsafe_counts(&scenario.settings, protocols, &whole_counts);

    let (varying, steady): (Vec<_>, Vec<_>) =
        protocols.iter().partition(|protocol| protocol.has_slow_path());
    let answer = |evaluator: &Evaluator, protocols: &[Protocol]| {
        planner::answer(evaluator, protocols, 1, args.limits.time_limit)
    };
    let mut points = Vec::new();
    let mut warnings = BTreeSet::new();
    let mut progress = Progress::start(Some(size));
    let mut group = cluster.group.clone();
    for (n, &km) in counts.iter().flat_map(|&n| distances.iter().map(move |km| (n as usize, km))) {
        group.constraints.replicas = n..=n;
        group.constraints.min_distance_km = km;
        let at_any_p_slow = answer(&cluster.evaluator_of(&group), &steady)?;
        for &p_slow in ratios {
            let group = group.at_p_slow(p_slow);
            let evaluator = cluster.evaluator_of(&group);
            let mut answers = answer(&evaluator, &varying)?;
            answers.found.extend_from_slice(&at_any_p_slow.found);
            answers.unplaced.extend_from_slice(&at_any_p_slow.unplaced);
            let rule = &scenario.settings.replication;
            let winners = answers.found.iter().map(|found| &found.best().deployment);
            warnings.extend(
                winners.filter_map(|winner| Some(unsafe_failover(rule, winner)?.to_string())),
            );
            warnings.extend(weaker_winner(&evaluator, &answers));
            points.push(point(&evaluator, p_slow, answers)?);
            progress.step();
        }
    }
    drop(progress);
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    if points.iter().all(|point| point.results.is_empty()) {
        return Err(nothing_found(&points[0].unplaced));
    }

    let results = points.iter().flat_map(|point| &point.results);
    warn_of_thin_tails(args.output.format, results.map(|result| &result.tail));
    let sweep = Sweep {
        objective: cluster.group.workload.objective,
        points,
        left_out: sites::named(cluster.matrix(), &cluster.left_out),
        axes,
        inputs: cluster.inputs(&scenario),
    };
    args.output.format.print(&sweep)?;
    args.svg.map_or(Ok(()), |path| save_chart(&path, sweep.chart()))
}

/// A warning, if the fastest protocol at one point survives fewer failures than another there.
fn weaker_winner(evaluator: &Evaluator, answers: &PlanSearch) -> Option<String> {
    let each = || answers.found.iter().map(|found| found.best());
    let winner = &each().min_by(|a, b| a.latency.total_cmp(&b.latency))?.deployment;
    let of = |deployment| details::failures(evaluator, deployment).resilience;
    let resilience = winner.protocol.sets_faults().then(|| of(winner))?;
    each()
        .map(|other| &other.deployment)
        .find_map(|other| resilience.trade(winner.protocol, of(other), other.protocol))
}

fn point(evaluator: &Evaluator, p_slow: f64, answers: PlanSearch) -> Result<SweepPoint> {
    let constraints = &evaluator.state.group.constraints;
    let best = answers.found.iter().map(|found| planner::placement(evaluator, found, 0));
    let mut results: Vec<Placement> = best.collect::<Result<_>>()?;
    let latency = |result: &Placement| result.objective_latency;
    results.sort_by(|a, b| latency(a).total_cmp(&latency(b)).then(a.protocol.cmp(&b.protocol)));
    let tied = results.iter().take_while(|result| latency(result) == latency(&results[0]));
    Ok(SweepPoint {
        n: *constraints.replicas.start(),
        min_distance_km: constraints.min_distance_km,
        p_slow,
        winners: tied.map(|result| result.protocol).collect(),
        proven: answers.proven(),
        results,
        unplaced: answers.unplaced,
    })
}

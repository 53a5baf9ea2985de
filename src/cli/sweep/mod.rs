mod views;

use std::path::PathBuf;

use crate::model::{Protocol, Response, Scenario};
use anyhow::Result;
use serde::Serialize;

use super::offline::limits::{Answers, Limits, Placement, Unplaced, nothing_found};
use super::offline::progress::Progress;
use super::offline::source::Source;
use super::offline::values::{self, Steps};
use super::offline::workload::{Workload, summary};
use super::offline::{save_chart, sites};
use crate::error::bad;
use crate::output::Output;

const MOST_POINTS: usize = 20_000;

/// Plan over a range of replica counts, distances or p_slow, as a table or a chart
///
/// Each of the three takes a value, a list or LOW..HIGH[:STEP]. Vary one for each protocol's
/// latency, or two for a map of the fastest protocol, as in -n 3..7 --p-slow 0..1.
#[derive(clap::Args)]
pub struct Args {
    /// Replica counts, as in 3..7 or 3,5,7
    #[arg(short = 'n', long = "replica-count", value_name = "STEPS", default_value = "3")]
    #[arg(value_parser = |text: &str| Steps::parse(text, 1.0, values::replica_count))]
    counts: Steps,
    /// Least distances between replicas, as in 0..5000; the usual step is 1000
    #[arg(long, value_name = "STEPS", default_value = "0")]
    #[arg(value_parser = |text: &str| Steps::parse(text, 1000.0, values::amount))]
    min_distance_km: Steps,
    /// Slow-path ratios, as in 0..1:0.05; the usual step is 0.1
    #[arg(long, value_name = "STEPS", default_value = "0.2")]
    #[arg(value_parser = |text: &str| Steps::parse(text, 0.1, values::ratio))]
    p_slow: Steps,
    /// Also draw the result in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    workload: Workload,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Serialize)]
struct Sweep {
    /// The last axis changes fastest.
    points: Vec<Point>,
    left_out: Vec<String>,
    #[serde(skip)]
    axes: [Axis; 3],
    #[serde(skip)]
    protocols: Vec<Protocol>,
    #[serde(skip)]
    response: Response,
    #[serde(skip)]
    summary: String,
}

struct Axis {
    name: &'static str,
    label: &'static str,
    values: Vec<f64>,
}

#[derive(Serialize)]
struct Point {
    n: usize,
    min_distance_km: f64,
    p_slow: f64,
    /// The fastest protocol, or those that tie.
    winners: Vec<Protocol>,
    /// Whether every search here ran to its end.
    proven: bool,
    /// Fastest first.
    results: Vec<Placement>,
    unplaced: Vec<Unplaced>,
}

pub fn run(args: Args) -> Result<()> {
    let axes = [
        Axis { name: "n", label: "Replicas", values: args.counts.values },
        Axis {
            name: "min_distance_km",
            label: "Least distance (km)",
            values: args.min_distance_km.values,
        },
        Axis { name: "p_slow", label: "p_slow", values: args.p_slow.values },
    ];
    let size = axes.iter().map(|axis| axis.values.len()).product();
    if size > MOST_POINTS {
        return Err(bad!("that is {size} points; take larger steps, for {MOST_POINTS} at most"));
    }
    let varied = axes.iter().filter(|axis| axis.values.len() > 1).count();
    if args.svg.is_some() && !(1..=2).contains(&varied) {
        return Err(bad!(
            "a chart needs a range for one or two of -n, --min-distance-km and --p-slow"
        ));
    }
    let (mut scenario, mut left_out) = args.workload.scenario(args.source.load()?)?;
    let mut planner = args.limits.planner(&scenario, args.workload.entry)?;
    planner.add_unusable(&scenario, &mut left_out);
    let [counts, distances, ratios] = axes.each_ref().map(|axis| &axis.values);
    let span = counts[0] as usize..=counts[counts.len() - 1] as usize;
    args.workload.review(&scenario.settings, &planner.protocols, span);

    let (with_slow_path, steady): (Vec<_>, Vec<_>) =
        planner.protocols.iter().partition(|protocol| protocol.has_slow_path());
    let (mut points, mut progress) = (Vec::new(), Progress::start(Some(size)));
    for (n, &km) in counts.iter().flat_map(|&n| distances.iter().map(move |km| (n as usize, km))) {
        planner.constraints.replicas = n..=n;
        planner.constraints.min_distance_km = km;
        let at_any_p_slow = planner.answer(&scenario, &steady)?;
        for &p_slow in ratios {
            scenario.settings.set_p_slow(p_slow);
            let mut answers = planner.answer(&scenario, &with_slow_path)?;
            answers.found.extend_from_slice(&at_any_p_slow.found);
            answers.unplaced.extend_from_slice(&at_any_p_slow.unplaced);
            points.push(Point::new(&scenario, (n, km, p_slow), answers));
            progress.step();
        }
    }
    drop(progress);
    if points.iter().all(|point| point.results.is_empty()) {
        return Err(nothing_found(&points[0].unplaced));
    }

    let left_out = sites::named(&scenario.matrix, &left_out);
    let (protocols, summary) = (planner.protocols, summary(&scenario));
    let response = scenario.settings.response;
    let sweep = Sweep { points, left_out, axes, protocols, response, summary };
    args.output.format.print(&sweep)?;
    args.svg.map_or(Ok(()), |path| save_chart(&path, sweep.chart()))
}

impl Point {
    fn new(scenario: &Scenario, (n, km, p_slow): (usize, f64, f64), answers: Answers) -> Self {
        let mut results: Vec<Placement> =
            answers.found.iter().map(|found| Placement::new(scenario, found, 0)).collect();
        results.sort_by(|a, b| {
            a.latency_ms.total_cmp(&b.latency_ms).then(a.protocol.cmp(&b.protocol))
        });
        let tied = results.iter().take_while(|result| result.latency_ms == results[0].latency_ms);
        let winners = tied.map(|result| result.protocol).collect();
        let proven = answers.proven();
        Self {
            n,
            min_distance_km: km,
            p_slow,
            winners,
            proven,
            results,
            unplaced: answers.unplaced,
        }
    }
}

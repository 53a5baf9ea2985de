mod measurements;
mod runs;

use std::path::PathBuf;

use anyhow::Result;

use super::offline::{save_chart, values, workload};
use crate::model::{Latency, ModelSet};
use crate::render::Output;
use crate::render::chart::ScatterPlot;
use crate::util::error::bad;

/// Compare the models with measured latencies
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("measured").required(true))]
pub struct Args {
    /// Columns table,protocol,replicas,leader,client,p_slow, and mean_ms for a row a run or
    /// latency_ms for a row a request
    #[arg(long, value_name = "FILE", group = "measured")]
    measurements: Option<PathBuf>,
    /// Columns run,replicas,leader,client,entry. Each run is a folder beside this file, with
    /// probes.csv and writes.csv
    #[arg(long, value_name = "FILE", group = "measured")]
    runs: Option<PathBuf>,
    /// The formulas: what implementations do, or the paper's to the letter
    #[arg(long, default_value = "refined", value_parser = workload::MODEL)]
    model: ModelSet,
    /// Processing and fsync time, added to every prediction
    #[arg(long, value_name = "MS", default_value = "0", value_parser = values::milliseconds)]
    overhead_ms: Latency,
    /// Also draw a scatter plot in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let Args { model, overhead_ms, .. } = args;
    let series = if let Some(path) = &args.runs {
        let validation = runs::validate(path, model, overhead_ms)?;
        args.output.format.print(&validation)?;
        validation.scatter()
    } else if let Some(path) = &args.measurements {
        let validation = measurements::validate(path, model, overhead_ms)?;
        args.output.format.print(&validation)?;
        validation.scatter
    } else {
        return Err(bad!("give --measurements or --runs"));
    };
    let Some(path) = args.svg else { return Ok(()) };
    let plot = ScatterPlot {
        title: format!("Measured latency against the {model} model"),
        x_label: "Predicted (ms)".into(),
        y_label: "Measured (ms)".into(),
        series,
    };
    save_chart(&path, plot.svg())
}

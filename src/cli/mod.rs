//! The command line: the list of commands, logging and the exit status.

mod check;
mod daemons;
mod demo;
mod estimate;
mod forecast;
mod init;
mod offline;
mod plan;
mod replay;
mod slow_path;
mod status;
mod sweep;
mod validate;

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use tracing_subscriber::EnvFilter;

use crate::model::ModelError;
use crate::render;
use crate::search::SearchError;
use crate::util::error::BadInput;

use daemons::block_on;

/// Measures a geo-replicated consensus cluster, and says when another leader, placement or
/// protocol would be faster.
#[derive(Parser)]
#[command(name = "quorumscope", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How logs are written to standard error. RUST_LOG sets how much
    #[arg(
        long,
        global = true,
        value_enum,
        default_value = "text",
        env = "QUORUMSCOPE_LOG_FORMAT",
        display_order = 1000
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Init(init::Args),
    /// Find the mistakes in a configuration
    Check(check::CheckArgs),
    Agent(daemons::AgentArgs),
    /// Gather every site's measurements, export latencies, and alert when a change is worth making
    Controller(daemons::Files),
    /// Show the current latency, each option with its gain, and the round trips
    Status(status::StatusArgs),
    /// Show the controller's round trips. As CSV, they are a table for --rtt
    Matrix(status::Args),
    /// List the recommendations that have fired, and what came of them
    History(status::HistoryArgs),
    /// Send a test alert to every receiver
    TestAlert(status::Args),
    Replay(replay::Args),
    Estimate(estimate::Args),
    Plan(plan::Args),
    Sweep(sweep::Args),
    Validate(validate::Args),
    SlowPath(slow_path::Args),
    Forecast(forecast::Args),
    /// Print a shell's completion script
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    Man {
        folder: PathBuf,
    },
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Init(args) => init::run(args),
            Self::Check(args) => check::check(args),
            Self::Agent(args) => daemons::agent(args),
            Self::Controller(args) => daemons::controller(args),
            Self::Status(args) => status::status(args),
            Self::Matrix(args) => status::matrix(args),
            Self::History(args) => status::history(args),
            Self::TestAlert(args) => check::test_alert(args),
            Self::Replay(args) => replay::run(args),
            Self::Estimate(args) => estimate::run(args),
            Self::Plan(args) => plan::run(args),
            Self::Sweep(args) => sweep::run(args),
            Self::Validate(args) => validate::run(args),
            Self::SlowPath(args) => slow_path::run(args),
            Self::Forecast(args) => forecast::run(args),
            Self::Completions { shell } => completions(shell),
            Self::Man { folder } => man(&folder),
        }
    }

    fn is_daemon(&self) -> bool {
        matches!(self, Self::Agent(_) | Self::Controller(_))
    }
}

pub fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::parse();
    start_logging(log_format, command.is_daemon());
    let Err(error) = command.run() else { return ExitCode::SUCCESS };
    match log_format {
        LogFormat::Json => tracing::error!("{error:#}"),
        LogFormat::Text => drop(writeln!(
            std::io::stderr(),
            "error: {}",
            render::without_controls(&format!("{error:#}"))
        )),
    }
    ExitCode::from(exit_status(&error))
}

/// 2 for the user's mistakes, and 1 for other failures.
fn exit_status(error: &anyhow::Error) -> u8 {
    let is_users_mistake = |cause: &(dyn std::error::Error + 'static)| {
        cause.is::<BadInput>()
            || cause.is::<ModelError>()
            || cause
                .downcast_ref()
                .is_some_and(|error: &SearchError| *error != SearchError::Stopped)
    };
    if error.chain().any(is_users_mistake) { 2 } else { 1 }
}

fn start_logging(format: LogFormat, daemon: bool) {
    let usual = if daemon { "error,quorumscope=info" } else { "error,quorumscope=warn" };
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(usual));
    let logs = tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_env_filter(filter)
        .with_target(false)
        .log_internal_errors(false);
    let logs =
        logs.with_ansi(std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none());
    match format {
        LogFormat::Json => logs.json().init(),
        // The journal adds its own times.
        LogFormat::Text if daemon && std::env::var_os("JOURNAL_STREAM").is_none() => logs.init(),
        LogFormat::Text => logs.without_time().init(),
    }
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "quorumscope", &mut script);
    render::print(&String::from_utf8(script)?)
}

fn man(folder: &Path) -> Result<()> {
    let write = std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
    write.with_context(|| format!("cannot write to {}", folder.display()))
}

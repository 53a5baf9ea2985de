//! The commands that ask a running controller: `status`, `matrix` and `history`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use super::files::ConfigFile;
use crate::clock;
use crate::controller::History;
use crate::daemon::Setup;
use crate::net::client;
use crate::network::Health;
use crate::output::{Output, Printable, Table, cell};
use crate::present::tables;
use crate::report::{Episode, Link, Phase, Recommendation, Report};
use crate::store::Store;

const MAX_BODY: usize = 64 << 20;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    pub config: ConfigFile,
    #[command(flatten)]
    pub output: Output,
}

#[derive(clap::Args)]
pub struct HistoryArgs {
    #[command(flatten)]
    common: Args,
    /// Read the controller's database in this folder, and do not ask the controller
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// How many episodes at most, newest first
    #[arg(long, default_value_t = 1000)]
    limit: u32,
}

impl Args {
    fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        let Setup { config, access } = Setup::load(&self.config.path)?;
        let shown = config
            .controller
            .url
            .as_ref()
            .map_or_else(|| config.controller_url(), ToString::to_string);
        let answer = super::block_on(async {
            client::json(access.get_own(&(config.controller_url() + route))?, MAX_BODY).await
        });
        answer.with_context(|| {
            format!(
                "cannot ask the controller at {shown} (set controller.url if it runs elsewhere)"
            )
        })
    }
}

pub fn status(args: Args) -> Result<()> {
    args.output.format.print(&args.get::<Report>("/api/v1/status")?)
}

pub fn matrix(args: Args) -> Result<()> {
    let mut report: Report = args.get("/api/v1/status")?;
    report.links.retain(|link| link.health.measured());
    args.output.format.print(&Matrix {
        rows: tables::round_trips(&report),
        grid: grid(&report),
        links: report.links,
    })
}

pub fn history(HistoryArgs { common, data_dir, limit }: HistoryArgs) -> Result<()> {
    let history = match data_dir {
        None => common.get(&format!("/api/v1/history?limit={limit}"))?,
        Some(folder) => super::block_on(async {
            Ok(History {
                episodes: Store::open_controllers_read_only(&folder).await?.episodes(limit).await?,
            })
        })?,
    };
    common.output.format.print(&history)
}

fn grid(report: &Report) -> Table {
    let names = report.sites.iter().map(|site| site.name.clone());
    let row = |(i, (name, links)): (usize, (String, Vec<Option<&Link>>))| {
        let cells = links
            .into_iter()
            .enumerate()
            .map(|(j, link)| if i == j { String::new() } else { tables::link(link, 1) });
        [name].into_iter().chain(cells).collect::<Vec<_>>()
    };
    Table::new(
        ["from \\ to".into()].into_iter().chain(names.clone()),
        names.zip(report.link_grid()).enumerate().map(row),
    )
}

/// An option for a person: in full if it fires or is about to.
pub fn paragraph(option: &Recommendation) -> String {
    let mut lines = vec![option.summary.clone()];
    lines.extend((option.phase != Phase::Keep).then(|| option.reason.clone()));
    if option.firing || option.phase == Phase::Pending {
        lines.extend(option.details().lines().map(String::from));
    } else {
        lines.extend(option.proof.caveat());
    }
    lines.extend(option.ruled_out_lines());
    format!(
        "{:<10} {:<8} {}",
        option.kind.name(),
        option.phase.name(),
        lines.join(&format!("\n{:20}", ""))
    )
}

impl Printable for Report {
    fn rows(&self) -> Table {
        let current = self
            .current
            .iter()
            .map(|today| ("current", false, &today.layout, today.latency_ms, 0.0));
        let options = self
            .recommendations
            .iter()
            .map(|o| (o.kind.name(), o.firing, &o.layout, o.latency_ms, o.gain_ms));
        let rows = current.chain(options).map(|(kind, firing, layout, latency, gain)| {
            let leader = layout.leader.clone().unwrap_or_default();
            [
                kind.into(),
                firing.to_string(),
                layout.protocol.to_string(),
                layout.replicas.join(","),
                leader,
                cell(latency, 3),
                cell(gain, 3),
            ]
        });
        Table::new(
            ["kind", "firing", "protocol", "replicas", "leader", "latency_ms", "gain_ms"],
            rows,
        )
    }

    fn text(&self) -> String {
        let when = self
            .evaluated_at
            .map(|time| time.format(", as of %F %T UTC").to_string())
            .unwrap_or_default();
        let mut head = vec![
            self.verdict.clone(),
            format!("Cluster {}{when}. Measurements: {}.", self.cluster, self.state.name()),
        ];
        head.extend(self.current.iter().flat_map(tables::today));
        let problems = self.problems.iter().filter(|problem| problem.worth_showing(self));
        head.extend(
            problems
                .map(|problem| &problem.summary)
                .chain(&self.notes)
                .map(|line| format!("! {line}")),
        );
        let mut parts = vec![
            head.join("\n"),
            self.recommendations.iter().map(paragraph).collect::<Vec<_>>().join("\n"),
        ];
        if self.current.is_some() {
            parts.push(format!("Each protocol at its best\n{}", tables::protocols(self)));
            parts.push(format!("After a failure\n{}", tables::failures(self)));
        }
        let all_good =
            self.links.iter().all(|link| link.health == Health::Good) && !self.links.is_empty();
        parts.push(format!(
            "Round trips, in ms\n{}{}",
            grid(self),
            if all_good { "" } else { tables::LINK_LEGEND }
        ));
        parts
            .iter()
            .map(|part| part.trim_end())
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("\n\n")
    }
}

#[derive(serde::Serialize)]
struct Matrix {
    links: Vec<Link>,
    #[serde(skip)]
    rows: Table,
    #[serde(skip)]
    grid: Table,
}

impl Printable for Matrix {
    fn rows(&self) -> Table {
        self.rows.clone()
    }

    fn text(&self) -> String {
        self.grid.to_string()
    }
}

pub fn episode_rows(episodes: &[Episode]) -> Table {
    let row = |e: &Episode| {
        [
            e.kind.name().into(),
            clock::rfc3339(e.started_at),
            e.ended_at.map(clock::rfc3339).unwrap_or_default(),
            e.to.protocol.to_string(),
            e.to.replicas.join(","),
            e.to.leader.clone().unwrap_or_default(),
            cell(e.gain_ms, 3),
            e.ending.map_or("", |ending| ending.name()).into(),
            cell(e.predicted_gain_ms, 3),
            cell(e.achieved_gain_ms, 3),
        ]
    };
    let header = "kind started_at ended_at protocol replicas leader gain_ms ending predicted_gain_ms achieved_gain_ms";
    Table::new(header.split(' '), episodes.iter().map(row))
}

impl Printable for History {
    fn rows(&self) -> Table {
        episode_rows(&self.episodes)
    }

    fn text(&self) -> String {
        if self.episodes.is_empty() {
            "No recommendation has fired yet.".into()
        } else {
            tables::episodes(&self.episodes).to_string()
        }
    }
}

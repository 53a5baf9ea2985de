//! The commands that ask a running controller: `status` and `matrix`.

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use super::files::ConfigFile;
use crate::assess::Client;
use crate::cluster::Layout;
use crate::measure::network::Health;
use crate::present::{fleet, tables};
use crate::render::{Output, Printable, Table, cell};
use crate::report::{GroupSummary, Link, Overview, Percentiles, Phase, Recommendation, Report};
use crate::runtime::daemon::Setup;
use crate::runtime::http::client;
use crate::util::error::bad;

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
pub struct StatusArgs {
    #[command(flatten)]
    common: Args,
    /// Show only each client's mean, p50 and p99, today and after each change
    #[arg(long)]
    by_client: bool,
    /// Show this group, and not all of them. '' is the group of [cluster]
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
}

impl Args {
    pub fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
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

pub fn group_parameter(name: &str) -> String {
    url::form_urlencoded::Serializer::new(String::new()).append_pair("group", name).finish()
}

pub fn status(StatusArgs { common, by_client, group }: StatusArgs) -> Result<()> {
    let format = common.output.format;
    let mut report: Report = common.get("/api/v1/status")?;
    match (group, report.named_groups) {
        (None, None) => {}
        (None, Some(_)) if by_client => {
            return Err(bad!("--by-client is for one group; name it with --group"));
        }
        (None, Some(_)) => return format.print(&common.get::<Overview>("/api/v1/groups")?),
        (Some(name), None) if name.is_empty() => {}
        (Some(_), None) => {
            return Err(bad!("the controller has no named groups; leave out --group"));
        }
        (Some(name), Some(_)) => {
            let Overview { groups, .. } = common.get("/api/v1/groups")?;
            if groups.iter().all(|group| group.name.as_deref().unwrap_or_default() != name) {
                return Err(bad!("there is no group {name:?}; `quorumscope status` lists them"));
            }
            report = common.get(&format!("/api/v1/status?{}", group_parameter(&name)))?;
        }
    }
    if by_client { format.print(&ByClient::of(&report)) } else { format.print(&report) }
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

fn layout_cells(layout: &Layout) -> [String; 3] {
    let leader = layout.leader.clone().unwrap_or_default();
    [layout.protocol.to_string(), layout.replicas.join(","), leader]
}

impl Printable for Report {
    fn rows(&self) -> Table {
        let mut rows: Vec<Vec<String>> = Vec::new();
        if let Some(today) = &self.current {
            let mut row = vec!["current".into(), false.to_string()];
            row.extend(layout_cells(&today.layout));
            let Percentiles { p50_ms, p99_ms } = today.percentiles;
            row.extend(
                [Some(today.latency_ms), Some(0.0), p50_ms, p99_ms, None].map(|ms| cell(ms, 3)),
            );
            row.push(self.objective.to_string());
            rows.push(row);
        }
        for option in &self.recommendations {
            let mut row = vec![option.kind.name().into(), option.firing.to_string()];
            row.extend(layout_cells(&option.layout));
            row.extend([option.latency_ms, option.gain_ms].map(|ms| cell(ms, 3)));
            let Percentiles { p50_ms, p99_ms } = option.percentiles;
            row.extend([p50_ms, p99_ms, option.p99_worse_by_ms].map(|ms| cell(ms, 3)));
            row.push(self.objective.to_string());
            rows.push(row);
        }
        let header = "kind firing protocol replicas leader latency_ms gain_ms p50_ms p99_ms \
            p99_worse_by_ms objective";
        Table::new(header.split(' '), rows)
    }

    fn text(&self) -> String {
        let when = self
            .evaluated_at
            .map(|time| time.format(", as of %F %T UTC").to_string())
            .unwrap_or_default();
        let group = self.group.as_ref().map(|name| format!(", group {name}")).unwrap_or_default();
        let mut head = vec![
            self.verdict.clone(),
            format!("Cluster {}{group}{when}. Measurements: {}.", self.cluster, self.state.name()),
        ];
        head.extend(self.current.iter().flat_map(tables::today));
        head.extend(tables::objective(self));
        head.extend(
            tables::problems(self)
                .map(|problem| &problem.summary)
                .chain(&self.notes)
                .map(|line| format!("! {line}")),
        );
        let mut parts = vec![
            head.join("\n"),
            self.recommendations.iter().map(paragraph).collect::<Vec<_>>().join("\n"),
        ];
        if self.current.is_some() {
            parts.push(format!("Latency, in ms\n{}", tables::clients(self)));
            parts.push(format!("Each protocol at its best, in ms\n{}", tables::protocols(self)));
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

impl Printable for Overview {
    fn rows(&self) -> Table {
        let row = |group: &GroupSummary| {
            let advice = group.advice.as_ref();
            let mut row = vec![group.name.clone().unwrap_or_default(), group.state.name().into()];
            row.extend(group.current.as_ref().map(layout_cells).unwrap_or_default());
            row.extend([cell(group.latency_ms, 3), cell(group.gain_ms, 3)]);
            row.push(group.objective.to_string());
            let words = advice.map(|each| [each.kind.name(), each.phase.name(), &each.action]);
            row.extend(words.unwrap_or_default().map(String::from));
            let problems = group.problems.iter().map(|fault| fault.alert_name());
            row.push(problems.collect::<Vec<_>>().join(","));
            row
        };
        let header = "group state protocol replicas leader latency_ms gain_ms objective kind \
            phase action problems";
        Table::new(header.split(' '), self.groups.iter().map(row))
    }

    fn text(&self) -> String {
        let when = self.evaluated_at.map(|time| time.format(", as of %F %T UTC").to_string());
        let mut lines = vec![
            self.verdict.clone(),
            format!("Cluster {}{}.", self.cluster, when.unwrap_or_default()),
        ];
        let warnings = self.problems.iter().map(|problem| &problem.summary).chain(&self.notes);
        lines.extend(warnings.map(|line| format!("! {line}")));
        lines.push(format!("\n{}", fleet::table(self)));
        lines.push("`quorumscope status --group NAME` gives a group's causes and steps.".into());
        lines.join("\n")
    }
}

#[derive(serde::Serialize)]
struct ByClient<'a> {
    clients: Vec<ClientUnder<'a>>,
    #[serde(skip)]
    report: &'a Report,
}

/// One client's latency under one deployment.
#[derive(serde::Serialize)]
struct ClientUnder<'a> {
    /// `current`, or a kind of recommendation.
    kind: &'static str,
    #[serde(flatten)]
    client: &'a Client,
}

impl<'a> ByClient<'a> {
    fn of(report: &'a Report) -> Self {
        let mut clients = Vec::new();
        if let Some(today) = &report.current {
            clients
                .extend(today.clients.iter().map(|client| ClientUnder { kind: "current", client }));
            for option in &report.recommendations {
                let kind = option.kind.name();
                clients.extend(option.clients.iter().map(|client| ClientUnder { kind, client }));
            }
        }
        Self { clients, report }
    }
}

impl Printable for ByClient<'_> {
    fn rows(&self) -> Table {
        let row = |&ClientUnder { kind, client }: &ClientUnder| {
            [
                kind.into(),
                client.site.clone(),
                cell(client.share, 4),
                cell(client.latency_ms, 3),
                cell(client.p50_ms, 3),
                cell(client.p99_ms, 3),
                cell(client.gain_ms, 3),
            ]
        };
        let header = ["kind", "site", "share", "latency_ms", "p50_ms", "p99_ms", "gain_ms"];
        Table::new(header, self.clients.iter().map(row))
    }

    fn text(&self) -> String {
        match self.report.current {
            Some(_) => tables::clients(self.report).to_string(),
            None => self.report.verdict.clone(),
        }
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

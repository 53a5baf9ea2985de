//! The commands that ask a running controller: `status` and `matrix`.

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use super::files::ConfigFile;
use crate::cluster::GroupId;
use crate::render::status::grid;
use crate::render::{Output, Printable, Table, cell, tables};
use crate::report::{ClientFigures, LinkRow, Overview, Report};
use crate::runtime::daemon::LoadedConfig;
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
    group: Option<GroupId>,
}

impl Args {
    pub fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        let LoadedConfig { config, access } = LoadedConfig::load(&self.config.path)?;
        let shown = config
            .controller
            .url
            .as_ref()
            .map_or_else(|| config.controller_url(), ToString::to_string);
        let answer = super::block_on(async {
            client::json(access.get_from_daemon(&(config.controller_url() + route))?, MAX_BODY)
                .await
        });
        answer.with_context(|| {
            format!(
                "cannot ask the controller at {shown} (set controller.url if it runs elsewhere)"
            )
        })
    }
}

pub fn group_parameter(id: &GroupId) -> String {
    url::form_urlencoded::Serializer::new(String::new()).append_pair("group", id.key()).finish()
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
        (Some(GroupId::Unnamed), None) => {}
        (Some(_), None) => {
            return Err(bad!("the controller has no named groups; leave out --group"));
        }
        (Some(id), Some(_)) => {
            let Overview { groups, .. } = common.get("/api/v1/groups")?;
            if groups.iter().all(|group| group.id != id) {
                let name = id.key();
                return Err(bad!("there is no group {name:?}; `quorumscope status` lists them"));
            }
            report = common.get(&format!("/api/v1/status?{}", group_parameter(&id)))?;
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
    client: &'a ClientFigures,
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
            None => self.report.verdict.to_string(),
        }
    }
}

#[derive(serde::Serialize)]
struct Matrix {
    links: Vec<LinkRow>,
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

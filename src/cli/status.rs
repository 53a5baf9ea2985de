//! The commands that ask a running controller: `status`, `matrix` and `history`.

use crate::report::Percentiles;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use super::daemons::ConfigFile;
use crate::cluster::GroupId;
use crate::controller::History;
use crate::measure::readings::LatencyScope;
use crate::render::status::grid;
use crate::render::verdict::regression;
use crate::render::{Output, Printable, Table, cell, tables};
use crate::report::{ClientFigures, Episode, GroupEpisode, LinkRow, Overview, Report};
use crate::runtime::daemon::LoadedConfig;
use crate::runtime::http::client;
use crate::runtime::store::Store;
use crate::util::clock;
use crate::util::error::bad;

const MAX_REPORT_BYTES: usize = 64 << 20;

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
        let url = config.controller_url();
        let shown = config.controller.url.as_ref().map_or(url.clone(), ToString::to_string);
        let answer = super::block_on(async {
            client::json(access.get_from_daemon(&(url + route))?, MAX_REPORT_BYTES).await
        });
        let hint = "set controller.url if it runs elsewhere";
        answer.with_context(|| format!("cannot ask the controller at {shown} ({hint})"))
    }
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
            report = common.get(&format!("/api/v1/status?{}", id.query()))?;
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
            let options =
                report.recommendations.iter().map(|each| (each.kind.name(), &each.clients));
            for (kind, each) in [("current", &today.clients)].into_iter().chain(options) {
                clients.extend(each.iter().map(|client| ClientUnder { kind, client }));
            }
        }
        Self { clients, report }
    }
}

impl Printable for ByClient<'_> {
    fn rows(&self) -> Table {
        let row = |&ClientUnder { kind, client }: &ClientUnder| {
            let Percentiles { p50_ms, p99_ms } = client.percentiles;
            let figures = [Some(client.latency_ms), p50_ms, p99_ms, Some(client.gain_ms)];
            let [mean, p50, p99, gain] = figures.map(|ms| cell(ms, 3));
            [kind.into(), client.site.clone(), cell(client.share, 4), mean, p50, p99, gain]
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
    /// Show only this group's. '' is the group of [cluster]
    #[arg(long, value_name = "NAME")]
    group: Option<GroupId>,
}

pub fn history(HistoryArgs { common, data_dir, limit, group }: HistoryArgs) -> Result<()> {
    let mut history: History = match data_dir {
        None => {
            let only = group.as_ref().map(GroupId::query).unwrap_or_default();
            common.get(format!("/api/v1/history?limit={limit}&{only}").trim_end_matches('&'))?
        }
        Some(folder) => super::block_on(async {
            let store = Store::open_controller_read_only(&folder).await?;
            Ok(History { episodes: store.episodes(group.as_ref(), limit).await? })
        })?,
    };
    // An older controller ignores the parameter.
    if let Some(id) = group {
        history.episodes.retain(|each| each.group == id);
    }
    common.output.format.print(&history)
}

/// With a last column for the group, if `has_groups`.
pub fn episode_rows(episodes: &[GroupEpisode], has_groups: bool) -> Table {
    let row = |e: &Episode| {
        let achieved_is = match e.achieved_gain_ms {
            None => "",
            Some(_) if e.is_measured_at_clients() => "measured at the clients",
            Some(_) => "modelled",
        };
        let measured_at = match e.measured.map(|measured| measured.at) {
            None => "",
            Some(LatencyScope::Client) => "client",
            Some(LatencyScope::Server) => "server",
        };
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
            e.objective.to_string(),
            achieved_is.into(),
            measured_at.into(),
            cell(e.measured.map(|measured| measured.gain_ms), 3),
            cell(e.measured.and_then(|measured| measured.predicted_gain_ms), 3),
            e.way_back.clone().unwrap_or_default().to_string(),
        ]
    };
    let header = "kind started_at ended_at protocol replicas leader gain_ms ending \
        predicted_gain_ms achieved_gain_ms objective achieved_is measured_at measured_gain_ms \
        measured_predicted_gain_ms way_back";
    let mut table = Table::new(header.split(' '), episodes.iter().map(|each| row(&each.episode)));
    if has_groups {
        table.header.push("group".into());
        for (row, each) in table.rows.iter_mut().zip(episodes) {
            row.push(each.group.key().into());
        }
    }
    table
}

impl Printable for History {
    fn rows(&self) -> Table {
        episode_rows(&self.episodes, self.episodes.iter().any(|each| !each.group.is_unnamed()))
    }

    fn text(&self) -> String {
        if self.episodes.is_empty() {
            return "No recommendation has fired yet.".into();
        }
        // The table is wide, and its last column is easily missed.
        let mut lines = Vec::new();
        for GroupEpisode { group, episode } in
            self.episodes.iter().filter(|each| each.episode.way_back.is_some())
        {
            let group = group.name().map(|name| format!(", group {name}")).unwrap_or_default();
            let started = episode.started_at.format("%F %T");
            lines.push(format!("! {started}{group}: {}\n", regression(episode)));
        }
        lines.push(tables::episodes(&self.episodes).to_string());
        if self.episodes.iter().any(|each| each.episode.achieved_gain_ms.is_some()) {
            lines.push(tables::OUTCOME_LEGEND.into());
        }
        lines.join("\n")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// A leader move that was applied, and was predicted to gain 20 ms.
    fn applied_move(outcome: Value) -> History {
        let led_by = |leader: &str| json!({"protocol": "raft", "replicas": ["a", "b", "c"], "leader": leader, "entry": "leader"});
        let common = json!({
            "kind": "leader", "started_at": "2026-01-01T00:00:00Z", "gain_ms": 20.0, "optimal": true,
            "earlier": [], "from": led_by("a"), "cause": "", "ending": "applied", "predicted_gain_ms": 20.0,
        });
        let parts = [led_by("b"), common, outcome];
        let fields = parts.iter().flat_map(|part| part.as_object().unwrap().clone());
        History { episodes: vec![serde_json::from_value(fields.collect()).unwrap()] }
    }

    fn last_columns(history: &History) -> String {
        history.rows().rows[0][9..].join("|")
    }

    #[test]
    fn only_a_gain_with_a_measurement_at_the_clients_is_called_observed() {
        let measured = json!({"at": "client", "gain_ms": 18.0});
        let at_clients = applied_move(
            json!({"achieved_gain_ms": 18.0, "achieved_observed": true, "measured": measured}),
        );
        assert!(at_clients.text().contains("18.0 ms observed"));
        assert_eq!(
            last_columns(&at_clients),
            "18.000|mean|measured at the clients|client|18.000||"
        );

        let of_release_1 =
            applied_move(json!({"achieved_gain_ms": 18.0, "achieved_observed": true}));
        assert!(of_release_1.text().contains("18.0 ms modelled"));
        assert_eq!(last_columns(&of_release_1), "18.000|mean|modelled||||");
    }

    #[test]
    fn a_harmful_change_comes_first_and_a_server_side_gain_stays_apart() {
        let history = applied_move(json!({
            "objective": "p99", "achieved_gain_ms": -30.0, "achieved_observed": false, "way_back": "Undo it.",
            "measured": {"at": "server", "gain_ms": 5.0, "predicted_gain_ms": 6.0},
        }));
        let text = history.text();
        let first = text.lines().next().unwrap();
        assert!(first.contains("made things worse") && first.ends_with("Undo it."), "{text}");
        assert!(
            text.contains("20.0 in p99") && text.contains("without the clients' leg"),
            "{text}"
        );
        assert_eq!(last_columns(&history), "-30.000|p99|modelled|server|5.000|6.000|Undo it.");
    }
}

//! `replay`: the alerts that a configuration would have raised, over a series or a database.

use crate::render::counted;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use chrono::{DateTime, Utc};

use super::offline::source::{EndFlags, TableFlags};
use super::offline::values;
use super::status::{self, episode_rows};
use crate::advice::fleet::Replay;
use crate::config::Config;
use crate::controller::MEMBERSHIP;
use crate::formats::{names, series, tables};
use crate::measure::membership_cache::MembershipCache;
use crate::measure::network::{FixedLink, Probe, TimedProbe};
use crate::model::{RttMatrix, SiteId};
use crate::render::tables::episodes;
use crate::render::{Printable, Table};
use crate::report::{Pause, Replayed};
use crate::runtime::store::{Period, Store};
use crate::util::clock::{self, Millis};
use crate::util::error::bad;
use crate::util::stats::median_step;

/// Show which alerts a configuration would have raised over recorded measurements
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("recording").required(true))]
pub struct Args {
    #[command(flatten)]
    common: status::Args,
    /// Probes, with columns time,source,target,rtt_ms, or the output of ping, fping, mtr or RIPE
    /// Atlas, or a folder of them. It may be repeated. An empty, zero or negative RTT is a lost probe
    #[arg(long, value_name = "FILE", group = "recording")]
    series: Vec<PathBuf>,
    /// A controller's folder. The controller may be running
    #[arg(long, value_name = "DIR", group = "recording")]
    data_dir: Option<PathBuf>,
    /// A table of round trips, for the pairs of sites that the series lacks. It may be repeated, or
    /// name a folder
    #[arg(long, value_name = "FILE", conflicts_with = "data_dir")]
    rtt: Vec<PathBuf>,
    #[command(flatten)]
    table_flags: TableFlags,
    #[command(flatten)]
    end_flags: EndFlags,
    /// The cluster's own. A site that stalls for longer is unfit [default: the configuration's]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    election_timeout: Option<Duration>,
}

pub fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.common.config.path)?;
    let mut listed = MembershipCache::default();
    if let Some(folder) = args.data_dir.as_ref().filter(|_| config.discovers_groups()) {
        let stored =
            async { Ok(Store::open_controller_read_only(folder).await?.state(MEMBERSHIP).await) };
        listed = super::block_on(stored)?.unwrap_or_default();
    }
    let mut overlay = config.overlay(&listed);
    overlay.election_timeout = args.election_timeout;
    let groups = config.groups_under(&overlay);
    let schedule = |time: Millis| config.controller.schedule.after(time);
    let mut replay = Replay::new(&groups, &schedule);
    match &args.data_dir {
        Some(folder) => super::block_on(play_database(&mut replay, &config, folder))?,
        None => play_series(&mut replay, &config, &args)?,
    }
    let replayed = replay.finish();
    if replayed.informed_evaluations == 0 {
        tracing::warn!(
            "nothing could be evaluated. {} Each link needs {} replies within controller.window, or a value from --rtt",
            replayed.last_problems.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "),
            config.controller.min_samples
        );
    } else if !replayed.uninformed.is_empty() {
        let groups: Vec<&str> = replayed.uninformed.iter().map(String::as_str).collect();
        tracing::warn!(
            "the recording lacks links that these groups need: {}",
            names::first_few(&groups)
        );
    }
    let leaderless =
        replayed.pauses.iter().find(|period| period.pause_code == Pause::LeaderUnclear.code());
    if let Some(period) = leaderless.filter(|_| args.data_dir.is_none()) {
        let table = period.group.name().map_or("cluster".into(), |name| format!("groups.{name}"));
        tracing::warn!(
            "no leader is known, so all advice was paused; a series does not say who leads, so set \
             {table}.leader in {}",
            config.path.display()
        );
    }
    args.common.output.format.print(&replayed)
}

fn play_series(replay: &mut Replay, config: &Config, args: &Args) -> Result<()> {
    let sites = &config.settings().sites;
    let ends = &mut args.end_flags.ends();
    let probes = series::read(&args.series, ends, sites)?;
    ends.finish_series();
    let options = args.table_flags.options();
    let table =
        (!args.rtt.is_empty()).then(|| tables::read(&args.rtt, &options, ends)).transpose()?;
    ends.warn_if_unused();
    if probes.iter().filter_map(|probe| probe.rtt_ms).all(|ms| ms < 1.0) {
        tracing::warn!(
            "{} has no round trip of 1 ms or more; if they are in seconds, name the column rtt_s",
            names::list(args.series.iter().map(|path| path.to_string_lossy()))
        );
    }
    let mut times: BTreeMap<(SiteId, SiteId), Vec<Millis>> = BTreeMap::new();
    for probe in &probes {
        times.entry((probe.source, probe.target)).or_default().push(probe.time);
    }
    let steps = times.values().filter_map(|times| median_step(times.iter().copied()));

    let mesh = &mut replay.observations.mesh;
    mesh.sampling.from_agents = false;
    mesh.interval = Duration::from_millis(steps.max().unwrap_or(0) as u64);
    if let Some(table) = table {
        // A fixed value for the way back would halve every change in the series.
        let is_probed = |a, b| times.contains_key(&(a, b)) || times.contains_key(&(b, a));
        mesh.fixed = links_in(&table, sites);
        mesh.fixed.retain(|link| !is_probed(link.source, link.target));
    }
    for TimedProbe { time, source, target, rtt_ms } in probes {
        let probe = rtt_ms.map_or(Probe::LOST, Probe::reply);
        replay.at(time).mesh.add_probe(time, source, target, probe);
    }
    Ok(())
}

/// The round trips that a table has between these sites.
fn links_in(table: &RttMatrix, sites: &RttMatrix) -> Vec<FixedLink> {
    let in_table: Vec<Option<SiteId>> =
        sites.ids().map(|site| names::site(table, sites.name(site)).ok()).collect();
    let link = |source: SiteId, target: SiteId| {
        let rtt = table.rtt(in_table[source]?, in_table[target]?).filter(|_| source != target)?;
        Some(FixedLink { source, target, rtt_ms: rtt.ms() })
    };
    sites.ids().flat_map(|a| sites.ids().filter_map(move |b| link(a, b))).collect()
}

async fn play_database(replay: &mut Replay<'_>, config: &Config, folder: &Path) -> Result<()> {
    let mut spans: BTreeMap<SiteId, Millis> = BTreeMap::new();
    let store = Store::open_controller_read_only(folder).await?;
    let read = store.each_record(Period::ALL, |site, record| {
        let Some(site) = config.site(site) else { return };
        // Old records are rolled up, and come a minute apart.
        spans.insert(site, record.span_ms.min(60_000));
        let longest = Duration::from_millis(spans.values().copied().max().unwrap_or(0) as u64);
        let observations = replay.at(record.time_ms);
        observations.mesh.interval = longest.max(config.agent.probe_interval);
        observations.add_record(site, record.time_ms, record);
    });
    read.await?;
    if spans.is_empty() {
        return Err(bad!(
            "the database in {} has no records of the sites in {}",
            folder.display(),
            config.path.display()
        ));
    }
    Ok(())
}

impl Printable for Replayed {
    fn rows(&self) -> Table {
        episode_rows(&self.alerts, self.has_named_groups)
    }

    fn text(&self) -> String {
        let mut parts = Vec::new();
        if !self.alerts.is_empty() {
            parts.push(episodes(&self.alerts).to_string());
        }
        if !self.problems.is_empty() {
            let rows = self.problems.iter().map(|period| {
                let [started, lasted] = when(period.started_at, period.ended_at);
                [started, lasted, period.alert.alert_name(), period.summary.to_string()]
            });
            let table = Table::new(["started, UTC", "lasted", "problem", ""], rows);
            parts.push(table.with_groups(self.problems.iter().map(|each| &each.group)).to_string());
        }
        if !self.pauses.is_empty() {
            let rows = self.pauses.iter().map(|period| {
                let [started, lasted] = when(period.started_at, period.ended_at);
                let kinds = names::list(period.kinds.iter().map(|kind| kind.name()));
                [started, lasted, kinds, period.reason.to_string()]
            });
            let table = Table::new(["started, UTC", "lasted", "advice paused", "because"], rows);
            parts.push(table.with_groups(self.pauses.iter().map(|each| &each.group)).to_string());
        }

        parts.push(format!(
            "{} in {} evaluations, {} of them with enough data. {} and {}.",
            counted(self.alerts.len(), "alert"),
            self.evaluations,
            self.informed_evaluations,
            counted(self.problems.len(), "problem"),
            counted(self.pauses.len(), "pause"),
        ));
        parts.join("\n")
    }
}

/// The start of a period and its length, as cells.
fn when(start: DateTime<Utc>, end: Option<DateTime<Utc>>) -> [String; 2] {
    let lasted = end.map(|end| clock::span((end - start).as_seconds_f64()));
    [start.format("%F %T").to_string(), lasted.unwrap_or_else(|| "to the end".into())]
}

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::model::SiteId;
use anyhow::Result;
use serde::Serialize;

use super::status::{self, episode_rows};
use crate::advice::replay::Replay;
use crate::advice::{Episode, Observations, Probe, tables};
use crate::clock::Millis;
use crate::config::Config;
use crate::error::bad;
use crate::input::{names, series, table};
use crate::output::{Printable, Table};
use crate::stats::median;
use crate::store::Store;

/// Show which alerts a configuration would have raised over recorded measurements
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("recording").required(true))]
pub struct Args {
    #[command(flatten)]
    common: status::Args,
    /// Probes, with columns time,source,target,rtt_ms. An empty or negative RTT is a lost probe
    #[arg(long, value_name = "FILE", group = "recording")]
    series: Option<PathBuf>,
    /// A controller's folder. The controller may be running
    #[arg(long, value_name = "DIR", group = "recording")]
    data_dir: Option<PathBuf>,
    /// A table of round trips, for the pairs of sites that the series lacks
    #[arg(long, value_name = "FILE", conflicts_with = "data_dir")]
    rtt: Option<PathBuf>,
}

#[derive(Serialize)]
struct Replayed {
    alerts: Vec<Episode>,
    evaluations: u64,
    /// Those that had all the links they needed.
    informed_evaluations: u64,
}

pub fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.common.config.path)?;
    let mut replay = match &args.series {
        Some(series) => of_series(&config, series, args.rtt.as_deref())?,
        None => super::block_on(of_database(
            &config,
            &args.data_dir.unwrap_or_default().join("controller.db"),
        ))?,
    };
    let alerts = replay.finish();
    if replay.informed == 0 {
        tracing::warn!(
            "nothing could be evaluated. {} Each link needs {} replies within controller.window, or a value from --rtt",
            replay.problems().join(" "),
            config.controller.min_samples
        );
    }
    args.common.output.format.print(&Replayed {
        alerts,
        evaluations: replay.evaluations,
        informed_evaluations: replay.informed,
    })
}

fn of_series<'a>(config: &'a Config, path: &Path, rtt: Option<&Path>) -> Result<Replay<'a>> {
    let sites = config.matrix();
    let probes = series::read(path, &sites)?;
    if probes.iter().filter_map(|probe| probe.rtt_ms).all(|ms| ms < 1.0) {
        tracing::warn!(
            "{} has no round trip of 1 ms or more; if they are in seconds, name the column rtt_s",
            path.display()
        );
    }
    let mut times: BTreeMap<(SiteId, SiteId), Vec<Millis>> = BTreeMap::new();
    probes
        .iter()
        .for_each(|probe| times.entry((probe.source, probe.target)).or_default().push(probe.time));
    let step = |times: &Vec<Millis>| {
        median(times.windows(2).map(|pair| (pair[1] - pair[0]) as f64).filter(|&step| step > 0.0))
    };

    let mut observations = Observations::new(config);
    observations.expects_agents = false;
    observations.interval =
        Duration::from_millis(times.values().filter_map(step).fold(0.0, f64::max) as u64);
    if let Some(table) = rtt.map(table::read).transpose()? {
        let in_table: Vec<Option<SiteId>> =
            config.sites.keys().map(|name| names::site(&table, name).ok()).collect();
        let pairs = sites.ids().flat_map(|a| sites.ids().map(move |b| (a, b)));
        // A fixed value for the way back would halve every change in the series.
        let lacking = pairs.filter(|&(a, b)| {
            a != b && !times.contains_key(&(a, b)) && !times.contains_key(&(b, a))
        });
        observations.fixed = lacking
            .filter_map(|(a, b)| Some((a, b, table.rtt(in_table[a]?, in_table[b]?)?.ms())))
            .collect();
    }
    let mut replay = Replay::new(config, observations);
    for series::Probe { time, source, target, rtt_ms } in probes {
        replay.at(time).add_probe(
            config,
            time,
            [source, target],
            rtt_ms.map_or(Probe::LOST, Probe::reply),
        );
    }
    Ok(replay)
}

async fn of_database<'a>(config: &'a Config, path: &Path) -> Result<Replay<'a>> {
    let mut replay = Replay::new(config, Observations::new(config));
    let mut spans: BTreeMap<SiteId, Millis> = BTreeMap::new();
    let store = Store::open_read_only(path).await?;
    let read = store.each_record(crate::store::Period::ALL, |site, record| {
        let Some(site) = config.site(site) else { return };
        // Old records are rolled up, and come a minute apart.
        spans.insert(site, record.span_ms.min(60_000));
        let observations = replay.at(record.time_ms);
        observations.interval =
            Duration::from_millis(spans.values().copied().max().unwrap_or(0) as u64)
                .max(config.agent.probe_interval);
        observations.add_record(config, site, record.time_ms, record);
    });
    read.await?;
    if spans.is_empty() {
        return Err(bad!(
            "{} has no records of the sites in {}",
            path.display(),
            config.path.display()
        ));
    }
    Ok(replay)
}

impl Printable for Replayed {
    fn rows(&self) -> Table {
        episode_rows(&self.alerts)
    }

    fn text(&self) -> String {
        let table = if self.alerts.is_empty() {
            String::new()
        } else {
            format!("{}\n", tables::episodes(&self.alerts))
        };
        let alerts = if self.alerts.len() == 1 {
            "1 alert".into()
        } else {
            format!("{} alerts", self.alerts.len())
        };
        format!(
            "{table}{alerts} in {} evaluations, {} of them with enough data.",
            self.evaluations, self.informed_evaluations
        )
    }
}

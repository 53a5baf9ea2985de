//! Where the round trips come from: tables, series of probes, or a running controller.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::StatusCode;

use super::values;
use crate::config::{Endpoint, Security};
use crate::formats::ends::SiteOverrides;
use crate::formats::table::{self, ColumnNames, TableOptions};
use crate::formats::{locations, names, tables, text};
use crate::measure::network::{Network, ProbeSeries, RecordedNetwork};
use crate::model::{Location, Pair, RttMatrix, SiteId};
use crate::report::Places;
use crate::runtime::http::Access;
use crate::runtime::http::client::{self, Reply};
use crate::util::error::bad;

/// A table, probes, or both.
#[derive(clap::Args)]
#[command(next_help_heading = "Round trips")]
pub struct NetworkFlags {
    /// A table of round trips (CSV, Markdown or JSON), the output of ping, fping, mtr or RIPE
    /// Atlas, a folder of them, - for standard input, or a controller's URL. It may be repeated.
    /// With --series, it fills the pairs that the series lacks
    #[arg(long, value_name = "FILE|URL", required_unless_present = "series")]
    rtt: Vec<PathBuf>,
    /// Probes, with columns time,source,target,rtt_ms or as those tools print them, a folder of
    /// them, or a controller's URL. It may be repeated. An empty, zero or negative RTT is a lost
    /// probe
    #[arg(long, value_name = "FILE|URL")]
    series: Vec<PathBuf>,
    /// The cluster's own. It is checked against the round trips, and a site whose probes keep
    /// stalling for longer is not proposed
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = values::timeout)]
    pub election_timeout: Duration,
    #[command(flatten)]
    options: SourceOptions,
}

/// A table alone, for a command that does not model jitter.
#[derive(clap::Args)]
#[command(next_help_heading = "Round trips")]
pub struct MatrixFlags {
    /// A table of round trips (CSV, Markdown or JSON), the output of ping, fping, mtr or RIPE
    /// Atlas, a folder of them, - for standard input, or a controller's URL. It may be repeated
    #[arg(long, value_name = "FILE|URL", required = true)]
    rtt: Vec<PathBuf>,
    #[command(flatten)]
    options: SourceOptions,
}

/// Where the sites are, and how to reach a controller.
#[derive(clap::Args)]
struct SourceOptions {
    #[command(flatten)]
    table_flags: TableFlags,
    #[command(flatten)]
    end_flags: EndFlags,
    /// Columns site,latitude,longitude or site,region, or all four. Azure, AWS and GCP
    /// regions have built-in locations
    #[arg(long, value_name = "FILE")]
    locations: Option<PathBuf>,
    /// The controller's token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The CA that signed the controller's certificate
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl NetworkFlags {
    /// Reads the network, and warns of what is implausible in it.
    pub fn load(&self) -> Result<Network> {
        let ends = &mut self.options.end_flags.ends();
        let mut series = match (&self.series[..], &self.rtt[..]) {
            ([], []) => return Err(bad!("give --rtt or --series")),
            (_, []) => self.series(ends)?,
            ([], _) => self.table_with_any_probes(ends)?,
            _ => self.series_and_table(ends)?,
        };
        ends.warn_if_unused();
        self.options.locate(&self.rtt, &self.series, &mut series.sites)?;
        let network = if series.probes.is_empty() {
            Network::from_table(series.sites)
        } else {
            let recorded = RecordedNetwork::of(series, self.election_timeout)?;
            warn_of_dead_links(&recorded);
            recorded.network
        };
        warn_if_implausible(&network.matrix);
        Ok(network)
    }

    fn series(&self, ends: &mut SiteOverrides) -> Result<ProbeSeries> {
        let Some(remote) = self.options.remote("--series", &self.series)? else {
            return ProbeSeries::read_all(&self.series, ends);
        };
        let table = remote.table()?;
        Ok(remote.probes(&table)?.unwrap_or_else(|| ProbeSeries::without_probes(table)))
    }

    fn series_and_table(&self, ends: &mut SiteOverrides) -> Result<ProbeSeries> {
        if reads_input(&self.series) && reads_input(&self.rtt) {
            return Err(bad!("only one of --series and --rtt can read standard input"));
        }
        let ProbeSeries { sites, probes } = self.series(ends)?;
        ends.finish_series();
        let table = self.options.table(&self.rtt, ends)?;
        let merged = table::merge(&sites, &table)?;
        if merged.sites().len() == sites.sites().len() + table.sites().len() {
            tracing::warn!("--series and --rtt have no site in common; spell the names alike");
        }
        Ok(ProbeSeries { sites: merged, probes })
    }

    /// `--rtt` asks only for a table, so a failure to get a controller's probes is only a warning.
    fn table_with_any_probes(&self, ends: &mut SiteOverrides) -> Result<ProbeSeries> {
        let Some(remote) = self.options.remote("--rtt", &self.rtt)? else {
            return self.options.table(&self.rtt, ends).map(ProbeSeries::without_probes);
        };
        let table = remote.table()?;
        let probes = remote.probes(&table).unwrap_or_else(|error| {
            tracing::warn!("jitter and loss are not modelled: {error:#}");
            None
        });
        Ok(probes.unwrap_or_else(|| ProbeSeries::without_probes(table)))
    }
}

impl MatrixFlags {
    /// Reads the table, and warns of what is implausible in it.
    pub fn load(&self) -> Result<RttMatrix> {
        let ends = &mut self.options.end_flags.ends();
        let mut matrix = self.options.table(&self.rtt, ends)?;
        ends.warn_if_unused();
        self.options.locate(&self.rtt, &[], &mut matrix)?;
        warn_if_implausible(&matrix);
        Ok(matrix)
    }
}

impl SourceOptions {
    fn remote(&self, flag: &str, values: &[PathBuf]) -> Result<Option<RemoteController>> {
        let token_file = self.token_file.clone();
        let tls_ca = self.tls_ca.clone();
        RemoteController::at(flag, values, &Security { token_file, tls_ca, ..Security::default() })
    }

    fn table(&self, rtt: &[PathBuf], ends: &mut SiteOverrides) -> Result<RttMatrix> {
        match self.remote("--rtt", rtt)? {
            Some(remote) => remote.table(),
            None => tables::read(rtt, &self.table_flags.options(), ends),
        }
    }

    /// `--locations` overrides what a controller knows.
    fn locate(&self, rtt: &[PathBuf], series: &[PathBuf], matrix: &mut RttMatrix) -> Result<()> {
        for remote in
            [self.remote("--rtt", rtt)?, self.remote("--series", series)?].iter().flatten()
        {
            if let Err(error) = remote.locate(matrix)
                && self.locations.is_none()
            {
                tracing::warn!(
                    "each site is taken as its own region, unless you give --locations: {error:#}"
                );
            }
        }
        self.locations.as_ref().map_or(Ok(()), |path| locations::apply(path, matrix))
    }
}

fn reads_input(paths: &[PathBuf]) -> bool {
    paths.iter().any(|path| path == Path::new("-"))
}

fn warn_if_implausible(matrix: &RttMatrix) {
    for warning in table::review::warnings(matrix) {
        tracing::warn!("{warning}");
    }
    if table::review::looks_like_seconds(matrix) {
        tracing::warn!("every round trip is under 1 ms; if they are seconds, say so in the header");
    }
}

fn warn_of_dead_links(recorded: &RecordedNetwork) {
    let matrix = &recorded.network.matrix;
    let listed = |pairs: &[Pair]| {
        names::list(
            pairs.iter().map(|pair| format!("{}–{}", matrix.name(pair.a), matrix.name(pair.b))),
        )
    };
    if !recorded.cut.is_empty() {
        tracing::warn!("taken as cut, since no probe was answered: {}", listed(&recorded.cut));
    }
    if !recorded.died.is_empty() {
        tracing::warn!(
            "dead at the end of the series, and modelled from all of their probes: {}",
            listed(&recorded.died)
        );
    }
}

const MATRIX_ROUTE: &str = "/api/v1/matrix";
const PROBES_ROUTE: &str = "/api/v1/probes";
const SITES_ROUTE: &str = "/api/v1/sites";

/// A running controller, as a source of measurements.
struct RemoteController {
    controller: Endpoint,
    access: Access,
}

impl RemoteController {
    /// `None` if the values of this flag name files.
    fn at(flag: &str, values: &[PathBuf], security: &Security) -> Result<Option<Self>> {
        let is_url = |text: &&str| text.starts_with("http://") || text.starts_with("https://");
        let Some(url) = values.iter().filter_map(|value| value.to_str()).find(is_url) else {
            return Ok(None);
        };
        if values.len() > 1 {
            return Err(bad!("{flag} takes files or one controller's URL; give the URL alone"));
        }
        let base = url.trim_end_matches('/');
        let base = base.trim_end_matches(MATRIX_ROUTE).trim_end_matches(PROBES_ROUTE);
        let controller =
            Endpoint::try_from(base.to_owned()).map_err(|why| bad!("{flag}: {why}"))?;
        Ok(Some(Self { controller, access: Access::load(security)? }))
    }

    fn table(&self) -> Result<RttMatrix> {
        let name = self.controller.to_string();
        let hint = if self.access.tokens().is_empty() { " without --token-file" } else { "" };
        let text = self.get(MATRIX_ROUTE).and_then(|reply| self.text(reply));
        let text = text.with_context(|| format!("cannot get the round trips from {name}{hint}"))?;
        table::parse(&name, &text)
    }

    /// The probes of the links in the controller's `table`, with that table's round trips. Any
    /// other link is dead or stale by now, and a plan must not rely on its old probes. `None` from
    /// a controller of release 1.
    fn probes(&self, table: &RttMatrix) -> Result<Option<ProbeSeries>> {
        let name = self.controller.to_string();
        let cannot = || format!("cannot get the probes from {name}");
        let reply = self.get(PROBES_ROUTE).with_context(cannot)?;
        if reply.status == StatusCode::NOT_FOUND {
            tracing::warn!(
                "{name} serves no probes, so jitter and loss are not modelled; upgrade it"
            );
            return Ok(None);
        }
        let mut series = ProbeSeries::parse(&name, &self.text(reply).with_context(cannot)?)?;
        series.sites = table::merge(&series.sites, table)?;
        let is_measured = |a: SiteId, b: SiteId| series.sites.connected(a, b);
        series.probes.retain(|probe| is_measured(probe.source, probe.target));
        Ok(Some(series))
    }

    /// Gives the sites the regions and locations that the controller's configuration has.
    fn locate(&self, matrix: &mut RttMatrix) -> Result<()> {
        let name = &self.controller;
        let cannot = || format!("cannot get the regions from {name}");
        let reply = self.get(SITES_ROUTE).with_context(cannot)?;
        ensure!(reply.status != StatusCode::NOT_FOUND, "{name} serves no regions; upgrade it");
        let text = self.text(reply).with_context(cannot)?;
        let places: Places = serde_json::from_str(&text).with_context(cannot)?;
        for place in places.sites {
            let Ok(Some(site)) = names::known_site(matrix, &place.name) else { continue };
            // A site with no region is its own under the controller's name for it.
            if place.region.is_some() || matrix.name(site) != place.name {
                matrix.set_region(site, place.region.unwrap_or(place.name));
            }
            if let Some((north, east)) = place.latitude.zip(place.longitude) {
                matrix.set_location(site, Location::new(north, east).with_context(cannot)?);
            }
        }
        Ok(())
    }

    fn get(&self, route: &str) -> Result<Reply> {
        crate::cli::block_on(async {
            let request = self.access.get_from_daemon(&self.controller.join(route))?;
            client::exchange(request, text::TABLE_LIMIT as usize).await
        })
    }

    fn text(&self, reply: Reply) -> Result<String> {
        client::require_success(reply.status)?;
        text::decode(reply.body, &self.controller.to_string())
    }
}

/// Which sites a file is about.
#[derive(clap::Args)]
pub struct EndFlags {
    /// The site that measured, for a file that names none [default: the file's name]
    #[arg(long, value_name = "SITE")]
    source: Option<String>,
    /// The site that was measured, for a file that names none, or only one host
    #[arg(long, value_name = "SITE")]
    target: Option<String>,
}

impl EndFlags {
    pub fn ends(&self) -> SiteOverrides {
        SiteOverrides::new(self.source.clone(), self.target.clone())
    }
}

/// How to read a table whose header does not say.
#[derive(clap::Args)]
pub struct TableFlags {
    /// The table holds one-way delays, so each is doubled
    #[arg(long, requires = "rtt")]
    one_way: bool,
    /// The table's columns, by heading, JSON key or number from 1
    #[arg(long, value_name = "SOURCE,TARGET,RTT", requires = "rtt", value_parser = columns)]
    columns: Option<ColumnNames>,
}

impl TableFlags {
    pub fn options(&self) -> TableOptions {
        TableOptions { one_way: self.one_way, columns: self.columns.clone() }
    }
}

fn columns(text: &str) -> Result<ColumnNames, &'static str> {
    let names: Vec<&str> = text.split(',').map(str::trim).collect();
    match names[..] {
        [source, target, rtt] if !names.contains(&"") => {
            Ok(ColumnNames { source: source.into(), target: target.into(), rtt: rtt.into() })
        }
        _ => Err("name three columns, as in from,to,avg or 1,2,4"),
    }
}

//! Where the round trips come from.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use super::end_flags::EndFlags;
use super::remote::Remote;
use super::table_flags::TableFlags;
use super::values;
use crate::config::Security;
use crate::formats::ends::SiteOverrides;
use crate::formats::{locations, names, table, tables};
use crate::measure::network::{Network, ProbeSeries, RecordedNetwork};
use crate::model::{Pair, RttMatrix};
use crate::util::error::bad;

/// A table, probes, or both.
#[derive(clap::Args)]
#[command(next_help_heading = "Round trips")]
pub struct Source {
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
    particulars: Particulars,
}

/// A table alone, for a command that prices no jitter.
#[derive(clap::Args)]
#[command(next_help_heading = "Round trips")]
pub struct TableSource {
    /// A table of round trips (CSV, Markdown or JSON), the output of ping, fping, mtr or RIPE
    /// Atlas, a folder of them, - for standard input, or a controller's URL. It may be repeated
    #[arg(long, value_name = "FILE|URL", required = true)]
    rtt: Vec<PathBuf>,
    #[command(flatten)]
    particulars: Particulars,
}

/// Where the sites are, and how to reach a controller.
#[derive(clap::Args)]
struct Particulars {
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

impl Source {
    /// Reads the network, and warns of what is implausible in it.
    pub fn load(&self) -> Result<Network> {
        let ends = &mut self.particulars.end_flags.ends();
        let mut series = match (&self.series[..], &self.rtt[..]) {
            ([], []) => return Err(bad!("give --rtt or --series")),
            (_, []) => self.series(ends)?,
            ([], _) => self.table_with_any_probes(ends)?,
            _ => self.series_and_table(ends)?,
        };
        ends.warn_if_unused();
        self.particulars.locate(&self.rtt, &self.series, &mut series.sites)?;
        let network = if series.probes.is_empty() {
            Network::from_table(series.sites)
        } else {
            let recorded = RecordedNetwork::of(series, self.election_timeout)?;
            warn_of_silence(&recorded);
            recorded.network
        };
        review(&network.matrix);
        Ok(network)
    }

    fn series(&self, ends: &mut SiteOverrides) -> Result<ProbeSeries> {
        let Some(remote) = self.particulars.remote("--series", &self.series)? else {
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
        let table = self.particulars.table(&self.rtt, ends)?;
        let merged = table::merge(&sites, &table)?;
        if merged.sites().len() == sites.sites().len() + table.sites().len() {
            tracing::warn!("--series and --rtt have no site in common; spell the names alike");
        }
        Ok(ProbeSeries { sites: merged, probes })
    }

    /// All that `--rtt` asks for is a table, so it does without a controller's probes if it must.
    fn table_with_any_probes(&self, ends: &mut SiteOverrides) -> Result<ProbeSeries> {
        let Some(remote) = self.particulars.remote("--rtt", &self.rtt)? else {
            return self.particulars.table(&self.rtt, ends).map(ProbeSeries::without_probes);
        };
        let table = remote.table()?;
        let probes = remote.probes(&table).unwrap_or_else(|error| {
            tracing::warn!("jitter and loss are not priced: {error:#}");
            None
        });
        Ok(probes.unwrap_or_else(|| ProbeSeries::without_probes(table)))
    }
}

impl TableSource {
    /// Reads the table, and warns of what is implausible in it.
    pub fn load(&self) -> Result<RttMatrix> {
        let ends = &mut self.particulars.end_flags.ends();
        let mut matrix = self.particulars.table(&self.rtt, ends)?;
        ends.warn_if_unused();
        self.particulars.locate(&self.rtt, &[], &mut matrix)?;
        review(&matrix);
        Ok(matrix)
    }
}

impl Particulars {
    fn remote(&self, flag: &str, values: &[PathBuf]) -> Result<Option<Remote>> {
        let token_file = self.token_file.clone();
        let tls_ca = self.tls_ca.clone();
        Remote::at(flag, values, &Security { token_file, tls_ca, ..Security::default() })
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

fn review(matrix: &RttMatrix) {
    for warning in table::review::warnings(matrix) {
        tracing::warn!("{warning}");
    }
    if table::review::looks_like_seconds(matrix) {
        tracing::warn!("every round trip is under 1 ms; if they are seconds, say so in the header");
    }
}

fn warn_of_silence(recorded: &RecordedNetwork) {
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
            "dead at the end of the series, and priced from all of their probes: {}",
            listed(&recorded.died)
        );
    }
}

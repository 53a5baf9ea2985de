//! Recorded probes: rows of `time,source,target,rtt_ms`, or a tool's output.

use std::path::Path;

use anyhow::Result;
use indexmap::IndexMap;

use super::ends::{self, NamedLink, SiteOverrides};
use super::grid::{Grid, GridRow, HEADER_SEARCH};
use super::table::{Caption, Links, RTT, SOURCE, TARGET, list};
use super::text::{self, File};
use super::time::{self, Times};
use super::tools::output::{ToolOutput, ToolProbe};
use super::{locations, names, tools};
use crate::measure::network::{MAX_SERIES_SITES, ProbeSeries, TimedProbe};
use crate::model::{RttMatrix, SiteId, name_key};
use crate::util::error::bad;

/// Tools imply lost probes that take no room in a file, so its size does not bound the probes.
const MOST_FROM_TOOLS: usize = 50_000_000;

impl ProbeSeries {
    pub fn without_probes(table: RttMatrix) -> Self {
        Self { sites: table, probes: Vec::new() }
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::read_all(&[path], &mut SiteOverrides::default())
    }

    /// Reads files and folders.
    pub fn read_all(paths: &[impl AsRef<Path>], ends: &mut SiteOverrides) -> Result<Self> {
        Self::of(text::read_all(&text::list_files(paths)?, text::SERIES_LIMIT), ends)
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let file = File { name: name.to_owned(), site: None, text: text.to_owned() };
        Self::of([Ok(file)], &mut SiteOverrides::default())
    }

    /// Sites are numbered and spelled the same whatever the order of the rows.
    fn of(files: impl IntoIterator<Item = Result<File>>, ends: &mut SiteOverrides) -> Result<Self> {
        let mut as_met = Links::default();
        let mut labels: Vec<String> = Vec::new();
        // At first a probe's ends are indexes into `labels`.
        let GatheredProbes { name, mut probes } = gather(files, ends, |label| {
            if as_met.site(label)? >= MAX_SERIES_SITES {
                return Err(format!(
                    "more than {MAX_SERIES_SITES} sites; keep those that you would use"
                ));
            }
            labels.push(label.to_owned());
            Ok(Some(labels.len() - 1))
        })?;

        let mut by_name: Vec<usize> = (0..labels.len()).collect();
        by_name.sort_by_cached_key(|&label| (name_key(&labels[label]), &labels[label]));
        let mut links = Links::default();
        let mut site_of = vec![0; labels.len()];
        for label in by_name {
            site_of[label] = links.site(&labels[label]).map_err(|why| bad!("{name}: {why}"))?;
        }
        for probe in &mut probes {
            probe.source = site_of[probe.source];
            probe.target = site_of[probe.target];
        }
        let mut sites = links.sites()?;
        locations::fill_in(&mut sites);
        Ok(Self { sites, probes: between_two_sites(&name, probes)? })
    }
}

/// The probes between known sites, in order of time. A fleet's log has other sites too.
pub fn read(
    paths: &[impl AsRef<Path>],
    ends: &mut SiteOverrides,
    sites: &RttMatrix,
) -> Result<Vec<TimedProbe>> {
    let paths = text::list_files(paths)?;
    let mut unknown_sites = Vec::new();
    let GatheredProbes { name, probes } =
        gather(text::read_all(&paths, text::SERIES_LIMIT), ends, |label| {
            let site = names::known_site(sites, label)?;
            unknown_sites.extend(site.is_none().then(|| label.to_owned()));
            Ok(site)
        })?;
    if let Some(unknown) = unknown_sites.first().filter(|_| probes.is_empty()) {
        let hint = names::suggestion(unknown, sites.ids().map(|site| sites.name(site)));
        return Err(bad!(
            "{name}: no probe is between known sites: unknown site {unknown:?}{hint}"
        ));
    }
    let mut probes = between_two_sites(&name, probes)?;
    if !unknown_sites.is_empty() {
        tracing::warn!(
            "{name}: not in the configuration, so skipped: {}",
            names::list(unknown_sites)
        );
    }
    probes.sort_by_key(|probe| probe.time);
    Ok(probes)
}

struct GatheredProbes {
    /// The files, as a message names them.
    name: String,
    probes: Vec<TimedProbe>,
}

/// `find` is asked once for each spelling of a site. A probe of an unknown site is left out.
fn gather(
    files: impl IntoIterator<Item = Result<File>>,
    ends: &mut SiteOverrides,
    find: impl FnMut(&str) -> Result<Option<SiteId>, String>,
) -> Result<GatheredProbes> {
    let mut reader =
        SeriesReader { find, known: IndexMap::new(), probes: Vec::new(), undated: Vec::new() };
    let (mut all, mut undated, mut averaged) = (Vec::new(), Vec::new(), Vec::new());
    for file in files {
        let file = file?;
        match tools::parse(&file.name, &file.text)? {
            Some(output) => {
                if output.has_means {
                    averaged.push(file.name.clone());
                } else if output.links.values().any(|link| !link.undated.is_empty()) {
                    undated.push(file.name.clone());
                }
                reader.output(&file, output, ends)?;
            }
            None => reader.rows(&file, ends)?,
        }
        all.push(file.name);
    }
    if !averaged.is_empty() {
        tracing::warn!(
            "{}: each summary counts as one probe, so the jitter and loss within it are not \
             modelled; ping -D and fping -D -l print every probe",
            names::list(averaged)
        );
    }
    if !undated.is_empty() {
        tracing::warn!(
            "{}: the probes have no times, so they are taken to start with the series; \
             ping -D and fping -D -l print times",
            names::list(undated)
        );
    }
    let SeriesReader { mut probes, undated, .. } = reader;
    let start = probes.iter().map(|probe| probe.time).min().unwrap_or_default();
    probes
        .extend(undated.into_iter().map(|probe| TimedProbe { time: start + probe.time, ..probe }));
    Ok(GatheredProbes { name: names::list(all), probes })
}

struct SeriesReader<F> {
    find: F,
    known: IndexMap<String, Option<SiteId>>,
    probes: Vec<TimedProbe>,
    /// The times of these probes count from the start of the series.
    undated: Vec<TimedProbe>,
}

/// Where the rows of a file get one of their ends.
enum SiteColumn {
    Column(usize),
    Always(Option<SiteId>),
}

impl<F: FnMut(&str) -> Result<Option<SiteId>, String>> SeriesReader<F> {
    fn site(&mut self, label: &str) -> Result<Option<SiteId>, String> {
        if let Some(&site) = self.known.get(label) {
            return Ok(site);
        }
        let site = (self.find)(label)?;
        self.known.insert(label.to_owned(), site);
        Ok(site)
    }

    fn site_of(&mut self, file: &File, label: &str) -> Result<Option<SiteId>> {
        self.site(label).map_err(|why| bad!("{}: {why}", file.name))
    }

    fn output(&mut self, file: &File, output: ToolOutput, ends: &mut SiteOverrides) -> Result<()> {
        for NamedLink { source, target, link } in ends.name(file, output)? {
            let sites = self.site_of(file, &source)?.zip(self.site_of(file, &target)?);
            let Some((source, target)) = sites else { continue };
            let probe = |ToolProbe { time, rtt_ms }| TimedProbe { time, source, target, rtt_ms };
            self.probes.extend(link.dated.into_iter().map(probe));
            self.undated.extend(link.undated.into_iter().map(probe));
        }
        if self.probes.len() + self.undated.len() > MOST_FROM_TOOLS {
            return Err(bad!("{}: over {MOST_FROM_TOOLS} probes; keep a shorter time", file.name));
        }
        Ok(())
    }

    fn rows(&mut self, file: &File, ends: &mut SiteOverrides) -> Result<()> {
        let grid = Grid::new(&file.name, &file.text);
        let SeriesColumns { header, time, source, target, rtt } = SeriesColumns::of(&grid)?;
        if source.is_none() || target.is_none() {
            let read: Vec<usize> = [time, rtt].into_iter().chain(source).chain(target).collect();
            let missing = if source.is_none() { "source" } else { "target" };
            ends::require_no_other_names(&grid, &header, &read, missing)?;
        }
        let source = match source {
            Some(column) => SiteColumn::Column(column),
            None => SiteColumn::Always(self.site_of(file, &ends.source(file)?)?),
        };
        let target = match target {
            Some(column) => SiteColumn::Column(column),
            None => SiteColumn::Always(self.site_of(file, &ends.target(file)?)?),
        };
        let times = Times::new(&grid, &header, time);
        let scale = grid.unit_of(&header, rtt);
        let is_one_way = Caption::of(&grid, &header, header.cell(rtt)).says_one_way(&file.name);
        let ways = if is_one_way { 2.0 } else { 1.0 };
        for row in grid.body(&header) {
            let row = row?;
            let time = grid.parse(&row, time, |cell| times.parse(cell))?;
            let mut site = |end: &SiteColumn| match *end {
                SiteColumn::Column(column) => grid.parse(&row, column, |label| self.site(label)),
                SiteColumn::Always(site) => Ok(site),
            };
            let Some((source, target)) = site(&source)?.zip(site(&target)?) else { continue };
            let rtt_ms = grid.parse(&row, rtt, |cell| grid.delay(cell, scale))?.map(|ms| ms * ways);
            self.probes.push(TimedProbe {
                time,
                source,
                target,
                rtt_ms: rtt_ms.filter(|&ms| ms >= 0.0),
            });
        }
        Ok(())
    }
}

/// A header, and its columns.
struct SeriesColumns {
    header: GridRow,
    time: usize,
    source: Option<usize>,
    target: Option<usize>,
    rtt: usize,
}

impl SeriesColumns {
    fn of(grid: &Grid) -> Result<Self> {
        let usual = grid.require_header([time::HEADINGS, SOURCE, TARGET, RTT]);
        let usual = usual.map(|(header, [time, source, target, rtt])| Self {
            header,
            time,
            source: Some(source),
            target: Some(target),
            rtt,
        });
        usual.or_else(|error| grid.rows().take(HEADER_SEARCH).find_map(Self::guess).ok_or(error))
    }

    /// Finds the columns by the wider headings that tables allow. `None` if any is in doubt.
    fn guess(header: GridRow) -> Option<Self> {
        let time = header.column(time::HEADINGS)?;
        let cells: Vec<&str> = header.cells().collect();
        let (sources, targets) = (list::sources(&cells), list::targets(&cells));
        let [rtt] = list::delays(&cells)[..] else { return None };
        let (source, target) = (sources.first().copied(), targets.first().copied());
        let is_clear = sources.len() < 2 && targets.len() < 2;
        is_clear.then_some(Self { header, time, source, target, rtt })
    }
}

fn between_two_sites(name: &str, mut probes: Vec<TimedProbe>) -> Result<Vec<TimedProbe>> {
    probes.retain(|probe| probe.source != probe.target);
    if probes.is_empty() {
        return Err(bad!("{name} has no probes between two sites"));
    }
    Ok(probes)
}

//! Tables with a row for each link, and which columns or JSON keys are its two ends and its delay.

use std::collections::HashSet;
use std::sync::LazyLock;

use anyhow::Result;
use regex::Regex;

use super::links::{Caption, Links};
use crate::formats::grid::{Grid, GridRow, HEADER_SEARCH, heading, shorten};
use crate::formats::names::{self, label_identity};
use crate::formats::numbers::{is_figure, is_missing, unit};
use crate::util::error::bad;

pub struct List {
    header: GridRow,
    at: ColumnPositions,
}

impl List {
    /// `None` if the table is not a list. A list whose columns are in doubt is an error.
    pub fn find(grid: &Grid) -> Result<Option<Self>> {
        let usual = grid.header([SOURCE, TARGET]).map(|(header, _)| header);
        let header = usual.or_else(|| {
            let mut rows = grid.rows().take(HEADER_SEARCH).filter(|row| !row.has_figure());
            rows.find(|row| has_ends(&cells(row))).filter(|row| !names_sites(grid, row))
        });
        let Some(header) = header else { return Self::without_known_header(grid) };
        let at = ColumnPositions::guess(&cells(&header)).map_err(|why| grid.error(&header, why))?;
        Ok(Some(Self { header, at }))
    }

    /// The list that `--columns` describes.
    pub fn named(grid: &Grid, columns: &ColumnNames) -> Result<Self> {
        let rows = || grid.rows().take(HEADER_SEARCH);
        let names = [&columns.source, &columns.target, &columns.rtt];
        let header = if names.iter().all(|name| name.parse::<usize>().is_ok()) {
            let delay = |row: &GridRow| position(&cells(row), &columns.rtt);
            let is_data = |row: &GridRow| delay(row).is_some_and(|at| is_figure(row.cell(at)));
            let is_header = |row: &GridRow| delay(row).is_some_and(|at| is_name(row.cell(at)));
            let first = rows().find(is_data);
            let header = rows().take_while(|row| !is_data(row)).filter(is_header).last();
            header.or(first.map(|row| row.implied_header()))
        } else {
            rows().find(|row| ColumnPositions::named(&cells(row), columns).is_ok())
        };
        let header = header.or_else(|| last_above_figures(grid)).or_else(|| rows().next());
        let header = header.ok_or_else(|| bad!("{}: no rows found", grid.name))?;
        let at = ColumnPositions::named(&cells(&header), columns)
            .map_err(|why| grid.error(&header, why))?;
        Ok(Self { header, at })
    }

    /// Rows of two names and a figure need no header. With more, the figure could be anything.
    fn without_known_header(grid: &Grid) -> Result<Option<Self>> {
        let sample: Vec<GridRow> =
            grid.rows().take(HEADER_SEARCH).filter(GridRow::has_figure).collect();
        let sample: Vec<&GridRow> = sample.iter().filter(|row| !row.is_comment()).collect();
        let has_two_names = |row: &&GridRow| row.cells().filter(|cell| is_name(cell)).count() >= 2;
        let Some(&first) = sample.first().filter(|_| sample.iter().all(has_two_names)) else {
            return Ok(None);
        };
        let header = last_above_figures(grid).filter(|header| header.width() >= first.width());
        if header.as_ref().is_some_and(|header| names_sites(grid, header)) {
            return Ok(None);
        }
        let is_failed_probe = |row: &GridRow| row.width() == 3 && is_missing(row.cell(2));
        if first.width() == 3 && is_figure(first.cell(2)) && header.iter().all(is_failed_probe) {
            let at = ColumnPositions { source: 0, target: 1, rtt: 2 };
            return Ok(Some(Self { header: first.implied_header(), at }));
        }
        let why = "cannot tell which column is which; use the header source,target,rtt_ms, or \
            give their names or numbers, as in --columns 1,2,3";
        Err(grid.error(header.as_ref().unwrap_or(first), why))
    }

    pub fn read(&self, grid: &Grid, links: &mut Links) -> Result<Caption> {
        let Self { header, at } = self;
        let scale = grid.unit_of(header, at.rtt);
        let units = header.column(&["unit", "units"]);
        let known = |cell: &str| unit(cell).ok_or("give a unit such as ms, s or us");
        for row in grid.body(header) {
            let row = row?;
            let own = units.filter(|&column| !row.cell(column).is_empty());
            let scale = own.map_or(Ok(scale), |column| grid.parse(&row, column, known))?;
            let from = grid.parse(&row, at.source, |label| links.site(label))?;
            let to = grid.parse(&row, at.target, |label| links.site(label))?;
            links.add(from, to, grid.parse(&row, at.rtt, |cell| grid.delay(cell, scale))?);
        }
        Ok(Caption::of(grid, header, header.cell(at.rtt)))
    }
}

fn cells(row: &GridRow) -> Vec<&str> {
    row.cells().collect()
}

pub fn is_name(cell: &str) -> bool {
    !is_missing(cell) && !is_figure(cell) && cell.contains(|c: char| c.is_alphanumeric())
}

fn last_above_figures(grid: &Grid) -> Option<GridRow> {
    grid.rows().take(HEADER_SEARCH).take_while(|row| !row.has_figure()).last()
}

/// Whether a heading is also the name in a row of figures, as in a square table.
fn names_sites(grid: &Grid, header: &GridRow) -> bool {
    let headings: HashSet<String> =
        header.cells().filter(|cell| is_name(cell)).map(label_identity).collect();
    let is_heading = |cell: &str| is_name(cell) && headings.contains(&label_identity(cell));
    let is_failed_probe = header.cells().last().is_some_and(is_missing);
    !is_failed_probe && grid.rows().any(|row| row.has_figure() && row.cells().any(is_heading))
}

pub const SOURCE: &[&str] =
    &["source", "src", "from", "origin", "sourceregion", "fromregion", "sourcesite"];
pub const TARGET: &[&str] = &[
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "peer",
    "targetregion",
    "destinationregion",
    "toregion",
    "targetsite",
];
pub const RTT: &[&str] = &[
    "rttms",
    "rtt",
    "rtts",
    "rttsec",
    "rttseconds",
    "rttus",
    "rttµs",
    "rttns",
    "latencyms",
    "latency",
    "medianms",
    "median",
    "p50",
    "p50ms",
    "avg",
    "ms",
    "value",
];

const PLACE: &str = "(region|site|city|name|id|host|node|zone|az|dc|datacenter|location|server)";
const STATISTIC: &str = "(avg|average|mean|median|p50)";
const UNIT: &str = "(in)?([muµμn]?s|[mu]?sec|(milli|micro|nano)?seconds)?";

fn whole(pattern: &str) -> Regex {
    Regex::new(&format!("^({pattern})$")).expect("valid")
}

fn end(words: &str, marks: &str) -> Regex {
    whole(&format!("({words}){PLACE}{{0,2}}|{PLACE}({words}|{marks})"))
}

static FROM: LazyLock<Regex> = LazyLock::new(|| end("src|source|from|origin|sender", "1|a"));
static TO: LazyLock<Regex> =
    LazyLock::new(|| end("dst|dest|destination|target|to|receiver", "2|b"));
/// Any other word could change the meaning, as in `rtt_jitter`.
static ROUND_TRIP: LazyLock<Regex> = LazyLock::new(|| {
    let statistic = format!("({STATISTIC}|min|max)?");
    whole(&format!("{statistic}(rtt|latency|ping|roundtrip)(time|latency)?{statistic}{UNIT}"))
});
static OTHER_DELAY: LazyLock<Regex> = LazyLock::new(|| {
    let noun = "((oneway)?(delay|latency|latencies)|oneway|owd|)";
    whole(&format!("{STATISTIC}?{noun}(oneway)?{STATISTIC}?{UNIT}"))
});
static TIME: LazyLock<Regex> = LazyLock::new(|| whole(&format!("{STATISTIC}?time{UNIT}")));
/// What ping prints beside its `time`.
static BESIDE_TIME: LazyLock<Regex> =
    LazyLock::new(|| whole("size|bytes|ttl|(icmp)?seq|count|loss|hops|timestamp|date|units?|"));

/// Where a list has its ends and its delay.
#[derive(Clone, Copy)]
pub struct ColumnPositions {
    pub source: usize,
    pub target: usize,
    pub rtt: usize,
}

impl ColumnPositions {
    /// The columns that the user named, or the name that is not among `cells`.
    pub fn named(cells: &[&str], columns: &ColumnNames) -> Result<Self, String> {
        let find = |name: &str| {
            position(cells, name).ok_or_else(|| {
                let known = names::list(cells.iter().map(|cell| format!("{:?}", shorten(cell))));
                format!("--columns: no column {name:?}; there are {known}")
            })
        };
        let source = find(&columns.source)?;
        let target = find(&columns.target)?;
        let rtt = find(&columns.rtt)?;
        if source == target || rtt == source || rtt == target {
            return Err("--columns: name three different columns".into());
        }
        Ok(Self { source, target, rtt })
    }

    /// Finds the columns by their headings. The error says what is in doubt, and how to settle it.
    pub fn guess(cells: &[&str]) -> Result<Self, String> {
        let source = only(cells, &sources(cells), "source");
        let target = only(cells, &targets(cells), "target");
        let fix = |why| format!("{why}; name the columns with --columns SOURCE,TARGET,RTT");
        let source = source.map_err(fix)?;
        let target = target.map_err(fix)?;
        let mut delays = delays(cells);
        if delays.is_empty() {
            delays.extend(time_of_ping(cells, source, target));
        }
        let rtt = only(cells, &delays, "round trip").map_err(|why| {
            let ends = format!("{},{}", as_argument(cells, source), as_argument(cells, target));
            format!("{why}; head one rtt_ms, or put its name for RTT in --columns {ends},RTT")
        })?;
        Ok(Self { source, target, rtt })
    }
}

/// A column by its heading, or by its number from 1.
pub fn position(cells: &[&str], name: &str) -> Option<usize> {
    if let Ok(number) = name.parse::<usize>() {
        return number.checked_sub(1).filter(|&column| column < cells.len());
    }
    let exact = cells.iter().position(|cell| cell.eq_ignore_ascii_case(name));
    exact.or_else(|| cells.iter().position(|cell| heading(cell) == heading(name)))
}

/// Whether the headings name a source and a target, in words that could also be names of sites.
pub fn has_ends(cells: &[&str]) -> bool {
    !sources(cells).is_empty() && !targets(cells).is_empty()
}

pub fn sources(cells: &[&str]) -> Vec<usize> {
    candidates(cells, SOURCE, &[&FROM])
}

pub fn targets(cells: &[&str]) -> Vec<usize> {
    candidates(cells, TARGET, &[&TO])
}

/// The columns that most likely hold the delay.
pub fn delays(cells: &[&str]) -> Vec<usize> {
    candidates(cells, RTT, &[&ROUND_TRIP, &OTHER_DELAY])
}

/// The column with a usual heading, or else all the matches of the first pattern that has any.
fn candidates(cells: &[&str], usual: &[&str], patterns: &[&Regex]) -> Vec<usize> {
    let headings: Vec<String> = cells.iter().map(|cell| heading(cell)).collect();
    if let Some(column) = usual.iter().find_map(|usual| headings.iter().position(|h| h == usual)) {
        return vec![column];
    }
    let fitting = |pattern: &&Regex| -> Vec<usize> {
        // Every part of the patterns is optional, but a unit alone is not a heading.
        let fits = |&at: &usize| headings[at].len() > 2 && pattern.is_match(&headings[at]);
        (0..cells.len()).filter(fits).collect()
    };
    patterns.iter().map(fitting).find(|columns| !columns.is_empty()).unwrap_or_default()
}

/// `time` is ping's word for the round trip. It is more likely a clock if it comes before the ends,
/// or if an unknown column could hold the delay.
fn time_of_ping(cells: &[&str], source: usize, target: usize) -> Option<usize> {
    let time = cells.iter().position(|cell| TIME.is_match(&heading(cell)))?;
    let is_known =
        |at| [source, target, time].contains(&at) || BESIDE_TIME.is_match(&heading(cells[at]));
    (time > source.max(target) && (0..cells.len()).all(is_known)).then_some(time)
}

fn only(cells: &[&str], columns: &[usize], what: &str) -> Result<usize, String> {
    match columns {
        [] => Err(format!("no column of {what}s")),
        [column] => Ok(*column),
        _ => {
            let names = names::list(columns.iter().map(|&column| shorten(cells[column])));
            Err(format!("{names} could each be the {what}"))
        }
    }
}

/// A column's heading if a shell would leave it alone, and otherwise its number.
fn as_argument(cells: &[&str], column: usize) -> String {
    let is_plain = cells[column].chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { cells[column].to_owned() } else { (column + 1).to_string() }
}

/// What `--columns` names. Each is a heading, a JSON key, or a column's number counted from 1.
#[derive(Clone, Debug)]
pub struct ColumnNames {
    /// Where a probe was sent from.
    pub source: String,
    /// Where the probe was sent to.
    pub target: String,
    /// How long the probe took.
    pub rtt: String,
}

//! Which of a list's columns, or of a record's keys, are the two ends and the delay.

use std::sync::LazyLock;

use regex::Regex;

use super::options::Columns;
use crate::formats::grid::{heading, shorten};
use crate::formats::names;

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
pub struct Positions {
    pub source: usize,
    pub target: usize,
    pub rtt: usize,
}

impl Positions {
    /// The columns that the user named, or the name that is not among `cells`.
    pub fn named(cells: &[&str], columns: &Columns) -> Result<Self, String> {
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

    /// By the headings. The error is a doubt, and how to settle it.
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

/// The columns with the best claim to hold the delay.
pub fn delays(cells: &[&str]) -> Vec<usize> {
    candidates(cells, RTT, &[&ROUND_TRIP, &OTHER_DELAY])
}

/// The column with a usual heading, or else all that fit the first pattern that any fits.
fn candidates(cells: &[&str], usual: &[&str], patterns: &[&Regex]) -> Vec<usize> {
    let headings: Vec<String> = cells.iter().map(|cell| heading(cell)).collect();
    if let Some(column) = usual.iter().find_map(|usual| headings.iter().position(|h| h == usual)) {
        return vec![column];
    }
    let fitting = |pattern: &&Regex| -> Vec<usize> {
        // The patterns have no part that must be there, but a unit alone is no heading.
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

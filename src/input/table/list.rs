//! A row for each link.

use std::sync::LazyLock;

use anyhow::Result;
use regex::Regex;

use super::links::Links;
use crate::input::grid::{Grid, Row, heading};
use crate::input::names;
use crate::input::unit::unit;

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

pub fn read(
    grid: &Grid,
    header: &Row,
    [source, target]: [usize; 2],
    links: &mut Links,
) -> Result<()> {
    let rtt = rtt_column(grid, header)?;
    let scale = grid.unit_of(header, rtt);
    let units = header.column(&["unit", "units"]);
    let known = |cell: &str| unit(cell).ok_or("give a unit such as ms, s or us");
    for row in grid.body(header) {
        let row = row?;
        let own = units.filter(|&column| !row.cell(column).is_empty());
        let scale = own.map_or(Ok(scale), |column| grid.parse(&row, column, known))?;
        let from = grid.parse(&row, source, |label| links.site(label))?;
        let to = grid.parse(&row, target, |label| links.site(label))?;
        links.add(from, to, grid.parse(&row, rtt, |cell| grid.delay(cell, scale))?);
    }
    Ok(())
}

/// The column with a usual heading, or else the only one like `avg_rtt_ms`. Any other word could
/// change the meaning, as in `one_way_latency` or `rtt_jitter`.
fn rtt_column(grid: &Grid, header: &Row) -> Result<usize> {
    static PLAIN: LazyLock<Regex> = LazyLock::new(|| {
        let statistic = "(avg|average|mean|median|p50|min|max)?";
        let noun = "(rtt|latency|ping|roundtrip)(time|latency)?";
        let unit = "(in)?([muµμn]?s|m?sec|(milli|micro|nano)?seconds)?";
        Regex::new(&format!("^{statistic}{noun}{statistic}{unit}$")).expect("valid")
    });
    let speaks = |&column: &usize| PLAIN.is_match(&heading(header.cell(column)));
    let alike: Vec<usize> = (0..header.width()).filter(speaks).collect();
    match (header.column(RTT), &alike[..]) {
        (Some(column), _) | (None, &[column]) => Ok(column),
        (None, []) => Err(grid.error(header, "no column of round trips; head one rtt_ms")),
        (None, _) => {
            let names = names::list(alike.iter().map(|&column| header.cell(column)));
            Err(grid
                .error(header, format!("{names} could each be the round trip; head one rtt_ms")))
        }
    }
}

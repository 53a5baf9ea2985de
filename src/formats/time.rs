//! Times, however they are spelled. One without a zone is UTC.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime};

use super::grid::{Grid, GridRow, heading, shorten};
use super::numbers::{could_group, unit, unit_in};
use crate::util::clock::Millis;

#[rustfmt::skip]
pub const HEADINGS: &[&str] = &[
    "time", "timestamp", "datetime", "date", "epoch", "ts", "timeutc",
    "times", "timems", "timeus", "timens", "timestamps", "timestampms", "timestampus", "timestampns",
    "tsms", "tsus", "tsns", "epochms", "optime",
];

/// Reads the times in one column of a file.
pub struct Times<'a> {
    grid: &'a Grid<'a>,
    /// For dates such as 01/02/2024, if any row of the file settles it.
    day_first: Option<bool>,
    /// The milliseconds in the column's unit, if the heading names one.
    pub unit: Option<f64>,
}

impl<'a> Times<'a> {
    pub fn new(grid: &'a Grid<'a>, header: &GridRow, column: usize) -> Self {
        let mut rows = grid.rows().filter(|row| row.line > header.line).peekable();
        let numeric = rows.peek().is_some_and(|row| numeric_date(row.cell(column)).is_some());
        let settles = |row: GridRow| {
            let ([a, b, _], _) = numeric_date(row.cell(column))?;
            (a > 12 || b > 12).then_some(a > 12)
        };
        let day_first = if numeric { rows.find_map(settles) } else { None };
        Self { grid, day_first, unit: unit_of_times(header.cell(column)) }
    }

    pub fn parse(&self, cell: &str) -> Result<Millis, String> {
        let advice = "write RFC 3339, as in 2025-06-30T12:00:00Z, or Unix seconds";
        let unreadable = || format!("{:?} is not a time; {advice}", shorten(cell));
        if let Ok(time) = DateTime::parse_from_rfc3339(cell) {
            return Ok(time.timestamp_millis());
        }
        if let Ok(number) = self.grid.number(cell) {
            if cell.contains("E+") && cell.len() < 13 {
                return Err(format!("a spreadsheet has rounded {cell:?}; {advice}"));
            }
            // Where semicolons separate the cells, a point may group thousands.
            let may_be_grouped = cell.find('.').is_some_and(|at| could_group(cell, at));
            let is_fine = self.unit.is_some_and(|unit| unit <= 1.0);
            if is_fine && may_be_grouped && number < 1e3 && self.grid.separator() == ';' {
                let whole = cell.replace('.', "");
                return Err(format!(
                    "{cell:?} could be {whole} or {number}; write {whole} or {cell}0"
                ));
            }
            // The heading's unit, seconds, or else the finer unit that gives a date before 5138.
            let mut scales = self.unit.into_iter().chain([1e3, 1.0, 1e-3, 1e-6]);
            let scale = scales.find(|scale| (0.0..1e14).contains(&(number * scale)));
            return scale.map(|scale| (number * scale).round() as Millis).ok_or_else(unreadable);
        }
        let Some(([a, b, year], rest)) = numeric_date(cell) else {
            return spelled(cell).ok_or_else(unreadable);
        };
        let dotted = cell.split(' ').next().is_some_and(|date| date.contains('.'));
        let day_first = self.day_first.or((dotted || a == b).then_some(true));
        let day_first =
            day_first.ok_or_else(|| format!("{cell:?} could be day or month first; {advice}"))?;
        let (day, month) = if day_first { (a, b) } else { (b, a) };
        let year = if year < 100 { year + 2000 } else { year };
        spelled(&format!("{year}-{month}-{day} {rest}")).ok_or_else(unreadable)
    }
}

/// As in `time (ms)`, `timestamp ms` or `tsUs`. The `s` of `timestamps` is only a plural.
fn unit_of_times(title: &str) -> Option<f64> {
    let word = heading(title);
    let ending =
        ["timestamp", "time", "ts", "epoch"].iter().find_map(|noun| word.strip_prefix(noun));
    unit_in(title).or_else(|| unit(ending.filter(|ending| ending.len() > 1)?))
}

/// The three numbers of a date that ends in its year, and what follows them.
fn numeric_date(cell: &str) -> Option<([u32; 3], &str)> {
    let (date, rest) = cell.split_once([' ', 'T']).unwrap_or((cell, ""));
    let numbers = date.trim_end_matches(',').split(['/', '.', '-']).map(|part| part.parse().ok());
    let numbers: [u32; 3] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
    (numbers[0] <= 31).then_some((numbers, rest))
}

fn spelled(cell: &str) -> Option<Millis> {
    const DATES: [&str; 8] = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%d %B %Y",
        "%B %d, %Y",
        "%B %d %Y",
        "%d-%b-%y",
        "%d-%b-%Y",
    ];
    const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
    if let Ok(time) = DateTime::parse_from_rfc2822(cell) {
        return Some(time.timestamp_millis());
    }
    let dates = DATES.iter().filter_map(|format| NaiveDate::parse_and_remainder(cell, format).ok());
    dates.filter(|(date, _)| (1970..=9999).contains(&date.year())).find_map(|(date, rest)| {
        let rest = rest.trim_start_matches(['T', ',', ' ']).replace(',', ".");
        let clock =
            CLOCKS.iter().find_map(|format| NaiveTime::parse_and_remainder(&rest, format).ok());
        let (clock, zone) = clock.unwrap_or((NaiveTime::MIN, &rest));
        let east_seconds = match zone.trim().trim_end_matches(" UTC") {
            "" | "Z" | "UTC" | "GMT" => 0,
            offset => DateTime::parse_from_str(&format!("0 {offset}"), "%s %#z")
                .ok()?
                .offset()
                .local_minus_utc(),
        };
        Some(
            NaiveDateTime::new(date, clock).and_utc().timestamp_millis()
                - Millis::from(east_seconds) * 1000,
        )
    })
}

//! The unit of a delay, wherever a file names it.

use super::grid::{Grid, Row, shorten};
pub use super::marks::unit;

/// The unit that a heading or title names, as in `rtt_us`, `RTT (s)` or `Latency in seconds`, but
/// not the one in `every 10 seconds`, `US latency` or `Azure's`.
pub fn unit_in(heading: &str) -> Option<f64> {
    const NOUNS: [&str; 9] =
        ["delay", "owd", "rtt", "latency", "ping", "time", "trip", "unit", "units"];
    let mut start: usize = 0;
    heading.split_inclusive(|c: char| !c.is_alphabetic()).find_map(|piece| {
        // Only the word before matters, and a title may be long.
        let near = heading.floor_char_boundary(start.saturating_sub(60));
        let before = heading[near..start].to_lowercase();
        let word = piece.trim_end_matches(|c: char| !c.is_alphabetic());
        let after = heading[start + word.len()..].trim_start();
        let last = !after.starts_with(char::is_alphanumeric);
        start += piece.len();
        let mut after_noun = NOUNS.iter().filter_map(|noun| {
            let (head, rest) = word.split_at_checked(noun.len())?;
            head.eq_ignore_ascii_case(noun).then_some(rest)
        });
        // "RTTs" is a plural, and "RTTus" has a unit.
        if let Some(rest) = after_noun.find(|rest| rest.len() > 1) {
            return unit(rest);
        }
        let previous = before.split([' ', ':', ',', '=', '/']).rfind(|word| !word.is_empty());
        let introduced = match previous {
            None => after.is_empty(),
            Some("in") => last || !["us", "second"].contains(&word),
            Some(previous) => last && NOUNS.contains(&previous),
        };
        let bracketed = before.ends_with(['(', '['])
            || (before.ends_with(", ") && after.starts_with([')', ']']));
        let marked = before.ends_with('_') || (bracketed && last && word != "US");
        unit(word).filter(|_| marked || (introduced && word != "US"))
    })
}

impl Grid<'_> {
    /// Milliseconds in the unit of a column of delays.
    pub fn unit_of(&self, header: &Row, column: usize) -> f64 {
        unit_in(header.cell(column)).or_else(|| self.unit_above(header)).unwrap_or(1.0)
    }

    /// The unit that a title or comment above the header gives the delays.
    pub fn unit_above(&self, header: &Row) -> Option<f64> {
        let about_delay = |line: &&str| {
            let line = line.to_lowercase();
            ["rtt", "latenc", "round", "ping", "unit", "values", "times", "delay", "way", "owd"]
                .iter()
                .any(|word| line.contains(word))
        };
        let mut titles = self.lines_above(header).filter(about_delay);
        let (title, scale) = titles.find_map(|line| Some((shorten(line), unit_in(line)?)))?;
        if scale != 1.0 {
            tracing::warn!("{}: each 1 is read as {scale} ms, because of {title:?}", self.name);
        }
        Some(scale)
    }
}

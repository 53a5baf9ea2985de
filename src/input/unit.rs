//! The unit of a delay, wherever a file names it.

use super::grid::{Grid, Row, shorten};

/// Milliseconds in one of a unit.
pub fn unit(word: &str) -> Option<f64> {
    match word.to_lowercase().as_str() {
        "ms" | "msec" | "millis" | "millisecond" | "milliseconds" => Some(1.0),
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1e3),
        "us" | "µs" | "μs" | "usec" | "micros" | "microsecond" | "microseconds" => Some(1e-3),
        "ns" | "nanosecond" | "nanoseconds" => Some(1e-6),
        _ => None,
    }
}

/// The unit that a heading or title names, as in `rtt_us`, `RTT (s)` or `Latency in seconds`, but
/// not the one in `every 10 seconds`, `US latency` or `Azure's`.
pub fn unit_in(heading: &str) -> Option<f64> {
    const NOUNS: [&str; 7] = ["rtt", "latency", "ping", "time", "trip", "unit", "units"];
    let mut start = 0;
    heading.split_inclusive(|c: char| !c.is_alphabetic()).find_map(|piece| {
        let before = heading[..start].to_lowercase();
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
        let marked =
            before.ends_with('_') || (before.ends_with(['(', '[']) && last && word != "US");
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
            ["rtt", "latenc", "round", "ping", "unit", "values", "times", "delay"]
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

//! How a number is written: its unit, its decimal point or comma, and the words for a missing one.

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

/// Whether a cell looks like a number, with or without a unit, whatever its marks mean.
pub fn is_figure(cell: &str) -> bool {
    let (digits, word) = split_unit(cell);
    let is_grouped = || digits.chars().all(|c| c.is_ascii_digit() || ".,-−'’".contains(c));
    digits.contains(|c: char| c.is_ascii_digit())
        && (word.is_empty() || unit(word).is_some())
        && digits.matches('.').count() < 3
        && (digits.parse::<f64>().is_ok() || is_grouped())
}

/// A cell's digits, and the unit after them.
pub fn split_unit(cell: &str) -> (&str, &str) {
    let digits = cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
    (digits.trim_end(), &cell[digits.len()..])
}

/// Whether the one mark in `digits` could as well group thousands, as in `1,234`.
pub fn could_group(digits: &str, mark: usize) -> bool {
    let whole = digits[..mark].trim_start_matches(['-', '+']);
    digits.len() - mark == 4 && (1..=3).contains(&whole.len()) && !whole.starts_with('0')
}

/// What a file's cells show of its decimal mark.
#[derive(Clone, Copy, Default)]
pub struct DecimalMarks {
    /// Whether some number can only have a decimal point, and whether some can only have a comma.
    point: bool,
    comma: bool,
    /// The count of numbers like `1.120`, less the count of those like `120`. Where three decimals
    /// are the exception, the mark may as well group thousands.
    three_decimals: i64,
}

impl DecimalMarks {
    pub fn see(&mut self, cell: &str) {
        let (digits, _) = split_unit(cell);
        if !digits.chars().all(|c| c.is_ascii_digit() || matches!(c, '.' | ',' | '-')) {
            return;
        }
        let Some(last) = digits.rfind(['.', ',']) else {
            self.three_decimals -= i64::from((2..=3).contains(&digits.len()));
            return;
        };
        let mark = char::from(digits.as_bytes()[last]);
        if could_group(digits, last) {
            self.three_decimals += 1;
        } else if digits.matches(mark).count() == 1 {
            self.point |= mark == '.';
            self.comma |= mark == ',';
        }
    }

    /// The decimal mark of a file with this separator, for a number such as `1,120` or `1.120`.
    pub fn settle(self, written: char, separator: char) -> Option<char> {
        match (self.point, self.comma, separator) {
            (true, false, _) => Some('.'),
            (false, true, _) => Some(','),
            (.., ';') => (self.three_decimals >= 0).then_some(written),
            (.., '\t') => (self.three_decimals >= 0 && written == '.').then_some('.'),
            _ => (written == '.').then_some('.'),
        }
    }
}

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

pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 16] = [
        "", "-", "--", "–", "—", "?", "x", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none",
        "timeout", "lost",
    ];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

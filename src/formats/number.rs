//! Numbers and delays, however a spreadsheet writes them.

use super::grid::{Grid, shorten};
use super::marks::{could_group, split_unit};
use super::unit::unit;

/// Longer than this is no round trip, and most likely the wrong unit.
const LONGEST_RTT_MS: f64 = 60_000.0;

pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 16] = [
        "", "-", "--", "–", "—", "?", "x", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none",
        "timeout", "lost",
    ];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

impl Grid<'_> {
    pub fn number(&self, cell: &str) -> Result<f64, String> {
        let spacing = |c: char| c.is_whitespace() || matches!(c, '\'' | '’');
        let mut digits = cell.replace('−', "-");
        if digits
            .split(spacing)
            .skip(1)
            .all(|group| group.find(['.', ',']).unwrap_or(group.len()) == 3)
        {
            digits.retain(|c| !spacing(c));
        }
        if let Some(last) = digits.rfind(['.', ',']) {
            let written = char::from(digits.as_bytes()[last]);
            let other = if written == '.' { ',' } else { '.' };
            let doubtful = could_group(&digits, last) && !digits.contains(other);
            let mark = if digits.matches(written).count() > 1 {
                other
            } else if doubtful {
                self.marks.settle(written, self.separator()).ok_or_else(|| {
                    let whole = cell.replace(written, "");
                    let part = digits.replace(',', ".");
                    format!("{cell:?} could be {whole} or {part}; write {whole} or {part}0")
                })?
            } else {
                written
            };
            let grouping = if mark == '.' { ',' } else { '.' };
            if digits
                .split(grouping)
                .skip(1)
                .all(|group| group.find(mark).unwrap_or(group.len()) == 3)
            {
                digits = digits.replace(grouping, "").replace(mark, ".");
            }
        }
        let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| {
            format!("{:?} is not a number; correct it or leave it empty", shorten(cell))
        })
    }

    /// A delay in milliseconds, or `None` if the cell says there is none. `scale` is the column's
    /// unit, which the cell's own overrides.
    pub fn delay(&self, cell: &str, scale: f64) -> Result<Option<f64>, String> {
        if is_missing(cell) {
            return Ok(None);
        }
        let (digits, scale) = match split_unit(cell) {
            (digits, word) if !digits.is_empty() => {
                unit(word).map_or((cell, scale), |own| (digits, own))
            }
            _ => (cell, scale),
        };
        match self.number(digits)? * scale {
            ms if ms > LONGEST_RTT_MS => Err(format!(
                "{cell:?} is over a minute; if it is not in ms, name the unit in the header"
            )),
            ms => Ok(Some(ms)),
        }
    }

    /// A share from 0 to 1, or a percentage.
    pub fn ratio(&self, cell: &str) -> Result<f64, String> {
        let ratio = match cell.strip_suffix('%') {
            Some(percent) => self.number(percent.trim_end())? / 100.0,
            None => self.number(cell)?,
        };
        Some(ratio)
            .filter(|r| (0.0..=1.0).contains(r))
            .ok_or_else(|| format!("{cell:?} is not from 0 to 1"))
    }
}

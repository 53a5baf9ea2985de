//! Whether a table's figures are round trips or one-way delays.

use std::sync::LazyLock;

use regex::Regex;

use crate::formats::grid::{Grid, Row, shorten};

/// A longer line is prose, which may mention one-way delays for any reason.
const TITLE_WORDS: usize = 12;

static ONE_WAY: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i-u)(one|\b1)(?u:[-‐‑–_ ])?way|(\b|_)owds?(\b|_)").expect("valid")
});
static ROUND_TRIP: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i-u)rtt|round[-_ ]?trip|two[-_ ]?way").expect("valid"));
static HEDGE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i-u)\b(not?|never|false|twice|doubled?|hal(f|ve)|divide|2x|x2|to get)\b")
        .expect("valid")
});

/// What a file says of its figures.
#[derive(Default)]
pub struct Caption {
    /// Their own heading or key.
    pub heading: String,
    /// What stands above them.
    pub titles: Vec<String>,
    /// Any other mention of one-way delays.
    pub aside: Option<String>,
}

impl Caption {
    pub fn of(grid: &Grid, header: &Row, heading: &str) -> Self {
        let speaks = |line: &&str| ONE_WAY.is_match(line) || ROUND_TRIP.is_match(line);
        // A column of one-way delays casts no doubt on one of round trips beside it.
        let beside = header.cells().filter(|_| !ROUND_TRIP.is_match(heading));
        let beside = beside.collect::<Vec<_>>().join(" ");
        let mut elsewhere = grid.lines_below(header).chain([beside.as_str()]);
        let aside = elsewhere.find(|line| ONE_WAY.is_match(line)).map(str::to_owned);
        let titles = grid.lines_above(header).filter(speaks).map(str::to_owned).collect();
        Self { heading: heading.to_owned(), titles, aside }
    }

    /// Whether the figures are plainly one-way. It says so if they are, and also if they may be.
    pub fn says_one_way(&self, name: &str) -> bool {
        let words = || [&self.heading].into_iter().chain(&self.titles);
        let is_plain = |words: &&String| {
            ONE_WAY.is_match(words) && !ROUND_TRIP.is_match(words) && !HEDGE.is_match(words)
        };
        let is_short = |title: &&String| title.split_whitespace().count() <= TITLE_WORDS;
        let mut plain = Some(&self.heading).filter(is_plain);
        if !words().any(|words| ROUND_TRIP.is_match(words)) {
            plain = plain.or(self.titles.iter().filter(is_short).find(is_plain));
        }
        if let Some(words) = plain {
            let words = shorten(words);
            tracing::warn!(
                "{name}: the delays are doubled, as {words:?} says that they are one-way"
            );
        } else if let Some(words) = words().chain(&self.aside).find(|words| ONE_WAY.is_match(words))
        {
            tracing::warn!(
                "{name}: read as round trips, though {:?} mentions one-way delays; if it holds \
                 those, add --one-way",
                shorten(words)
            );
        }
        plain.is_some()
    }
}

//! What every layout of a table is read into: its links, and what it says of one-way delays.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::LazyLock;

use anyhow::Result;
use regex::Regex;

use crate::formats::grid::{Grid, GridRow, shorten};
use crate::formats::{names, regions};
use crate::model::{Latency, RttMatrix, Site, SiteId, name_key};
use crate::util::error::bad;
use crate::util::stats::median;

pub const MAX_TABLE_SITES: usize = 1000;
pub const EXPECTED: &str = "give a square table with site names along the top and down the side, \
    or a list with the header source,target,rtt_ms";

/// The sites and measurements read so far.
#[derive(Default)]
pub struct Links {
    labels: Vec<String>,
    by_key: HashMap<String, SiteId>,
    rtts: BTreeMap<(SiteId, SiteId), Vec<f64>>,
}

impl Links {
    pub fn knows(&self, label: &str) -> bool {
        self.by_key.contains_key(&name_key(label))
    }

    pub fn site(&mut self, label: &str) -> Result<SiteId, String> {
        let key = name_key(label);
        if let Some(&site) = self.by_key.get(&key) {
            let known = &self.labels[site];
            // AWS's us-west-2 is in Oregon, and GCP's us-west2 in Los Angeles.
            let place = |label| names::label_forms(label).into_iter().find_map(regions::built_in);
            if known != label && place(known).zip(place(label)).is_some_and(|(a, b)| a != b) {
                return Err(format!(
                    "{known:?} and {label:?} are different places, but hyphens do not tell names \
                     apart; put the cloud's name before one"
                ));
            }
            return Ok(site);
        }
        if key.is_empty() || label.len() > 200 {
            return Err("a site needs a name of 1 to 200 bytes".into());
        }
        if key.contains(char::is_control) {
            return Err(format!("{:?} holds a control character; remove it", shorten(label)));
        }
        // A bare code and a longer label with that code are one site; two longer labels are not.
        let code = names::label_identity(label);
        let same = |&site: &SiteId| code == key || name_key(&self.labels[site]) == code;
        let site = self.by_key.get(&code).copied().filter(same).unwrap_or(self.labels.len());
        if site == MAX_TABLE_SITES {
            return Err(format!(
                "more than {MAX_TABLE_SITES} sites; keep those that you would use"
            ));
        } else if site == self.labels.len() {
            self.labels.push(label.split_whitespace().collect::<Vec<_>>().join(" "));
        }
        self.by_key.insert(key, site);
        self.by_key.entry(code).or_insert(site);
        Ok(site)
    }

    pub fn add(&mut self, source: SiteId, target: SiteId, ms: Option<f64>) {
        if let Some(ms) = ms.filter(|_| source != target) {
            self.rtts.entry((source, target)).or_default().push(ms);
        }
    }

    /// Makes round trips of one-way delays. The model halves each again, so directions stay
    /// distinct.
    pub fn double(&mut self) {
        for ms in self.rtts.values_mut().flatten() {
            *ms *= 2.0;
        }
    }

    /// The sites, with no round trips.
    pub fn sites(&self) -> Result<RttMatrix> {
        Ok(RttMatrix::new(self.labels.iter().map(Site::new))?)
    }

    pub fn into_matrix(self, name: &str) -> Result<RttMatrix> {
        let mut matrix = self.sites()?;
        let mut negative = 0;
        let mut repeated = 0;
        let mut known = 0;
        let mut zero = BTreeSet::new();
        for ((source, target), rtts) in self.rtts {
            negative += rtts.iter().filter(|&&ms| ms < 0.0).count();
            repeated += usize::from(rtts.iter().any(|&ms| ms != rtts[0]));
            if rtts.contains(&0.0) {
                zero.insert((source.min(target), source.max(target)));
            }
            if let Some(ms) = median(rtts.into_iter().filter(|&ms| ms > 0.0)) {
                matrix.set_rtt(source, target, Latency::from_ms(ms));
                known += 1;
            }
        }
        if !zero.is_empty() {
            let pairs = zero.iter().map(|&(a, b)| format!("{}–{}", matrix.name(a), matrix.name(b)));
            tracing::warn!(
                "{name}: a round trip of 0 between different sites is taken as unmeasured: {}",
                names::list(pairs)
            );
        }
        if negative > 0 {
            tracing::warn!("{name}: {negative} negative round trips are taken as failed probes");
        }
        if repeated > 0 {
            tracing::warn!("{name}: {repeated} links have several values; each takes its median");
        }
        if known == 0 {
            return Err(bad!("{name}: no round trips found; {EXPECTED}"));
        }
        Ok(matrix)
    }
}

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
    /// The figures' own heading or key.
    pub heading: String,
    /// The lines above the figures.
    pub titles: Vec<String>,
    /// Any other mention of one-way delays.
    pub aside: Option<String>,
}

impl Caption {
    pub fn of(grid: &Grid, header: &GridRow, heading: &str) -> Self {
        let mentions_direction = |line: &&str| ONE_WAY.is_match(line) || ROUND_TRIP.is_match(line);
        // A column of one-way delays casts no doubt on one of round trips beside it.
        let beside = header.cells().filter(|_| !ROUND_TRIP.is_match(heading));
        let beside = beside.collect::<Vec<_>>().join(" ");
        let mut elsewhere = grid.lines_below(header).chain([beside.as_str()]);
        let aside = elsewhere.find(|line| ONE_WAY.is_match(line)).map(str::to_owned);
        let titles =
            grid.lines_above(header).filter(mentions_direction).map(str::to_owned).collect();
        Self { heading: heading.to_owned(), titles, aside }
    }

    /// Whether the figures are plainly one-way. Warns if they are, and also if they may be.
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

//! Combines many logs' summaries into the rate of writes to each key, with each write counted once.

use std::collections::{BTreeMap, BTreeSet};

use super::summary::KeySummary;
use crate::model::{ClientShare, SiteId};
use crate::util::stats::weighted_mean;

/// A key with this share of all writes counts only for itself, and not as a sample of others.
const HOT_SHARE: f64 = 0.005;
/// Two logs of different writes differ by chance, in each key's count, by a chi-square of about 1.
/// Two logs of the same writes differ only at the window's ends.
const COPIES_DIFFER_BY: f64 = 0.3;
/// With fewer keys than this, chance alone can make two logs agree.
const ENOUGH_KEYS: usize = 8;

/// Writes a second to one key.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyRates {
    /// How many keys this one represents, if it comes from a sample.
    pub stands_for: f64,
    /// By the client's site.
    pub by_site: Vec<(SiteId, f64)>,
    /// The rate from clients at no known site.
    pub unplaced: f64,
}

/// How many replicas take writes that the others do not.
#[derive(Clone, Copy)]
pub enum EntryReplicas {
    /// One replica has every write, so any other's log is a copy.
    One,
    /// One replica has all of a site's writes, so any other's log of that site is a copy.
    OneForEachSite,
    Many,
}

/// A summary, and the seconds that it covers.
#[derive(Clone, Copy)]
pub struct SummarySpan<'a> {
    pub summary: &'a KeySummary,
    pub seconds: f64,
}

/// What one log has of the writes from one origin.
pub struct LoggedWrites<'a> {
    /// `None` if the log does not say.
    pub origin: Option<SiteId>,
    /// For how long the log was read, idle time included.
    pub seconds: f64,
    pub spans: Vec<SummarySpan<'a>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Writes {
    pub keys: Vec<KeyRates>,
    /// The rate around a write, as a multiple of the mean rate. It is 1 for independent writes.
    pub burstiness: f64,
    /// Whether several logs had the same writes.
    pub had_copies: bool,
}

impl Writes {
    /// `None` if there are no writes, or if the sites hash with different secrets.
    pub fn of(logs: Vec<LoggedWrites>, entry_replicas: EntryReplicas) -> Option<Self> {
        let summaries = || logs.iter().flat_map(LoggedWrites::summaries);
        let secret_id = summaries().next()?.secret_id;
        if summaries().any(|summary| summary.secret_id != secret_id) {
            return None;
        }
        let cutoff = summaries().map(|summary| summary.cutoff).min()?;
        let mut all: Vec<LogRates> = logs.iter().map(LogRates::of).collect();
        all.sort_by(|a, b| b.total.total_cmp(&a.total));
        let mut distinct: Vec<&LogRates> = Vec::new();
        for log in &all {
            if !distinct.iter().any(|kept| kept.is_copied_by(log, cutoff, entry_replicas)) {
                distinct.push(log);
            }
        }
        let burstiness = weighted_mean(distinct.iter().map(|log| (log.burstiness, log.total)))?;
        let had_copies = distinct.len() < all.len();
        Some(Self {
            keys: key_rates(&distinct, cutoff),
            burstiness: burstiness.max(1.0),
            had_copies,
        })
    }

    /// The share of the writes that come from no known site.
    pub fn unplaced_share(&self) -> f64 {
        let of_key = |key: &KeyRates| {
            let all = key.unplaced + key.by_site.iter().map(|&(_, rate)| rate).sum::<f64>();
            (key.unplaced / all.max(f64::MIN_POSITIVE), all * key.stands_for)
        };
        weighted_mean(self.keys.iter().map(of_key)).unwrap_or(0.0)
    }

    /// Gives the writes from no known site to these clients, by their shares.
    pub fn spread_over(&mut self, clients: &[ClientShare]) {
        for key in self.keys.iter_mut().filter(|key| key.unplaced > 0.0) {
            let mut by_site: BTreeMap<SiteId, f64> = key.by_site.drain(..).collect();
            for client in clients {
                *by_site.entry(client.site).or_default() += key.unplaced * client.share;
            }
            key.by_site.extend(by_site);
            key.unplaced = 0.0;
        }
    }
}

impl LoggedWrites<'_> {
    fn summaries(&self) -> impl Iterator<Item = &KeySummary> {
        self.spans.iter().map(|span| span.summary)
    }

    /// The rate around a write: within a record, a second or a tenth of a second, whichever is the
    /// highest. A few close pairs are put down to chance.
    fn local_rate(&self, writes: f64) -> f64 {
        let rate = |pairs: f64, seconds: f64| 2.0 * (pairs - pairs.sqrt()) / (writes * seconds);
        let mut in_records = 0.0;
        let mut in_seconds = 0.0;
        let mut in_tenths = 0.0;
        for &SummarySpan { summary, seconds } in &self.spans {
            let count = summary.writes as f64;
            in_records += count * (count - 1.0) / 2.0 / seconds.max(1.0);
            let bursts = summary.bursts.unwrap_or_default();
            in_seconds += bursts.pairs_in_a_second as f64;
            in_tenths += bursts.pairs_in_a_tenth as f64;
        }
        rate(in_records, 1.0).max(rate(in_seconds, 1.0)).max(rate(in_tenths, 0.1))
    }
}

/// One log, in writes a second.
struct LogRates {
    origin: Option<SiteId>,
    seconds: f64,
    total: f64,
    by_hash: BTreeMap<u64, f64>,
    burstiness: f64,
}

impl LogRates {
    fn of(log: &LoggedWrites) -> Self {
        let seconds = log.seconds.max(1e-3);
        let mut by_hash: BTreeMap<u64, f64> = BTreeMap::new();
        for key in log.summaries().flat_map(|summary| summary.hot.iter().chain(&summary.sample)) {
            *by_hash.entry(key.hash).or_default() += key.count as f64 / seconds;
        }
        let writes = log.summaries().map(|summary| summary.writes as f64).sum::<f64>().max(1.0);
        let total = writes / seconds;
        Self {
            origin: log.origin,
            seconds,
            total,
            by_hash,
            burstiness: log.local_rate(writes) / total,
        }
    }

    /// Whether two logs agree, key by key, more closely than different writes would. The keys under
    /// `cutoff` are counted exactly in both.
    fn is_copied_by(&self, other: &Self, cutoff: u64, entry_replicas: EntryReplicas) -> bool {
        let sampled = self.by_hash.range(..cutoff).chain(other.by_hash.range(..cutoff));
        let hashes: BTreeSet<u64> = sampled.map(|(&hash, _)| hash).collect();
        let has_one_entry = match entry_replicas {
            EntryReplicas::One => true,
            EntryReplicas::OneForEachSite => self.origin.is_some(),
            EntryReplicas::Many => false,
        };
        if self.origin != other.origin || (hashes.len() < ENOUGH_KEYS && !has_one_entry) {
            return false;
        }
        let seconds = self.seconds.min(other.seconds);
        let difference = |hash: &u64| {
            let [a, b] = [self, other].map(|log| log.by_hash.get(hash).unwrap_or(&0.0) * seconds);
            (a - b).powi(2) / (a + b).max(1.0)
        };
        hashes.iter().map(difference).sum::<f64>() <= COPIES_DIFFER_BY * hashes.len() as f64
    }
}

/// Each hot key counts for itself, and the sampled keys are scaled up to cover all the rest.
fn key_rates(logs: &[&LogRates], cutoff: u64) -> Vec<KeyRates> {
    type ByOrigin = BTreeMap<Option<SiteId>, f64>;
    let total: f64 = logs.iter().map(|log| log.total).sum();
    let mut keys: BTreeMap<u64, ByOrigin> = BTreeMap::new();
    for log in logs {
        for (&hash, rate) in &log.by_hash {
            *keys.entry(hash).or_default().entry(log.origin).or_default() += rate;
        }
    }
    let rate = |key: &ByOrigin| key.values().sum::<f64>();
    let is_hot = |key: &ByOrigin| rate(key) >= HOT_SHARE * total;
    keys.retain(|&hash, key| hash < cutoff || is_hot(key));
    let mass = |hot: bool| keys.values().filter(|key| is_hot(key) == hot).map(rate).sum::<f64>();
    let scale = ((total - mass(true)) / mass(false).max(f64::MIN_POSITIVE)).max(1.0);
    let weigh = |key: &ByOrigin| KeyRates {
        stands_for: if is_hot(key) { 1.0 } else { scale },
        by_site: key.iter().filter_map(|(&origin, &rate)| Some((origin?, rate))).collect(),
        unplaced: key.get(&None).copied().unwrap_or(0.0),
    };
    keys.values().map(weigh).collect()
}

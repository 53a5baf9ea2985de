//! Who writes which key how often, in bounded memory and without the keys themselves.
//!
//! A summary has the busiest keys, found by Misra and Gries's method, and exact counts for the
//! keys with the lowest hashes. Every site picks the same low hashes, so that sample shows how
//! much the sites' other keys overlap.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hasher;

use crate::model::SiteId;
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher24;
use siphasher::sip128::{self, Hasher128};

use super::forecast::KeyRates;

const TRACKED: usize = 2048;
const HOT: usize = 64;
const SAMPLE: usize = 64;
/// A key with this share of all writes stands for itself, and not for others like it.
const HOT_SHARE: f64 = 0.005;
/// Hashes are short enough for any JSON reader to hold exactly.
const HASH_BITS: u32 = 48;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct KeySummary {
    /// Equal for summaries hashed with the same secret. Only those can be compared.
    pub secret_id: u32,
    pub writes: u64,
    pub hot: Vec<KeyCount>,
    /// Every key whose hash is under `cutoff`.
    pub sample: Vec<KeyCount>,
    pub cutoff: u64,
}

/// The writes to one key. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, u64)", into = "(u64, u64)")]
pub struct KeyCount {
    pub hash: u64,
    pub count: u64,
}

impl From<(u64, u64)> for KeyCount {
    fn from((hash, count): (u64, u64)) -> Self {
        Self { hash, count }
    }
}

impl From<KeyCount> for (u64, u64) {
    fn from(key: KeyCount) -> Self {
        (key.hash, key.count)
    }
}

impl KeySummary {
    pub fn oversized(&self) -> bool {
        self.hot.len() + self.sample.len() > 4 * (HOT + SAMPLE)
    }
}

pub struct KeyCounter {
    /// Set while old lines are read, whose keys say nothing of current rates.
    pub paused: bool,
    hasher: SipHasher24,
    writes: u64,
    busiest: HashMap<u64, u64>,
    sample: BTreeMap<u64, u64>,
    cutoff: u64,
}

impl KeyCounter {
    pub fn new(secret: &[u8]) -> Self {
        let mut derive = sip128::SipHasher24::new();
        derive.write(b"quorumscope keys");
        derive.write(secret);
        let hasher = SipHasher24::new_with_key(&derive.finish128().as_bytes());
        Self {
            paused: false,
            hasher,
            writes: 0,
            busiest: HashMap::new(),
            sample: BTreeMap::new(),
            cutoff: 1 << HASH_BITS,
        }
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key) >> (64 - HASH_BITS)
    }

    pub fn count(&mut self, hash: u64) {
        if self.paused {
            return;
        }
        self.writes += 1;
        *self.busiest.entry(hash).or_default() += 1;
        if self.busiest.len() > TRACKED {
            self.busiest.retain(|_, count| {
                *count -= 1;
                *count > 0
            });
        }
        if hash < self.cutoff {
            *self.sample.entry(hash).or_default() += 1;
            if self.sample.len() > SAMPLE {
                self.cutoff = self.sample.pop_last().map_or(0, |(highest, _)| highest);
            }
        }
    }

    /// The summary since the last one, if anything was written.
    pub fn take(&mut self) -> Option<KeySummary> {
        let cutoff = std::mem::replace(&mut self.cutoff, 1 << HASH_BITS);
        let writes = std::mem::take(&mut self.writes);
        let mut hot: Vec<KeyCount> =
            self.busiest.drain().map(KeyCount::from).filter(|key| key.hash >= cutoff).collect();
        hot.sort_unstable_by_key(|key| (std::cmp::Reverse(key.count), key.hash));
        hot.truncate(HOT);
        let sample = std::mem::take(&mut self.sample).into_iter().map(KeyCount::from).collect();
        (writes > 0).then(|| KeySummary {
            secret_id: self.hash(b"") as u32,
            writes,
            hot,
            sample,
            cutoff,
        })
    }
}

/// One site's summaries, and the seconds that they cover.
pub struct SiteKeys<'a> {
    pub site: SiteId,
    pub seconds: f64,
    pub summaries: Vec<&'a KeySummary>,
}

/// Write rates by key. `None` if there are no writes, or if the sites hash with different secrets.
pub fn rates(sites: &[SiteKeys]) -> Option<Vec<KeyRates>> {
    let summaries = || sites.iter().flat_map(|site| &site.summaries);
    let secret_id = summaries().next()?.secret_id;
    if summaries().any(|summary| summary.secret_id != secret_id) {
        return None;
    }
    let cutoff = summaries().map(|summary| summary.cutoff).min()?;
    let mut total = 0.0;
    let mut keys: BTreeMap<u64, BTreeMap<SiteId, f64>> = BTreeMap::new();
    for SiteKeys { site, seconds, summaries } in sites {
        let seconds = seconds.max(1e-3);
        for summary in summaries {
            total += summary.writes as f64 / seconds;
            for key in summary.hot.iter().chain(&summary.sample) {
                *keys.entry(key.hash).or_default().entry(*site).or_default() +=
                    key.count as f64 / seconds;
            }
        }
    }
    let rate = |by_site: &BTreeMap<SiteId, f64>| by_site.values().sum::<f64>();
    let is_hot = |by_site: &BTreeMap<SiteId, f64>| rate(by_site) >= HOT_SHARE * total;
    keys.retain(|&hash, by_site| hash < cutoff || is_hot(by_site));
    let mass =
        |hot: bool| keys.values().filter(|by_site| is_hot(by_site) == hot).map(rate).sum::<f64>();
    let scale = ((total - mass(true)) / mass(false).max(f64::MIN_POSITIVE)).max(1.0);
    let weigh = |by_site: BTreeMap<SiteId, f64>| KeyRates {
        stands_for: if is_hot(&by_site) { 1.0 } else { scale },
        by_site: by_site.into_iter().collect(),
    };
    Some(keys.into_values().map(weigh).collect())
}

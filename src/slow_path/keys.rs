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
    pub hot: Vec<(u64, u64)>,
    /// Every key whose hash is under `cutoff`.
    pub sample: Vec<(u64, u64)>,
    pub cutoff: u64,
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
                self.cutoff = self.sample.pop_last().map_or(0, |highest| highest.0);
            }
        }
    }

    /// The summary since the last one, if anything was written.
    pub fn take(&mut self) -> Option<KeySummary> {
        let cutoff = std::mem::replace(&mut self.cutoff, 1 << HASH_BITS);
        let writes = std::mem::take(&mut self.writes);
        let mut hot: Vec<(u64, u64)> =
            self.busiest.drain().filter(|&(hash, _)| hash >= cutoff).collect();
        hot.sort_unstable_by_key(|&(hash, count)| (std::cmp::Reverse(count), hash));
        hot.truncate(HOT);
        let sample = std::mem::take(&mut self.sample).into_iter().collect();
        (writes > 0).then(|| KeySummary {
            secret_id: self.hash(b"") as u32,
            writes,
            hot,
            sample,
            cutoff,
        })
    }
}

/// Write rates from each site's summaries and the seconds that they cover. `None` if there are no
/// writes, or if the sites hash with different secrets.
pub fn rates(sites: &[(SiteId, f64, Vec<&KeySummary>)]) -> Option<Vec<KeyRates>> {
    let all = || {
        sites.iter().flat_map(|(site, seconds, summaries)| {
            summaries.iter().map(move |summary| (*site, seconds.max(1e-3), *summary))
        })
    };
    let secret_id = all().next()?.2.secret_id;
    if all().any(|(_, _, summary)| summary.secret_id != secret_id) {
        return None;
    }
    let cutoff = all().map(|(_, _, summary)| summary.cutoff).min()?;
    let total: f64 = all().map(|(_, seconds, summary)| summary.writes as f64 / seconds).sum();
    let mut keys: BTreeMap<u64, BTreeMap<SiteId, f64>> = BTreeMap::new();
    for (site, seconds, summary) in all() {
        for &(hash, count) in summary.hot.iter().chain(&summary.sample) {
            *keys.entry(hash).or_default().entry(site).or_default() += count as f64 / seconds;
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

//! Counts the keys of one stream of writes.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hasher;

use siphasher::sip::SipHasher24;
use siphasher::sip128::{self, Hasher128};

use super::bursts::{BurstCounter, Stamp};
use super::summary::{HOT, KeyCount, KeySummary, SAMPLE};

const TRACKED: usize = 2048;
/// Hashes are short enough for any JSON reader to hold exactly.
const HASH_BITS: u32 = 48;

pub struct KeyCounter {
    hasher: SipHasher24,
    writes: u64,
    busiest: HashMap<u64, u64>,
    sample: BTreeMap<u64, u64>,
    cutoff: u64,
    bursts: BurstCounter,
}

impl KeyCounter {
    pub fn new(secret: &[u8]) -> Self {
        let mut derive = sip128::SipHasher24::new();
        derive.write(b"quorumscope keys");
        derive.write(secret);
        Self::hashing_with(SipHasher24::new_with_key(&derive.finish128().as_bytes()))
    }

    /// An empty one with the same secret.
    pub(super) fn sibling(&self) -> Self {
        Self::hashing_with(self.hasher)
    }

    fn hashing_with(hasher: SipHasher24) -> Self {
        Self {
            hasher,
            writes: 0,
            busiest: HashMap::new(),
            sample: BTreeMap::new(),
            cutoff: 1 << HASH_BITS,
            bursts: BurstCounter::default(),
        }
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key) >> (64 - HASH_BITS)
    }

    pub fn count(&mut self, hash: u64, times: u64) {
        self.writes += times;
        *self.busiest.entry(hash).or_default() += times;
        if self.busiest.len() > TRACKED {
            let least = self.busiest.values().copied().min().unwrap_or(0);
            self.busiest.retain(|_, count| {
                *count -= least;
                *count > 0
            });
        }
        if hash < self.cutoff {
            *self.sample.entry(hash).or_default() += times;
            if self.sample.len() > SAMPLE {
                self.cutoff = self.sample.pop_last().map_or(0, |(highest, _)| highest);
            }
        }
    }

    pub fn note_time(&mut self, stamp: Stamp) {
        self.bursts.count(stamp);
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
            bursts: self.bursts.bursts.take(),
        })
    }
}

//! What an agent sends of the keys that were written, and how it counts them from a log.

use derive_more::{From, Into};
use std::collections::{BTreeMap, HashMap};
use std::hash::Hasher;

use memchr::memchr_iter;
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher24;
use siphasher::sip128::{self, Hasher128};

/// The most hot keys, and the most sampled keys, in a summary.
const HOT_KEYS: usize = 64;
const SAMPLED_KEYS: usize = 64;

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
    /// Only if the lines have times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bursts: Option<Bursts>,
}

/// The writes to one key. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, From, Into)]
#[serde(from = "(u64, u64)", into = "(u64, u64)")]
pub struct KeyCount {
    pub hash: u64,
    pub count: u64,
}

impl KeySummary {
    pub fn oversized(&self) -> bool {
        self.hot.len() + self.sample.len() > 4 * (HOT_KEYS + SAMPLED_KEYS)
    }
}

/// A line's own time is within this many bytes of its start.
const TIME_WITHIN: usize = 80;

/// When a line was logged. Only whether two times are equal matters, so neither the date nor the
/// zone is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogTimestamp {
    /// The last digits of the time, down to the second.
    second: [u8; 8],
    tenth: Option<u8>,
}

impl LogTimestamp {
    /// Reads the message, and then its wrapped lines. A time with a fraction is preferred.
    pub fn of<'a>(mut forms: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let message = forms.next()?;
        let own =
            Self::unix(message).or_else(|| Self::clock(&message[..message.len().min(TIME_WITHIN)]));
        let fine = own.filter(|stamp| stamp.tenth.is_some());
        fine.or_else(|| {
            Self::clock(forms.next()?).filter(|stamp| stamp.tenth.is_some() || own.is_none())
        })
        .or(own)
    }

    /// The first `10:00:00` in the text.
    fn clock(text: &[u8]) -> Option<Self> {
        memchr_iter(b':', text).find_map(|colon| {
            let (second, rest) = text[colon.checked_sub(2)?..].split_first_chunk::<8>()?;
            let &[a, b, _, c, d, b':', e, f] = second else { return None };
            [a, b, c, d, e, f].iter().all(u8::is_ascii_digit).then(|| Self::new(*second, rest))
        })
    }

    /// A Unix time that starts the text, in seconds or a finer unit.
    fn unix(text: &[u8]) -> Option<Self> {
        let ([b'1' | b'2', _, second @ ..], rest) = text.split_first_chunk::<10>()? else {
            return None;
        };
        second.iter().all(u8::is_ascii_digit).then(|| Self::new(*second, rest))
    }

    fn new(second: [u8; 8], rest: &[u8]) -> Self {
        let tenth = match rest {
            [b'.' | b',', digit, ..] | [digit, ..] => Some(*digit).filter(u8::is_ascii_digit),
            [] => None,
        };
        Self { second, tenth }
    }
}

/// The pairs of writes that were logged close together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Bursts {
    pub pairs_in_a_second: u64,
    /// 0 if the times are whole seconds.
    pub pairs_in_a_tenth: u64,
}

#[derive(Default)]
struct BurstCounter {
    last: Option<LogTimestamp>,
    /// The writes so far in the second and the tenth of `last`.
    in_second: u64,
    in_tenth: u64,
    pub bursts: Option<Bursts>,
}

impl BurstCounter {
    pub fn count(&mut self, stamp: LogTimestamp) {
        if self.last.is_none_or(|last| last.second != stamp.second) {
            self.in_second = 0;
        }
        if self.last != Some(stamp) || stamp.tenth.is_none() {
            self.in_tenth = 0;
        }
        let bursts = self.bursts.get_or_insert_default();
        bursts.pairs_in_a_second += self.in_second;
        bursts.pairs_in_a_tenth += self.in_tenth;
        self.in_second += 1;
        self.in_tenth += 1;
        self.last = Some(stamp);
    }
}

const TRACKED_KEYS: usize = 2048;
/// Hashes are short enough for any JSON reader to hold exactly.
const HASH_BITS: u32 = 48;

/// Counts the keys of one stream of writes.
struct KeyCounter {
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
        if self.busiest.len() > TRACKED_KEYS {
            let least = self.busiest.values().copied().min().unwrap_or(0);
            self.busiest.retain(|_, count| {
                *count -= least;
                *count > 0
            });
        }
        if hash < self.cutoff {
            *self.sample.entry(hash).or_default() += times;
            if self.sample.len() > SAMPLED_KEYS {
                self.cutoff = self.sample.pop_last().map_or(0, |(highest, _)| highest);
            }
        }
    }

    /// The summary of the writes since the last call, if there were any.
    pub fn take(&mut self) -> Option<KeySummary> {
        let cutoff = std::mem::replace(&mut self.cutoff, 1 << HASH_BITS);
        let writes = std::mem::take(&mut self.writes);
        let mut hot: Vec<KeyCount> =
            self.busiest.drain().map(KeyCount::from).filter(|key| key.hash >= cutoff).collect();
        hot.sort_unstable_by_key(|key| (std::cmp::Reverse(key.count), key.hash));
        hot.truncate(HOT_KEYS);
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

/// What a line says of where its write came from.
#[derive(Clone, Copy)]
pub enum WriteOrigin<'a> {
    Unknown,
    /// The site that keeps the log.
    Here,
    /// A site's name, or an address.
    Client(&'a str),
}

type Locate = Box<dyn Fn(WriteOrigin) -> Option<String> + Send>;

/// Counts the keys in one log, by where their writes came from.
pub struct KeyLog {
    /// Set while old lines are read, whose keys say nothing of current rates.
    pub paused: bool,
    locate: Locate,
    unplaced: KeyCounter,
    by_site: BTreeMap<String, KeyCounter>,
}

/// A log's keys since they were last taken.
#[derive(Debug, PartialEq)]
pub struct Summaries {
    /// The keys of the writes from no known site.
    pub unplaced: Option<KeySummary>,
    pub by_site: BTreeMap<String, KeySummary>,
}

impl KeyLog {
    /// A log that knows no sites.
    pub fn new(secret: &[u8]) -> Self {
        let unplaced = KeyCounter::new(secret);
        Self { paused: false, locate: Box::new(|_| None), unplaced, by_site: BTreeMap::new() }
    }

    /// `locate` gives the name of an origin's site.
    pub fn locating(self, locate: impl Fn(WriteOrigin) -> Option<String> + Send + 'static) -> Self {
        Self { locate: Box::new(locate), ..self }
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        self.unplaced.hash(key)
    }

    pub fn count(
        &mut self,
        hash: u64,
        origin: WriteOrigin,
        stamp: Option<LogTimestamp>,
        times: u64,
    ) {
        if self.paused {
            return;
        }
        let counter = match (self.locate)(origin) {
            Some(site) => self
                .by_site
                .entry(site)
                .or_insert_with(|| KeyCounter::hashing_with(self.unplaced.hasher)),
            None => &mut self.unplaced,
        };
        counter.count(hash, times);
        // A line that stands for several writes does not say when each was logged.
        if let Some(stamp) = stamp.filter(|_| times == 1) {
            counter.bursts.count(stamp);
        }
    }

    pub fn take(&mut self) -> Summaries {
        let by_site = self.by_site.iter_mut();
        let by_site = by_site.filter_map(|(site, counter)| Some((site.clone(), counter.take()?)));
        Summaries { by_site: by_site.collect(), unplaced: self.unplaced.take() }
    }
}

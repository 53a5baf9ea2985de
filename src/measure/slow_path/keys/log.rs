//! Sorts the keys in one log by where their writes came from.

use std::collections::BTreeMap;

use super::bursts::Stamp;
use super::counter::KeyCounter;
use super::summary::KeySummary;

/// What a line says of where its write came from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Unknown,
    /// The site that keeps the log.
    Here,
    /// A site's name, or an address.
    Client(&'a str),
}

type Locate = Box<dyn Fn(Origin) -> Option<String> + Send>;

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
    /// Of the writes from no known site.
    pub unplaced: Option<KeySummary>,
    pub by_site: BTreeMap<String, KeySummary>,
}

impl KeyLog {
    /// One that knows no sites.
    pub fn new(secret: &[u8]) -> Self {
        let unplaced = KeyCounter::new(secret);
        Self { paused: false, locate: Box::new(|_| None), unplaced, by_site: BTreeMap::new() }
    }

    /// `locate` gives the name of an origin's site.
    pub fn locating(self, locate: impl Fn(Origin) -> Option<String> + Send + 'static) -> Self {
        Self { locate: Box::new(locate), ..self }
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        self.unplaced.hash(key)
    }

    pub fn count(&mut self, hash: u64, origin: Origin, stamp: Option<Stamp>, times: u64) {
        if self.paused {
            return;
        }
        let counter = match (self.locate)(origin) {
            Some(site) => self.by_site.entry(site).or_insert_with(|| self.unplaced.sibling()),
            None => &mut self.unplaced,
        };
        counter.count(hash, times);
        // A line that stands for several does not say when each was logged.
        if let Some(stamp) = stamp.filter(|_| times == 1) {
            counter.note_time(stamp);
        }
    }

    pub fn take(&mut self) -> Summaries {
        let by_site = self.by_site.iter_mut();
        let by_site = by_site.filter_map(|(site, counter)| Some((site.clone(), counter.take()?)));
        Summaries { by_site: by_site.collect(), unplaced: self.unplaced.take() }
    }
}

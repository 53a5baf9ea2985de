//! The keys that one site's log has shown lately.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::measure::slow_path::keys::{KeySummary, Logged, Span};
use crate::model::SiteId;
use crate::util::clock::Millis;

/// The most records kept.
const MAX_SPANS: usize = 2000;

/// The keys written in one record's time.
struct KeySpan {
    end: Millis,
    seconds: f64,
    /// By the name of the client's site, where the log gives one.
    keys: Vec<(Option<String>, KeySummary)>,
}

#[derive(Default)]
pub struct KeyJournal {
    spans: VecDeque<KeySpan>,
}

impl KeyJournal {
    pub fn add(
        &mut self,
        end: Millis,
        length: Millis,
        unplaced: Option<KeySummary>,
        by_site: BTreeMap<String, KeySummary>,
    ) {
        let placed = by_site.into_iter().map(|(site, keys)| (Some(site), keys));
        let keys = placed.chain(unplaced.map(|keys| (None, keys))).collect();
        self.spans.push_back(KeySpan { end, seconds: length as f64 / 1e3, keys });
        self.spans.drain(..self.spans.len().saturating_sub(MAX_SPANS));
    }

    pub fn forget_before(&mut self, time: Millis) {
        self.spans.retain(|span| span.end > time);
    }

    /// One for each origin. `site` gives the origin for the name that the log has, or for none.
    pub fn logs(&self, site: impl Fn(Option<&str>) -> Option<SiteId>) -> Vec<Logged<'_>> {
        let all =
            || self.spans.iter().flat_map(|span| span.keys.iter().map(move |keys| (span, keys)));
        let names: BTreeSet<&Option<String>> = all().map(|(_, (name, _))| name).collect();
        let origins: BTreeMap<_, _> =
            names.into_iter().map(|name| (name, site(name.as_deref()))).collect();
        let mut by_origin: BTreeMap<Option<SiteId>, Vec<Span>> = BTreeMap::new();
        for (span, (name, summary)) in all() {
            by_origin
                .entry(origins[name])
                .or_default()
                .push(Span { summary, seconds: span.seconds });
        }
        let seconds = self.spans.iter().map(|span| span.seconds).sum();
        by_origin.into_iter().map(|(origin, spans)| Logged { origin, seconds, spans }).collect()
    }
}

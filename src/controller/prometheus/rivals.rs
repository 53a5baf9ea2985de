//! Which of several series speaks for a link. An HA pair gives two, and so does a prober with
//! two address families, of which one may never be answered.

use std::collections::{BTreeMap, HashMap};

use super::api::Series;
use super::labels::Ends;
use crate::util::clock::Millis;

/// For this many scrapes a series may have no probe or no reply, and still be chosen. With fewer,
/// every loss would switch to a series that had a reply, and never be counted.
const PATIENCE: Millis = 3;

pub struct Rival<'a> {
    pub ends: Ends,
    pub series: &'a Series,
    pub last_probe: Option<Millis>,
    pub last_reply: Option<Millis>,
}

/// For each link, the series whose labels sort first, among those whose last scrape, probe and
/// reply are about as recent as any.
pub fn choose<'a>(all: impl Iterator<Item = Rival<'a>>) -> HashMap<Ends, &'a Series> {
    let mut by_link: BTreeMap<Ends, Vec<Rival>> = BTreeMap::new();
    for rival in all {
        by_link.entry(rival.ends).or_default().push(rival);
    }
    let mut chosen = HashMap::new();
    for (ends, mut rivals) in by_link {
        if rivals.len() > 1 {
            keep_recent(&mut rivals, 1, |rival| Some(rival.series.end()));
            keep_recent(&mut rivals, PATIENCE, |rival| rival.last_probe);
            keep_recent(&mut rivals, PATIENCE, |rival| rival.last_reply);
        }
        let first = rivals.iter().map(|rival| rival.series).min_by_key(|series| &series.labels);
        chosen.extend(first.map(|series| (ends, series)));
    }
    chosen
}

fn keep_recent(rivals: &mut Vec<Rival>, scrapes: Millis, time: fn(&Rival) -> Option<Millis>) {
    let Some(newest) = rivals.iter().filter_map(time).max() else { return };
    rivals.retain(|rival| {
        time(rival).is_some_and(|time| newest - time <= scrapes * rival.series.step().unwrap_or(0))
    });
}

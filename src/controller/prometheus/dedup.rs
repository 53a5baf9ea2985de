//! Chooses one series where several measure the same thing, and takes each sample once.
//!
//! An HA pair gives two series, and so does a second prober, or a prober with two address families
//! of which one may never be answered. The series whose labels sort first is used for as long as it
//! keeps up, and any other only from where the last left off. A link's replies and losses come from
//! one set of labels.

use std::collections::{BTreeMap, HashMap};

use super::api::{TimeSeries, TimedValue};
use super::labels::SitePair;
use crate::util::clock::Millis;

/// For this many scrapes a series may have no probe or no reply, and still be chosen. With fewer,
/// every loss would switch to a series that had a reply, and never be counted.
const GRACE_SCRAPES: Millis = 3;

/// One of the series about a link.
pub struct LinkSeries<'a> {
    pub ends: SitePair,
    pub series: &'a TimeSeries,
    pub last_probe: Option<Millis>,
    pub last_reply: Option<Millis>,
}

/// For each link, the series whose labels sort first, among those whose last scrape, probe and
/// reply are about as recent as any.
pub fn choose_links<'a>(
    all: impl Iterator<Item = LinkSeries<'a>>,
) -> HashMap<SitePair, &'a TimeSeries> {
    let mut by_link: BTreeMap<SitePair, Vec<LinkSeries>> = BTreeMap::new();
    for candidate in all {
        by_link.entry(candidate.ends).or_default().push(candidate);
    }
    let mut chosen = HashMap::new();
    for (ends, mut candidates) in by_link {
        if candidates.len() > 1 {
            keep_recent(&mut candidates, 1, |candidate| Some(candidate.series.end()));
            keep_recent(&mut candidates, GRACE_SCRAPES, |candidate| candidate.last_probe);
            keep_recent(&mut candidates, GRACE_SCRAPES, |candidate| candidate.last_reply);
        }
        let first =
            candidates.iter().map(|candidate| candidate.series).min_by_key(|series| &series.labels);
        chosen.extend(first.map(|series| (ends, series)));
    }
    chosen
}

fn keep_recent(
    candidates: &mut Vec<LinkSeries>,
    scrapes: Millis,
    time: fn(&LinkSeries) -> Option<Millis>,
) {
    let Some(newest) = candidates.iter().filter_map(time).max() else { return };
    candidates.retain(|candidate| {
        time(candidate)
            .is_some_and(|time| newest - time <= scrapes * candidate.series.step().unwrap_or(0))
    });
}

/// The time of the last sample taken, for each query and subject.
pub type Watermarks = HashMap<(&'static str, SeriesSubject), Millis>;

/// What a series is about.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SeriesSubject {
    pub ends: SitePair,
    /// `None` for links, hosts and the group that has no name.
    pub group: Option<String>,
    /// The index of the member or the member state, where a site has several series.
    pub part: usize,
}

/// One of the series about a subject, with its converted samples.
struct SampledSeries<'a, T> {
    series: &'a TimeSeries,
    end: Millis,
    samples: Vec<TimedValue<T>>,
}

/// For each subject of one query, the samples that are newer than its watermark, which then moves
/// past them. A new watermark begins at `start`. The samples come from the series whose labels sort
/// first, among those that are within a scrape of the newest.
pub fn new_samples<'a, T>(
    query: &'static str,
    all: impl Iterator<Item = (SeriesSubject, &'a TimeSeries, Vec<TimedValue<T>>)>,
    watermarks: &mut Watermarks,
    start: Millis,
) -> Vec<(SeriesSubject, Vec<TimedValue<T>>)> {
    let mut by_subject: BTreeMap<SeriesSubject, Vec<SampledSeries<T>>> = BTreeMap::new();
    for (subject, series, samples) in all {
        if let Some(end) = samples.last().map(|sample| sample.time) {
            by_subject.entry(subject).or_default().push(SampledSeries { series, end, samples });
        }
    }
    let mut taken = Vec::new();
    for (subject, candidates) in by_subject {
        let newest = candidates.iter().map(|candidate| candidate.end).max().unwrap_or(0);
        let keeping_up = candidates
            .into_iter()
            .filter(|candidate| newest - candidate.end <= candidate.series.step().unwrap_or(0));
        let chosen = keeping_up.min_by_key(|candidate| &candidate.series.labels);
        let mut samples = chosen.map(|candidate| candidate.samples).unwrap_or_default();
        let watermark = watermarks.entry((query, subject.clone())).or_insert(start);
        samples.retain(|sample| {
            let is_new = sample.time > *watermark;
            *watermark = sample.time.max(*watermark);
            is_new
        });
        taken.push((subject, samples));
    }
    taken
}

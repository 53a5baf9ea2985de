//! Turns series into the records that an agent would have made.
//!
//! An HA pair, or a second prober, gives the same thing twice. For each thing the series with the
//! first labels is used for as long as it keeps up, and each only from where the last left off.

use std::collections::{BTreeMap, HashMap};

use crate::model::SiteId;

use super::api::{Labels, Series};
use super::labels::Mapping;
use crate::clock::Millis;
use crate::config::Config;
use crate::record::{Link, Reading, Record};
use crate::slow_path::Path;

/// More probes than this between two scrapes add nothing.
const MAX_PROBES: f64 = 1000.0;

/// Each query's series, by the query's key in the configuration.
pub type Answers = BTreeMap<&'static str, Vec<Series>>;
/// The time of the last sample taken, by query and by link or site.
pub type Marks = HashMap<(&'static str, SiteId, SiteId), Millis>;

pub struct Converter<'a> {
    config: &'a Config,
    mapping: Mapping<'a>,
    answers: &'a Answers,
    marks: &'a mut Marks,
    /// By site, and by time on the server's clock.
    pub records: BTreeMap<(SiteId, Millis), Record>,
    /// Samples this old were taken before a restart, and are in the database.
    start: Millis,
}

impl<'a> Converter<'a> {
    pub fn run(
        config: &'a Config,
        answers: &'a Answers,
        marks: &'a mut Marks,
        start: Millis,
    ) -> Self {
        let mut converter = Self {
            config,
            mapping: Mapping::new(config),
            answers,
            marks,
            records: BTreeMap::new(),
            start,
        };
        converter.single_probes();
        converter.summed_probes();
        converter.readings();
        converter
    }

    fn series(&self, key: &str) -> &'a [Series] {
        self.answers.get(key).map_or(&[], Vec::as_slice)
    }

    fn round_trips(&self) -> impl Iterator<Item = &'a Series> {
        self.series("rtt").iter().chain(self.series("rtt_count"))
    }

    /// The time between samples of the slowest link.
    pub fn interval(&self) -> Option<Millis> {
        let used = self.round_trips().filter(|series| self.mapping.link(&series.labels).is_some());
        used.filter_map(Series::step).max()
    }

    /// Why there are no round trips, if there are none.
    pub fn complaint(&self) -> Option<String> {
        match self.round_trips().next() {
            _ if self.round_trips().any(|series| self.mapping.link(&series.labels).is_some()) => {
                None
            }
            Some(series) => Some(format!(
                "no series names two sites, such as {:?}; set prometheus.source_labels, target_labels or a site's aliases",
                series.labels
            )),
            None => Some("it has no round trips; check prometheus.presets and filter".into()),
        }
    }

    /// Finds the series of another query with the same labels.
    fn partners(&self, key: &str) -> impl Fn(&Series) -> Option<&'a Series> + use<'a> {
        let identity = |labels: &Labels| -> Labels {
            labels.clone().into_iter().filter(|label| label.0 != "phase").collect()
        };
        let index: BTreeMap<Labels, &Series> =
            self.series(key).iter().map(|series| (identity(&series.labels), series)).collect();
        move |series| index.get(&identity(&series.labels)).copied()
    }

    /// Gives each new sample of a query to `apply`, with its record.
    fn take<T>(
        &mut self,
        key: &'static str,
        ends: fn(&Mapping, &Labels) -> Option<(SiteId, SiteId)>,
        samples: impl Fn(&Series) -> Vec<(Millis, T)>,
        apply: impl Fn(&mut Record, &str, T),
    ) {
        let mut groups: BTreeMap<(SiteId, SiteId), Vec<_>> = BTreeMap::new();
        for series in self.series(key) {
            let Some(ends) = ends(&self.mapping, &series.labels) else { continue };
            let samples = samples(series);
            if let Some(&(end, _)) = samples.last() {
                groups.entry(ends).or_default().push((series, end, samples));
            }
        }
        for ((source, target), group) in groups {
            let newest = group.iter().map(|copy| copy.1).max().unwrap_or(0);
            let keeping_up = group
                .into_iter()
                .filter(|(series, end, _)| newest - end <= series.step().unwrap_or(0));
            let samples =
                keeping_up.min_by_key(|copy| &copy.0.labels).map(|copy| copy.2).unwrap_or_default();
            let mark = self.marks.entry((key, source, target)).or_insert(self.start);
            for (time, value) in samples {
                if time > *mark {
                    *mark = time;
                    apply(
                        self.records.entry((source, time)).or_default(),
                        self.config.name(target),
                        value,
                    );
                }
            }
        }
    }

    fn take_links(&mut self, key: &'static str, samples: impl Fn(&Series) -> Vec<(Millis, Link)>) {
        let apply = |record: &mut Record, peer: &str, link: Link| {
            record
                .links
                .extend((link.replies + link.lost > 0).then(|| Link { peer: peer.into(), ..link }))
        };
        self.take(key, |mapping, labels| mapping.link(labels), samples, apply);
    }

    fn take_readings<T>(
        &mut self,
        key: &'static str,
        samples: impl Fn(&Series) -> Vec<(Millis, T)>,
        apply: impl Fn(&mut Reading, T),
    ) {
        let site =
            |mapping: &Mapping, labels: &Labels| mapping.source(labels).map(|site| (site, site));
        self.take(key, site, samples, |record, _, value| apply(&mut record.reading, value));
    }

    /// One probe a sample. A failed one reports 0, or how long it waited.
    fn single_probes(&mut self) {
        let success = self.partners("success");
        self.take_links("rtt", |series| {
            let successes: HashMap<Millis, f64> =
                success(series).iter().flat_map(|success| success.points.clone()).collect();
            let probe = |&(time, seconds): &(Millis, f64)| match successes.get(&time) {
                _ if seconds <= 0.0 => (time, lost(1.0)),
                Some(0.0) => (time, lost(1.0)),
                _ => (time, replies(1.0, seconds)),
            };
            series.points.iter().map(probe).collect()
        });
    }

    /// A histogram's sum over its count is the exact mean, however coarse its buckets are.
    fn summed_probes(&mut self) {
        let (sum, count) = (self.partners("rtt_sum"), self.partners("rtt_count"));
        self.take_links("rtt_count", |counts| {
            let means =
                totals(counts, sum(counts)).into_iter().filter(|(_, (_, seconds))| *seconds > 0.0);
            means.map(|(time, (count, seconds))| (time, replies(count, seconds / count))).collect()
        });
        let losses = |rises: Vec<(Millis, f64)>| {
            rises.into_iter().map(|(time, count)| (time, lost(count))).collect()
        };
        self.take_links("lost", |series| losses(series.increases().collect()));
        if self.series("lost").is_empty() {
            self.take_links("sent", |sent| losses(unanswered(sent, count(sent))));
        }
    }

    fn readings(&mut self) {
        let points = |series: &Series| series.points.clone();
        let share = |value: f64| Some(value.clamp(0.0, 1.0));
        self.take_readings("cpu", points, |reading, value| reading.load.cpu = share(value));
        self.take_readings("steal", points, |reading, value| reading.load.steal = share(value));
        self.take_readings("pressure", points, |reading, value| {
            reading.load.pressure = share(value)
        });
        self.take_readings("leader", points, |reading, value| reading.leader = Some(value > 0.0));
        for path in Path::ALL {
            let count = |reading: &mut Reading, writes: f64| {
                reading.outcomes.count(path, writes.round() as u64)
            };
            self.take_readings(path.name(), |series| series.increases().collect(), count);
        }
        let sum = self.partners("latency_sum");
        self.take_readings(
            "latency_count",
            |counts| totals(counts, sum(counts)),
            |reading, timed| reading.timed = timed,
        );
        let label = self.config.replica.id_label.as_deref().unwrap_or_default();
        let id = |series: &Series| {
            vec![(
                series.end(),
                series.labels.get("member_id").or(series.labels.get(label)).cloned(),
            )]
        };
        self.take_readings("id", id, |reading, id| reading.member_id = id);
    }
}

fn replies(count: f64, seconds: f64) -> Link {
    Link {
        rtts_us: vec![(seconds * 1e6) as u32],
        replies: count.round().clamp(1.0, MAX_PROBES) as u32,
        ..Link::default()
    }
}

fn lost(count: f64) -> Link {
    Link { lost: count.round().min(MAX_PROBES) as u32, ..Link::default() }
}

/// How much a count and its sum rose, wherever the count did.
fn totals(counts: &Series, sums: Option<&Series>) -> Vec<(Millis, (f64, f64))> {
    let sums: HashMap<Millis, f64> = sums.iter().flat_map(|sums| sums.increases()).collect();
    counts
        .increases()
        .filter(|rise| rise.1 > 0.0)
        .filter_map(|(time, count)| Some((time, (count, *sums.get(&time)?))))
        .collect()
}

/// Probes sent and not answered. One that is missing at a single scrape may be in flight, so a
/// loss counts once two scrapes in a row show it.
fn unanswered(sent: &Series, answered: Option<&Series>) -> Vec<(Millis, f64)> {
    let answered: HashMap<Millis, f64> =
        answered.iter().flat_map(|answered| answered.increases()).collect();
    let (mut owed, mut confirmed) = (0.0, 0.0);
    let mut losses = Vec::new();
    for (time, sent) in sent.increases() {
        let before: f64 = owed;
        owed += sent - answered.get(&time).copied().unwrap_or(sent);
        let sure = before.min(owed).max(confirmed);
        losses.push((time, sure - std::mem::replace(&mut confirmed, sure)));
    }
    losses
}

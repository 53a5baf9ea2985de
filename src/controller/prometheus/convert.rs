//! Turns series into the records that an agent would have made.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::api::{Labels, QueryAnswers, TimeSeries, TimedValue};
use super::dedup::{self, LinkSeries, SeriesSubject, Watermarks};
use super::histogram::{self, MAX_PROBES, by_mean};
use super::labels::{LabelMapping, SeriesJoin, SitePair};
use crate::config::{Config, GroupSections, TimeUnit};
use crate::measure::record::{Fitness, LinkRecord, MemberCounts, Reading, Record, Timed};
use crate::measure::slow_path::{CommitPath, Load};
use crate::model::SiteId;
use crate::util::clock::Millis;

pub struct Converter<'a> {
    config: &'a Config,
    mapping: LabelMapping<'a>,
    answers: &'a QueryAnswers,
    watermarks: &'a mut Watermarks,
    /// By site, and by time on the server's clock.
    pub records: BTreeMap<(SiteId, Millis), Record>,
    /// Samples up to this time were taken before a restart, and are in the database.
    start: Millis,
    /// A site's probes within this time share a record.
    slot: Millis,
}

/// In a larger mesh, whose links are each scraped at their own time, a record for each sample would
/// make millions of records. So there a site has ten records of probes for each scrape interval.
const MAX_SITES_WITH_EXACT_TIMES: usize = 32;

impl<'a> Converter<'a> {
    pub fn run(
        config: &'a Config,
        answers: &'a QueryAnswers,
        watermarks: &'a mut Watermarks,
        start: Millis,
    ) -> Self {
        let (mapping, records) = (LabelMapping::new(config), BTreeMap::new());
        let mut converter = Self { config, mapping, answers, watermarks, records, start, slot: 1 };
        if config.sites.len() > MAX_SITES_WITH_EXACT_TIMES {
            let quickest = converter.round_trips().filter_map(TimeSeries::step).min();
            converter.slot = (quickest.unwrap_or(0) / 10).max(1);
        }
        converter.single_probes();
        converter.summed_probes();
        converter.readings();
        converter
    }

    fn series(&self, key: &str) -> &'a [TimeSeries] {
        self.answers.get(key).map_or(&[], Vec::as_slice)
    }

    fn round_trips(&self) -> impl Iterator<Item = &'a TimeSeries> {
        self.series("rtt").iter().chain(self.series("rtt_count"))
    }

    /// The time between samples of the slowest link.
    pub fn interval(&self) -> Option<Millis> {
        let used = self.round_trips().filter(|series| self.mapping.link(&series.labels).is_some());
        used.filter_map(TimeSeries::step).max()
    }

    /// How many links have new probes.
    pub fn links(&self) -> usize {
        let mut links = BTreeSet::new();
        for ((source, _), record) in &self.records {
            links.extend(record.links.iter().map(|link| (source, &link.peer)));
        }
        links.len()
    }

    /// Why there are no round trips, or none to be trusted.
    pub fn problem(&self) -> Option<String> {
        match self.round_trips().next() {
            _ if self.round_trips().any(|series| self.mapping.link(&series.labels).is_some()) => {
                self.unmatched("rtt", "success").or_else(|| self.unmatched("rtt_count", "rtt_sum"))
            }
            Some(series) => Some(format!(
                "no series names two sites, such as {:?}; set prometheus.source_labels, target_labels or a site's aliases",
                series.labels
            )),
            None => Some("it has no round trips; check prometheus.presets and filter".into()),
        }
    }

    /// An error message if the query `other` was asked, and none of its series pairs with one of
    /// `key`.
    fn unmatched(&self, key: &str, other: &str) -> Option<String> {
        let example = self.series(key).first().filter(|_| self.answers.contains_key(other))?;
        let join = self.join(key, other);
        self.series(key).iter().all(|series| join.of(series).is_none()).then(|| {
            format!(
                "no series of {other} goes with one of {key}, such as {:?}; give prometheus.queries.{other} the same labels",
                example.labels
            )
        })
    }

    /// Finds the series of `other` that goes with one of `key`.
    fn join(&self, key: &str, other: &str) -> SeriesJoin<'a> {
        SeriesJoin::new(self.series(key), self.series(other))
    }

    /// Gives each new sample of a query to `apply`, with its record.
    fn take<T>(
        &mut self,
        key: &'static str,
        subject: impl Fn(&LabelMapping, &Labels) -> Option<SeriesSubject>,
        samples: impl Fn(&'a TimeSeries) -> Vec<TimedValue<T>>,
        apply: impl Fn(&mut Record, &SeriesSubject, T),
    ) {
        let series = self.series(key).iter().filter_map(|series| {
            Some((subject(&self.mapping, &series.labels)?, series, samples(series)))
        });
        for (subject, samples) in dedup::new_samples(key, series, self.watermarks, self.start) {
            let is_link = subject.ends.source != subject.ends.target;
            for TimedValue { time, value } in samples {
                let time = if is_link { time - time % self.slot } else { time };
                let record = self.records.entry((subject.ends.source, time)).or_default();
                apply(record, &subject, value);
            }
        }
    }

    /// A link that is in `chosen` takes only that series.
    fn take_links(
        &mut self,
        key: &'static str,
        chosen: &HashMap<SitePair, &TimeSeries>,
        samples: impl Fn(&'a TimeSeries) -> Vec<TimedValue<LinkRecord>>,
    ) {
        let config = self.config;
        let apply = |record: &mut Record, subject: &SeriesSubject, link: LinkRecord| {
            if link.replies + link.lost > 0 {
                let peer = config.name(subject.ends.target).into();
                record.links.push(LinkRecord { peer, ..link });
            }
        };
        let link = |mapping: &LabelMapping, labels: &Labels| {
            let ends = mapping.link(labels)?;
            let is_chosen = chosen.get(&ends).is_none_or(|series| series.labels == *labels);
            is_chosen.then_some(SeriesSubject { ends, group: None, part: 0 })
        };
        self.take(key, link, samples, apply);
    }

    fn take_readings<T>(
        &mut self,
        key: &'static str,
        samples: impl Fn(&'a TimeSeries) -> Vec<TimedValue<T>>,
        apply: impl Fn(&mut Reading, T),
    ) {
        self.take_parts(key, |_| Some(0), samples, |reading, _, value| apply(reading, value));
    }

    /// Like `take_readings`, where a site has several series, which `part` tells apart.
    fn take_parts<T>(
        &mut self,
        key: &'static str,
        part: fn(&Labels) -> Option<usize>,
        samples: impl Fn(&'a TimeSeries) -> Vec<TimedValue<T>>,
        apply: impl Fn(&mut Reading, usize, T),
    ) {
        let subject = |mapping: &LabelMapping, labels: &Labels| {
            let site = mapping.source(labels)?;
            let group = mapping.group(labels).filter(|_| !Load::SHARES.contains(&key));
            let ends = SitePair { source: site, target: site };
            Some(SeriesSubject { ends, group: group.map(String::from), part: part(labels)? })
        };
        self.take(key, subject, samples, |record, subject, value| {
            let reading = match &subject.group {
                Some(name) => record.groups.entry(name.clone()).or_default(),
                None => &mut record.reading,
            };
            apply(reading, subject.part, value);
        });
    }

    /// Converts series with one probe in each sample. A failed probe reports 0, or how long it
    /// waited.
    fn single_probes(&mut self) {
        let success = self.join("rtt", "success");
        let attempted = self.join("rtt", "attempted");
        let needs_success = !self.series("success").is_empty();
        let probes = |series: &'a TimeSeries| -> Vec<TimedValue<LinkRecord>> {
            let values = |partner: &TimeSeries| by_time(partner.points.iter().copied());
            let successes = success.of(series).map(values).unwrap_or_default();
            let attempts = attempted.of(series).map(values);
            let probe = |rtt: &TimedValue| {
                let succeeded =
                    if needs_success { *successes.get(&rtt.time)? != 0.0 } else { true };
                if succeeded && rtt.value > 0.0 {
                    return Some(rtt.with(by_mean(Timed { count: 1.0, seconds: rtt.value })));
                }
                let was_sent = attempts.as_ref().is_none_or(|at| at.get(&rtt.time) > Some(&0.0));
                was_sent.then(|| rtt.with(lost(1.0)))
            };
            series.points.iter().filter_map(probe).collect()
        };
        let chosen = dedup::choose_links(self.series("rtt").iter().filter_map(|series| {
            let ends = self.mapping.link(&series.labels)?;
            let probes = probes(series);
            let last_probe = probes.last().map(|probe| probe.time);
            let reply = probes.iter().rfind(|probe| probe.value.replies > 0);
            Some(LinkSeries { ends, series, last_probe, last_reply: reply.map(|reply| reply.time) })
        }));
        self.take_links("rtt", &chosen, probes);
    }

    /// Each histogram's buckets, by the labels that its count has.
    fn buckets(&self) -> BTreeMap<Labels, Vec<&'a TimeSeries>> {
        let mut histograms: BTreeMap<Labels, Vec<&TimeSeries>> = BTreeMap::new();
        for series in self.series("rtt_bucket") {
            let mut labels = series.labels.clone();
            labels.remove("le");
            histograms.entry(labels).or_default().push(series);
        }
        histograms
    }

    /// Converts counters, which may cover several probes in each sample.
    fn summed_probes(&mut self) {
        let loss_key = if self.series("lost").is_empty() { "sent" } else { "lost" };
        let sum = self.join("rtt_count", "rtt_sum");
        let loss = self.join("rtt_count", loss_key);
        let errors = self.join("sent", "send_errors");
        let chosen = dedup::choose_links(self.series("rtt_count").iter().filter_map(|series| {
            let ends = self.mapping.link(&series.labels)?;
            let counters =
                [Some(series), loss.of(series), loss.of(series).and_then(|sent| errors.of(sent))];
            let last_probe = counters.into_iter().flatten().filter_map(last_rise).max();
            Some(LinkSeries { ends, series, last_probe, last_reply: last_rise(series) })
        }));
        let buckets = self.buckets();
        self.take_links("rtt_count", &chosen, |counts| {
            let mut rises = totals(counts, sum.of(counts));
            rises.retain(|rise| rise.value.seconds > 0.0);
            histogram::replies(&rises, buckets.get(&counts.labels).map_or(&[], Vec::as_slice))
        });

        let chosen = chosen
            .into_iter()
            .filter_map(|(ends, counts)| Some((ends, loss.of(counts)?)))
            .collect();
        let count = self.join("sent", "rtt_count");
        self.take_links(loss_key, &chosen, |series| {
            if loss_key == "lost" {
                return series.increases().map(|rise| rise.with(lost(rise.value))).collect();
            }
            // A send that fails, as with no route, is not counted as sent.
            let failed = by_time(errors.of(series).into_iter().flat_map(TimeSeries::increases));
            let with_failed = |loss: TimedValue| {
                loss.with(lost(loss.value + failed.get(&loss.time).unwrap_or(&0.0)))
            };
            unanswered(series, count.of(series)).into_iter().map(with_failed).collect()
        });
    }

    fn readings(&mut self) {
        let points = |series: &TimeSeries| series.points.clone();
        let share = |value: f64| Some(value.clamp(0.0, 1.0));
        let mut gauge = |key, set: &dyn Fn(&mut Reading, f64)| self.take_readings(key, points, set);
        gauge("cpu", &|reading, value| reading.load.cpu = share(value));
        gauge("steal", &|reading, value| reading.load.steal = share(value));
        gauge("pressure", &|reading, value| reading.load.pressure = share(value));
        gauge("throttled", &|reading, value| reading.load.throttled = share(value));
        gauge("waiting", &|reading, value| reading.load.waiting = share(value));
        gauge("leader", &|reading, value| reading.leader = Some(value > 0.0));
        gauge("has_leader", &|reading, value| reading.fitness.has_leader = Some(value > 0.0));
        gauge("learner", &|reading, value| reading.fitness.learner = Some(value > 0.0));
        gauge("applied", &|reading, value| reading.fitness.applied = Fitness::index(value));
        // Slow writes alone would read as a p_slow of 1.
        let has_ratio = !self.series(CommitPath::Fast.name()).is_empty();
        for path in CommitPath::ALL.into_iter().filter(|_| has_ratio) {
            let count = |reading: &mut Reading, writes: f64| {
                reading.outcomes.count(path, writes.round() as u64)
            };
            self.take_readings(path.name(), |series| series.increases().collect(), count);
        }
        let sum = self.join("latency_count", "latency_sum");
        let writes = |counts| totals(counts, sum.of(counts));
        self.take_readings("latency_count", writes, |reading, timed| reading.timed = timed);
        let sum = self.join("disk_count", "disk_sum");
        let syncs = |counts| totals(counts, sum.of(counts));
        self.take_parts("disk_count", member_index, syncs, Reading::add_synced);
        let state = |labels: &Labels| {
            let state = labels.get("state")?;
            MemberCounts::STATES.iter().position(|known| known == state)
        };
        self.take_parts("members", state, points, |reading, state, count| {
            let MemberCounts { voters, learners, absent } = reading.members.get_or_insert_default();
            *[voters, learners, absent][state] = count as usize;
        });
        let replicas = self.config.sections().map(|group| self.config.usual_replica(group));
        let labels: BTreeSet<String> = replicas.filter_map(|replica| replica.id_label).collect();
        let id = |series: &TimeSeries| {
            let own = || labels.iter().find_map(|label| series.labels.get(label));
            let id = series.labels.get("member_id").or_else(own);
            vec![TimedValue { time: series.end(), value: id.cloned() }]
        };
        self.take_readings("id", id, |reading, id| reading.member_id = id);
    }
}

/// Our agents number the members at a site from 1. A series without such a number is the first
/// member's.
fn member_index(labels: &Labels) -> Option<usize> {
    let number = labels.get("member").and_then(|number| number.parse::<usize>().ok());
    number.filter(|number| (1..=Reading::MAX_MEMBERS).contains(number)).unwrap_or(1).checked_sub(1)
}

fn lost(count: f64) -> LinkRecord {
    LinkRecord { lost: count.round().min(MAX_PROBES) as u32, ..LinkRecord::default() }
}

fn last_rise(counter: &TimeSeries) -> Option<Millis> {
    counter.increases().filter(|rise| rise.value > 0.0).last().map(|rise| rise.time)
}

fn by_time(samples: impl Iterator<Item = TimedValue>) -> HashMap<Millis, f64> {
    samples.map(|sample| (sample.time, sample.value)).collect()
}

/// How much a count and its sum rose, wherever the count did.
fn totals(counts: &TimeSeries, sums: Option<&TimeSeries>) -> Vec<TimedValue<Timed>> {
    let sums = by_time(sums.iter().flat_map(|sums| sums.increases()));
    let total = |rise: TimedValue| {
        Some(rise.with(Timed { count: rise.value, seconds: *sums.get(&rise.time)? }))
    };
    counts.increases().filter(|rise| rise.value > 0.0).filter_map(total).collect()
}

/// Probes sent and not answered. One that is missing at a single scrape may be in flight, so a
/// loss counts once two scrapes in a row show it.
fn unanswered(sent: &TimeSeries, answered: Option<&TimeSeries>) -> Vec<TimedValue> {
    let answered = by_time(answered.iter().flat_map(|answered| answered.increases()));
    let mut missing = 0.0;
    let mut confirmed = 0.0;
    let mut losses = Vec::new();
    for TimedValue { time, value: sent } in sent.increases() {
        let before: f64 = missing;
        missing += sent - answered.get(&time).copied().unwrap_or(sent);
        let certain = before.min(missing).max(confirmed);
        losses.push(TimedValue { time, value: certain - confirmed });
        confirmed = certain;
    }
    losses
}

/// A replica's own metrics are in its `latency_unit`, where an agent's or a query's are in seconds.
pub struct LatencyUnits<'a> {
    by_group: HashMap<Option<&'a str>, TimeUnit>,
    config: &'a Config,
}

impl<'a> LatencyUnits<'a> {
    pub fn of(config: &'a Config) -> Self {
        let unit = |group: GroupSections<'a>| {
            Some((group.name, config.usual_replica(group).latency_unit?))
        };
        Self { by_group: config.sections().filter_map(unit).collect(), config }
    }

    pub fn to_seconds(&self, record: &mut Record) {
        let queries = &self.config.prometheus.queries;
        let named = record.groups.iter_mut().map(|(name, own)| (Some(name.as_str()), own));
        for (name, reading) in named.chain([(None, &mut record.reading)]) {
            let Some(unit) = self.by_group.get(&name) else { continue };
            let writes = queries.latency_sum.is_none().then_some(&mut reading.timed);
            let syncs = reading.synced.iter_mut().filter(|_| queries.disk_sum.is_none());
            syncs.chain(writes).for_each(|timed| timed.seconds /= unit.in_a_second());
        }
    }
}

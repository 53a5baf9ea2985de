//! Queries that make sense only together, such as a sum and its count, and so must give samples
//! at equal times.
//!
//! A selector gives each scrape once, at its own time. An expression gives a point at each step,
//! which repeats the last scrape. So if one of a family is an expression, all are asked as one,
//! and another query tells which scrape each point repeats.

use std::collections::{HashMap, HashSet};

use super::api::{COUNT, Labels, PART, QueryAnswers, SUM, TimeSeries, TimedValue};
use super::labels::SharedLabels;
use super::promql::VectorSelector;
use crate::util::clock::Millis;

/// A query's key, and its PromQL.
type KeyedQuery = (&'static str, String);

struct QueryFamily {
    /// The keys of the queries. If one of them fails, the rest would mislead.
    members: &'static [&'static str],
    /// The key of the query for the times of scrapes.
    times: &'static str,
    histogram: Option<HistogramKeys>,
}

/// The keys of a classic histogram's queries, and of the one for its native form.
struct HistogramKeys {
    sum: &'static str,
    count: &'static str,
    buckets: Option<&'static str>,
    native: &'static str,
}

const FAMILIES: [QueryFamily; 4] = [
    QueryFamily {
        members: &["rtt", "success", "attempted"],
        times: "rtt (times)",
        histogram: None,
    },
    QueryFamily {
        members: &["rtt_sum", "rtt_count", "sent", "send_errors"],
        times: "rtt_count (times)",
        histogram: Some(HistogramKeys {
            sum: "rtt_sum",
            count: "rtt_count",
            buckets: Some("rtt_bucket"),
            native: "rtt_count (native)",
        }),
    },
    QueryFamily {
        members: &["latency_sum", "latency_count"],
        times: "latency_count (times)",
        histogram: Some(HistogramKeys {
            sum: "latency_sum",
            count: "latency_count",
            buckets: None,
            native: "latency_count (native)",
        }),
    },
    QueryFamily {
        members: &["disk_sum", "disk_count"],
        times: "disk_count (times)",
        histogram: Some(HistogramKeys {
            sum: "disk_sum",
            count: "disk_count",
            buckets: None,
            native: "disk_count (native)",
        }),
    },
];

/// The configured queries, with those for native histograms and scrape times added.
pub fn complete(mut queries: Vec<KeyedQuery>) -> Vec<KeyedQuery> {
    for family in &FAMILIES {
        let native = family.histogram.as_ref().and_then(|keys| keys.native_query(&queries));
        queries.extend(native);
        family.align_queries(&mut queries);
    }
    queries
}

/// Turns the answers to the completed queries into answers to the configured ones.
pub fn reconcile(asked: &[KeyedQuery], answers: &mut QueryAnswers) {
    let was_asked = |key: &str| find(asked, key).is_some();
    for family in &FAMILIES {
        let mut needed = family.members.iter().chain([&family.times]);
        if needed.any(|key| was_asked(key) && !answers.contains_key(key)) {
            answers.retain(|key, _| !family.has(key));
        }
        if let Some(histogram) = &family.histogram {
            histogram.take_native(answers, histogram.buckets.filter(|key| was_asked(key)));
        }
        let Some(times) = answers.remove(family.times) else { continue };
        for (_, answer) in answers.iter_mut().filter(|(key, _)| family.has(key)) {
            move_to_scrapes(answer, &times);
        }
    }
    // A histogram is no answer to a query for a number.
    for answer in answers.values_mut() {
        answer.retain(|series| !series.labels.contains_key(PART));
    }
}

fn find<'a>(queries: &'a [KeyedQuery], wanted: &str) -> Option<&'a str> {
    queries.iter().find(|(key, _)| *key == wanted).map(|(_, query)| query.as_str())
}

impl QueryFamily {
    fn has(&self, key: &str) -> bool {
        let is_extra = |keys: &HistogramKeys| keys.native == key || keys.buckets == Some(key);
        self.members.contains(&key) || self.histogram.as_ref().is_some_and(is_extra)
    }

    fn align_queries(&self, queries: &mut Vec<KeyedQuery>) {
        let mut expressions = Vec::new();
        for (_, query) in queries.iter().filter(|(key, _)| self.has(key)) {
            expressions.extend(VectorSelector::whole(query).is_none().then(|| query.clone()));
        }
        if expressions.is_empty() {
            return;
        }
        for (_, query) in queries.iter_mut().filter(|(key, _)| self.has(key)) {
            if let Some(selector) = VectorSelector::whole(query) {
                *query = format!("({})", selector.text());
            }
        }
        if let Some(selector) = expressions.iter().find_map(|query| VectorSelector::first_in(query))
        {
            queries.push((self.times, format!("timestamp({})", selector.text())));
        }
    }
}

impl HistogramKeys {
    /// A server that keeps `x` as a native histogram has no `x_sum` or `x_count`.
    fn native_query(&self, queries: &[KeyedQuery]) -> Option<KeyedQuery> {
        let stem = |key, suffix| VectorSelector::whole(find(queries, key)?)?.without_suffix(suffix);
        let histogram = stem(self.count, "_count")?;
        (stem(self.sum, "_sum")? == histogram).then(|| (self.native, histogram.text()))
    }

    /// Puts each native histogram in place of its classic form, unless the classic form is more
    /// recent.
    fn take_native(&self, answers: &mut QueryAnswers, buckets: Option<&'static str>) {
        let Some(parts) = answers.remove(self.native).filter(|parts| !parts.is_empty()) else {
            return;
        };
        let classic = answers.get(self.count).into_iter().flatten();
        let classic_ends: HashMap<&Labels, Millis> =
            classic.map(|series| (&series.labels, series.end())).collect();
        let mut replaced = HashSet::new();
        let mut native = Vec::new();
        for mut series in parts {
            let Some(part) = series.labels.remove(PART) else { continue };
            if classic_ends.get(&series.labels).is_some_and(|&end| end > series.end()) {
                continue;
            }
            match part.as_str() {
                COUNT => {
                    replaced.insert(series.labels.clone());
                    native.push((self.count, series));
                }
                SUM => native.push((self.sum, series)),
                _ => {
                    series.labels.insert("le".into(), part);
                    native.extend(buckets.map(|key| (key, series)));
                }
            }
        }
        for key in [self.sum, self.count].into_iter().chain(buckets) {
            answers.entry(key).or_default().retain(|series| {
                let mut labels = series.labels.clone();
                labels.remove("le");
                !replaced.contains(&labels)
            });
        }
        for (key, series) in native {
            answers.entry(key).or_default().push(series);
        }
    }
}

/// Gives each point the time of the scrape that it repeats, and keeps one point for each scrape.
fn move_to_scrapes(answer: &mut [TimeSeries], times: &[TimeSeries]) {
    let shared = SharedLabels::between(answer, times);
    let owned = |series: &TimeSeries| -> Vec<Option<String>> {
        shared.values(series).into_iter().map(|value| value.map(String::from)).collect()
    };
    let mut scrapes: HashMap<_, HashMap<Millis, Millis>> = HashMap::new();
    for series in times {
        let by_step = scrapes.entry(owned(series)).or_default();
        for TimedValue { time: step, value: seconds } in &series.points {
            let newest = by_step.entry(*step).or_default();
            *newest = ((seconds * 1e3).round() as Millis).max(*newest).min(*step);
        }
    }
    for series in answer {
        let Some(by_step) = scrapes.get(&owned(series)) else { continue };
        // The queries are not answered at one moment, so the last step may have no time yet.
        let last_step = by_step.keys().max().copied().unwrap_or(0);
        if series.points.iter().filter(|point| point.time > last_step).count() == 1 {
            series.points.pop();
        }
        let mut previous = Millis::MIN;
        series.points.retain_mut(|point| {
            point.time = by_step.get(&point.time).copied().unwrap_or(point.time);
            let is_new = point.time > previous;
            previous = previous.max(point.time);
            is_new
        });
    }
}

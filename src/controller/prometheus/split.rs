//! Asks a query in pieces that are within the server's limits and ours, and joins the answers.
//!
//! A selector is cut by source site, and then by time. An expression is cut only by time: it may
//! combine sites or rewrite their labels, so a matcher could change what it means.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{OnceCell, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::api::{self, Labels, LimitKind, QueryAnswer, ServerClock, TimeSeries, TimedValue};
use super::labels::LabelMapping;
use super::promql;
use crate::runtime::daemon::{LoadedConfig, lock};
use crate::util::clock::{Millis, millis};

/// For all queries together.
const MAX_CONCURRENT_REQUESTS: usize = 4;
/// A larger mesh is cut before any limit is met, so that each answer is small and quick.
const LINKS_IN_A_PIECE: usize = 8192;
/// Limits for one query, which bound the server's work and the controller's memory.
const MAX_PIECES: usize = 1024;
const MAX_QUERY_SAMPLES: usize = 8_000_000;
/// All the pieces of all queries may take this many times `prometheus.timeout`.
const DEADLINE_IN_TIMEOUTS: u32 = 3;

/// The largest piece to ask for. `None` is no limit.
#[derive(Clone, Copy, Default)]
struct PieceSize {
    sites: Option<usize>,
    span: Option<Millis>,
}

/// The piece size that has worked for each query, so that a limit is met once and not at every
/// refresh.
#[derive(Default)]
pub struct PieceSizes(Mutex<HashMap<&'static str, PieceSize>>);

#[derive(Clone)]
struct Piece {
    /// `None` for all series.
    shard: Option<Shard>,
    start: Millis,
    end: Millis,
}

struct SplitQuery<'a> {
    expression: &'a str,
    is_subquery: bool,
    /// Pieces begin and end on multiples of this, so that all have their points at the same times.
    grain: Millis,
}

/// One refresh's queries, which all end at the same time.
pub struct Splitter<'a> {
    setup: &'a LoadedConfig,
    sizes: &'a PieceSizes,
    clock: ServerClock,
    range: Millis,
    step: Duration,
    began: Instant,
    permits: Semaphore,
    source_labels: OnceCell<Result<SourceLabels>>,
}

impl<'a> Splitter<'a> {
    pub fn new(
        setup: &'a LoadedConfig,
        sizes: &'a PieceSizes,
        clock: ServerClock,
        range: Duration,
        step: Duration,
    ) -> Self {
        Self {
            setup,
            sizes,
            clock,
            range: millis(range),
            step: Duration::from_secs(step.as_secs().max(1)),
            began: Instant::now(),
            permits: Semaphore::new(MAX_CONCURRENT_REQUESTS),
            source_labels: OnceCell::new(),
        }
    }

    /// All of a query's samples or none, since a hole would pass for a link that is not measured.
    pub async fn ask(&self, key: &'static str, expression: &str) -> Result<QueryAnswer> {
        let is_subquery =
            promql::is_subquery(&promql::range_query(expression, "", self.step, self.step));
        let grain = if is_subquery { millis(self.step) } else { 1000 };
        let query = SplitQuery { expression, is_subquery, grain };
        let known = lock(&self.sizes.0).get(key).copied();
        let mut size = known.unwrap_or_else(|| self.first_size(key, &query));
        let deadline = self.began + DEADLINE_IN_TIMEOUTS * self.setup.config.prometheus.timeout;
        let answer =
            timeout_at(deadline, self.gather(&query, &mut size)).await.map_err(|_| {
                anyhow!("no answer in time; raise prometheus.timeout, or shorten controller.window")
            })??;
        lock(&self.sizes.0).insert(key, size);
        Ok(answer)
    }

    fn first_size(&self, key: &str, query: &SplitQuery) -> PieceSize {
        let sites = self.setup.config.sites.len();
        let is_of_links = key.starts_with("rtt")
            || ["success", "attempted", "sent", "send_errors", "lost"].contains(&key);
        let is_large = is_of_links && !query.is_subquery && sites * sites > LINKS_IN_A_PIECE;
        PieceSize { sites: is_large.then(|| LINKS_IN_A_PIECE / sites), span: None }
    }

    async fn gather(&self, query: &SplitQuery<'_>, size: &mut PieceSize) -> Result<QueryAnswer> {
        let Self { clock: ServerClock { now, .. }, range, .. } = *self;
        let end = if query.is_subquery { now - now % query.grain } else { now };
        let start = end - (range / query.grain + 1) * query.grain;
        let mut waiting = vec![Piece { shard: None, start, end }];
        let mut in_flight = FuturesUnordered::new();
        let mut joined = JoinedAnswer::default();
        let mut asked = 0;
        loop {
            while in_flight.len() < MAX_CONCURRENT_REQUESTS
                && let Some(piece) = waiting.pop()
            {
                if let Some(parts) = self.cut(&piece, query, *size).await {
                    waiting.extend(parts);
                    continue;
                }
                asked += 1;
                ensure!(
                    asked <= MAX_PIECES,
                    "the server's limits would take over {MAX_PIECES} requests; raise them"
                );
                in_flight.push(async move { (self.request(query, &piece).await, piece) });
            }
            let Some((answer, piece)) = in_flight.next().await else { return Ok(joined.whole()) };
            match answer {
                Ok(answer) => joined.add(answer, piece.end)?,
                Err(error) => {
                    self.shrink(size, query, &piece, error).await?;
                    waiting.push(piece);
                }
            }
        }
    }

    async fn source_labels(&self) -> &Result<SourceLabels> {
        let times = self.clock.now - self.range - 1000..self.clock.now;
        self.source_labels.get_or_init(|| SourceLabels::discover(self.setup, times)).await
    }

    /// Empty if the server does not say which sites it has.
    async fn shards(&self) -> Vec<Shard> {
        self.source_labels().await.as_ref().map(SourceLabels::shards).unwrap_or_default()
    }

    /// The parts of a piece that is larger than `size`.
    async fn cut(
        &self,
        piece: &Piece,
        query: &SplitQuery<'_>,
        size: PieceSize,
    ) -> Option<Vec<Piece>> {
        let shards = match (&piece.shard, size.sites) {
            (None, Some(_)) => self.shards().await,
            (Some(shard), Some(most)) if shard.sites() > most => shard.halves().into(),
            _ => Vec::new(),
        };
        if !shards.is_empty() {
            let part = |shard| Piece { shard: Some(shard), ..piece.clone() };
            return Some(shards.into_iter().map(part).collect());
        }
        let span = piece.end - piece.start;
        let middle = piece.start + span / query.grain / 2 * query.grain;
        (span > size.span?.max(query.grain)).then(|| {
            vec![Piece { start: middle, ..piece.clone() }, Piece { end: middle, ..piece.clone() }]
        })
    }

    /// Makes `size` smaller than a piece that failed, or gives the error if that cannot help.
    async fn shrink(
        &self,
        size: &mut PieceSize,
        query: &SplitQuery<'_>,
        piece: &Piece,
        error: anyhow::Error,
    ) -> Result<()> {
        let Some(kind) = LimitKind::of(&error) else { return Err(error) };
        if !query.is_subquery && kind != LimitKind::Points {
            let sites = match &piece.shard {
                Some(shard) => Some(shard.sites()).filter(|&sites| sites > 1),
                None => self.shards().await.iter().map(Shard::sites).max(),
            };
            if let Some(half) = sites.map(|sites| sites.div_ceil(2)) {
                size.sites = Some(size.sites.map_or(half, |most| most.min(half)));
                return Ok(());
            }
        }
        let grains = (piece.end - piece.start) / query.grain;
        if kind != LimitKind::TimeSeries && grains > 1 {
            let half = (grains + 1) / 2 * query.grain;
            size.span = Some(size.span.map_or(half, |most| most.min(half)));
            return Ok(());
        }
        let advice = if query.is_subquery {
            "an expression is not split by site, so raise the limit or read a recording rule".into()
        } else if piece.shard.is_some() {
            "that is for one site alone, so raise the limit or narrow prometheus.filter".into()
        } else if let Err(why) = self.source_labels().await {
            format!("it cannot be split by site without the values of its labels: {why:#}")
        } else {
            "raise the limit, or check that prometheus.source_labels name sites".to_owned()
        };
        bail!("it is over a limit ({error:#}); {advice}")
    }

    async fn request(&self, query: &SplitQuery<'_>, piece: &Piece) -> Result<QueryAnswer> {
        let settings = &self.setup.config.prometheus;
        let mut matchers = vec![settings.filter.trim_matches(['{', '}', ' ', ',']).to_owned()];
        if let (Some(shard), Some(Ok(source_labels))) = (&piece.shard, self.source_labels.get()) {
            matchers.extend(source_labels.matchers(shard));
        }
        matchers.retain(|matcher| !matcher.is_empty());
        let _permit = self.permits.acquire().await.context("the refresh has ended")?;
        let end = self.end_to_ask_for(query, piece);
        // `range_query` adds a second, which would move a subquery's points off their steps.
        let range = end - piece.start - if query.is_subquery { 1000 } else { 0 };
        let range = Duration::from_millis(range as u64);
        let text = promql::range_query(query.expression, &matchers.join(","), range, self.step);
        api::query_at(self.setup, &text, Some(end)).await
    }

    /// VictoriaMetrics overwrites a subquery's points within `-search.latencyOffset` with the one
    /// before them, unless the subquery ends over a step after the request comes. So it is made to,
    /// and the points to come are dropped.
    fn end_to_ask_for(&self, query: &SplitQuery, piece: &Piece) -> Millis {
        let ServerClock { now, lag } = self.clock;
        if !query.is_subquery || lag == 0 || piece.end <= now - lag {
            return piece.end;
        }
        let latest = now + millis(self.began.elapsed() + self.setup.config.prometheus.timeout);
        (latest / query.grain + 3) * query.grain
    }
}

/// The answers to a query's pieces so far.
#[derive(Default)]
struct JoinedAnswer {
    series: BTreeMap<Labels, Vec<TimedValue>>,
    samples: usize,
    warnings: Vec<String>,
}

impl JoinedAnswer {
    fn add(&mut self, answer: QueryAnswer, end: Millis) -> Result<()> {
        if self.warnings.is_empty() {
            self.warnings = answer.warnings;
        }
        for TimeSeries { labels, mut points } in answer.series {
            points.retain(|point| point.time <= end);
            self.samples += points.len();
            if !points.is_empty() {
                self.series.entry(labels).or_default().extend(points);
            }
        }
        ensure!(
            self.samples <= MAX_QUERY_SAMPLES,
            "it gives over {MAX_QUERY_SAMPLES} samples; shorten controller.window, scrape less often \
             or narrow prometheus.filter"
        );
        Ok(())
    }

    fn whole(self) -> QueryAnswer {
        let series = |(labels, mut points): (Labels, Vec<TimedValue>)| {
            points.sort_by_key(|point| point.time);
            points.dedup_by_key(|point| point.time);
            TimeSeries { labels, points }
        };
        QueryAnswer {
            series: self.series.into_iter().map(series).collect(),
            warnings: self.warnings,
        }
    }
}

/// One of `source_labels`.
struct SourceLabel {
    name: String,
    /// The label's values that name a site.
    values: Vec<String>,
    /// Whether the label has other values too.
    has_others: bool,
}

/// Shards a selector's series by the site that measured them. The label values come from the
/// server, as a site may be spelled in many ways.
#[derive(Default)]
pub struct SourceLabels(Vec<SourceLabel>);

/// The series whose source is named by some values of one label.
#[derive(Clone)]
pub struct Shard {
    label: usize,
    values: Range<usize>,
}

impl SourceLabels {
    pub async fn discover(setup: &LoadedConfig, times: Range<Millis>) -> Result<Self> {
        let mapping = LabelMapping::new(&setup.config);
        let mut labels = Vec::new();
        for name in &setup.config.prometheus.source_labels {
            let mut values = api::label_values(setup, name, times.clone()).await?;
            let all = values.len();
            values.retain(|value| {
                mapping.source(&Labels::from([(name.clone(), value.clone())])).is_some()
            });
            if !values.is_empty() {
                labels.push(SourceLabel {
                    name: name.clone(),
                    has_others: values.len() < all,
                    values,
                });
            }
        }
        Ok(Self(labels))
    }

    /// One shard for each label. Each series that names a source is in exactly one shard.
    pub fn shards(&self) -> Vec<Shard> {
        let shard =
            |(label, all): (usize, &SourceLabel)| Shard { label, values: 0..all.values.len() };
        self.0.iter().enumerate().map(shard).collect()
    }

    /// The matchers that select a shard. The first label that names a site decides, so the earlier
    /// labels must name none.
    pub fn matchers(&self, shard: &Shard) -> Vec<String> {
        let names_none = |SourceLabel { name, values, has_others }: &SourceLabel| match has_others {
            true => format!("{name}!~{}", any_of(values)),
            false => format!("{name}=\"\""),
        };
        let mut matchers: Vec<String> = self.0[..shard.label].iter().map(names_none).collect();
        let SourceLabel { name, values, .. } = &self.0[shard.label];
        matchers.push(format!("{name}=~{}", any_of(&values[shard.values.clone()])));
        matchers
    }
}

impl Shard {
    pub fn sites(&self) -> usize {
        self.values.len()
    }

    pub fn halves(&self) -> [Self; 2] {
        let Range { start, end } = self.values;
        let middle = start.midpoint(end);
        [start..middle, middle..end].map(|values| Self { label: self.label, values })
    }
}

/// A quoted pattern for just these values. A JSON string is also one of PromQL.
fn any_of(values: &[String]) -> String {
    let escaped: Vec<String> = values.iter().map(|value| regex::escape(value)).collect();
    serde_json::Value::from(escaped.join("|")).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_stay_text_and_an_earlier_label_takes_its_series_first() {
        let label = |name: &str, values: &[&str], has_others| SourceLabel {
            name: name.into(),
            values: values.iter().map(|value| value.to_string()).collect(),
            has_others,
        };
        let labels = SourceLabels(vec![
            label("site", &["a"], false),
            label("source", &["b\"}", "c|d"], true),
            label("instance", &["[::1]:80", "192.0.2.1"], false),
        ]);
        let [_, second] = labels.shards()[2].halves();
        assert_eq!(
            labels.matchers(&second).join(","),
            r#"site="",source!~"b\"\\}|c\\|d",instance=~"192\\.0\\.2\\.1""#
        );
    }
}

//! A client of the query API that Prometheus, Thanos, Mimir and VictoriaMetrics share, with its
//! native histograms and the errors by which an engine says that a query is over a limit.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use reqwest::RequestBuilder;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::runtime::daemon::LoadedConfig;
use crate::runtime::http::client::{self, TooLarge};
use crate::runtime::http::read_secret;
use crate::util::clock::Millis;
use crate::util::stats::median_step;

const MAX_RESPONSE_BYTES: usize = 128 << 20;
const NOT_THE_API: &str = "the answer is not that of a Prometheus query API; check prometheus.url";

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Default)]
pub struct TimeSeries {
    /// Without the metric's name.
    pub labels: Labels,
    /// In order of time, and all finite.
    pub points: Vec<TimedValue>,
}

/// A value, at a time on the server's clock.
#[derive(Clone, Copy, Debug)]
pub struct TimedValue<T = f64> {
    pub time: Millis,
    pub value: T,
}

impl<T> TimedValue<T> {
    /// Another value at the same time.
    pub fn with<U>(&self, value: U) -> TimedValue<U> {
        TimedValue { time: self.time, value }
    }
}

#[derive(Default)]
pub struct QueryAnswer {
    pub series: Vec<TimeSeries>,
    /// If there is any warning, series may be missing.
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Envelope<T> {
    status: String,
    data: Option<T>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    /// How VictoriaMetrics says that series may be missing.
    #[serde(default, rename = "isPartial")]
    partial: bool,
}

#[derive(Deserialize)]
struct RawResult {
    result: Box<serde_json::value::RawValue>,
}

/// A sample as the API writes it: seconds, and the value as text.
type RawSample = (f64, String);

#[derive(Default, Deserialize)]
#[serde(default)]
struct RawSeries {
    metric: Labels,
    value: Option<RawSample>,
    values: Vec<RawSample>,
    histogram: Option<NativePoint>,
    histograms: Vec<NativePoint>,
}

impl RawSeries {
    /// This row, and a row for each counter of its native histograms.
    fn with_parts(mut self) -> Vec<Self> {
        self.histograms.extend(self.histogram.take());
        let mut rows = Vec::new();
        for HistogramPart { name, values } in native_parts(&self.histograms) {
            let mut metric = self.metric.clone();
            metric.insert(PART.into(), name);
            rows.push(Self { metric, values, ..Self::default() });
        }
        rows.push(self);
        rows
    }
}

/// The server's time.
#[derive(Clone, Copy)]
pub struct ServerClock {
    pub now: Millis,
    /// How far before `now` the server evaluates expressions: VictoriaMetrics's
    /// `-search.latencyOffset`.
    pub lag: Millis,
}

/// Reads the server's time from the timestamp of `time()`, whose value may lag behind it.
pub async fn clock(setup: &LoadedConfig) -> Result<ServerClock> {
    let answer = query(setup, "time()").await?;
    let point = answer.series.first().and_then(|series| series.points.first());
    let TimedValue { time, value } = *point.context("time() has no answer")?;
    Ok(ServerClock {
        now: time,
        lag: (time - (value.clamp(0.0, 1e12) * 1e3).round() as Millis).max(0),
    })
}

pub async fn query(setup: &LoadedConfig, expression: &str) -> Result<QueryAnswer> {
    query_at(setup, expression, None).await
}

/// `time` is on the server's clock.
pub async fn query_at(
    setup: &LoadedConfig,
    expression: &str,
    time: Option<Millis>,
) -> Result<QueryAnswer> {
    let timeout = format!("{}ms", setup.config.prometheus.timeout.as_millis());
    let mut form = vec![("query", expression.to_owned()), ("timeout", timeout)];
    form.extend(time.map(|time| ("time", seconds(time))));
    let request = setup.access.external_client()?.post(url(setup, "query")?).form(&form);
    let reply = send(setup, request).await?;
    tokio::task::spawn_blocking(move || parse_result(parse_envelope(reply)?).context(NOT_THE_API))
        .await?
}

/// Every value that a label has in these times, and perhaps others.
pub async fn label_values(
    setup: &LoadedConfig,
    name: &str,
    times: Range<Millis>,
) -> Result<Vec<String>> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    ensure!(is_plain, "the label {name:?} is not of letters, digits and underscores");
    let request = setup.access.external_client()?.get(url(setup, &format!("label/{name}/values"))?);
    let request = request.query(&[("start", seconds(times.start)), ("end", seconds(times.end))]);
    let envelope: Envelope<Vec<String>> = parse_envelope(send(setup, request).await?)?;
    let is_whole = !envelope.partial && envelope.warnings.is_none_or(|all| all.is_empty());
    ensure!(is_whole && envelope.status == "success", "the values of {name} may be incomplete");
    Ok(envelope.data.unwrap_or_default())
}

fn seconds(time: Millis) -> String {
    format!("{:.3}", time as f64 / 1e3)
}

fn url(setup: &LoadedConfig, route: &str) -> Result<String> {
    let base = setup.config.prometheus.url.as_ref().context("prometheus.url is not set")?;
    Ok(base.join(&format!("/api/v1/{route}")))
}

async fn send(setup: &LoadedConfig, request: RequestBuilder) -> Result<client::Reply> {
    let settings = &setup.config.prometheus;
    let mut request = request.timeout(settings.timeout);
    // Secrets are read each time, as some are replaced every hour.
    if let Some(path) = &settings.bearer_token_file {
        request = request.bearer_auth(&read_secret(path)?[0]);
    }
    if let Some(username) = &settings.username {
        let password = settings.password_file.as_deref().map(read_secret).transpose()?;
        request = request.basic_auth(username, password.as_ref().map(|lines| &lines[0]));
    }
    if let Some(tenant) = &settings.tenant {
        request = request.header(&settings.tenant_header, tenant);
    }
    client::exchange(request, MAX_RESPONSE_BYTES).await
}

fn parse_envelope<T: DeserializeOwned>(
    client::Reply { status, body }: client::Reply,
) -> Result<Envelope<T>> {
    let envelope = serde_json::from_slice::<Envelope<T>>(&body).ok();
    if let Some(Envelope { error: Some(error), .. }) =
        envelope.as_ref().filter(|_| !matches!(status.as_u16(), 401 | 403))
    {
        match OverLimit::in_error(error) {
            Some(limit) => bail!(OverLimit { said: brief(&limit.said), ..limit }),
            None => bail!("{}", brief(error)),
        }
    }
    client::require_success(status)?;
    envelope.context(NOT_THE_API)
}

fn brief(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}

fn parse_result(envelope: Envelope<RawResult>) -> Option<QueryAnswer> {
    let result = envelope.data.filter(|_| envelope.status == "success")?.result;
    let scalar = || {
        serde_json::from_str(result.get())
            .ok()
            .map(|value: RawSample| vec![RawSeries { value: Some(value), ..RawSeries::default() }])
    };
    let rows: Vec<RawSeries> = serde_json::from_str::<Option<_>>(result.get())
        .ok()
        .map(Option::unwrap_or_default)
        .or_else(scalar)?;
    let series = |RawSeries { metric: mut labels, value, values, .. }| {
        labels.remove("__name__");
        let point = |(time, value): RawSample| {
            let value = value.parse().ok().filter(|value: &f64| value.abs() < 1e18)?;
            (0.0..1e12)
                .contains(&time)
                .then_some(TimedValue { time: (time * 1e3).round() as Millis, value })
        };
        let mut points: Vec<TimedValue> =
            values.into_iter().chain(value).filter_map(point).collect();
        points.sort_by_key(|point| point.time);
        (!points.is_empty()).then_some(TimeSeries { labels, points })
    };
    // Some versions put remarks on a query's style among the warnings.
    let warnings =
        envelope.warnings.iter().flatten().filter(|warning| !warning.starts_with("PromQL info"));
    let mut warnings: Vec<String> = warnings.take(3).map(|warning| brief(warning)).collect();
    if envelope.partial {
        warnings.push("the result is partial".into());
    }
    let rows = rows.into_iter().flat_map(RawSeries::with_parts);
    Some(QueryAnswer { warnings, series: rows.filter_map(series).collect() })
}

impl TimeSeries {
    /// How much a counter rose up to each point. The rise across a restart is unknown, and left
    /// out.
    pub fn increases(&self) -> impl Iterator<Item = TimedValue> {
        let rises = self
            .points
            .array_windows()
            .map(|[earlier, later]| later.with(later.value - earlier.value));
        rises.filter(|rise| rise.value >= 0.0)
    }

    /// The median time between points.
    pub fn step(&self) -> Option<Millis> {
        median_step(self.points.iter().map(|point| point.time))
    }

    pub fn end(&self) -> Millis {
        self.points.last().map_or(0, |point| point.time)
    }
}

/// Each query's series, by the query's key in the configuration.
pub type QueryAnswers = BTreeMap<&'static str, Vec<TimeSeries>>;

/// The label that says which counter a series is: [`COUNT`], [`SUM`], or a bucket's `le`.
pub const PART: &str = "__part__";
pub const COUNT: &str = "count";
pub const SUM: &str = "sum";
/// A histogram with more edges than this gives only its count and sum.
const MAX_NATIVE_EDGES: usize = 512;

/// A sample as the API writes it: seconds, and the histogram.
pub type NativePoint = (f64, NativeHistogram);

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct NativeHistogram {
    count: String,
    sum: String,
    /// The buckets that are not empty, each as its boundary rule, lower bound, upper bound and
    /// count.
    buckets: Vec<(u8, String, String, String)>,
}

/// One counter of a histogram, with its samples as the API would write them.
pub struct HistogramPart {
    pub name: String,
    pub values: Vec<(f64, String)>,
}

struct NativeBucket {
    low: f64,
    high: f64,
    count: f64,
}

impl NativeHistogram {
    fn buckets(&self) -> Vec<NativeBucket> {
        let bucket = |(_, low, high, count): &(u8, String, String, String)| {
            let (low, high) = (low.parse().ok()?, high.parse().ok()?);
            Some(NativeBucket { low, high, count: count.parse().ok()? })
        };
        self.buckets.iter().filter_map(bucket).collect()
    }
}

/// Takes a native histogram's samples apart, into the counters that a classic histogram has.
pub fn native_parts(points: &[NativePoint]) -> Vec<HistogramPart> {
    if points.is_empty() {
        return Vec::new();
    }
    let part = |name: &str, value: fn(&NativeHistogram) -> &String| HistogramPart {
        name: name.into(),
        values: points.iter().map(|(time, whole)| (*time, value(whole).clone())).collect(),
    };
    let mut parts = vec![part(COUNT, |whole| &whole.count), part(SUM, |whole| &whole.sum)];
    let scrapes: Vec<Vec<NativeBucket>> = points.iter().map(|(_, whole)| whole.buckets()).collect();
    let ends = scrapes.iter().flatten().flat_map(|bucket| [bucket.low, bucket.high]);
    let mut edges: Vec<f64> = ends.filter(|edge| edge.is_finite() && *edge > 0.0).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    if edges.len() > MAX_NATIVE_EDGES {
        return parts;
    }
    for edge in edges {
        let mut values = Vec::new();
        for ((time, _), buckets) in points.iter().zip(&scrapes) {
            let within = buckets.iter().filter(|bucket| bucket.high <= edge);
            values.push((*time, within.map(|bucket| bucket.count).sum::<f64>().to_string()));
        }
        parts.push(HistogramPart { name: edge.to_string(), values });
    }
    parts
}

/// What a query had too many of, which says how to cut it down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LimitKind {
    /// Asking for fewer sites helps, and asking for a shorter time does not.
    TimeSeries,
    /// Asking for fewer sites or for a shorter time helps.
    Samples,
    /// Points in one series. Only a shorter time helps.
    Points,
}

/// Engines give limits no error code of their own, so they are recognised by their messages.
const PHRASES: [(&str, LimitKind); 13] = [
    // Prometheus, and the engines that embed it.
    ("too many samples", LimitKind::Samples),
    ("maximum resolution", LimitKind::Points),
    // VictoriaMetrics.
    ("number of matching timeseries exceeds", LimitKind::TimeSeries),
    ("number of matching unique timeseries exceeds", LimitKind::TimeSeries),
    ("-search.maxSamplesPerQuery", LimitKind::Samples),
    ("not enough memory", LimitKind::Samples),
    ("-search.maxSamplesPerSeries", LimitKind::Points),
    ("-search.maxPoints", LimitKind::Points),
    // Mimir and Thanos.
    ("maximum number of series", LimitKind::TimeSeries),
    ("maximum number of chunks", LimitKind::Samples),
    ("exceeded series limit", LimitKind::TimeSeries),
    ("exceeded chunks limit", LimitKind::Samples),
    ("exceeded samples limit", LimitKind::Samples),
];

#[derive(Debug, thiserror::Error)]
#[error("{said}")]
pub struct OverLimit {
    pub kind: LimitKind,
    pub said: String,
}

impl OverLimit {
    /// Keeps the error from the clause that names the limit, as a long query may come before it.
    pub fn in_error(error: &str) -> Option<Self> {
        PHRASES.iter().find_map(|&(phrase, kind)| {
            let before = &error[..error.find(phrase)?];
            let clause = before.rfind(": ").map_or(0, |colon| colon + 2);
            Some(Self { kind, said: error[clause..].into() })
        })
    }
}

impl LimitKind {
    /// `None` if a smaller query would fail as well.
    pub fn of(error: &anyhow::Error) -> Option<Self> {
        let ours = error.is::<TooLarge>().then_some(Self::Samples);
        error.downcast_ref::<OverLimit>().map(|limit| limit.kind).or(ours)
    }
}

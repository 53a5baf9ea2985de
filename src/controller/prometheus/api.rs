//! The query API that Prometheus, Thanos, Mimir and VictoriaMetrics share.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::RequestBuilder;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::limits::OverLimit;
use super::native::{self, PART, Part};
use super::promql::{self, Selector};
use crate::runtime::daemon::Setup;
use crate::runtime::http::{client, read_secret};
use crate::util::clock::Millis;
use crate::util::stats::median_step;

const MAX_BODY: usize = 128 << 20;
const NOT_THE_API: &str = "the answer is not that of a Prometheus query API; check prometheus.url";

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Without the metric's name.
    pub labels: Labels,
    /// In order of time, and all finite.
    pub points: Vec<Sample>,
}

/// A value, at a time on the server's clock.
#[derive(Clone, Copy, Debug)]
pub struct Sample<T = f64> {
    pub time: Millis,
    pub value: T,
}

impl<T> Sample<T> {
    /// Another value at the same time.
    pub fn with<U>(&self, value: U) -> Sample<U> {
        Sample { time: self.time, value }
    }
}

#[derive(Default)]
pub struct Answer {
    pub series: Vec<Series>,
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
struct Data {
    result: Box<serde_json::value::RawValue>,
}

/// A sample as the API writes it: seconds, and the value as text.
type Point = (f64, String);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Row {
    metric: Labels,
    value: Option<Point>,
    values: Vec<Point>,
    histogram: Option<native::Point>,
    histograms: Vec<native::Point>,
}

impl Row {
    /// This row, and a row for each counter of its native histograms.
    fn with_parts(mut self) -> Vec<Self> {
        self.histograms.extend(self.histogram.take());
        let mut rows = Vec::new();
        for Part { name, values } in native::parts(&self.histograms) {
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
pub struct Clock {
    pub now: Millis,
    /// How far before `now` the server evaluates expressions: VictoriaMetrics's
    /// `-search.latencyOffset`.
    pub lag: Millis,
}

/// Reads the server's time from the timestamp of `time()`, whose value may lag behind it.
pub async fn clock(setup: &Setup) -> Result<Clock> {
    let answer = query(setup, "time()").await?;
    let point = answer.series.first().and_then(|series| series.points.first());
    let Sample { time, value } = *point.context("time() has no answer")?;
    Ok(Clock { now: time, lag: (time - (value.clamp(0.0, 1e12) * 1e3).round() as Millis).max(0) })
}

pub async fn query(setup: &Setup, expression: &str) -> Result<Answer> {
    query_at(setup, expression, None).await
}

/// `time` is on the server's clock.
pub async fn query_at(setup: &Setup, expression: &str, time: Option<Millis>) -> Result<Answer> {
    let timeout = format!("{}ms", setup.config.prometheus.timeout.as_millis());
    let mut form = vec![("query", expression.to_owned()), ("timeout", timeout)];
    form.extend(time.map(|time| ("time", seconds(time))));
    let request = setup.access.outside()?.post(url(setup, "query")?).form(&form);
    let reply = send(setup, request).await?;
    tokio::task::spawn_blocking(move || unwrap(open(reply)?).context(NOT_THE_API)).await?
}

/// Every value that a label has in these times, and perhaps others.
pub async fn label_values(setup: &Setup, name: &str, times: Range<Millis>) -> Result<Vec<String>> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    ensure!(is_plain, "the label {name:?} is not of letters, digits and underscores");
    let request = setup.access.outside()?.get(url(setup, &format!("label/{name}/values"))?);
    let request = request.query(&[("start", seconds(times.start)), ("end", seconds(times.end))]);
    let envelope: Envelope<Vec<String>> = open(send(setup, request).await?)?;
    let is_whole = !envelope.partial && envelope.warnings.is_none_or(|all| all.is_empty());
    ensure!(is_whole && envelope.status == "success", "the values of {name} may be incomplete");
    Ok(envelope.data.unwrap_or_default())
}

fn seconds(time: Millis) -> String {
    format!("{:.3}", time as f64 / 1e3)
}

fn url(setup: &Setup, route: &str) -> Result<String> {
    let base = setup.config.prometheus.url.as_ref().context("prometheus.url is not set")?;
    Ok(base.join(&format!("/api/v1/{route}")))
}

async fn send(setup: &Setup, request: RequestBuilder) -> Result<client::Reply> {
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
    client::exchange(request, MAX_BODY).await
}

fn open<T: DeserializeOwned>(client::Reply { status, body }: client::Reply) -> Result<Envelope<T>> {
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

fn unwrap(envelope: Envelope<Data>) -> Option<Answer> {
    let result = envelope.data.filter(|_| envelope.status == "success")?.result;
    let scalar = || {
        serde_json::from_str(result.get())
            .ok()
            .map(|value: Point| vec![Row { value: Some(value), ..Row::default() }])
    };
    let rows: Vec<Row> = serde_json::from_str::<Option<_>>(result.get())
        .ok()
        .map(Option::unwrap_or_default)
        .or_else(scalar)?;
    let series = |Row { metric: mut labels, value, values, .. }| {
        labels.remove("__name__");
        let point = |(time, value): Point| {
            let value = value.parse().ok().filter(|value: &f64| value.abs() < 1e18)?;
            (0.0..1e12)
                .contains(&time)
                .then_some(Sample { time: (time * 1e3).round() as Millis, value })
        };
        let mut points: Vec<Sample> = values.into_iter().chain(value).filter_map(point).collect();
        points.sort_by_key(|point| point.time);
        (!points.is_empty()).then_some(Series { labels, points })
    };
    // Some versions put remarks on a query's style among the warnings.
    let warnings =
        envelope.warnings.iter().flatten().filter(|warning| !warning.starts_with("PromQL info"));
    let mut warnings: Vec<String> = warnings.take(3).map(|warning| brief(warning)).collect();
    if envelope.partial {
        warnings.push("the result is partial".into());
    }
    let rows = rows.into_iter().flat_map(Row::with_parts);
    Some(Answer { warnings, series: rows.filter_map(series).collect() })
}

/// A query for the samples of the last `range`: a selector's own, or an expression's at each `step`.
pub fn over(expression: &str, filter: &str, range: Duration, step: Duration) -> String {
    let range = range.as_secs() + 1;
    match Selector::whole(expression) {
        Some(selector) => format!("{}[{range}s]", selector.with(filter)),
        None => format!(
            "({})[{range}s:{}s]",
            promql::filtered(expression, filter),
            step.as_secs().max(1)
        ),
    }
}

/// Whether a query for a range has steps, and not the samples' own times.
pub fn is_subquery(query: &str) -> bool {
    query.rsplit('[').next().is_some_and(|range| range.contains(':'))
}

impl Series {
    /// How much a counter rose up to each point. The rise across a restart is unknown, and left
    /// out.
    pub fn increases(&self) -> impl Iterator<Item = Sample> {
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
